//! Learn2Adapt-LowLatency (Karagkioules et al., MMSys 2020): online convex optimisation, with a virtual queue
//! for the time by which downloads overrun their chunks.
//!
//! The constants are those of its authors' rule in dash.js.

use super::dynamic::level_within;
use crate::Observation;

const HORIZON: f64 = 4.0;
/// It starts to learn at this much buffer.
const START_S: f64 = 1.5;
const START_SAFETY: f64 = 0.9;
/// A level above the throughput multiplies the queue by this.
const REACTION: f64 = 2.0;

#[derive(Default)]
pub(super) struct Learn2Adapt {
    /// The probability of each level; empty until it starts to learn.
    weights: Vec<f64>,
    queue_s: f64,
}

/// The nearest probability distribution.
fn onto_simplex(point: &[f64]) -> Vec<f64> {
    let mut falling = point.to_vec();
    falling.sort_by(|a, b| b.total_cmp(a));
    let shift_of = |count: usize| (falling[..count].iter().sum::<f64>() - 1.0) / count as f64;
    let shift = (1..=falling.len()).map(shift_of).fold(f64::MIN, f64::max);
    point.iter().map(|value| (value - shift).max(0.0)).collect()
}

impl Learn2Adapt {
    pub fn level(&mut self, seen: &Observation<'_>, speed: f64) -> usize {
        let (video, chunk_s) = (seen.video, seen.margin_s());
        let mbps = seen.history.last().map_or(0.0, |sample| sample.throughput_mbps).max(1e-3);
        let cautiousness = HORIZON.powf(0.99);
        if self.weights.is_empty() {
            let level = level_within(video, START_SAFETY * mbps);
            if seen.buffer_s >= START_S {
                self.weights = (0..video.levels()).map(|each| f64::from(each == level)).collect();
                self.queue_s = cautiousness;
            }
            return level;
        }

        // Weight moves to the levels that the link carries, and away from the others.
        let step = chunk_s * (self.queue_s + cautiousness) / (2.0 * cautiousness * HORIZON.sqrt());
        let moved = |(level, weight): (usize, &f64)| {
            let load = speed * video.mbps(level) / mbps;
            weight + step * if load > 1.0 { -load } else { load }
        };
        let mean_mbps = |weights: &[f64]| -> f64 {
            weights.iter().enumerate().map(|(level, weight)| weight * video.mbps(level)).sum()
        };
        let before_mbps = mean_mbps(&self.weights);
        self.weights = onto_simplex(&self.weights.iter().enumerate().map(moved).collect::<Vec<_>>());
        let wanted_mbps = mean_mbps(&self.weights);
        let overrun_s = chunk_s * (speed * (2.0 * wanted_mbps - before_mbps) / mbps - 1.0);
        self.queue_s = (self.queue_s + overrun_s).max(0.0);

        let distance = |level: &usize| (video.mbps(*level) - wanted_mbps).abs();
        let nearest = (0..video.levels()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
        let level = nearest.min(seen.last_level() + 1);
        if video.mbps(level) >= mbps {
            // The bound only keeps it finite: the weights are at a corner long before.
            self.queue_s = (REACTION * self.queue_s.max(cautiousness)).min(1e9);
        }
        level
    }
}
