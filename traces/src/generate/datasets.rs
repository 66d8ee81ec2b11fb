//! The paper's two generated datasets, with their train and test splits.

use serde::{Deserialize, Serialize};

use super::{PEAK_MBPS, Place, SnrCurve, View, cities, free_space, noaa, starlink_phase_one};
use crate::Trace;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dataset {
    /// 24 cities x 24 traces x 10 minutes, split 17/7 by city.
    Simulated,
    /// 36 traces of 10 minutes, split 24/12.
    Noaa,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Split {
    Train,
    Test,
}

/// One trace of a dataset, not yet generated.
#[derive(Debug, Clone)]
pub struct Member {
    pub name: String,
    pub dataset: Dataset,
    pub place: Place,
    pub seed: u64,
}

impl Dataset {
    /// No city and no seed is in both splits.
    pub fn members(self, split: Split, seed: u64) -> Vec<Member> {
        let (cities, first_seed): (&[(&str, Place)], u64) = match split {
            Split::Train => (&cities::TRAIN, 1000),
            Split::Test => (&cities::TEST, 2000),
        };
        let count = match (self, split) {
            (Self::Simulated, _) => cities.len() * 24,
            (Self::Noaa, Split::Train) => 24,
            (Self::Noaa, Split::Test) => 12,
        };
        let first_seed = seed.wrapping_mul(10_000).wrapping_add(first_seed + 2000 * self as u64);
        let member = |index: usize| {
            let (city, place) = cities[index % cities.len()];
            let name = format!("{city}-{:02}", index / cities.len());
            Member { name, dataset: self, place, seed: first_seed.wrapping_add(index as u64) }
        };
        (0..count).map(member).collect()
    }
}

impl Member {
    /// The trace as the paper's settings make it.
    pub fn generate(&self) -> Trace {
        let view = View::over(self.place);
        let passes = starlink_phase_one(&view, self.seed);
        match self.dataset {
            Dataset::Simulated => free_space(&view, &passes, PEAK_MBPS, self.seed),
            Dataset::Noaa => noaa(&view, &passes, &SnrCurve::modelled(), self.seed),
        }
    }
}
