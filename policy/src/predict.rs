//! Throughput prediction.

use std::sync::Arc;

use crate::Observation;
use crate::constellation::Constellation;
use crate::mpc::{HORIZON, Rates};
use crate::sky::SatelliteView;

const WINDOW: usize = 5;
/// The error assumed until there are five samples. Pensieve's published RobustMPC is cautious over
/// its first four decisions too, and this constant matches the most of them.
const EARLY_ERROR: f64 = 0.3;
/// The part of a link's capacity that is video, as in the authors' code.
pub const PAYLOAD: f64 = 0.95;

pub fn harmonic_mean(samples: &[f64]) -> f64 {
    let last = &samples[samples.len().saturating_sub(WINDOW)..];
    if last.is_empty() {
        0.0
    } else {
        last.len() as f64 / last.iter().map(|sample| 1.0 / sample).sum::<f64>()
    }
}

/// RobustMPC's estimate: the harmonic mean of five samples, divided by 1 + the largest relative
/// error that it made on any of them.
pub fn robust(samples: &[f64]) -> f64 {
    let checked = samples.len().saturating_sub(WINDOW).max(1)..samples.len();
    let errors = checked.map(|at| (harmonic_mean(&samples[..at]) - samples[at]).abs() / samples[at]);
    let assumed = if samples.len() < WINDOW { EARLY_ERROR } else { 0.0 };
    harmonic_mean(samples) / (1.0 + errors.fold(assumed, f64::max))
}

/// A satellite's past since its last outage.
pub fn since_outage(satellite: &SatelliteView) -> &[f64] {
    satellite.past_mbps.rsplit(|&rate| rate == 0.0).next().unwrap_or(&[])
}

pub trait Predictor: Send + Sync {
    /// A satellite's capacity in Mbit/s over each of the next chunk lengths.
    fn predict(&self, satellite: &SatelliteView, time_s: f64, chunk_s: f64) -> Rates;
}

/// [`robust`] over the satellite's last seconds.
pub struct Harmonic;

impl Predictor for Harmonic {
    fn predict(&self, satellite: &SatelliteView, _: f64, _: f64) -> Rates {
        [robust(since_outage(satellite)); HORIZON]
    }
}

/// The true future, for upper bounds in the simulator. It is the only predictor that sees it.
pub struct Oracle(pub Arc<Constellation>);

impl Predictor for Oracle {
    fn predict(&self, satellite: &SatelliteView, time_s: f64, chunk_s: f64) -> Rates {
        let at = |step: usize| time_s + step as f64 * chunk_s;
        std::array::from_fn(|step| self.0.downlinks[satellite.index].mean_mbps(at(step), at(step + 1)))
    }
}

/// The video throughput that one session may expect if its terminal gets `share` of `satellite`.
/// It is 0 for a satellite about to leave.
pub fn goodput(
    predictor: &dyn Predictor,
    seen: &Observation<'_>,
    satellite: &SatelliteView,
    share: f64,
) -> Rates {
    let part =
        if satellite.stays_s() > seen.margin_s() { PAYLOAD * share / seen.sessions as f64 } else { 0.0 };
    predictor.predict(satellite, seen.sky.view().time_s, seen.margin_s()).map(|rate| rate * part)
}
