//! What a training run is told.

use leo_policy::{DEFAULT_LADDER_KBPS, Scope};
use serde::{Deserialize, Serialize};

use crate::network::Size;
use crate::state::{Layout, Shape};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// `None` is Pensieve, which picks bitrates alone.
    pub scope: Option<Scope>,
    pub ladder_kbps: Vec<u32>,
    pub candidates: usize,
    pub size: Size,
    /// The numbers of viewers that episodes have, each giving an equal part of the steps.
    pub users: Vec<usize>,
    /// In half of the episodes, background users make up this total.
    pub among: usize,
    /// Each episode's rates are multiplied by a factor between these two.
    pub rescale: [f64; 2],
    /// Decisions to learn from, in all and for each update.
    pub steps: u64,
    pub batch: usize,
    pub minibatch: usize,
    pub epochs: usize,
    /// At the start and at the end.
    pub learning_rate: [f32; 2],
    pub discount: f32,
    pub lambda: f32,
    /// The entropy's weight at the start; it falls to 0.
    pub entropy: f32,
    pub validation_episodes: usize,
    pub seed: u64,
}

/// Departures from the paper's training. The default has none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Variant {
    pub failover: Failover,
    /// The part of a viewer's reward that is the mean of all viewers'.
    pub team_share: f32,
    /// Each episode has a ladder and a chunk length of its own, and the network plays any video.
    pub any_ladder: bool,
    /// How often the run is validated and stored; `None` is twenty times.
    pub validations: Option<u64>,
}

/// Whether the episodes' dishes fail over.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Failover {
    #[default]
    Off,
    On,
    /// In half of the episodes.
    Both,
}

impl Settings {
    /// The paper's, and usual ones for PPO where it gives none.
    pub fn paper(scope: Option<Scope>) -> Self {
        Self {
            scope,
            ladder_kbps: DEFAULT_LADDER_KBPS.into(),
            candidates: 2,
            size: Size { filters: 128, hidden: 128, dense: false },
            users: vec![1, 5, 20],
            among: 20,
            rescale: [1.0; 2],
            steps: 2_000_000,
            batch: 8192,
            minibatch: 256,
            epochs: 3,
            learning_rate: [1e-4; 2],
            discount: 0.99,
            lambda: 0.9,
            entropy: 0.02,
            validation_episodes: 240,
            seed: 0,
        }
    }

    pub(super) fn shape(&self, variant: Variant) -> Shape {
        let candidates = if self.scope.is_some() { self.candidates } else { 1 };
        match variant.any_ladder {
            true => Shape::AnyLadder { candidates },
            false => Shape::OneLadder(Layout { levels: self.ladder_kbps.len(), candidates }),
        }
    }

    pub(super) fn critic_sees_peers(&self) -> bool {
        matches!(self.scope, Some(Scope::Global | Scope::LocalPlus))
    }
}
