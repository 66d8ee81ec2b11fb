//! What each satellite will give this session next, and what the sky gives in the long run.

use super::tuning::Tuning;
use crate::predict::PAYLOAD;
use crate::sky::SatelliteView;
use crate::{Observation, Rule};

/// Below this part of what the satellite offered, something else limits the downloads.
const LIMITED_BELOW: f64 = 0.6;
/// How much of the downloads so far counts after one more.
const DOWNLOAD_KEPT: f64 = 0.7;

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
        self.sum / self.weight
    }

    /// Keeps a part of the past, and adds to it.
    fn add(&mut self, kept: f64, sum: f64, weight: f64) {
        *self = Self { sum: self.sum * kept + sum, weight: self.weight * kept + weight };
    }
}

/// Sums over past downloads, in which the latest count most.
#[derive(Clone, Copy, Default)]
struct Downloads {
    got_mbit: f64,
    /// What the satellite had for this session meanwhile.
    offered_mbit: f64,
    time_s: f64,
}

pub(super) struct Estimates {
    /// A regression: how much of a second's departure from the mean lasts for two more.
    persistence: Running,
    /// The squares of relative changes from second to second.
    changes: Running,
    long_run: Running,
    downloads: Downloads,
    updated_s: Option<f64>,
    chunks_seen: usize,
}

impl Estimates {
    pub fn new(tuning: &Tuning) -> Self {
        Self {
            persistence: Running { sum: tuning.persistence, weight: 1.0 },
            changes: Running { sum: tuning.rough_change.powi(2), weight: 1.0 },
            long_run: Running::default(),
            downloads: Downloads::default(),
            updated_s: None,
            chunks_seen: 0,
        }
    }

    /// The part of a satellite's capacity that would be this session's video.
    fn part(seen: &Observation<'_>, satellite: &SatelliteView) -> f64 {
        PAYLOAD * satellite.share / seen.sessions as f64
    }

    /// Mbit/s of video over the next few seconds.
    pub fn near_mbps(&self, seen: &Observation<'_>, satellite: &SatelliteView) -> f64 {
        let (latest, usual) = (satellite.latest_mbps(), mean(&satellite.past_mbps));
        let lasting = self.persistence.mean().clamp(0.0, 1.0);
        // A collapse is believed, however noisy the sky.
        let capacity = (usual + lasting * (latest - usual)).min(2.0 * latest);
        let Downloads { got_mbit, offered_mbit, time_s } = self.downloads;
        let ceiling =
            if got_mbit < LIMITED_BELOW * offered_mbit { 1.2 * got_mbit / time_s } else { f64::INFINITY };
        (capacity * Self::part(seen, satellite)).min(ceiling)
    }

    /// From 0 for a steady sky to 1.
    pub fn roughness(&self, tuning: &Tuning) -> f64 {
        (self.changes.mean().sqrt() / tuning.rough_change).min(1.0)
    }

    pub fn long_run_mbps(&self) -> f64 {
        self.long_run.mean()
    }

    fn note_download(&mut self, seen: &Observation<'_>) {
        let (Some(sample), Some(satellite)) = (seen.history.last(), seen.sky.view().current()) else {
            return;
        };
        let mbit = seen.video.mbit(sample.level, seen.chunk() - 1);
        // A download that was rescued, or spent mostly in slow start, says little about the path.
        let time_s = mbit / sample.throughput_mbps - 3.0 * seen.timing.rtt_s;
        if time_s > 0.2
            && sample.download_s < mbit / sample.throughput_mbps + 2.0 * seen.timing.blackout_s + 0.05
        {
            let past = &satellite.past_mbps;
            let offered = mean(&past[past.len().saturating_sub(time_s.ceil() as usize)..])
                * Self::part(seen, satellite)
                * time_s;
            self.downloads.got_mbit += mbit;
            self.downloads.offered_mbit += offered;
            self.downloads.time_s += time_s;
        }
        let Downloads { got_mbit, offered_mbit, time_s } = &mut self.downloads;
        for sum in [got_mbit, offered_mbit, time_s] {
            *sum *= DOWNLOAD_KEPT;
        }
    }

    /// Learns from what has happened since the last call.
    pub fn update(&mut self, seen: &Observation<'_>, tuning: &Tuning, rule: Option<Rule>) {
        if std::mem::replace(&mut self.chunks_seen, seen.chunk()) < seen.chunk() {
            self.note_download(seen);
        }
        let view = seen.sky.view();
        let elapsed_s =
            self.updated_s.replace(view.time_s).map_or(1.0, |then_s| (view.time_s - then_s).clamp(0.0, 10.0));
        for satellite in view.satellites.iter().filter(|satellite| satellite.past_mbps.len() >= 6) {
            let (before, after) = satellite.past_mbps.split_at(satellite.past_mbps.len() - 2);
            let (usual, scale) = (mean(before), mean(&satellite.past_mbps).max(1e-6));
            let [departure, lasted] =
                [before[before.len() - 1], mean(after)].map(|rate| ((rate - usual) / scale).clamp(-1.0, 1.0));
            self.persistence.add(1.0, elapsed_s * departure * lasted, elapsed_s * departure * departure);
        }
        for satellite in &view.satellites {
            if let [.., earlier, latest] = satellite.past_mbps[..] {
                let change = (latest - earlier) / latest.max(earlier).max(1e-9);
                self.changes.add(1.0, elapsed_s * change * change, elapsed_s);
            }
        }
        // The session will be on its own satellite for a while, and on the best one after that.
        let best =
            view.satellites.iter().map(|satellite| self.near_mbps(seen, satellite)).fold(0.0, f64::max);
        let own = view.current().map_or(best, |satellite| self.near_mbps(seen, satellite));
        let seeks_the_best = seen.steers && rule.is_none_or(|rule| rule == Rule::Mrss);
        let rate = if seeks_the_best { (best + own) / 2.0 } else { own };
        let kept = (-elapsed_s / tuning.memory_s).exp();
        self.long_run.add(kept, rate * elapsed_s, elapsed_s);
    }
}
