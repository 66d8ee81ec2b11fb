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

    /// How many of those MPC plans over.
    fn horizon(&self) -> usize {
        HORIZON
    }
}

/// Another predictor, with which MPC plans over fewer chunks.
pub struct Shortened {
    pub predictor: Arc<dyn Predictor>,
    pub horizon: usize,
}

impl Predictor for Shortened {
    fn predict(&self, satellite: &SatelliteView, time_s: f64, chunk_s: f64) -> Rates {
        self.predictor.predict(satellite, time_s, chunk_s)
    }

    fn horizon(&self) -> usize {
        self.horizon
    }
}

/// [`robust`] over the satellite's last seconds.
pub struct Harmonic;

impl Predictor for Harmonic {
    fn predict(&self, satellite: &SatelliteView, _: f64, _: f64) -> Rates {
        [robust(since_outage(satellite)); HORIZON]
    }
}

/// The true future, for upper bounds in the simulator. No other predictor sees it.
pub struct Oracle(pub Arc<Constellation>);

impl Predictor for Oracle {
    fn predict(&self, satellite: &SatelliteView, time_s: f64, chunk_s: f64) -> Rates {
        let at = |step: usize| time_s + step as f64 * chunk_s;
        std::array::from_fn(|step| self.0.downlinks[satellite.index].mean_mbps(at(step), at(step + 1)))
    }
}

/// The [`Oracle`] with a margin, which `--predictor oracle` uses.
///
/// MPC spends all of its buffer by the horizon, so the least error stalls it, and true capacity leaves errors: in
/// its share, in what TCP costs, and in when each chunk's download falls. RobustMPC's discount covers those too. So
/// this keeps that discount, and counts on no step being faster than the horizon's mean.
pub struct Hedged(pub Oracle);

impl Predictor for Hedged {
    fn predict(&self, satellite: &SatelliteView, time_s: f64, chunk_s: f64) -> Rates {
        const LEAST_KEPT: f64 = 0.8;
        let (rates, past) = (self.0.predict(satellite, time_s, chunk_s), since_outage(satellite));
        let kept =
            if past.is_empty() { LEAST_KEPT } else { (robust(past) / harmonic_mean(past)).max(LEAST_KEPT) };
        let mean = rates.iter().sum::<f64>() / HORIZON as f64;
        rates.map(|rate| kept * rate.min(mean))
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
