//! What a line of `fping -c`, `-C` or `-l` says.

use super::line::Said;

/// The host that a line is about, and the rest of it.
fn split(line: &str) -> Option<(&str, &str)> {
    line.split_once(" : ").map(|(host, rest)| (host.trim(), rest.trim())).filter(|(host, _)| !host.is_empty())
}

/// `[0], 64 bytes, 40.0 ms (40.0 avg, 0% loss)`, or `[1], timed out (...)`.
pub(super) fn probe(line: &str) -> Option<(&str, Said)> {
    let (host, rest) = split(line)?;
    let (number, rest) = rest.strip_prefix('[')?.split_once("], ")?;
    let sequence = number.parse::<u64>().ok()? as u16;
    if rest.starts_with("timed out") {
        return Some((host, Said::Missed(sequence)));
    }
    let rtt_ms = rest.split_once("bytes, ")?.1.split_once(" ms")?.0.parse().ok()?;
    Some((host, Said::Reply { sequence: Some(sequence), rtt_ms, is_marked_repeat: false }))
}

/// The last line of `-C`: every round trip, with `-` for a probe that was lost.
pub(super) fn round_trips(line: &str) -> Option<(&str, Vec<Option<f64>>)> {
    let (host, rest) = split(line).filter(|(host, _)| !host.contains(' ') && !host.starts_with('#'))?;
    let rtt_ms = |word: &str| if word == "-" { Some(None) } else { word.parse().ok().map(Some) };
    let all: Vec<Option<f64>> = rest.split_whitespace().map(rtt_ms).collect::<Option<_>>()?;
    (all.len() > 1).then_some((host, all))
}

/// Its statistics, and its word of a duplicate.
pub(super) fn is_remark(line: &str) -> bool {
    split(line).is_some_and(|(_, rest)| rest.starts_with("xmt/") || rest.starts_with("duplicate for"))
}

/// For a line that is none of the above: whether it still begins as a probe's does.
pub(super) fn is_damaged(line: &str) -> bool {
    split(line).is_some_and(|(_, rest)| rest.starts_with('[') && rest.contains("],"))
}
