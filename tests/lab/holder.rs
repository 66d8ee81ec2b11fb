//! The two holders: which is taken, that they agree, and what is said when one runs late.

use std::io::Write;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::command::{BINARY, Run, Scratch, leo, list, number};
use crate::data::data;
use crate::lab::{Lab, Running, quantile, round_trips, wait_until};
use crate::{assert_near, slack_s, turns};

/// Says that the test is skipped if the kernel has no `fq`. Under `scripts/test --vm` it has.
fn has_fq() -> bool {
    let has_fq = !leo("doctor").ok().contains("has no fq");
    assert!(has_fq || !crate::is_emulated());
    if !has_fq {
        let test = std::thread::current().name().unwrap_or("a test").to_owned();
        let _ =
            writeln!(std::io::stderr(), "SKIPPED {test}: this kernel has no fq; scripts/test --vm runs it");
    }
    has_fq
}

#[test]
fn the_holder_is_the_one_asked_for_and_only_tap_takes_packets_out_of_the_kernel() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 10M");
    let (holder, links) = (lab.status()["holder"].clone(), format!("leo-{}-switch", lab.0));
    let links = Command::new("ip").args(["-n", &links, "-d", "link"]).ok();
    assert_eq!(holder["kind"], std::env::var("LEO_NETEM_HOLDER").unwrap_or("tap".into()));
    assert_eq!(links.contains("tun type tap"), holder["kind"] == "tap", "{links}");
    assert!(leo("doctor").ok().contains("fq"));
}

#[test]
fn auto_takes_fq_where_there_is_no_tun() {
    let _turn = turns::behaviour();
    if has_fq() {
        let lab = Lab::named();
        let script =
            format!("mount -t tmpfs none /dev/net; {BINARY} up --rate 1M --holder auto --lab {}", lab.0);
        Command::new("unshare").args(["--mount", "--propagation", "slave", "sh", "-ec", &script]).ok();
        assert_eq!(lab.status()["holder"]["kind"], "fq");
    }
}

#[test]
fn a_packet_that_waits_out_an_outage_holds_up_no_other_satellite() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let trace =
        scratch.write("sky.csv", "# zeros are outages\ntime,A,B\n0,10,10\n100,0,10\n130,10,10\n200,10,10\n");
    let lab = Lab::up(&format!("{trace} --handoff manual"));
    lab.command("seek 100").ok();
    assert!(lab.ping("-c 1 -W 0.2").is_empty());
    lab.command("handoff B").ok();
    assert_near(quantile(&lab.ping("-c 5 -i 0.1 -W 2"), 0.5), 81.0, 1.0 + slack_s() * 1e3);
}

#[test]
fn a_far_satellite_holds_up_no_near_one() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let trace =
        scratch.write("sky.csv", "time,A,B,A:delay_ms,B:delay_ms\n0,10,10,300,20\n100,10,10,300,20\n");
    let lab = Lab::up(&format!("{trace} --handoff manual --terminals 2"));
    lab.command("handoff B --terminal 1").ok();
    let _far = Running::start(&mut lab.command("exec -- ping -q -c 200 -i 0.35 ground"));
    wait_until("the far terminal's pings", || lab.status()["terminals"][0]["up"]["entered"] != 0);
    let times = round_trips(&lab.command("exec --terminal 1 -- ping -n -c 30 -i 0.07 ground").ok());
    assert_near(quantile(&times, 0.75), 41.0, 1.0 + slack_s() * 1e3);
}

#[test]
fn the_main_job_scores_alike_under_both_holders() {
    let _turn = turns::timing();
    let Some(measured) = data("joint-leo/starlink-test/dataset_san_diego_4.csv") else { return };
    if !has_fq() {
        return;
    }
    let qoe = |job: &str, asked: &str, kind: &str| {
        let results = Lab::named().command(&format!("run {job} --holder {asked} --json")).json();
        assert_eq!(results["settings"]["labs"][0]["holder"]["kind"], kind);
        number(&results["sessions"][0]["qoe"])
    };
    // Whole sessions: in four chunks, a player that emulation makes 0.14 s late would lose 0.2.
    // At scale 2 the simulator gives each the same score for any round trip from 80 to 160 ms.
    for sky in ["noaa --obstruct best@2s+10s".to_owned(), measured.display().to_string()] {
        let job = format!("{sky} --scale 2");
        let (tap, fq) = (qoe(&job, "auto", "tap"), qoe(&job, "fq", "fq"));
        println!("{job}: QoE {tap:.3} with tap, {fq:.3} with fq");
        assert_near(fq, tap, 0.2);
    }
}

/// The warning of a TAP lab whose daemon is hindered, while a ping waits for a second.
fn warning_after<T>(hinder: impl FnOnce(Pid) -> T, relent: impl FnOnce(Pid, T)) -> String {
    let lab = Lab::up("--rate 10M --holder tap");
    let daemon = Pid::from_raw(number(&lab.status()["pid"]) as i32);
    let hindrance = hinder(daemon);
    let namespace = format!("leo-{}-terminal0", lab.0);
    Command::new("ip").args(["netns", "exec", &namespace, "ping", "-c1", "-W1", "100.64.0.254"]).finished();
    relent(daemon, hindrance);
    let status = lab.drained();
    assert!(number(&status["holder"]["late_worst_us"]) > 200_000.0, "{status}");
    let [warning] = list(&status["warnings"]) else { panic!("{status}") };
    assert!(warning.as_str().unwrap().contains("ran late"), "{warning}");
    warning.to_string()
}

#[test]
fn a_holder_that_was_stopped_says_so() {
    let _turn = turns::timing();
    let warning = warning_after(
        |daemon| kill(daemon, Signal::SIGSTOP).unwrap(),
        |daemon, ()| kill(daemon, Signal::SIGCONT).unwrap(),
    );
    assert!(warning.contains("stopped by a signal") && !warning.contains("core"), "{warning}");
}

#[test]
fn a_holder_that_had_no_core_says_so() {
    let _turn = turns::alone();
    // The daemon is tied to the first core, which a program of higher priority takes. The test has the second.
    let take_its_core = |daemon: Pid| {
        Command::new("taskset").args(["-apc", "0", &daemon.to_string()]).ok();
        Command::new("taskset").args(["-pc", "1", &nix::unistd::gettid().to_string()]).ok();
        let spin = "timeout 0.9 chrt --fifo 50 taskset -c 0 sh -c 'while :; do :; done'";
        let spinner = Running::start(Command::new("sh").args(["-c", &format!("exec {spin}")]));
        let is_spinning = || {
            Command::new("pgrep")
                .args(["-x", "sh", "-P", &spinner.pid().to_string()])
                .finished()
                .status
                .success()
        };
        wait_until("the core to be taken", is_spinning);
        spinner
    };
    let warning = warning_after(take_its_core, |_, mut spinner| drop(spinner.finished()));
    assert!(warning.contains("waited for a core"), "{warning}");
}
