//! The rate of one direction under a clear sky: a level for each slot, and variation within it.

use serde::{Deserialize, Serialize};

use super::draw::{Quantiles, Wander, block_of_slots};
use super::{BLOCK_SLOTS, SLOT_NS};
use crate::generate::rounded;
use crate::{Random, Series};

const STEP_NS: u64 = 100_000_000;
/// From one step to the next, so that a change within a slot lasts about 2 s.
const STEP_MEMORY: f64 = 0.95;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RateModel {
    pub mbps: Quantiles,
    /// The part of the variance that is within slots, from 0 to 1.
    pub within_share: f64,
    /// The median step from one slot's level to the next's, in standard deviations of the levels.
    pub level_step: f64,
}

/// With a mean of 0, and a standard deviation of 1.
fn standardized(values: &[f64]) -> Vec<f64> {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let deviation = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt();
    values.iter().map(|value| (value - mean) / deviation).collect()
}

impl RateModel {
    /// At least `slots` slots, from a boundary on.
    pub fn generate(&self, slots: usize, random: &mut Random) -> Series {
        let (level_weight, within_weight) = ((1.0 - self.within_share).sqrt(), self.within_share.sqrt());
        let mut within = Wander::new(STEP_MEMORY, random);
        let (mut levels, mut rates) = (Vec::new(), Vec::new());
        for _ in 0..slots.div_ceil(BLOCK_SLOTS) {
            levels = block_of_slots(levels.last().copied(), self.level_step, random, standardized);
            let mut pattern = Vec::new();
            for level in &levels {
                let steps = within.take((SLOT_NS / STEP_NS) as usize, random);
                pattern.extend(steps.iter().map(|step| level_weight * level + within_weight * step));
            }
            rates.extend(self.mbps.in_order_of(&pattern));
        }
        (0..).zip(rates).map(|(step, rate)| (step * STEP_NS, rounded(rate, 2))).collect()
    }
}
