//! Captures, as tshark reads them.

use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};

use crate::command::{Run, Scratch, number, text};
use crate::flood::Flood;
use crate::lab::{Lab, Running, wait_until};
use crate::{assert_near, turns};

/// Returns once the capture has begun.
pub fn capture(lab: &Lab, file: &str, flags: &str) -> Running {
    let running = Running::start(&mut lab.command(&format!("capture --out {file} {flags}")));
    wait_until("a capture", || std::fs::metadata(file).is_ok_and(|about| about.len() > 0));
    running
}

/// The capture must have all that came before this.
pub fn interrupt(mut capture: Running) -> String {
    kill(nix::unistd::Pid::from_raw(capture.pid()), Signal::SIGINT).unwrap();
    let output = capture.finished();
    assert!(output.status.success(), "{}", text(&output.stderr));
    text(&output.stderr)
}

/// One field of each packet that the filter passes.
pub fn shown(file: &str, filter: &str, field: &str) -> Vec<String> {
    let words = ["-n", "-r", file, "-o", "ip.check_checksum:TRUE", "-Y", filter, "-T", "fields", "-e", field];
    Command::new("tshark").args(words).ok().lines().map(String::from).collect()
}

#[test]
fn a_capture_has_both_ends_the_satellites_the_handoffs_and_the_drops() {
    let _turn = turns::timing();
    let (lab, scratch) = (Lab::up("--rate 10M --terminals 2 --handoff manual"), Scratch::new());
    let file = scratch.path("link.pcapng");
    let running = capture(&lab, &file, "--terminal 0");
    lab.command("exec --terminal 1 -- ping -c 1 ground").ok();
    assert_eq!(lab.ping("-4 -c 3 -i 0.2").len(), 3);
    lab.command("handoff 2").ok();
    assert_eq!(lab.ping("-6 -c 1").len(), 1);
    lab.command("set --loss 100%").ok();
    assert!(lab.ping("-4 -c 2 -i 0.1 -W 0.3").is_empty());
    assert!(interrupt(running).contains("20 packets recorded"));

    let places = shown(&file, "ip && icmp.seq == 3", "frame.interface_name");
    assert_eq!(places, ["terminal", "ground", "ground", "terminal"]);
    let times_s: Vec<f64> =
        shown(&file, "icmp.seq == 3", "frame.time_epoch").iter().map(|time| time.parse().unwrap()).collect();
    assert_near(times_s[1] - times_s[0], 0.040, 0.01);
    assert_near(times_s[0], crate::flood::wall_s(), 60.0);
    assert_eq!(shown(&file, "icmp.seq == 3", "frame.comment"), ["satellite 0"; 4]);
    let after = shown(&file, "ipv6", "frame.comment");
    assert!(
        after[0].starts_with("satellite 2,handoff to satellite 2 at") && after[1] == "satellite 2",
        "{after:?}"
    );
    let dropped = shown(&file, "frame.interface_name == \"dropped\"", "frame.comment");
    assert_eq!(dropped, ["satellite 2; dropped: loss"; 2]);
}

#[test]
fn a_capture_has_every_packet_that_a_full_queue_drops_from_either_end() {
    let _turn = turns::behaviour();
    for end in ["tail", "head"] {
        let (lab, scratch) = (Lab::up(&format!("--rate 2M --drop {end} --holder tap")), Scratch::new());
        let file = scratch.path("link.pcapng");
        let (running, of_one_side) = (capture(&lab, &file, ""), scratch.path("side.pcapng"));
        let flooded = Flood::down(5.0, 1.0).run(&lab, || {});
        interrupt(running);
        let count = |filter| shown(&file, filter, "frame.number").len();
        let lost = flooded.sent as usize - flooded.arrivals.len();
        assert_eq!(count("frame.comment contains \"dropped: queue\" && udp.length == 980"), lost);
        assert_eq!(count("frame.interface_name == \"terminal\""), flooded.arrivals.len());
        assert!(lost > 100 && number(&lab.status()["packets"]["dropped"]["queue"]) == lost as f64);

        let running = capture(&lab, &of_one_side, "--side terminal");
        let flooded = Flood::down(5.0, 0.5).run(&lab, || {});
        interrupt(running);
        assert!((flooded.arrivals.len() as u64) < flooded.sent);
        assert_eq!(shown(&of_one_side, "frame", "frame.number").len(), flooded.arrivals.len());
    }
}

#[test]
fn a_capture_goes_down_a_pipe_in_single_packets_and_ends_on_time() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 200M --rtt 10ms");
    let mut capture =
        lab.command("capture --out - --duration 4s --side terminal").stdout(Stdio::piped()).spawn().unwrap();
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-r", "-", "-T", "fields", "-e", "tcp.len"]).stdin(capture.stdout.take().unwrap());
    let mut tshark = Running::start(&mut tshark);
    let most_segments = || lab.shell("--ground", "ip -j -d link show eth0").json()[0]["gso_max_segs"].clone();
    wait_until("the capture", || most_segments() == 1);
    lab.shell("", "curl -sSf -o /dev/null http://ground/bytes/1000000").ok();
    let lengths: Vec<u64> = tshark.ok().lines().map(|length| length.parse().unwrap()).collect();
    assert!(capture.wait().unwrap().success());
    assert!(lengths.iter().sum::<u64>() > 1_000_000 && lengths.iter().all(|&length| length <= 1448));
}
