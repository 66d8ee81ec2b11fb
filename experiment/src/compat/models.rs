use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use leo_policy::constellation::Constellation;
use leo_policy::{Policy, PolicyName, PolicySettings, PredictorName, Video};
use leo_run::PolicyFactory;
use serde::{Deserialize, Serialize};

use crate::steering::{self, Policies};
use crate::{Error, Result};

/// A part of [`PolicySettings`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Models {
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

impl From<PolicySettings> for Models {
    fn from(
        PolicySettings { predictor, predictor_model, model, candidates, patience, .. }: PolicySettings,
    ) -> Self {
        Self { predictor, predictor_model, model, candidates, patience }
    }
}

impl From<&Models> for PolicySettings {
    fn from(models: &Models) -> Self {
        let mut own = Self::default();
        Models {
            predictor: own.predictor,
            predictor_model: own.predictor_model,
            model: own.model,
            candidates: own.candidates,
            patience: own.patience,
        } = models.clone();
        own
    }
}

impl Default for Models {
    fn default() -> Self {
        PolicySettings::default().into()
    }
}

impl Models {
    /// Refuses a model that none of `names` would use.
    pub fn check(&self, names: &[PolicyName]) -> Result<()> {
        Ok(leo_run::check_policies(&self.into(), names)?)
    }

    /// Reads the files that it names.
    pub fn load(&self) -> Result<PolicyMaker> {
        Ok(PolicyMaker(PolicyFactory::load(&self.into())?))
    }

    /// [`steering_by`](crate::steering_by), as the text that a `Spec` holds. Its first word is the name that results show.
    pub fn for_daemon(&self, name: PolicyName, fails_over: bool) -> Result<String> {
        let text = serde_json::to_string(&(steering::steering_by(name, &self.into())?, fails_over));
        let text = text.map_err(Into::into).map_err(Error::doing("name a model"))?;
        Ok(format!("{} {text}", name.to_string().replace(' ', "\u{a0}")))
    }

    /// The other end of [`Self::for_daemon`]. A daemon has one description, so its files are read once.
    pub fn in_daemon(description: &str, video: &Video) -> std::result::Result<Box<dyn Policy>, String> {
        static POLICIES: OnceLock<std::result::Result<Policies, String>> = OnceLock::new();
        let load = || {
            let text = description.split_once(' ').unwrap_or_default().1;
            let (steering, fails_over) = serde_json::from_str(text).map_err(|error| error.to_string())?;
            steering::load(steering, fails_over)
        };
        POLICIES.get_or_init(load).as_ref()?(video)
    }
}

/// A [`PolicyFactory`], with this crate's errors.
pub struct PolicyMaker(pub(super) PolicyFactory);

impl PolicyMaker {
    pub fn build(&self, name: PolicyName, future: Option<&Arc<Constellation>>) -> Result<Box<dyn Policy>> {
        Ok(self.0.build(name, future)?)
    }

    pub fn prepared(
        &self,
        name: PolicyName,
        future: Option<&Arc<Constellation>>,
        video: &Video,
    ) -> Result<Box<dyn Policy>> {
        Ok(self.0.prepared(name, future, video)?)
    }
}
