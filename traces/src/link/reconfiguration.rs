//! The short silence of a Starlink link each time that its satellites are assigned again.

use rand::Rng;

use crate::{End, NS_PER_S, Result, Series, Trace};

/// Adds Starlink's reconfiguration gap: an outage of 59 to 135 ms at 12 s, and every 15 s after.
pub(super) fn add_gaps(trace: &mut Trace, seed: u64) -> Result<()> {
    const PERIOD_NS: u64 = 15 * NS_PER_S;
    // Enough laps to vary the gaps and, where up to 15 more can do it, to keep the rhythm across the loop.
    let least = (120 * NS_PER_S).div_ceil(trace.duration_ns);
    let mut lengths = (least..least + 15).map(|laps| laps * trace.duration_ns);
    let in_rhythm = lengths.find(|length| length % PERIOD_NS == 0).filter(|_| trace.end == End::Loop);
    trace.extend(in_rhythm.unwrap_or(least * trace.duration_ns))?;

    let mut random = crate::random(seed, 15);
    let starts = (12 * NS_PER_S..trace.duration_ns.saturating_sub(NS_PER_S / 5)).step_by(PERIOD_NS as usize);
    let mask =
        Series::mask(starts.map(|start| (start, start + random.random_range(59..=135_u64) * 1_000_000)));
    trace.satellites.iter_mut().for_each(|satellite| satellite.black_out(&mask));
    Ok(())
}
