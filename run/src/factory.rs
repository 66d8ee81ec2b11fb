//! Making a policy from its name, with its predictor and its network.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use leo_policy::constellation::Constellation;
use leo_policy::dish::Dish;
use leo_policy::predict::{Harmonic, Hedged, Oracle, Predictor, Shortened};
use leo_policy::{Policy, PolicyName, PolicySettings, PredictorName, Video};
use leo_user::Launcher;
use serde_json::json;

use crate::learned::Networks;
use crate::outside;
use crate::{Error, QoeSettings, Result, hash};

/// Refuses a model that none of `names` would use.
pub fn check_policies(settings: &PolicySettings, names: &[PolicyName]) -> Result<()> {
    if settings.model.is_some() && !names.iter().any(|name| name.learned().is_some()) {
        return Err(Error::Conflict("--model is for an RL policy; add one, such as --policy joint-rl-l"));
    }
    if settings.predictor_model.is_some() && settings.predictor != PredictorName::Model {
        return Err(Error::Conflict("--predictor-model needs --predictor model"));
    }
    Ok(())
}

/// As results record it.
pub(crate) fn describe_policies(settings: &PolicySettings, names: &[PolicyName]) -> serde_json::Value {
    let file =
        |path: &PathBuf| json!({ "file": path.display().to_string(), "sha256": hash::of_content(path) });
    let mut described = json!({
        "predictor": settings.predictor,
        "predictor_model": settings.predictor_model.as_ref().map(file),
        "model": settings.model.as_ref().map(file),
        "candidates": settings.candidates,
    });
    let programs: Vec<_> =
        names.iter().flat_map(|&name| outside::files_of(name)).map(|path| file(&path)).collect();
    if !programs.is_empty() {
        described["policy_files"] = programs.into();
    }
    described
}

/// [`PolicySettings`] whose files have been read.
pub struct PolicyFactory {
    predictor: PredictorName,
    candidates: usize,
    networks: Networks,
    dish: Dish,
    horizon: Option<usize>,
    patience: Duration,
    /// In place of this process's own.
    launcher: Option<Launcher>,
}

impl PolicyFactory {
    /// Reads the files that the settings name.
    pub fn load(settings: &PolicySettings) -> Result<Self> {
        let networks = Networks::read(settings.model.as_deref(), settings.predictor_model.as_deref())?;
        Ok(Self {
            predictor: settings.predictor,
            candidates: settings.candidates,
            networks,
            dish: Dish::default(),
            horizon: None,
            patience: settings.patience,
            launcher: None,
        })
    }

    /// For a process that starts programs on someone else's behalf.
    pub fn launching_with(self, launcher: Option<Launcher>) -> Self {
        Self { launcher, ..self }
    }

    /// With a `horizon`, every MPC policy plans over so many chunks, and from its satellite's past.
    pub fn with(self, dish: Dish, horizon: Option<usize>) -> Self {
        Self { dish, horizon, ..self }
    }

    /// Reasons to distrust `policies` under this measure.
    pub fn warnings(&self, policies: &[PolicyName], qoe: &QoeSettings, is_live: bool) -> Vec<String> {
        let trained_for = self.networks.measure().unwrap_or("linear");
        let asked = if is_live { "live".into() } else { qoe.name() };
        let misled = policies.iter().filter(|name| name.learned().is_some() && trained_for != asked);
        misled
            .map(|name| {
                format!("{name} was trained for another QoE ({trained_for}) than it is scored by ({asked})")
            })
            .collect()
    }

    /// A policy that has yet to be prepared. `future` is the trace, which only a simulation can hand over.
    pub fn build(&self, name: PolicyName, future: Option<&Arc<Constellation>>) -> Result<Box<dyn Policy>> {
        if let Some(command) = name.command() {
            let launcher = self.launcher.as_ref().unwrap_or_else(|| Launcher::of_user());
            return Ok(self.dish.carry(Box::new(outside::start(launcher, command, self.patience)?)));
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
