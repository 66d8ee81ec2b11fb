//! The clock that the eBPF programs read.

use nix::time::{ClockId, clock_gettime};

pub(crate) fn now_ns() -> u64 {
    let now = clock_gettime(ClockId::CLOCK_MONOTONIC).expect("Linux always has a monotonic clock");
    std::time::Duration::from(now).as_nanos() as u64
}
