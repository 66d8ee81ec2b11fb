//! Clients, guests and programs that misbehave, and a disk that is full. The lab goes on, and nothing is left half done.

use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Instant;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::access::under_sudo;
use crate::command::{BINARY, Run, Scratch, leo, list, text};
use crate::lab::{Lab, Running, wait_until};
use crate::lifecycle::{assert_gone, daemons};
use crate::place::Place;
use crate::programs::Program;
use crate::turns;

#[test]
fn a_slow_policy_delays_only_its_own_request() {
    let _turn = turns::timing();
    let (program, lab) = (Program::new(), Lab::named());
    lab.command("up --rate 10M --terminals 2 --rtt 10ms").args(["--steer", &program.name("ponder")]).ok();
    let fetch = |chunks: &str| {
        lab.shell("", &format!("curl -sSf 'http://ground/video/300/[{chunks}].m4s' >/dev/null"))
    };
    fetch("1-2").ok();
    let (began, mut slow) = (Instant::now(), Running::start(&mut fetch("3-3")));
    wait_until("the policy to think", || program.logged("chunk").iter().any(|asked| asked["chunk"] == 3));
    let asked = Instant::now();
    lab.command("results").ok();
    lab.command("handoff 0 --terminal 1").ok();
    lab.shell("--terminal 1", "curl -sSf -o /dev/null http://ground/video.mpd").ok();
    assert!(asked.elapsed().as_secs_f64() < 2.5, "{:?}", asked.elapsed());
    slow.ok();
    assert!(began.elapsed().as_secs_f64() > 4.0);
}

#[test]
fn a_renamed_link_is_detached_and_a_removed_one_is_reported() {
    let _turn = turns::behaviour();
    let (lab, guest) = (Lab::up("--rate 10M --terminals 2"), Place::new());
    let attach = format!("attach --terminal 1 --pid {}", guest.0.pid());
    lab.command(&attach).ok();
    guest.shell("ip link set dish1 down; ip link set dish1 name wan").ok();
    lab.command("detach --terminal 1").ok();
    lab.shell("--terminal 1", "ping -c 1 ground").ok();

    lab.command(&attach).ok();
    guest.shell("ip link del dish1").ok();
    for _ in 0..2 {
        lab.command("detach --terminal 1").fails_with(&["start the lab again"]);
    }
    let status = lab.status();
    assert!(
        list(&status["attachments"]).len() == 1
            && status["warnings"].to_string().contains("terminal 1 could not"),
        "{status}"
    );
    lab.command("down").ok();
    assert_gone(&lab);
}

#[test]
fn a_set_rate_ends_an_outage_however_the_trace_records_it() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let reply = |number: u32| {
        format!(
            "[{}.0] 64 bytes from 192.0.2.1: icmp_seq={number} ttl=64 time=20.0 ms\n",
            1_700_000_000 + number
        )
    };
    let ping = scratch.write("ping.txt", (1..5).chain(200..204).map(reply).collect::<String>());
    let own_uplink =
        scratch.write("sky.csv", "# zeros are outages\ntime,A,A:uplink\n0,9,3\n5,0,0\n200,9,3\n");
    for trace in [ping.clone(), format!("{ping} --uplink 5M"), own_uplink] {
        let lab = Lab::up(&trace);
        lab.command("seek 10").ok();
        assert!(lab.ping("-c 1 -W 0.5").is_empty(), "{trace}");
        lab.command("set --rate 5M").ok();
        assert_eq!(lab.ping("-c 3 -i 0.01 -W 5").len(), 3, "{trace}");
    }
}

#[test]
fn a_capture_whose_reader_has_stopped_still_ends() {
    let _turn = turns::behaviour();
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let lab = Lab::up("--rate 20M --rtt 4ms");
        let mut capture = Running::start(&mut lab.command("capture --out -"));
        let is_blocked = || {
            lab.shell("", "curl -sSf -o /dev/null http://ground/bytes/200000").ok();
            let threads = std::fs::read_dir(format!("/proc/{}/task", capture.pid())).unwrap().flatten();
            threads
                .filter_map(|thread| std::fs::read_to_string(thread.path().join("syscall")).ok())
                .any(|call| call.starts_with(&format!("{} ", nix::libc::SYS_write)))
        };
        wait_until("the pipe to fill", is_blocked);
        kill(Pid::from_raw(capture.pid()), signal).unwrap();
        wait_until("the capture to end", || capture.0.as_mut().unwrap().try_wait().unwrap().is_some());
    }
}

#[test]
fn idle_connections_lock_nobody_out() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::up("--rate 10M"), Scratch::new());
    let file = scratch.path("link.pcapng");
    let capture = crate::capture::capture(&lab, &file, "");
    let connect = |_| UnixStream::connect(format!("/run/leo-netem/{}/control.sock", lab.0)).unwrap();
    let _idle: Vec<UnixStream> = (0..300).map(connect).collect();
    lab.status();
    let hold =
        "for _ in $(seq 100); do exec {fd}<>/dev/tcp/127.0.0.1/7437; done; curl -sSf -m 9 $LEO_API/v1/status";
    lab.command("exec -- bash -c").arg(hold).json();
    lab.ping("-c 1");
    assert!(
        crate::capture::interrupt(capture).contains("\n4 packets recorded"),
        "a connection in use was closed"
    );
    let asked = Instant::now();
    lab.command("down").ok();
    assert!(asked.elapsed().as_secs() < 15);
}

#[test]
fn what_a_killed_daemon_leaves_of_a_run_or_a_named_shell_is_reclaimed() {
    let _turn = turns::alone();
    let lab = Lab::named();
    let start = |words: &str| {
        let running = Running::start(under_sudo(lab.command(words)).current_dir("/"));
        wait_until("the lab", || lab.command("status").finished().status.success());
        lab.wait_for_time(0.5);
        running
    };
    let mut run = start("run --rate 1M --timeout 1s --give-up 1s");
    kill(daemons(&lab)[0], Signal::SIGKILL).unwrap();
    run.fails_with(&["dead"]);
    assert_gone(&lab);

    let shell = start("shell -- sleep 50");
    kill(Pid::from_raw(shell.pid()), Signal::SIGSTOP).unwrap();
    kill(daemons(&lab)[0], Signal::SIGKILL).unwrap();
    drop(shell);
    wait_until("the daemon to die", || text(&lab.command("status").finished().stderr).contains("is dead"));
    leo("shell -- true").ok();
    assert_gone(&lab);
}

#[test]
fn a_folder_of_results_is_replaced_whole_or_not_at_all() {
    let _turn = turns::behaviour();
    let (place, scratch) = (Place::new(), Scratch::new());
    let out = scratch.path("");
    let sim = |flags: &str| place.shell(&format!("exec {BINARY} sim noaa --out {out} {flags}"));
    let listing = || place.shell(&format!("cd {out}; ls -A; cksum *")).ok();
    place.shell(&format!("mount -t tmpfs -o size=10m none {out}")).ok();
    sim("--policy bb-mb --chunks 3").ok();
    // There is room for the new results.json, and none for its report.
    place.shell(&format!("mount -o remount,size=$(($(du -sk {out} | cut -f1) + 24))k {out}")).ok();
    let before = listing();
    sim("--policy mpc-mb").fails_with(&["No space"]);
    assert_eq!(listing(), before);

    // A pipe that nobody reads holds it up in the middle of its writing.
    place
        .shell(&format!(
            "mount -o remount,size=10m {out}; mv {out}/report.html {out}/kept; mkfifo {out}/report.html"
        ))
        .ok();
    let mut held = Running::start(&mut sim("--policy mpc-mb"));
    let waits_in = || std::fs::read_to_string(format!("/proc/{}/wchan", held.pid())).unwrap();
    wait_until("the report", || waits_in() == "wait_for_partner");
    kill(Pid::from_raw(held.pid()), Signal::SIGTERM).unwrap();
    held.finished();
    place.shell(&format!("mv {out}/kept {out}/report.html")).ok();
    assert_eq!(listing(), before);
}

#[test]
fn control_characters_in_a_request_stay_out_of_the_log() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::up("--rate 10M"), Scratch::new());
    lab.shell("", "curl -so /dev/null 'http://ground/bytes/5?CMCD=cid%3D%22%1B%5B2J%0D%07%C2%9B%22'").ok();
    let shown = lab.command(&format!("results --requests --out {}", scratch.path(""))).ok();
    let stored = Command::new("cat").arg(scratch.path("requests.csv")).ok();
    for text in [shown, stored] {
        assert!(
            text.contains("[2J") && !text.contains(|letter: char| letter.is_control() && letter != '\n'),
            "{text:?}"
        );
    }
}
