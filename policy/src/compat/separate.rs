//! The closed list of separate policies.

use std::sync::Arc;

use crate::abr::{BitrateRule, Paired};
use crate::predict::Predictor;
use crate::{Decision, Observation, Policy, Rule};

/// Three of the [`BitrateRule`]s.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Abr {
    Mpc,
    Bb,
    Bola,
}

impl From<Abr> for BitrateRule {
    fn from(abr: Abr) -> Self {
        match abr {
            Abr::Mpc => Self::Mpc,
            Abr::Bb => Self::Bb,
            Abr::Bola => Self::Bola,
        }
    }
}

/// A [`Paired`] policy, for a buffer of 60 s.
pub struct Separate {
    pub abr: Abr,
    pub rule: Rule,
    pub predictor: Option<Arc<dyn Predictor>>,
}

impl Policy for Separate {
    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let paired = Paired::new(self.abr.into(), self.rule.into(), self.predictor.clone());
        paired.expect("these rules need no network and no planner").decide(seen)
    }

    fn rule(&self) -> Rule {
        self.rule
    }
}
