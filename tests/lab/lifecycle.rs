//! Starting, ending and reclaiming labs, and leaving the host as it was.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::command::{BINARY, Run, Scratch, leo, list, number, text};
use crate::lab::{Lab, Running, wait_until};
use crate::turns;

fn shell(script: &str) -> String {
    Command::new("sh").args(["-ec", script]).ok()
}

/// The host's links, addresses, routes, firewall and network settings.
fn host() -> String {
    let settings = "sysctl -a -r '^net\\.(ipv[46]|core)' 2>/dev/null | grep -v -e _count -e fastopen_key";
    shell(&format!(
        "ip -br link; ip -br addr; ip route show table all; ip -6 route show table all | sed 's/expires.*//'; nft -s list ruleset; {settings}"
    ))
}

pub fn daemons(lab: &Lab) -> Vec<Pid> {
    let line = format!("daemon\0--lab\0{}\0", lab.0);
    let processes = fs::read_dir("/proc").unwrap().flatten();
    let ours = processes.filter(|entry| {
        fs::read(entry.path().join("cmdline")).is_ok_and(|words| text(&words).ends_with(&line))
    });
    ours.filter_map(|entry| Some(Pid::from_raw(entry.file_name().to_str()?.parse().ok()?))).collect()
}

/// Whatever is left of a lab: namespaces, mounts, files and processes.
pub fn remains(lab: &Lab) -> Vec<String> {
    let prefix = format!("leo-{}-", lab.0);
    let names = fs::read_dir("/run/netns")
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path().display().to_string());
    let mounts = fs::read_to_string("/proc/self/mounts").unwrap();
    let mut left: Vec<String> =
        names.chain(mounts.lines().map(str::to_owned)).filter(|name| name.contains(&prefix)).collect();
    left.extend(Some(format!("/run/leo-netem/{}", lab.0)).filter(|folder| Path::new(folder).exists()));
    left.extend(daemons(lab).iter().map(Pid::to_string));
    left
}

#[track_caller]
pub fn assert_gone(lab: &Lab) {
    assert_eq!(remains(lab), [""; 0]);
}

#[test]
fn a_lab_has_its_namespaces_and_leaves_the_host_alone() {
    let _turn = turns::behaviour();
    let before = host();
    let lab = Lab::up("--rate 10M --terminals 2");
    assert_eq!(shell("ip netns list").matches(&format!("leo-{}-", lab.0)).count(), 4 + 2 + 2);
    assert_eq!(host(), before);
    lab.command("down").ok();
    assert_gone(&lab);
    assert_eq!(host(), before);
    lab.command("down").ok();
    lab.command("status").fails_with(&["is not up", "leo-netem up"]);
}

#[test]
fn an_up_that_fails_half_way_removes_what_it_made_and_nothing_else() {
    let _turn = turns::behaviour();
    let lab = Lab::named();
    lab.command("up --rate 1M --congestion nonesuch")
        .fails_with(&["nonesuch", "tcp_available_congestion_control"]);
    assert_gone(&lab);
    let foreign = format!("leo-{}-sat2", lab.0);
    shell(&format!("ip netns add {foreign}"));
    lab.command("up --rate 1M").fails_with(&[&foreign, "--lab"]);
    lab.command("down").ok();
    shell(&format!("ip -n {foreign} link show lo; ip netns del {foreign}"));
    assert_gone(&lab);
}

#[test]
fn ctrl_c_removes_a_foreground_lab_and_keeps_a_runs_results() {
    let _turn = turns::timing();
    for words in ["up --rate 1M --foreground", "run --rate 1M --json"] {
        let lab = Lab::named();
        let mut running = Running::start(&mut lab.command(words));
        wait_until("the lab", || lab.command("status").finished().status.success());
        lab.wait_for_time(2.5);
        kill(Pid::from_raw(running.pid()), Signal::SIGINT).unwrap();
        let output = running.finished();
        assert_gone(&lab);
        if words.starts_with("run") {
            let session =
                &serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()["sessions"][0];
            assert_eq!((output.status.code(), &session["error"]), (Some(130), &"interrupted".into()));
            assert!((1..49).contains(&list(&session["chunks"]).len()));
        }
    }
}

#[test]
fn killing_run_takes_its_lab_down() {
    let _turn = turns::behaviour();
    let lab = Lab::named();
    let running = Running::start(&mut lab.command("run --rate 1M"));
    wait_until("the lab", || lab.command("status").finished().status.success());
    drop(running);
    wait_until("the lab to go", || remains(&lab).is_empty());
}

#[test]
fn a_killed_daemon_is_reported_and_reclaimed_by_up_or_down() {
    let _turn = turns::behaviour();
    let (lab, neighbour) = (Lab::named(), Lab::up("--rate 1M"));
    for reclaimer in ["up --rate 1M", "down"] {
        lab.command("up --rate 1M --terminals 3").ok();
        let mut inside = Running::start(&mut lab.command("exec --ground -- iperf3 -s")).listening(5201);
        kill(Pid::from_raw(number(&lab.status()["pid"]) as i32), Signal::SIGKILL).unwrap();
        wait_until("status to notice", || text(&lab.command("status").finished().stderr).contains("is dead"));
        // Someone else's namespace now has one of the dead lab's names.
        let foreign = format!("leo-{}-terminal2", lab.0);
        shell(&format!("ip netns del {foreign}; ip netns add {foreign}"));
        lab.command(reclaimer).ok();
        inside.finished();
        lab.command("down").ok();
        shell(&format!("ip -n {foreign} link show lo; ip netns del {foreign}"));
        assert_gone(&lab);
    }
    assert_eq!(neighbour.ping("-c 1").len(), 1);
}

#[test]
fn a_daemon_killed_at_any_moment_of_starting_or_ending_is_reclaimed() {
    let _turn = turns::behaviour();
    let lab = Lab::named();
    for step in 0..30 {
        let mut up = Running::start(&mut lab.command("up --rate 1M --satellites 12"));
        wait_until("the daemon", || !daemons(&lab).is_empty());
        let is_ending = step >= 20;
        let down = is_ending.then(|| {
            up.ok();
            Running::start(&mut lab.command("down"))
        });
        // This picks the moment of the kill; nothing is being waited for.
        std::thread::sleep(Duration::from_millis(if is_ending { 2 * (step - 20) } else { 5 * step }));
        daemons(&lab).into_iter().for_each(|daemon| _ = kill(daemon, Signal::SIGKILL));
        down.unwrap_or(up).finished();
        lab.command("down").ok();
        wait_until("the lab to go", || remains(&lab).is_empty());
    }
}

#[test]
fn down_removes_a_lab_whose_daemon_is_stopped() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 1M");
    kill(daemons(&lab)[0], Signal::SIGSTOP).unwrap();
    lab.command("down").ok();
    assert_gone(&lab);
}

#[test]
fn a_hundred_cycles_leak_nothing() {
    let _turn = turns::alone();
    let shapers = || {
        aya::programs::loaded_programs()
            .flatten()
            .filter(|program| program.name() == b"shape_down")
            .map(|program| program.id())
            .collect::<Vec<_>>()
    };
    let (lab, before, loaded) = (Lab::named(), host(), shapers());
    for _ in 0..100 {
        lab.command("up --rate 1M").ok();
        lab.command("down").ok();
    }
    assert_gone(&lab);
    assert_eq!(host(), before);
    // A program stays loaded for as long as any namespace that it is attached in exists.
    wait_until("the kernel to free every namespace", || shapers().iter().all(|id| loaded.contains(id)));
}

#[test]
fn eight_labs_started_at_once_all_work_and_one_name_has_one_winner() {
    let _turn = turns::behaviour();
    let labs = [(); 8].map(|()| Lab::named());
    let starting: Vec<[Running; 2]> =
        labs.iter().map(|lab| [(); 2].map(|()| Running::start(&mut lab.command("up --rate 10M")))).collect();
    for (lab, pair) in labs.iter().zip(starting) {
        let losers: Vec<_> =
            pair.into_iter().map(|mut up| up.finished()).filter(|output| !output.status.success()).collect();
        assert!(losers.len() == 1 && text(&losers[0].stderr).contains("already up"), "{losers:?}");
        assert_eq!(lab.ping("-c 1").len(), 1);
    }
}

#[test]
fn down_ends_programs_politely_and_then_firmly() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::up("--rate 1M"), Scratch::new());
    let start = |trap: &str, name: &str| {
        let running = Running::start(&mut lab.shell(
            "",
            &format!(
                "trap '{trap}' TERM; touch {}; for _ in $(seq 600); do sleep 0.1; done",
                scratch.path(name)
            ),
        ));
        wait_until("the program", || Path::new(&scratch.path(name)).exists());
        running
    };
    let (mut polite, mut stubborn) = (start("exit 7", "polite"), start("", "stubborn"));
    let asked = Instant::now();
    lab.command("down").ok();
    assert!(asked.elapsed() >= Duration::from_secs(2), "no time was given");
    assert_eq!((polite.finished().status.code(), stubborn.finished().status.signal()), (Some(7), Some(9)));
    assert_gone(&lab);
}

#[test]
fn mistakes_get_a_cause_and_a_cure() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    lab.command(&format!("up {}", scratch.write("bad.csv", "time,A\n0,1\n1,-2\n"))).fails_with(&[
        "bad.csv, line 3",
        "negative",
        "write 0",
    ]);
    lab.command("run --policy best").fails_with(&["no policy", "joint-mpc"]);
    lab.command("run --policy optimum").fails_with(&["leo-netem sim"]);
    lab.command("up --rate 1M --satellites 1025").fails_with(&["limit of 1024"]);
    lab.command("up --terminals 251").fails_with(&["limit of 250"]);
    lab.command("up --rtt 80").fails_with(&["80ms"]);
    leo("up --lab ../etc").fails_with(&["cannot name a lab"]);
    for (capability, name) in [("net_admin", "CAP_NET_ADMIN"), ("sys_admin", "CAP_SYS_ADMIN")] {
        Command::new("setpriv")
            .args([&format!("--bounding-set=-{capability}"), BINARY, "up", "--lab", &lab.0])
            .fails_with(&[name, "--cap-add"]);
    }
    let without_tun = |words: &str| {
        let mut command = Command::new("unshare");
        command.args([
            "--mount",
            "--propagation",
            "slave",
            "sh",
            "-ec",
            &format!("mount -t tmpfs none /dev/net; {BINARY} {words}"),
        ]);
        command
    };
    without_tun(&format!("up --rate 1M --holder tap --lab {}", lab.0))
        .fails_with(&["/dev/net/tun", "modprobe tun"]);
    assert!(text(&without_tun("doctor").finished().stdout).contains("modprobe tun"));
    assert_gone(&lab);

    lab.command(&format!("up {}", scratch.write("sky.csv", "time,A,B\n0,1,\n"))).ok();
    lab.command("up").fails_with(&["already up", "--lab"]);
    lab.command("handoff C").fails_with(&["no satellite \"C\"", "A, B"]);
    lab.command("handoff B").fails_with(&["out of view", "status"]);
    lab.command("exec --terminal 1 -- true").fails_with(&["no such terminal"]);
    assert_eq!(lab.command("exec -- nonesuch").fails_with(&["nonesuch"]).status.code(), Some(127));
    assert_eq!(leo("doctor --json").json()["ok"], true);
    // As in a container that has the capabilities, and Docker's usual mounts.
    let script = format!("mount --bind -o ro /proc/sys /proc/sys; exec {} doctor", crate::command::BINARY);
    let said = crate::place::Place::new().shell(&script).finished();
    assert!(
        !said.status.success() && text(&said.stdout).contains("/proc/sys writable"),
        "{}",
        text(&said.stdout)
    );
}
