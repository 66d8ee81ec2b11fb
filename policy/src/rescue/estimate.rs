//! What each satellite will give this session next, and what the sky gives in the long run.

use super::bottleneck::Bottleneck;
use super::tuning::Tuning;
use crate::predict::PAYLOAD;
use crate::sky::SatelliteView;
use crate::{HandoffRule, Observation};

/// The sky's character is remembered this many times as long as its rate.
const SKY_MEMORIES: f64 = 8.0;

fn mean(rates: &[f64]) -> f64 {
    rates.iter().sum::<f64>() / rates.len().max(1) as f64
}

/// A weighted mean that grows.
#[derive(Clone, Copy, Default)]
struct Running {
    sum: f64,
    weight: f64,
}

impl Running {
    fn mean(self) -> f64 {
        if self.weight > 0.0 { self.sum / self.weight } else { 0.0 }
    }

    /// Keeps a part of the past, and adds to it.
    fn add(&mut self, kept: f64, sum: f64, weight: f64) {
        *self = Self { sum: self.sum * kept + sum, weight: self.weight * kept + weight };
    }
}

pub(super) struct Estimates {
    /// A regression: how much of a second's departure from the mean lasts for two more.
    persistence: Running,
    /// The squares of relative changes from second to second.
    changes: Running,
    long_run: Running,
    bottleneck: Bottleneck,
    updated_s: Option<f64>,
}

impl Estimates {
    pub fn new(tuning: &Tuning) -> Self {
        Self {
            persistence: Running { sum: tuning.persistence, weight: 1.0 },
            changes: Running { sum: tuning.rough_change.powi(2), weight: 1.0 },
            long_run: Running::default(),
            bottleneck: Bottleneck::default(),
            updated_s: None,
        }
    }

    /// The part of a satellite's capacity that would be this session's video.
    fn part(seen: &Observation<'_>, satellite: &SatelliteView) -> f64 {
        PAYLOAD * satellite.share / seen.sessions as f64
    }

    /// Mbit/s of video over the next few seconds.
    pub fn near_mbps(&self, seen: &Observation<'_>, satellite: &SatelliteView) -> f64 {
        self.offered_mbps(seen, satellite).min(self.bottleneck.mbps())
    }

    /// The same, if the satellite is the only limit.
    fn offered_mbps(&self, seen: &Observation<'_>, satellite: &SatelliteView) -> f64 {
        let (latest, usual) = (satellite.latest_mbps(), mean(&satellite.past_mbps));
        let lasting = self.persistence.mean().clamp(0.0, 1.0);
        // A collapse is believed, however noisy the sky.
        let capacity = (usual + lasting * (latest - usual)).min(2.0 * latest);
        capacity * Self::part(seen, satellite)
    }

    /// From 0 for a steady sky to 1.
    pub fn roughness(&self, tuning: &Tuning) -> f64 {
        (self.changes.mean().sqrt() / tuning.rough_change).min(1.0)
    }

    pub fn long_run_mbps(&self) -> f64 {
        self.long_run.mean().min(self.bottleneck.mbps())
    }

    /// Learns from what has happened since the last call.
    pub fn update(&mut self, seen: &Observation<'_>, tuning: &Tuning, rule: Option<HandoffRule>) {
        let view = seen.sky.view();
        let elapsed_s =
            self.updated_s.replace(view.time_s).map_or(1.0, |then_s| (view.time_s - then_s).clamp(0.0, 10.0));
        self.bottleneck.update(
            seen,
            elapsed_s,
            view.current().map(|own| own.latest_mbps() * Self::part(seen, own)),
        );
        let sky_kept = (-elapsed_s / (SKY_MEMORIES * tuning.memory_s)).exp();
        self.persistence.add(sky_kept, 0.0, 0.0);
        self.changes.add(sky_kept, 0.0, 0.0);
        for satellite in view.satellites.iter().filter(|satellite| satellite.past_mbps.len() >= 6) {
            let (before, after) = satellite.past_mbps.split_at(satellite.past_mbps.len() - 2);
            let (usual, scale) = (mean(before), mean(&satellite.past_mbps).max(f64::MIN_POSITIVE));
            let [departure, lasted] =
                [before[before.len() - 1], mean(after)].map(|rate| ((rate - usual) / scale).clamp(-1.0, 1.0));
            self.persistence.add(1.0, elapsed_s * departure * lasted, elapsed_s * departure * departure);
        }
        for satellite in &view.satellites {
            if let [.., earlier, latest] = satellite.past_mbps[..] {
                let change = (latest - earlier) / latest.max(earlier).max(f64::MIN_POSITIVE);
                self.changes.add(1.0, elapsed_s * change * change, elapsed_s);
            }
        }
        // The session will be on its own satellite for a while, and on the best one after that.
        let best =
            view.satellites.iter().map(|satellite| self.offered_mbps(seen, satellite)).fold(0.0, f64::max);
        let own = view.current().map_or(best, |satellite| self.offered_mbps(seen, satellite));
        let seeks_the_best = seen.steers && rule.is_none_or(HandoffRule::seeks_the_best);
        let rate = if seeks_the_best { (best + own) / 2.0 } else { own };
        // An outage says nothing of the rate after it, and would keep the level low long past its end.
        if rate > 0.0 {
            self.long_run.add((-elapsed_s / tuning.memory_s).exp(), rate * elapsed_s, elapsed_s);
        }
    }
}
