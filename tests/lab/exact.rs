//! Bytes delivered in each second against the trace, and every packet's fate.

use std::path::Path;
use std::time::Duration;

use leo_traces::{Capacity, read};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::command::{Run, Scratch, number};
use crate::data::data;
use crate::flood::Flood;
use crate::lab::Lab;
use crate::{is_emulated, patience_s, slack_s, turns};

/// However late a lab says that it ran, it is excused no more than this.
const MOST_LATE_S: f64 = 0.01;

/// Saturates the first satellite for some seconds from `from_s`, and describes those that are not within 1% or
/// two packets of the trace, plus what lateness could have moved across their edges.
fn misses(trace: &str, from_s: u32, seconds: u32, flood: Flood, meanwhile: impl FnOnce(&Lab)) -> Vec<String> {
    let curve =
        Capacity::downlink(&read::load(Path::new(trace), &read::Options::default()).unwrap().trace, 0);
    let lab = Lab::up(&format!("{trace} --handoff manual --queue {}", (flood.mbps * 25_000.0).max(8000.0)));
    lab.command(&format!("seek {from_s}")).ok();
    // The flood takes a moment to start.
    let lead = 1 + u32::from(is_emulated());
    let flooded = Flood { seconds: f64::from(seconds + lead) + 0.2, ..flood }.run(&lab, || meanwhile(&lab));
    let late_s =
        (number(&lab.status()["holder"]["late_worst_us"]) / 1e6 + 0.001).min(MOST_LATE_S) + slack_s();
    let edge = |at: u32| curve.mbit_until(f64::from(at) + 0.001) - curve.mbit_until(f64::from(at) - late_s);
    let (first, mut misses) = (from_s + lead, Vec::new());
    for (second, (got, allowed)) in (first..).zip(flooded.against(&curve, 0.04, first..first + seconds)) {
        let tolerance =
            (0.01 * allowed).max(2.0 * flood.bytes as f64 * 8e-6) + edge(second).max(edge(second + 1));
        if (got - allowed).abs() > tolerance {
            misses.push(format!("second {second}: {got} Mbit for {allowed}, within {tolerance}"));
        }
    }
    misses
}

#[track_caller]
fn follows(trace: &str, from_s: u32, seconds: u32, mbps: f64, bytes: usize) {
    assert_eq!(
        misses(trace, from_s, seconds, Flood { bytes, ..Flood::down(mbps, 0.0) }, |_| {}),
        [""; 0],
        "{trace}"
    );
}

#[test]
fn a_lab_that_runs_late_does_not_pass_for_exact() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let stop_across_a_second = |lab: &Lab| {
        let daemon = Pid::from_raw(number(&lab.status()["pid"]) as i32);
        lab.wait_for_time(1.7);
        kill(daemon, Signal::SIGSTOP).unwrap();
        // This is how long it is stopped; nothing is being waited for.
        std::thread::sleep(Duration::from_millis(600));
        kill(daemon, Signal::SIGCONT).unwrap();
    };
    let trace = scratch.write("steady.csv", "time,A\n0,2\n");
    assert!(!misses(&trace, 0, 3, Flood::down(5.0, 0.0), stop_across_a_second).is_empty());
}

#[test]
fn outages_the_loop_and_slow_rates_are_followed() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    follows(
        &scratch.write("steps.csv", "time,A\n0,2\n1.3,0\n2.5,0.05\n4,3\n4.5,0\n4.56,1\n5,2\n"),
        0,
        9,
        5.0,
        1000,
    );
}

#[test]
fn steps_of_a_millisecond_and_of_minutes_are_followed() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let rows: String = (0..700).map(|ms| format!("{},{}\n", f64::from(ms) / 1e3, ms * 7 % 23)).collect();
    follows(&scratch.write("fine.csv", format!("time,A\n{rows}")), 0, 4, 25.0, 1400);
    follows(&scratch.write("coarse.csv", "time,A\n0,8\n300,0.05\n"), 597, 5, 12.0, 300);
}

#[test]
fn the_leocc_trace_is_followed_across_its_gap_and_its_loop() {
    let _turn = turns::alone();
    let Some(trace) = data("leocc/bw_example.txt") else { return };
    follows(trace.to_str().unwrap(), 115, 17, 150.0, 1500);
}

#[test]
fn one_of_the_papers_traces_is_followed_across_its_loop() {
    let _turn = turns::timing();
    let Some(trace) = data("joint-leo/starlink-test/dataset_uk_11.csv") else { return };
    follows(trace.to_str().unwrap(), 244, 10, 12.0, 1200);
}

#[test]
fn every_packet_is_delivered_or_dropped_for_a_cause() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!(
        "{} --handoff manual --loss 5%",
        scratch.write("sky.csv", format!("time,A,B\n0,1,1\n{},1,\n100,1,\n", 5.0 + patience_s()))
    ));
    lab.command("seek 0").ok();
    let flooded = Flood::down(2.0, 6.5 + patience_s()).run(&lab, || {
        lab.wait_for_time(1.0);
        lab.command("obstruct A 500ms").ok();
        lab.wait_for_time(2.0);
        lab.command("handoff B").ok();
    });
    let down = &lab.drained()["terminals"][0]["down"];
    let dropped = ["queue", "blackout", "out_of_view", "loss", "obstruction"]
        .map(|cause| number(&down["dropped"][cause]));
    assert!(dropped.iter().all(|&count| count > 20.0), "{down}");
    assert_eq!(
        (&down["entered"], &down["delivered"]),
        (&flooded.sent.into(), &flooded.arrivals.len().into())
    );
    assert_eq!(dropped.iter().sum::<f64>(), (flooded.sent as usize - flooded.arrivals.len()) as f64);
    assert!(
        flooded.arrivals.iter().all(|arrival| arrival.time_s < 5.2 + patience_s() + slack_s()),
        "a satellite out of view carried a packet"
    );
}
