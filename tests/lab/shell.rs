//! `shell`: its program, its figures, and that it leaves nothing.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::access::{OWNER, under_sudo};
use crate::command::{BINARY, Run, Scratch, leo, list, number, text};
use crate::lab::at_once;
use crate::lab::{Lab, Running, wait_until};
use crate::lifecycle::{assert_gone, daemons, remains};
use crate::{assert_near, turns};

fn shell(flags: &str, script: &str) -> Command {
    let mut command = leo(&format!("shell {flags} -- sh -c"));
    command.arg(script);
    command
}

/// A `shell` whose program has started and waits.
struct Waiting {
    shell: Running,
    lab: Lab,
    program: String,
}

impl Waiting {
    /// `start` makes the command from the program's script.
    fn start(prelude: &str, start: impl FnOnce(&str) -> Command) -> Self {
        let scratch = Scratch::new();
        let file = scratch.path("started");
        let script = format!("{prelude} echo $LEO_LAB $$ >{file}.new; mv {file}.new {file}; exec sleep 50");
        let shell = Running::start(&mut start(&script));
        wait_until("the program", || fs::exists(&file).unwrap());
        let said = fs::read_to_string(&file).unwrap();
        let (lab, program) = said.trim().split_once(' ').unwrap();
        Self { shell, lab: Lab(lab.into()), program: program.into() }
    }

    fn plain(prelude: &str) -> Self {
        Self::start(prelude, |script| {
            // The tests may themselves run under `nohup`.
            let mut command = Command::new("env");
            command.args(["--default-signal", BINARY, "shell", "--rate", "10M", "--", "sh", "-c", script]);
            command.stdin(Stdio::null()).env_remove("SUDO_UID");
            command
        })
    }

    fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.shell.pid()), signal).unwrap();
    }

    fn is_all_gone(&self) -> bool {
        let state = fs::read_to_string(format!("/proc/{}/stat", self.program));
        remains(&self.lab).is_empty() && !state.is_ok_and(|state| !state.contains(") Z "))
    }
}

#[test]
fn it_runs_the_program_as_the_user_and_passes_on_stdio_and_status() {
    let _turn = turns::behaviour();
    let (other, scratch) = (Lab::up("--rate 1M"), Scratch::new());
    let flags = format!("--out {}", scratch.path("out"));
    let mut command = under_sudo(shell(&flags, "cat; echo $(id -u) $LEO_TERMINAL $LEO_LAB; exit 42"));
    let output = command
        .env("LEO_LAB", &other.0)
        .stdin(fs::File::open(scratch.write("in", "hi ")).unwrap())
        .finished();
    let (printed, told) = (text(&output.stdout), text(&output.stderr));
    let lab = Lab(printed.strip_prefix("hi 65534 0 ").expect(&told).trim().into());
    assert_ne!(lab.0, other.0);
    assert_eq!(output.status.code(), Some(42));
    assert_gone(&lab);
    other.status();
    let last: Vec<&str> = told.lines().rev().take(2).collect();
    assert!(
        last[1].starts_with("starlink-home (modelled) for ") && last[1].ends_with("sent 0 bytes"),
        "{told}"
    );
    assert_eq!(last[0], "handoffs 0, outages 0 (0.0 s), dropped packets 0");
    assert_eq!(fs::metadata(scratch.path("out/link.json")).unwrap().uid(), OWNER);

    assert_eq!(shell("", "kill -USR1 $$").finished().status.code(), Some(138));
    assert_eq!(leo("shell -- nonesuch").fails_with(&["cannot run"]).status.code(), Some(127));
    shell(&format!("--out {}", scratch.path("in/out")), "true").fails_with(&["--out"]);
    leo("shell curl -s").fails_with(&[]);
    leo("shell bash").fails_with(&["no such file", "shell -- bash"]);
}

#[test]
fn its_figures_are_those_of_the_programs_packets_and_of_the_trace() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    // A has an outage of 0.5 s, and a gap too short to count. The outage of B falls before it is used.
    let rows = "0,8,0,2,4\n0.5,0,0,2,4\n1,8,20,2,4\n1.3,0,20,2,4\n1.4,8,20,2,4\n100,8,20,2,4\n";
    let trace = scratch.write("<b>.csv", format!("time,A,B,A:uplink,B:uplink\n{rows}"));
    let script = format!(
        "sleep 2; ping -q -c 5 -i 0.01 -s 972 $LEO_GROUND; {BINARY} handoff B; ping -c 1 -W 0.1 224.0.0.1; sleep 2"
    );
    let output =
        shell(&format!("{trace} --handoff manual --out {}", scratch.path("out")), &script).finished();
    let told = text(&output.stderr);
    assert!(text(&output.stdout).contains("5 received"), "{told}");
    let expected = "received 5,000 bytes, sent 5,000 bytes\nhandoffs 1, outages 1 (0.5 s), dropped packets 1 (multicast 1)\n";
    assert!(told.ends_with(expected), "{told}");

    let link: serde_json::Value =
        serde_json::from_slice(&fs::read(scratch.path("out/link.json")).unwrap()).unwrap();
    let intervals = list(&link["intervals"]);
    let total = |name: &str| {
        intervals.iter().map(|each| number(&each[name]) * number(&each["length_s"])).sum::<f64>()
    };
    assert_near(total("down_mbps"), 0.04, 0.004);
    // The uplink's total tells when the handoff was, and the downlink's must agree.
    let elapsed_s = number(&link["offered"]["elapsed_s"]);
    let on_b_s = (total("up_capacity_mbps") - 2.0 * elapsed_s) / 2.0;
    assert!((2.2..elapsed_s - 2.0).contains(&on_b_s), "{link}");
    assert_near(total("down_capacity_mbps"), 8.0 * (elapsed_s - on_b_s - 0.6) + 20.0 * on_b_s, 0.05);
    assert_eq!(
        fs::read_to_string(scratch.path("out/link.csv")).unwrap().lines().count(),
        intervals.len() + 1
    );
    let page = fs::read_to_string(scratch.path("out/report.html")).unwrap();
    assert!(page.contains("<svg") && page.contains("&lt;b&gt;.csv") && !page.contains("<b>"));
}

#[test]
fn an_obstruction_made_by_hand_is_an_outage_and_a_seek_is_no_time() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 10M --satellites 1");
    lab.command("obstruct 0 1s").ok();
    lab.command("seek 1000").ok();
    lab.wait_for_time(1001.5);
    let offered = lab.shell("", "curl -s $LEO_API/v1/terminals/self/offered").json();
    assert_eq!(offered["outages"], 1);
    assert_near(number(&offered["outage_s"]), 1.0, 0.01);
    let elapsed_s = number(&offered["elapsed_s"]);
    assert!((1.5..60.0).contains(&elapsed_s), "{offered}");
    assert_near(number(&offered["up_mbit"]), 10.0 * (elapsed_s - 1.0), 0.1);
}

#[test]
fn a_signal_ends_the_program_and_the_lab() {
    let _turn = turns::behaviour();
    at_once(
        [("", Signal::SIGINT, 130), ("", Signal::SIGHUP, 129), ("trap '' TERM;", Signal::SIGTERM, 137)],
        |(prelude, signal, status)| {
            let mut waiting = Waiting::plain(prelude);
            waiting.signal(signal);
            let output = waiting.shell.fails_with(&["handoffs 0"]);
            assert_eq!(output.status.code(), Some(status));
            assert!(waiting.is_all_gone());
        },
    );
}

#[test]
fn nothing_is_left_after_kill_9() {
    let _turn = turns::alone();
    let waiting = Waiting::plain("");
    waiting.signal(Signal::SIGKILL);
    wait_until("the lab of a killed shell to go", || waiting.is_all_gone());

    let through_sudo = Waiting::start("", |script| {
        let mut sudo = Command::new("sudo");
        sudo.args([BINARY, "shell", "--", "sh", "-c", script]).stdin(Stdio::null());
        sudo
    });
    through_sudo.signal(Signal::SIGKILL);
    let killed = std::time::Instant::now();
    wait_until("the lab of a killed sudo to go", || through_sudo.is_all_gone());
    assert!(killed.elapsed().as_secs() < 30, "it lasted as long as the program");

    let mut waiting = Waiting::plain("");
    kill(daemons(&waiting.lab)[0], Signal::SIGKILL).unwrap();
    waiting.shell.fails_with(&["daemon was killed"]);
    assert!(waiting.is_all_gone());

    // With both dead, the next shell clears up, and leaves a living one's lab alone.
    let (mut dead, living) = (Waiting::plain(""), Waiting::plain(""));
    dead.signal(Signal::SIGSTOP);
    kill(daemons(&dead.lab)[0], Signal::SIGKILL).unwrap();
    dead.signal(Signal::SIGKILL);
    dead.shell.0.as_mut().unwrap().wait().unwrap();
    wait_until("the daemon to die", || {
        text(&dead.lab.command("status").finished().stderr).contains("is dead")
    });
    assert!(!dead.is_all_gone());
    leo("shell -- true").ok();
    assert!(dead.is_all_gone());
    living.lab.status();
}

#[test]
fn the_users_shell_keeps_its_own_prompt_behind_a_mark_and_outlives_ctrl_c() {
    let _turn = turns::behaviour();
    let home = Scratch::new();
    home.write(".bashrc", "PS1='mine> '");
    home.write(".zshrc", "PS1='mine> '");
    home.write(".config/fish/config.fish", "function fish_prompt; printf 'mine> '; end");
    for (name, prompt) in [("bash", "mine> "), ("zsh", "mine> "), ("fish", "mine> "), ("dash", "$ ")] {
        let mut command = Command::new("timeout");
        command.args([
            "40",
            "script",
            "-qec",
            &format!("exec env SHELL=/usr/bin/{name} {BINARY} shell"),
            "/dev/null",
        ]);
        command.env("HOME", home.path("")).env("SHELL", "/bin/sh").env("TERM", "dumb").env_remove("SUDO_UID");
        let mut terminal = Running::start(command.env_remove("XDG_CONFIG_HOME").stdin(Stdio::piped()));
        let child = terminal.0.as_mut().unwrap();
        let mut type_after = |awaited: &str, keys: &str| {
            let (mut screen, mut byte) = (Vec::new(), [0]);
            while !screen.ends_with(awaited.as_bytes()) {
                let is_open = child.stdout.as_mut().unwrap().read_exact(&mut byte).is_ok();
                assert!(is_open, "{name} never showed {awaited:?}: {}", text(&screen));
                screen.push(byte[0]);
            }
            child.stdin.as_mut().unwrap().write_all(keys.as_bytes()).unwrap();
        };
        let prompt = format!("(leo-netem) {prompt}");
        type_after(&prompt, "ping -c 30 ground\n");
        type_after("icmp_seq=1", "\x03");
        type_after(&prompt, "exit 7\n");
        type_after("dropped packets", "");
        assert_eq!(child.wait().unwrap().code(), Some(7), "{name}");
    }
}
