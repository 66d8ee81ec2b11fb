//! When the sky is blocked.

use rand::Rng;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use crate::{Random, Series, nanos};

/// Spells are spread more evenly than real ones, so that a short trace has its share of them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SpellModel {
    /// Each stretch of this length has one spell, anywhere in it.
    pub every_s: f64,
    /// Each comes once, in random order, before any comes again. With none, there are no spells.
    pub lengths_s: Vec<f64>,
}

impl SpellModel {
    /// 1 during a spell, and 0 otherwise.
    pub(super) fn generate(&self, duration_ns: u64, random: &mut Random) -> Series {
        let (mut spells, mut unused_s) = (Vec::new(), Vec::new());
        let mut stretch_s = 0.0;
        while nanos(stretch_s) < duration_ns {
            if unused_s.is_empty() {
                unused_s.clone_from(&self.lengths_s);
                unused_s.shuffle(random);
            }
            let Some(length_s) = unused_s.pop() else { break };
            let start_s = stretch_s + random.random::<f64>() * (self.every_s - length_s);
            // Tenths of a second fall on the rates' own steps.
            let [start_ns, end_ns] =
                [start_s, start_s + length_s].map(|time_s| nanos((time_s * 10.0).round() / 10.0));
            spells.push((start_ns, end_ns));
            stretch_s += self.every_s;
        }
        Series::mask(spells).slice(0, duration_ns)
    }
}
