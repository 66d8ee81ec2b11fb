//! What the terminal does and sees, whatever its policy. Policies are compared fairly on equal dishes.

pub use crate::compat::Blur;
use rand::Rng;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

/// A satellite that has carried nothing for this long is silent. Starlink's regular gaps are shorter.
pub const SILENCE_S: f64 = 0.15;
/// How often a dish that fails over looks for silence.
pub const LISTEN_EVERY_S: f64 = 0.1;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Dish {
    /// It leaves a silent satellite in mid-chunk, and carries on with the chunk.
    pub fails_over: bool,
    pub blur: MeasurementError,
}

/// How poorly a terminal knows the satellites that it is not using. The default is exactly.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MeasurementError {
    /// The standard deviation of a measurement, as a part of the true capacity.
    pub noise: f64,
    /// The age of the newest measurement.
    pub lag_s: f64,
    pub seed: u64,
}

impl MeasurementError {
    pub const MOST_NOISE: f64 = 10.0;
    pub const MOST_LAG_S: f64 = 60.0;

    pub fn is_exact(&self) -> bool {
        self.noise == 0.0 && self.lag_s == 0.0
    }

    /// The error gives the limits.
    pub fn check(&self) -> Result<(), &'static str> {
        if (0.0..=Self::MOST_NOISE).contains(&self.noise) && (0.0..=Self::MOST_LAG_S).contains(&self.lag_s) {
            Ok(())
        } else {
            Err("the sky's noise must be from 0 to 10, and its lag from 0 to 60 s")
        }
    }

    /// What a terminal's measurement of a satellite is multiplied by in the second of `time_s`.
    /// It is log-normal with a mean of 1. Looking twice gives the same error, so looking often gains nothing.
    pub(crate) fn factor(&self, terminal: usize, satellite: usize, time_s: f64) -> f64 {
        if self.noise == 0.0 {
            return 1.0;
        }
        let stream = (terminal as u64) << 48 ^ (satellite as u64) << 28 ^ time_s as u64;
        let draw: f64 = leo_traces::random(self.seed, stream).sample(StandardNormal);
        let variance = self.noise.powi(2).ln_1p();
        (variance.sqrt() * draw - variance / 2.0).exp()
    }
}
