//! What one line of `ping` says, in any language: the shapes are the same, though the words are not.

use crate::read::clock::Stamp;
use crate::units::time_unit;

/// A time that the line starts with.
#[derive(Debug, Clone, Copy)]
pub(super) struct Mark {
    pub time_ns: i64,
    pub is_time_of_day: bool,
    /// It has no fraction of a second.
    pub is_coarse: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Said {
    /// A run starts, at this sequence number.
    Start(u16),
    Reply {
        sequence: Option<u16>,
        rtt_ms: f64,
        is_marked_repeat: bool,
    },
    /// A numbered probe has no reply so far.
    Missed(u16),
    /// The statistics: how many were sent, and over how many ms, where they say.
    Totals(Option<u64>, Option<f64>),
    /// Windows numbers nothing, and prints a line for each loss. One that names no address has waited out its timeout.
    Failure {
        has_waited: bool,
    },
    Nothing,
}

/// The number that `text` starts with, and what follows it.
fn number(text: &str) -> Option<(f64, &str)> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !matches!(c, '.' | ',')).unwrap_or(text.len());
    let digits = text[..end].trim_end_matches(['.', ',']);
    Some((digits.replace(',', ".").parse().ok()?, &text[digits.len()..]))
}

/// Splits off the time in front of a line, as `-D`, `ts` and loggers write it.
pub(super) fn unstamped(line: &str) -> (Option<Mark>, &str) {
    let tidy =
        |rest: &'_ str| line.len() - rest.trim_start_matches([']', ':', '-', '|', ',', ' ', '\t']).len();
    let start = line.trim_start_matches(['[', ' ', '\t']);
    if let Some((epoch, rest)) = number(start).filter(|&(epoch, _)| (1e9..9e18).contains(&epoch)) {
        let unit_ns = [(1e17, 1.0), (1e14, 1e3), (1e11, 1e6)]
            .into_iter()
            .find(|size| epoch >= size.0)
            .map_or(1e9, |size| size.1);
        // To the microsecond, which is all that a float holds of it.
        let time_ns = ((epoch * unit_ns / 1e3).round() as i64).saturating_mul(1000);
        let is_coarse = unit_ns == 1e9 && !start[..start.len() - rest.len()].contains(['.', ',']);
        return (Some(Mark { time_ns, is_time_of_day: false, is_coarse }), &line[tidy(rest)..]);
    }
    match Stamp::leading(start) {
        Some((Stamp { time_ns: Some(time_ns), has_fraction, odd_zone, .. }, rest)) => {
            // `PING` looks like the name of a zone.
            let rest = odd_zone
                .filter(|&zone| zone == "PING")
                .and_then(|zone| line.find(zone))
                .map_or(rest, |at| &line[at..]);
            (Some(Mark { time_ns, is_time_of_day: true, is_coarse: !has_fraction }), &line[tidy(rest)..])
        }
        _ => (None, line.trim_start()),
    }
}

/// The one `WORD=NUMBER ms` of a reply. Windows writes `<1ms`, and in some languages a unit that no decoding saves.
pub(super) fn round_trip_ms(line: &str) -> Option<f64> {
    let timed = |(at, _): (usize, &str)| {
        let (value, rest) = number(&line[at + 1..])?;
        let unit = rest.trim_start().split([' ', '\t', ',', '(', ';']).next()?;
        let is_ms = unit == "m" && line[at..].starts_with('<')
            || !unit.is_ascii() && rest.starts_with(unit) && line.contains("TTL=");
        let unit_ns =
            if is_ms { Some(1_000_000) } else { time_unit(unit).filter(|&unit_ns| unit_ns <= 1_000_000) };
        Some(value * (unit_ns? as f64 / 1e6))
    };
    let mut times = line.match_indices(['=', '<']).filter_map(timed);
    times.next().filter(|_| times.next().is_none() || line.contains(" rtt="))
}

pub(super) fn sequence(line: &str) -> Option<u16> {
    let after =
        |key: &str| number(&line[line.find(key)? + key.len()..]).map(|(number, _)| number as u64 as u16);
    ["seq=", "icmp_req=", "icmp_seq "].into_iter().find_map(after)
}

fn totals(line: &str) -> Said {
    let last_ms = || {
        line.trim_end().strip_suffix("ms")?.trim_end().rsplit(' ').next().and_then(number).map(|(ms, _)| ms)
    };
    Said::Totals(number(line).map(|(sent, _)| sent as u64), last_ms())
}

pub(super) fn said(line: &str) -> Said {
    let line = line.trim_end();
    if line.starts_with('#') {
        Said::Nothing
    } else if let Some(rtt_ms) = round_trip_ms(line) {
        Said::Reply { sequence: sequence(line), rtt_ms, is_marked_repeat: line.contains("DUP") }
    } else if line.starts_with("PING ") || line.starts_with("PING6") {
        // iputils counts from 1, and BSD and BusyBox from 0.
        Said::Start(u16::from(!line.contains("): ") && !line.starts_with("PING6")))
    } else if let Some(sequence) = sequence(line) {
        Said::Missed(sequence)
    } else if line.contains("% ")
        || line.contains('%') && !line.ends_with([':', '：']) && !line.ends_with('.')
    {
        totals(line)
    } else if line.ends_with([':', '：'])
        || line.contains(" = ")
        || line.contains(['>', '^'])
        || line.starts_with('-')
        || line.ends_with("-C")
        || line.is_empty()
    {
        Said::Nothing
    } else {
        Said::Failure {
            has_waited: !line.contains(|c: char| c.is_ascii_digit()) && !line.to_lowercase().contains("fail"),
        }
    }
}
