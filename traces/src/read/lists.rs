//! Files with one number a line: Mahimahi's packet times and LeoReplayer's delays.

use std::io::Read;

use super::roles::Role;
use super::text::{Lines, is_damaged_row, is_filler, string, trim};
use super::{Explanation, Network, checked, checked_rate, checked_time};
use crate::error::quote;
use crate::{Channel, Error, Result, Series};

const MS: u64 = 1_000_000;
/// One 1,500-byte packet in a millisecond.
const PACKET_MBPS: f64 = 12.0;
const DELAY_STEP_NS: u64 = 10 * MS;
const MAX_RUNS: usize = 50_000_000;

/// The numbers of a file as `(value, count)` runs.
struct Runs {
    runs: Vec<(f64, u64)>,
    /// The first line that is lower than the one before it, and how many are.
    first_fall: u64,
    falls: usize,
}

fn runs(lines: &mut Lines<impl Read>) -> Result<Runs> {
    let mut all = Runs { runs: Vec::new(), first_fall: 0, falls: 0 };
    while let Some((number, line)) = lines.next()? {
        let digit = |sum: u64, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + u64::from(byte - b'0'));
        let whole = if (1..10).contains(&line.len()) { line.iter().try_fold(0, digit) } else { None };
        let value = match whole.map(|whole| whole as f64).or_else(|| fast_float2::parse(trim(line)).ok()) {
            Some(value) if value.is_finite() && value >= 0.0 => value,
            None if is_filler(line) || all.runs.is_empty() && !is_damaged_row(&string(line)) => continue,
            _ => {
                let cause = format!("{} is not a time in milliseconds", quote(line));
                return Err(Error::new(cause, "write one number, 0 or more, on each line").at(number));
            }
        };
        match all.runs.last_mut() {
            Some(last) if last.0 == value => last.1 += 1,
            last => {
                if last.is_some_and(|last| last.0 > value) {
                    all.first_fall = if all.falls == 0 { number } else { all.first_fall };
                    all.falls += 1;
                }
                checked_time(value / 1e3).map_err(|error| error.at(number))?;
                all.runs.push((value, 1));
            }
        }
        if all.runs.len() > MAX_RUNS {
            return Err(Error::new("it passes the limit of 50 million steps", "cut it into parts").at(number));
        }
    }
    Ok(all)
}

/// Packet times only rise. Delays keep returning to values they had before.
pub(super) fn read(lines: &mut Lines<impl Read>, explanation: &mut Explanation) -> Result<Network> {
    let Runs { runs, first_fall, falls } = runs(lines)?;
    if falls > 0 {
        let mut values: Vec<u64> = runs.iter().map(|run| run.0.to_bits()).collect();
        values.sort_unstable();
        values.dedup();
        if falls >= 5 && values.len() * 2 <= runs.len() && runs.iter().all(|run| run.0 <= 10_000.0) {
            explanation.doubt("took its numbers for one-way delays in ms, 10 ms apart; if they are rates, give the time between them with --step");
            return delay_trace(&runs, 1.0, explanation);
        }
        let cure = "sort the lines if they are packet times, pass the file with --delay if they are delays, or give --step if they are rates";
        return Err(Error::new("this time is earlier than the one before it", cure).at(first_fall));
    }
    if let Some((value, _)) = runs.iter().find(|run| run.0.fract() != 0.0) {
        let cure = "packet times are whole milliseconds; for a list of rates, give the time between them with --step";
        return Err(Error::new(format!("{value} is not a packet time"), cure));
    }
    // A packet at t may use the millisecond that ends at t, so the last time is the trace's length.
    let mut rates = Series::constant(0.0);
    let (mut carried, mut end_ms) = (0, 0);
    for (index, &(time_ms, packets)) in runs.iter().enumerate() {
        if time_ms == 0.0 && runs.get(index + 1).is_some_and(|next| next.0 == 1.0) {
            carried = packets;
            continue;
        }
        let start_ms = (time_ms as u64).max(1) - 1;
        if start_ms > end_ms {
            rates.push(end_ms * MS, 0.0);
        }
        rates.push(start_ms * MS, checked_rate((packets + carried) as f64 * PACKET_MBPS)?);
        (carried, end_ms) = (0, start_ms + 1);
    }
    explanation.took(
        "each line",
        Role::Time,
        "ms",
        "a list of rising whole numbers gives the time of each packet of 1,500 bytes",
    );
    let network = Network::single(rates, end_ms * MS, "mahimahi");
    let (mean_mbps, packets) =
        (super::plausible::top_mean_mbps(&network.trace), runs.iter().map(|run| run.1).sum::<u64>());
    if mean_mbps < 0.05 || mean_mbps < 0.5 && packets < 100 {
        explanation.doubt_rates(format!(
            "each line is the time of one packet in ms, as in Mahimahi, so the link carries only {:.3} kbit/s; \
             --rate sets a rate, and --step reads a list of rates",
            mean_mbps * 1e3
        ));
    }
    Ok(network)
}

/// `unit_ms` is the ms in one unit.
pub(super) fn delays(
    lines: &mut Lines<impl Read>,
    unit_ms: f64,
    explanation: &mut Explanation,
) -> Result<Network> {
    delay_trace(&runs(lines)?.runs, unit_ms, explanation)
}

fn delay_trace(runs: &[(f64, u64)], unit_ms: f64, explanation: &mut Explanation) -> Result<Network> {
    let (mut delays, mut time_ns) = (Series::default(), 0);
    for &(delay, count) in runs {
        delays.push(time_ns, checked(Channel::DelayMs, delay * unit_ms)?);
        time_ns += count * DELAY_STEP_NS;
    }
    let unit = crate::units::time_unit_name((unit_ms * 1e6) as i64);
    explanation.took("each line", Role::Delay, unit, "LeoReplayer has a line for each 10 ms");
    Ok(Network::delays(delays, time_ns, "leoreplayer delay"))
}
