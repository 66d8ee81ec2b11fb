//! Making a policy from its name, with its predictor and its network.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use leo_policy::constellation::Constellation;
use leo_policy::dish::Dish;
use leo_policy::predict::{Harmonic, Hedged, Oracle, Predictor, Shortened};
use leo_policy::{Policy, PolicyName, Video};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::learned::Networks;
use crate::outside::{self, Launcher};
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
    /// How long another program may take over a decision.
    pub patience: Duration,
}

impl Default for Models {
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
            patience: self.patience,
            launcher: None,
        })
    }

    /// Describes a steering policy to a daemon, which works in another folder.
    pub fn for_daemon(&self, name: PolicyName, fails_over: bool) -> Result<String> {
        let launcher = matches!(name, PolicyName::Exec(_)).then(Launcher::of_user);
        if !name.to_string().starts_with("joint-") && launcher.is_none() {
            return Err(Error::Conflict(
                "--steer takes a joint policy, such as joint-mpc or exec:COMMAND; for a handoff rule alone, use --handoff",
            ));
        }
        let mut models = self.clone();
        for path in [&mut models.model, &mut models.predictor_model].into_iter().flatten() {
            *path = std::path::absolute(&*path).map_err(Error::doing("find the working folder"))?;
        }
        let text = serde_json::to_string(&(name.to_string(), models, fails_over, launcher))
            .map_err(Into::into)
            .map_err(Error::doing("name a model"))?;
        // The daemon takes the first word for the name that results show.
        Ok(format!("{} {text}", name.to_string().replace(' ', "\u{a0}")))
    }

    /// The other end of [`Self::for_daemon`]. A daemon has one description, so its files are read once.
    pub fn in_daemon(description: &str, video: &Video) -> std::result::Result<Box<dyn Policy>, String> {
        static MAKER: OnceLock<std::result::Result<(PolicyName, PolicyMaker), String>> = OnceLock::new();
        let load = || {
            let (name, models, fails_over, launcher): (String, Self, bool, Option<Launcher>) =
                serde_json::from_str(description.split_once(' ').unwrap_or_default().1)
                    .map_err(|error| error.to_string())?;
            let maker = PolicyMaker { launcher, ..models.load().map_err(|error| error.to_string())? };
            Ok((name.parse()?, maker.with(Dish { fails_over, ..Dish::default() }, None)))
        };
        let (name, maker) = MAKER.get_or_init(load).as_ref()?;
        let policy = maker.prepared(*name, None, video).map_err(|error| error.to_string())?;
        policy.failure().map(String::from).map_or(Ok(policy), Err)
    }

    /// As results record it.
    pub(crate) fn describe(&self, names: &[PolicyName]) -> serde_json::Value {
        let file =
            |path: &PathBuf| json!({ "file": path.display().to_string(), "sha256": hash::of_content(path) });
        let mut described = json!({
            "predictor": self.predictor,
            "predictor_model": self.predictor_model.as_ref().map(file),
            "model": self.model.as_ref().map(file),
            "candidates": self.candidates,
        });
        let programs: Vec<_> =
            names.iter().flat_map(|&name| outside::files_of(name)).map(|path| file(&path)).collect();
        if !programs.is_empty() {
            described["policy_files"] = programs.into();
        }
        described
    }
}

/// [`Models`] whose files have been read.
pub struct PolicyMaker {
    predictor: PredictorName,
    candidates: usize,
    networks: Networks,
    dish: Dish,
    horizon: Option<usize>,
    patience: Duration,
    /// In place of this process's own.
    launcher: Option<Launcher>,
}

impl PolicyMaker {
    /// With a `horizon`, every MPC policy plans over so many chunks, and from its satellite's past.
    pub(crate) fn with(self, dish: Dish, horizon: Option<usize>) -> Self {
        Self { dish, horizon, ..self }
    }

    /// A policy that has yet to be prepared. `future` is the trace, which only a simulation can hand over.
    pub fn build(&self, name: PolicyName, future: Option<&Arc<Constellation>>) -> Result<Box<dyn Policy>> {
        if let PolicyName::Exec(command) = name {
            let launcher = self.launcher.as_ref().unwrap_or_else(|| Launcher::of_user());
            return Ok(self.dish.carry(Box::new(launcher.start(command, self.patience)?)));
        }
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
