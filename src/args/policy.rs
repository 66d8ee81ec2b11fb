//! Flags that give a policy its predictor and its network.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, anyhow, bail, ensure};
use clap::builder::RangedU64ValueParser;
use leo_learn::agent::{Agent, Model};
use leo_learn::forecast::Forecaster;
use leo_policy::constellation::Constellation;
use leo_policy::predict::{Oracle, Predictor};
use leo_policy::{Policy, PolicyName, Video};
use sha2::{Digest, Sha256};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
enum PredictorName {
    Harmonic,
    Model,
    Oracle,
}

#[derive(Clone, clap::Args, serde::Serialize, serde::Deserialize)]
pub struct PolicyArgs {
    /// How MPC predicts capacity; oracle sees the future, and is for sim only
    #[arg(
        long,
        default_value = "harmonic",
        default_value_if("predictor_model", clap::builder::ArgPredicate::IsPresent, "model")
    )]
    predictor: PredictorName,
    /// A predictor that `train predictor` made, in place of the shipped one
    #[arg(long, value_name = "FILE")]
    predictor_model: Option<PathBuf>,
    /// An ONNX network for the RL policies, in place of the shipped one
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// How many satellites the shipped joint-rl-l-plus chooses from: 2 or 4
    #[arg(long, value_name = "N", default_value = "2", value_parser = RangedU64ValueParser::<usize>::new().range(2..=4))]
    candidates: usize,
    #[arg(skip)]
    #[serde(skip)]
    files: OnceLock<leo_traces::Result<Files>>,
}

/// The user's own models, read once.
#[derive(Clone)]
struct Files {
    model: Option<Arc<Model>>,
    forecaster: Option<Arc<Forecaster>>,
}

impl PolicyArgs {
    fn files(&self) -> Result<Files> {
        let read = || {
            Ok(Files {
                model: self.model.as_deref().map(Model::read).transpose()?.map(Arc::new),
                forecaster: self.predictor_model.as_deref().map(Forecaster::read).transpose()?.map(Arc::new),
            })
        };
        Ok(self.files.get_or_init(read).clone()?)
    }

    /// Refuses a model that none of `names` would use.
    pub fn check(&self, names: &[PolicyName]) -> Result<()> {
        let has_network = names.iter().any(|name| name.learned().is_some());
        ensure!(
            self.model.is_none() || has_network,
            "--model is for an RL policy; add one, such as --policy joint-rl-l"
        );
        ensure!(
            self.predictor_model.is_none() || self.predictor == PredictorName::Model,
            "--predictor-model needs --predictor model"
        );
        Ok(())
    }

    /// A policy that has yet to be prepared. `future` is the trace, which only a simulation can hand over.
    pub fn build(&self, name: PolicyName, future: Option<&Arc<Constellation>>) -> Result<Box<dyn Policy>> {
        let files = self.files()?;
        let predictor: Option<Arc<dyn Predictor>> = match (self.predictor, future) {
            (PredictorName::Harmonic, _) => None,
            (PredictorName::Model, _) => Some(files.forecaster.unwrap_or_else(Forecaster::shipped)),
            (PredictorName::Oracle, Some(future)) => Some(Arc::new(Oracle(future.clone()))),
            (PredictorName::Oracle, None) => {
                bail!("--predictor oracle sees the future, which a lab never shows; use `leo-netem sim`")
            }
        };
        if name.learned().is_some() {
            return Ok(Box::new(Agent::new(name, files.model, self.candidates).map_err(anyhow::Error::msg)?));
        }
        name.build(predictor)
            .ok_or_else(|| anyhow!("{name} needs the whole trace in advance; use `leo-netem sim`"))
    }

    /// A policy that is ready to play `video`.
    pub fn prepared(
        &self,
        name: PolicyName,
        future: Option<&Arc<Constellation>>,
        video: &Video,
    ) -> Result<Box<dyn Policy>> {
        let mut policy = self.build(name, future)?;
        policy.prepare(video).map_err(anyhow::Error::msg)?;
        Ok(policy)
    }

    /// Describes `name` with these flags to a daemon, which works in another folder.
    pub fn for_daemon(&self, name: PolicyName) -> Result<String> {
        let absolute = |path: &Option<PathBuf>| path.as_ref().map(std::path::absolute).transpose();
        let flags = Self {
            model: absolute(&self.model)?,
            predictor_model: absolute(&self.predictor_model)?,
            ..self.clone()
        };
        Ok(format!("{name} {}", serde_json::to_string(&flags)?))
    }

    /// The other end of [`Self::for_daemon`].
    pub fn in_daemon(description: &str, video: &Video) -> Result<Box<dyn Policy>, String> {
        static FLAGS: OnceLock<Result<PolicyArgs, String>> = OnceLock::new();
        let (name, flags) = description.split_once(' ').unwrap_or_default();
        let flags =
            FLAGS.get_or_init(|| serde_json::from_str(flags).map_err(|error| error.to_string())).as_ref()?;
        flags.prepared(name.parse()?, None, video).map_err(|error| format!("{error:#}"))
    }

    pub fn describe(&self) -> serde_json::Value {
        let file = |path: &Option<PathBuf>| {
            let sha256 = |path| std::fs::read(path).ok().map(|bytes| format!("{:x}", Sha256::digest(bytes)));
            path.as_ref()
                .map(|path| serde_json::json!({ "file": path.display().to_string(), "sha256": sha256(path) }))
        };
        let (model, predictor_model) = (file(&self.model), file(&self.predictor_model));
        serde_json::json!({ "predictor": self.predictor, "predictor_model": predictor_model, "model": model, "candidates": self.candidates })
    }
}
