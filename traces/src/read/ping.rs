//! The output of `ping`, as a delay trace. One way is half the round trip.

use std::io::Read;

use super::text::{Lines, string};
use super::{Loaded, checked, checked_time};
use crate::{Channel, Error, Result, Series};

pub(super) fn is_ping(line: &str) -> bool {
    line.starts_with("PING ")
        || line.contains("bytes") && line.contains(" from ") && round_trip_ms(line).is_some()
}

fn number_after(line: &str, key: &str) -> Option<f64> {
    let rest = &line[line.find(key)? + key.len()..];
    let digits = rest.split(|c: char| !c.is_ascii_digit() && !matches!(c, '.' | ',' | '-')).next()?;
    digits.trim_end_matches(',').replace(',', ".").parse().ok()
}

fn round_trip_ms(line: &str) -> Option<f64> {
    number_after(line, "time=").or_else(|| number_after(line, "time<"))
}

struct Reply {
    sequence: i64,
    delay_ms: f64,
    /// From `ping -D`, which stamps the reply.
    sent_s: Option<f64>,
}

pub(super) fn read(lines: &mut Lines<impl Read>) -> Result<Loaded> {
    let mut replies: Vec<Reply> = Vec::new();
    let (mut previous, mut summary) = (0, None);
    while let Some((number, line)) = lines.next()? {
        let line = string(line);
        if line.starts_with("PING ") && !replies.is_empty() {
            return Err(Error::new("a second run of ping starts here", "keep one run in a file").at(number));
        }
        if line.contains("transmitted") {
            summary = number_after(line.trim_start(), "").zip(number_after(&line, ", time "));
        }
        let Some(rtt_ms) = round_trip_ms(&line).filter(|_| !line.starts_with('#')) else {
            // Windows numbers nothing, and prints a line for each loss.
            previous += i64::from(line.starts_with("Request timed out"));
            continue;
        };
        // The sequence number wraps at 16 bits.
        previous = match number_after(&line, "seq=") {
            Some(short) if replies.is_empty() => i64::from(short as u16),
            Some(short) => previous + i64::from((short as u16).wrapping_sub(previous as u16) as i16),
            None => previous + 1,
        };
        replies.push(Reply {
            sequence: previous,
            delay_ms: checked(Channel::DelayMs, rtt_ms / 2.0).map_err(|error| error.at(number))?,
            sent_s: line
                .starts_with('[')
                .then(|| number_after(&line, "["))
                .flatten()
                .map(|at| at - rtt_ms / 1e3),
        });
    }
    replies.sort_by_key(|reply| reply.sequence);
    replies.dedup_by_key(|reply| reply.sequence);
    let (Some(first), Some(last)) = (replies.first(), replies.last()) else {
        return Err(Error::new("ping had no reply", "record a host that answers").at(1));
    };
    let count = (last.sequence - first.sequence) as f64;
    let stamped = first.sent_s.zip(last.sent_s).map(|(first, last)| (last - first) / count);
    let summed = summary.map(|(sent, time_ms)| time_ms / 1e3 / (sent - 1.0));
    let interval_s = stamped.or(summed).filter(|interval| interval.is_finite() && *interval > 0.0);

    let time_ns =
        |sequence: i64| checked_time((sequence - first.sequence) as f64 * interval_s.unwrap_or(1.0));
    let steps = replies.iter().map(|reply| Ok((time_ns(reply.sequence)?, reply.delay_ms)));
    let mut loaded = Loaded::delays(steps.collect::<Result<Series>>()?, time_ns(last.sequence + 1)?, "ping");
    if interval_s.is_none() {
        loaded.notes.push("no timestamps and no summary: took ping's default of one packet a second".into());
    }
    let lost = count as usize + 1 - replies.len();
    if lost > 0 {
        loaded
            .notes
            .push(format!("{lost} pings had no reply: the delay before each is held, and no loss is set"));
    }
    Ok(loaded)
}
