//! Questions about a trace that is legal and unlikely. Each names the flag that settles it.

use super::Explanation;
use crate::{NS_PER_S, Trace, WarningKind, seconds};

/// Rows that are further apart than this are more often milliseconds than seconds.
const LONG_STEP_NS: u64 = 100 * NS_PER_S;
const FAST_MBPS: f64 = 1_500.0;
const TOO_FAST_MBPS: f64 = 20_000.0;
const NEXT_TO_NOTHING_MBPS: f64 = 0.02;

/// The mean rate of the fastest satellite.
pub(super) fn top_mean_mbps(trace: &Trace) -> f64 {
    let means =
        trace.satellites.iter().filter_map(|satellite| satellite.downlink_mbps.mean(trace.duration_ns));
    means.fold(0.0, f64::max)
}

/// For times that were taken as seconds by default. `step_ns` is that of rows that are evenly spaced.
pub(super) fn question_seconds(duration_ns: u64, step_ns: Option<u64>, explanation: &mut Explanation) {
    if duration_ns < NS_PER_S / 2 {
        let duration_s = seconds(duration_ns);
        explanation.doubt(format!(
            "took the times for seconds, so it lasts only {duration_s} s; --time-unit or --step settles it"
        ));
    } else if let Some(step_s) = step_ns.filter(|&step_ns| step_ns >= LONG_STEP_NS).map(seconds) {
        explanation.doubt(format!("took the times for seconds, so the rows are {step_s} s apart; --time-unit settles it, as in --time-unit ms"));
    }
}

/// For rates that were taken as Mbit/s by default.
pub(super) fn question_megabits(trace: &Trace, explanation: &mut Explanation) {
    let mean_mbps = top_mean_mbps(trace);
    if mean_mbps >= FAST_MBPS {
        explanation.doubt_rates(format!("took the rates for Mbit/s, so their mean is {mean_mbps:.0} Mbit/s; --unit settles it, as in --unit kbit/s"));
    }
}

/// For any file with rates. `cure` says what to do about a wrong one.
pub(super) fn question_rates(trace: &Trace, cure: &str, explanation: &mut Explanation) {
    let mean_mbps = top_mean_mbps(trace);
    if mean_mbps < NEXT_TO_NOTHING_MBPS {
        explanation.doubt_rates(format!(
            "the link carries almost nothing, {:.3} kbit/s on average; {cure}",
            mean_mbps * 1e3
        ));
    } else if mean_mbps >= TOO_FAST_MBPS && explanation.doubts().all(|doubt| doubt.kind != WarningKind::Rates)
    {
        explanation.doubt_rates(format!("the link carries {:.0} Gbit/s on average; {cure}", mean_mbps / 1e3));
    }
}
