//! The limits on what a file may say.

use crate::{Channel, Error, MAX_DURATION_S, Result};

/// Checks a rate that was read from a file.
#[inline]
pub(super) fn checked_rate(rate_mbps: f64) -> Result<f64> {
    if (0.0..=crate::MAX_RATE_MBPS).contains(&rate_mbps) {
        return Ok(rate_mbps + 0.0);
    }
    Err(if rate_mbps < 0.0 {
        Error::new(format!("the rate {rate_mbps} is negative"), "write 0 for an outage")
    } else {
        let cause = format!("the rate {rate_mbps} Mbit/s is over the limit of 100 Gbit/s");
        Error::new(cause, "if it is in another unit, say so, as in --unit bit/s")
    })
}

/// Checks a value of `channel` that was read from a file.
pub(super) fn checked(channel: Channel, value: f64) -> Result<f64> {
    let range = channel.range();
    if range.contains(&value) {
        return Ok(value);
    }
    let cure = format!("give one from {} to {}", range.start(), range.end());
    Err(Error::new(format!("{value} is not a possible {}", channel.suffix()), cure))
}

/// Checks a length of time that was read from a file, and gives it in nanoseconds.
pub(super) fn checked_time(time_s: f64) -> Result<u64> {
    if (0.0..=MAX_DURATION_S).contains(&time_s) {
        return Ok(crate::nanos(time_s));
    }
    Err(Error::new(
        format!("the time {time_s} s is outside 0 to 31 days"),
        "if the times are in another unit, say so, as in --time-unit ms",
    ))
}
