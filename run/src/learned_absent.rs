//! `learned.rs` for a build without the feature `models`. Whatever needs a network is refused, with the cure.

use std::path::Path;
use std::sync::Arc;

use leo_policy::predict::Predictor;
use leo_policy::{Policy, PolicyName};

use crate::{Error, Result};

const ABSENT: Error = Error::NotBuilt { what: "RL policies or learned predictor", feature: "models" };

pub(crate) struct Networks;

impl Networks {
    pub fn read(model: Option<&Path>, predictor: Option<&Path>) -> Result<Self> {
        if model.or(predictor).is_some() { Err(ABSENT) } else { Ok(Self) }
    }

    pub fn measure(&self) -> Option<&str> {
        None
    }

    pub fn predictor(&self) -> Result<Arc<dyn Predictor>> {
        Err(ABSENT)
    }

    pub fn agent(&self, _name: PolicyName, _candidates: usize, _fails_over: bool) -> Result<Box<dyn Policy>> {
        Err(ABSENT)
    }
}
