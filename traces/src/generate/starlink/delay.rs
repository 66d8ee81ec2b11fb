//! The delay of an idle link: a floor for each slot, jitter above it, and a spike at the boundary.

use serde::{Deserialize, Serialize};

use super::draw::{Quantiles, Wander, block_of_slots};
use super::{BLOCK_SLOTS, SLOT_NS};
use crate::generate::rounded;
use crate::{Random, Series};

const STEP_NS: u64 = 20_000_000;
const STEP_MS: f64 = STEP_NS as f64 / 1e6;
const SLOT_STEPS: usize = (SLOT_NS / STEP_NS) as usize;
/// Measured round trips jump for probes that leave 40 ms before a boundary.
const SPIKE_LEAD_STEPS: usize = 2;

/// All of it describes round trips.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DelayModel {
    /// A slot's 5th percentile.
    pub floor_ms: Quantiles,
    /// The median step from one slot's floor to the next's.
    pub floor_step_ms: f64,
    /// The distance between a slot's quartiles.
    pub spread_ms: Quantiles,
    /// How far a round trip is above its slot's floor, in units of the slot's spread.
    pub jitter: Quantiles,
    /// The correlation of the jitter over 20 ms.
    pub jitter_memory: f64,
    /// How far the highest round trip at a boundary is above the slot's floor.
    pub spike_ms: Quantiles,
}

impl DelayModel {
    /// The round trip of each step of one slot.
    fn slot(&self, floor_ms: f64, spread_ms: f64, spike_ms: f64, random: &mut Random) -> Vec<f64> {
        let pattern = Wander::new(self.jitter_memory, random).take(SLOT_STEPS, random);
        let jitters = self.jitter.in_order_of(&pattern);
        let mut steps: Vec<f64> = jitters.iter().map(|jitter| floor_ms + spread_ms * jitter).collect();
        // It lasts until a probe that met it on the way up has met it on the way down.
        let peak_ms = floor_ms + spike_ms;
        let peak_steps = (peak_ms / 2.0 / STEP_MS).ceil() as usize + 1;
        steps.iter_mut().take(peak_steps).for_each(|step| *step = peak_ms);
        steps
    }

    /// The one-way delay of at least `slots` slots, from a boundary on.
    pub fn generate(&self, slots: usize, random: &mut Random) -> Series {
        let mut unrelated = Wander::new(0.0, random);
        let (mut floors_ms, mut round_trips_ms) = (Vec::new(), Vec::new());
        for _ in 0..slots.div_ceil(BLOCK_SLOTS) {
            let as_floors = |pattern: &[f64]| self.floor_ms.in_order_of(pattern);
            floors_ms = block_of_slots(floors_ms.last().copied(), self.floor_step_ms, random, as_floors);
            let spreads_ms = self.spread_ms.in_order_of(&unrelated.take(BLOCK_SLOTS, random));
            let spikes_ms = self.spike_ms.in_order_of(&unrelated.take(BLOCK_SLOTS, random));
            for slot in 0..BLOCK_SLOTS {
                round_trips_ms.extend(self.slot(floors_ms[slot], spreads_ms[slot], spikes_ms[slot], random));
            }
        }
        let (mut delays_ms, mut last_ms) = (Series::default(), 0.0_f64);
        for (step, &round_trip_ms) in (0..).zip(&round_trips_ms[SPIKE_LEAD_STEPS..]) {
            // Packets keep their order, so a round trip can fall no faster than time passes.
            last_ms = round_trip_ms.max(last_ms - STEP_MS);
            delays_ms.push(step * STEP_NS, rounded(last_ms / 2.0, 1));
        }
        delays_ms
    }
}
