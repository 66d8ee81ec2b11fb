//! Kernel-level tests of the built binary. They need root.

#[path = "../support/browser.rs"]
mod browser;
#[path = "../support/command.rs"]
mod command;
#[path = "../support/data.rs"]
mod data;
#[allow(dead_code, reason = "the other tests use the rest")]
#[path = "../support/figures.rs"]
mod figures;
#[path = "../support/flood.rs"]
mod flood;
#[path = "../support/lab.rs"]
mod lab;
#[path = "../support/place.rs"]
mod place;
#[path = "../support/witness.rs"]
mod players;
#[path = "../support/programs.rs"]
mod programs;
#[path = "../support/live.rs"]
mod watched;

mod access;
mod api;
mod aqm;
mod attach;
mod backups;
mod capture;
mod content;
mod datagrams;
mod differential;
mod exact;
mod exec;
mod failover;
mod faults;
mod gateway;
mod handoff;
mod holder;
mod host;
mod impairments;
mod lifecycle;
mod link;
mod live;
mod manual;
mod measuring;
mod origin;
mod others;
mod packaged;
mod player;
mod ports;
mod quic;
mod set;
mod sharing;
mod shell;
mod starlink;
mod strays;
mod sweep;
mod turns;
mod upstream;
mod witness;

/// Whether the kernel runs under software emulation, where timing is good to about 25 ms.
fn is_emulated() -> bool {
    std::env::var_os("LEO_NETEM_EMULATED").is_some()
}

/// The share of a lab's packets that may be overtaken. fq releases from either CPU, and an emulated one may stop for
/// milliseconds with a packet in hand.
fn may_reorder(lab: &lab::Lab) -> f64 {
    if is_emulated() && lab.status()["holder"]["kind"] == "fq" { 0.02 } else { 0.0 }
}

/// How much longer traffic must last, for the commands given during it to have run.
fn patience_s() -> f64 {
    if is_emulated() { 6.0 } else { 0.0 }
}

/// What to add to a tolerance on time.
fn slack_s() -> f64 {
    if is_emulated() { 0.04 } else { 0.0 }
}

#[track_caller]
fn assert_near(measured: f64, expected: f64, tolerance: f64) {
    assert!(
        (measured - expected).abs() <= tolerance,
        "measured {measured}, expected {expected} within {tolerance}"
    );
}
