//! The CSV in which starlink-grpc-tools logs a dish's status or history.

use super::roles::Heading;

/// The columns of `dish_grpc_text.py bulk_history`, which prints no header unless it is asked to.
const HISTORY: [&str; 9] = [
    "datetimestamp_utc",
    "pop_ping_drop_rate",
    "pop_ping_latency_ms",
    "downlink_throughput_bps",
    "uplink_throughput_bps",
    "snr",
    "scheduled",
    "obstructed",
    "power_w",
];

pub(super) const CAVEAT: &str = "a dish logs the traffic that it carried, which is not capacity unless the link was kept full; \
    --rate sets a capacity and keeps its delay and loss";

pub(super) fn is_log(headings: &[Heading]) -> bool {
    let has = |name: &str| headings.iter().any(|heading| heading.bare == name);
    has("downlink_throughput_bps") && (has("pop_ping_drop_rate") || has("pop_ping_latency_ms"))
}

/// The names of the columns, if `cells` are a row of its history.
pub(super) fn names_of(cells: &[String]) -> Option<Vec<String>> {
    let is_history = (8..=9).contains(&cells.len())
        && super::clock::iso(&cells[0]).is_some()
        && cells[1].parse().is_ok_and(|share: f64| (0.0..=1.0).contains(&share))
        && cells[6..8].iter().all(|cell| ["", "True", "False"].contains(&cell.as_str()));
    is_history.then(|| HISTORY[..cells.len()].iter().map(|&name| name.into()).collect())
}
