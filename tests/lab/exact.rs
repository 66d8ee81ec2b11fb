//! Bytes delivered in each second against the trace, and every packet's fate.

use std::path::Path;

use leo_traces::{Capacity, read};

use crate::command::{Run, Scratch, number};
use crate::data::data;
use crate::flood::Flood;
use crate::lab::Lab;
use crate::{alone, is_emulated, patience_s, slack_s};

/// Saturates the first satellite for some seconds from `from_s`. Each must be within 1% or two
/// packets of the trace, plus what the lateness that the lab itself reports could have moved.
fn follows(trace: &str, from_s: u32, seconds: u32, mbps: f64, bytes: usize) {
    let curve =
        Capacity::downlink(&read::load(Path::new(trace), &read::Options::default()).unwrap().trace, 0);
    let lab = Lab::up(&format!("{trace} --handoff manual --queue {}", (mbps * 25_000.0).max(8000.0)));
    lab.command(&format!("seek {from_s}")).ok();
    // The flood takes a moment to start.
    let lead = 1 + u32::from(is_emulated());
    let flooded = Flood { bytes, ..Flood::down(mbps, f64::from(seconds + lead) + 0.2) }.run(&lab, || {});
    let late_s = number(&lab.status()["holder"]["late_worst_us"]) / 1e6 + 0.001 + slack_s();
    let first = from_s + lead;
    for (second, (got, allowed)) in (first..).zip(flooded.against(&curve, 0.04, first..first + seconds)) {
        let edge =
            |at: u32| curve.mbit_until(f64::from(at) + 0.001) - curve.mbit_until(f64::from(at) - late_s);
        let tolerance = (0.01 * allowed).max(2.0 * bytes as f64 * 8e-6) + edge(second).max(edge(second + 1));
        assert!(
            (got - allowed).abs() <= tolerance,
            "{trace}, second {second}: {got} Mbit for {allowed}, within {tolerance}"
        );
    }
}

#[test]
fn outages_the_loop_and_slow_rates_are_followed() {
    let _alone = alone();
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
    let _alone = alone();
    let scratch = Scratch::new();
    let rows: String = (0..700).map(|ms| format!("{},{}\n", f64::from(ms) / 1e3, ms * 7 % 23)).collect();
    follows(&scratch.write("fine.csv", format!("time,A\n{rows}")), 0, 4, 25.0, 1400);
    follows(&scratch.write("coarse.csv", "time,A\n0,8\n300,0.05\n"), 597, 5, 12.0, 300);
}

#[test]
fn the_leocc_trace_is_followed_across_its_gap_and_its_loop() {
    let _alone = alone();
    let Some(trace) = data("leocc/bw_example.txt") else { return };
    follows(trace.to_str().unwrap(), 115, 17, 150.0, 1500);
}

#[test]
fn one_of_the_papers_traces_is_followed_across_its_loop() {
    let _alone = alone();
    let Some(trace) = data("joint-leo/starlink-test/dataset_uk_11.csv") else { return };
    follows(trace.to_str().unwrap(), 244, 10, 12.0, 1200);
}

#[test]
fn every_packet_is_delivered_or_dropped_for_a_cause() {
    let _alone = alone();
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
