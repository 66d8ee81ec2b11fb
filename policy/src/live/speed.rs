//! What a policy sees of live playback, and how it sets the speed.

use std::ops::RangeInclusive;

pub const SPEEDS: RangeInclusive<f64> = 0.5..=1.5;
/// The slope of dash.js's sigmoid, per second of error.
const STEEPNESS: f64 = 5.0;
/// dash.js makes no smaller change.
const LEAST_CHANGE: f64 = 0.02;

/// Where live playback is.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Playhead {
    pub latency_s: f64,
    pub speed: f64,
    /// How many parts of the chunk in question are already in the buffer.
    pub parts: usize,
    /// For how long the chunk has been on its way, without the waits for the encoder.
    pub busy_s: f64,
    /// How much of the chunk has been captured. It is below 0 before the chunk begins, and goes on past its end.
    pub captured_s: f64,
}

/// How the player chooses its speed until the policy says otherwise. The default is dash.js's.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SpeedControl {
    /// With one, nothing else counts.
    pub fixed: Option<f64>,
    /// It aims this far behind the target.
    pub extra_latency_s: f64,
    /// How far the speed may be below 1, and above.
    pub most_slower: f64,
    pub most_faster: f64,
    /// With less buffer it slows down, whatever the latency.
    pub slow_below_s: f64,
    /// With less buffer it does not speed up.
    pub fast_above_s: f64,
}

impl Default for SpeedControl {
    fn default() -> Self {
        Self {
            fixed: None,
            extra_latency_s: 0.0,
            most_slower: 1.0 - SPEEDS.start(),
            most_faster: SPEEDS.end() - 1.0,
            slow_below_s: 0.0,
            fast_above_s: 0.0,
        }
    }
}

impl SpeedControl {
    pub fn fixed(speed: f64) -> Self {
        Self { fixed: Some(speed), ..Self::default() }
    }

    /// For a playhead that is `behind_s` later than the target.
    pub fn speed(&self, behind_s: f64, buffer_s: f64) -> f64 {
        let by_sigmoid = || {
            let is_low = buffer_s < self.slow_below_s;
            let error_s = if is_low { buffer_s - self.slow_below_s } else { behind_s - self.extra_latency_s };
            let range = match error_s < 0.0 {
                true => self.most_slower,
                false if buffer_s < self.fast_above_s => 0.0,
                false => self.most_faster,
            };
            let change = range * (STEEPNESS * error_s / 2.0).tanh();
            if change.abs() < LEAST_CHANGE { 1.0 } else { 1.0 + change }
        };
        self.fixed
            .filter(|speed| speed.is_finite())
            .unwrap_or_else(by_sigmoid)
            .clamp(*SPEEDS.start(), *SPEEDS.end())
    }
}
