//! What a policy is made with, besides its name.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PredictorName {
    #[default]
    Harmonic,
    Model,
    Oracle,
}

/// The predictor of the MPC policies, and the network of the RL ones.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PolicySettings {
    pub predictor: PredictorName,
    /// In place of the shipped predictor.
    pub predictor_model: Option<PathBuf>,
    /// In place of the shipped network.
    pub model: Option<PathBuf>,
    /// How many satellites a shipped network chooses from.
    pub candidates: usize,
    /// How long another program may take over a decision.
    pub patience: Duration,
}

impl Default for PolicySettings {
    fn default() -> Self {
        Self {
            predictor: PredictorName::Harmonic,
            predictor_model: None,
            model: None,
            candidates: 2,
            patience: Duration::from_secs(10),
        }
    }
}
