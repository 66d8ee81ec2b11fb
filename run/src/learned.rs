//! The policies and the predictor that are networks. `learned_absent.rs` stands in for a build without them.

use std::path::Path;
use std::sync::Arc;

use leo_learn::agent::{Agent, Model};
use leo_learn::forecast::Forecaster;
use leo_policy::predict::Predictor;
use leo_policy::{Policy, PolicyName};

use crate::{Error, Result};

/// The user's own networks. The shipped ones stand in for any that is not given.
pub(crate) struct Networks {
    model: Option<Arc<Model>>,
    forecaster: Option<Arc<Forecaster>>,
}

impl Networks {
    pub fn read(model: Option<&Path>, predictor: Option<&Path>) -> Result<Self> {
        Ok(Self {
            model: model.map(Model::read).transpose()?.map(Arc::new),
            forecaster: predictor.map(Forecaster::read).transpose()?.map(Arc::new),
        })
    }

    pub fn measure(&self) -> Option<&str> {
        self.model.as_ref()?.measure()
    }

    pub fn predictor(&self) -> Result<Arc<dyn Predictor>> {
        Ok(self.forecaster.clone().unwrap_or_else(Forecaster::shipped))
    }

    pub fn agent(&self, name: PolicyName, candidates: usize, fails_over: bool) -> Result<Box<dyn Policy>> {
        let agent = Agent::new(name, self.model.clone(), candidates).map_err(Error::Unfit)?;
        Ok(Box::new(agent.trained_for_failover(fails_over)))
    }
}
