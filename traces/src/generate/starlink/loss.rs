//! The loss of one direction: single packets at any time, and a burst of all of them at some boundaries.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::SLOT_NS;
use crate::{Random, Series};

/// Bursts begin and end on the delay's own steps.
const STEP_NS: u64 = 20_000_000;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LossModel {
    /// The shares of all packets that are lost singly, and in bursts.
    pub scattered: f64,
    pub in_bursts: f64,
}

impl LossModel {
    /// At least `slots` slots, from a boundary on. Each burst takes one step or more, so a small share makes them rare.
    pub(super) fn generate(&self, slots: usize, random: &mut Random) -> Series {
        let (mut losses, mut owed_steps) = (Series::constant(self.scattered), random.random::<f64>());
        for boundary_ns in (0..slots as u64).map(|slot| slot * SLOT_NS) {
            owed_steps += random.random_range(0.0..2.0) * self.in_bursts * (SLOT_NS / STEP_NS) as f64;
            losses.push(boundary_ns, 1.0);
            losses.push(boundary_ns + owed_steps as u64 * STEP_NS, self.scattered);
            owed_steps = owed_steps.fract();
        }
        losses
    }
}
