//! Making a policy from its name, with its predictor and its network.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use leo_policy::constellation::Constellation;
use leo_policy::dish::Dish;
use leo_policy::predict::{Harmonic, Hedged, Oracle, Predictor, Shortened};
use leo_policy::{Policy, PolicyName, Video};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::learned::Networks;
use crate::{Error, Result, hash};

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
pub struct Models {
    pub predictor: PredictorName,
    /// In place of the shipped predictor.
    pub predictor_model: Option<PathBuf>,
    /// In place of the shipped network.
    pub model: Option<PathBuf>,
    /// How many satellites a shipped network chooses from.
    pub candidates: usize,
}

impl Default for Models {
    fn default() -> Self {
        Self { predictor: PredictorName::Harmonic, predictor_model: None, model: None, candidates: 2 }
    }
}

impl Models {
    /// Refuses a model that none of `names` would use.
    pub fn check(&self, names: &[PolicyName]) -> Result<()> {
        if self.model.is_some() && !names.iter().any(|name| name.learned().is_some()) {
            return Err(Error::Conflict("--model is for an RL policy; add one, such as --policy joint-rl-l"));
        }
        if self.predictor_model.is_some() && self.predictor != PredictorName::Model {
            return Err(Error::Conflict("--predictor-model needs --predictor model"));
        }
        Ok(())
    }

    /// Reads the files that it names.
    pub fn load(&self) -> Result<PolicyMaker> {
        let networks = Networks::read(self.model.as_deref(), self.predictor_model.as_deref())?;
        Ok(PolicyMaker {
            predictor: self.predictor,
            candidates: self.candidates,
            networks,
            dish: Dish::default(),
            horizon: None,
        })
    }

    /// Describes a steering policy to a daemon, which works in another folder.
    pub fn for_daemon(&self, name: PolicyName, fails_over: bool) -> Result<String> {
        if !name.to_string().starts_with("joint-") {
            return Err(Error::Conflict(
                "--steer takes a joint policy, such as joint-mpc; for a handoff rule alone, use --handoff",
            ));
        }
        let mut models = self.clone();
        for path in [&mut models.model, &mut models.predictor_model].into_iter().flatten() {
            *path = std::path::absolute(&*path).map_err(Error::doing("find the working folder"))?;
        }
        let text = serde_json::to_string(&(models, fails_over))
            .map_err(Into::into)
            .map_err(Error::doing("name a model"))?;
        Ok(format!("{name} {text}"))
    }

    /// The other end of [`Self::for_daemon`]. A daemon has one description, so its files are read once.
    pub fn in_daemon(description: &str, video: &Video) -> std::result::Result<Box<dyn Policy>, String> {
        static MAKER: OnceLock<std::result::Result<PolicyMaker, String>> = OnceLock::new();
        let (name, models) = description.split_once(' ').unwrap_or_default();
        let load = || {
            let (models, fails_over): (Self, bool) =
                serde_json::from_str(models).map_err(|error| error.to_string())?;
            let maker = models.load().map_err(|error| error.to_string())?;
            Ok(maker.with(Dish { fails_over, ..Dish::default() }, None))
        };
        let maker = MAKER.get_or_init(load).as_ref()?;
        maker.prepared(name.parse()?, None, video).map_err(|error| error.to_string())
    }

    /// As results record it.
    pub(crate) fn describe(&self) -> serde_json::Value {
        let file =
            |path: &PathBuf| json!({ "file": path.display().to_string(), "sha256": hash::of_content(path) });
        json!({
            "predictor": self.predictor,
            "predictor_model": self.predictor_model.as_ref().map(file),
            "model": self.model.as_ref().map(file),
            "candidates": self.candidates,
        })
    }
}

/// [`Models`] whose files have been read.
pub struct PolicyMaker {
    predictor: PredictorName,
    candidates: usize,
    networks: Networks,
    dish: Dish,
    horizon: Option<usize>,
}

impl PolicyMaker {
    /// With a `horizon`, every MPC policy plans over so many chunks, and from its satellite's past.
    pub(crate) fn with(self, dish: Dish, horizon: Option<usize>) -> Self {
        Self { dish, horizon, ..self }
    }

    /// A policy that has yet to be prepared. `future` is the trace, which only a simulation can hand over.
    pub fn build(&self, name: PolicyName, future: Option<&Arc<Constellation>>) -> Result<Box<dyn Policy>> {
        let mut predictor: Option<Arc<dyn Predictor>> = match (self.predictor, future) {
            (PredictorName::Harmonic, _) => None,
            (PredictorName::Model, _) => Some(self.networks.predictor()?),
            (PredictorName::Oracle, Some(future)) => Some(Arc::new(Hedged(Oracle(future.clone())))),
            (PredictorName::Oracle, None) => {
                return Err(Error::Conflict(
                    "--predictor oracle sees the future, which a lab never shows; use `leo-netem sim`",
                ));
            }
        };
        if let Some(horizon) = self.horizon {
            let whole = predictor.unwrap_or_else(|| Arc::new(Harmonic));
            predictor = Some(Arc::new(Shortened { predictor: whole, horizon }));
        }
        let policy = match name.learned() {
            Some(_) => self.networks.agent(name, self.candidates, self.dish.fails_over)?,
            None => name.build(predictor).ok_or(Error::NeedsFuture(name))?,
        };
        Ok(self.dish.carry(policy))
    }

    /// A policy that is ready to play `video`.
    pub fn prepared(
        &self,
        name: PolicyName,
        future: Option<&Arc<Constellation>>,
        video: &Video,
    ) -> Result<Box<dyn Policy>> {
        let mut policy = self.build(name, future)?;
        policy.prepare(video).map_err(Error::Unfit)?;
        Ok(policy)
    }
}
