//! Random values that have a measured distribution, and a chosen memory.
//!
//! A Gaussian process gives the order of the values, and the measured quantiles give their sizes.

use rand::Rng;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::BLOCK_SLOTS;
use crate::Random;

/// A distribution, as the value in the middle of each of its equal parts. It is never empty.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Quantiles(pub Vec<f64>);

impl Quantiles {
    /// The value that `share` of the distribution lies under.
    fn at(&self, share: f64) -> f64 {
        let last = self.0.len() - 1;
        let place = (share * self.0.len() as f64 - 0.5).clamp(0.0, last as f64);
        let below = place as usize;
        self.0[below] + place.fract() * (self.0[last.min(below + 1)] - self.0[below])
    }

    /// Values that spread evenly over the distribution, and rise and fall as `pattern` does.
    pub(super) fn in_order_of(&self, pattern: &[f64]) -> Vec<f64> {
        let mut places: Vec<usize> = (0..pattern.len()).collect();
        places.sort_by(|&a, &b| pattern[a].total_cmp(&pattern[b]));
        let mut values = vec![0.0; pattern.len()];
        for (rank, place) in places.into_iter().enumerate() {
            values[place] = self.at((rank as f64 + 0.5) / pattern.len() as f64);
        }
        values
    }
}

/// Standard normal values, each correlated with the one before it by `memory`.
pub(super) struct Wander {
    memory: f64,
    value: f64,
}

impl Wander {
    pub fn new(memory: f64, random: &mut Random) -> Self {
        Self { memory, value: random.sample(StandardNormal) }
    }

    pub fn next(&mut self, random: &mut Random) -> f64 {
        let news: f64 = random.sample(StandardNormal);
        self.value = self.memory * self.value + (1.0 - self.memory * self.memory).sqrt() * news;
        self.value
    }

    pub fn take(&mut self, count: usize, random: &mut Random) -> Vec<f64> {
        (0..count).map(|_| self.next(random)).collect()
    }
}

/// The next block's value for each slot, after those `before` it. `shape` turns a Gaussian pattern into values.
///
/// Of many random blocks, it is the one whose median step from slot to slot is nearest to `step`. Sixteen slots are
/// too few for chance alone to give the measured step.
pub(super) fn block_of_slots(
    before: Option<f64>,
    step: f64,
    random: &mut Random,
    shape: impl Fn(&[f64]) -> Vec<f64>,
) -> Vec<f64> {
    const CANDIDATES: usize = 64;
    let error = |block: &[f64]| {
        let values: Vec<f64> = before.iter().chain(block).copied().collect();
        let mut steps: Vec<f64> = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
        steps.sort_by(f64::total_cmp);
        (steps[(steps.len() - 1) / 2] - step).abs() + (steps[steps.len() / 2] - step).abs()
    };
    let candidates = (0..CANDIDATES).map(|number| {
        let memory = number as f64 / CANDIDATES as f64;
        shape(&Wander::new(memory, random).take(BLOCK_SLOTS, random))
    });
    candidates.min_by(|a, b| error(a).total_cmp(&error(b))).expect("there are candidates")
}
