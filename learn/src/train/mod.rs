//! PPO against the simulator. A run depends on its settings and data alone: not on the number of
//! cores, and not on being stopped and resumed.

mod episodes;
mod ppo;
mod rollout;
mod settings;

use std::path::Path;

use leo_policy::{PAPER_CHUNKS, Scope};
use leo_traces::output::write_file;
use leo_traces::{Error, Result, random};
use rand::Rng;
use rand::seq::IndexedRandom;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use crate::network::Size;
use crate::network::{Learner, Network, tensor_error};
use crate::{model, onnx, runtime};
use episodes::Episodes;
pub(crate) use episodes::Part;
pub use episodes::Set;
use rollout::Step;
pub use settings::{Failover, Settings, Variant};

const CHECKPOINT_FORMAT: u32 = 1;
/// How often a run is validated and stored.
const VALIDATIONS: u64 = 20;

/// A point on the learning curve: mean QoE of the sampled episodes since the last, and of the validation episodes.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub steps: u64,
    pub training_qoe: Option<f64>,
    pub validation_qoe: f64,
}

/// All that a run needs to go on.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Checkpoint {
    format: u32,
    settings: Settings,
    #[serde(default)]
    variant: Variant,
    traces: Vec<String>,
    updates: u64,
    steps: u64,
    /// The actor, then the critic.
    learners: [Learner; 2],
    best: [Network; 2],
    curve: Vec<Point>,
    recent_qoe: Vec<f64>,
}

pub struct Trainer {
    episodes: Episodes,
    state: Checkpoint,
}

impl Trainer {
    /// `from` is a model that this trainer exported, to start from.
    pub fn new(settings: Settings, sets: Vec<Set>, from: Option<&Path>) -> Result<Self> {
        Self::of_variant(settings, Variant::default(), sets, from)
    }

    /// The same, with departures from the paper's training.
    pub fn of_variant(
        settings: Settings,
        variant: Variant,
        sets: Vec<Set>,
        from: Option<&Path>,
    ) -> Result<Self> {
        let (shape, random) = (settings.shape(variant), &mut random(settings.seed, 0));
        let roles = [
            (shape.layout().actions(), settings.scope == Some(Scope::Global)),
            (1, settings.critic_sees_peers()),
        ];
        let mut best = roles.map(|(outputs, sees_peers)| {
            Network::new(&shape.groups(), settings.size, outputs, sees_peers, random)
        });
        if let Some(path) = from {
            let read = || {
                let fits = |given: &[Network; 2]| {
                    given.iter().zip(&best).all(|(given, own)| given.has_shape_of(own))
                };
                let cure = "give a model that `train` made, with its policy, --ladder, --candidates, --filters and --hidden";
                onnx::File::parse(&runtime::read(path)?)?
                    .networks()
                    .filter(fits)
                    .ok_or_else(|| Error::new("its network has another shape", cure))
            };
            best = read().map_err(|error| error.in_file(path))?;
        }
        let traces = sets.iter().flat_map(Set::hashes).collect();
        let episodes = Episodes::new(sets, &settings.ladder_kbps)?;
        let (learners, curve, recent_qoe) = (best.clone().map(Learner::new), Vec::new(), Vec::new());
        let state = Checkpoint {
            format: CHECKPOINT_FORMAT,
            settings,
            variant,
            traces,
            updates: 0,
            steps: 0,
            learners,
            best,
            curve,
            recent_qoe,
        };
        Ok(Self { episodes, state })
    }

    /// Goes on from the checkpoint in `folder`, which must be of the same run. Only its length may differ.
    pub fn resume(&mut self, folder: &Path) -> Result<()> {
        let path = folder.join("checkpoint.json");
        let read = || {
            const CURE: &str = "give the flags and traces of the run that wrote it, or leave out --resume";
            let mut stored: Checkpoint =
                serde_json::from_slice(&std::fs::read(&path)?).map_err(|error| Error::json(&error, CURE))?;
            stored.settings.steps = self.state.settings.steps;
            let networks = stored.learners.iter().map(|learner| &learner.network).chain(&stored.best);
            let fits =
                networks.zip(self.state.best.iter().cycle()).all(|(given, own)| given.has_shape_of(own));
            let is_same = (stored.format, &stored.settings, stored.variant, &stored.traces)
                == (CHECKPOINT_FORMAT, &self.state.settings, self.state.variant, &self.state.traces);
            if fits && is_same {
                Ok(stored)
            } else {
                Err(Error::new("it is the checkpoint of another run", CURE))
            }
        };
        self.state = read().map_err(|error| error.in_file(&path))?;
        Ok(())
    }

    pub fn steps(&self) -> u64 {
        self.state.steps
    }

    pub fn is_finished(&self) -> bool {
        self.state.steps >= self.state.settings.steps
    }

    /// The point with the best validation score, whose network is the model.
    pub fn best(&self) -> Option<Point> {
        self.state
            .curve
            .iter()
            .copied()
            .reduce(|best, next| if next.validation_qoe > best.validation_qoe { next } else { best })
    }

    pub fn network(&self) -> &Network {
        &self.state.best[0]
    }

    /// Plays an episode for each of `plans`: so many viewers, and a seed.
    fn play(&self, part: Part, plans: Vec<(usize, u64)>) -> Result<Vec<Vec<Vec<Step>>>> {
        let (settings, actor) =
            (&self.state.settings, self.state.learners[0].network.frozen().map_err(tensor_error)?);
        let variant = self.state.variant;
        let one = |(viewers, seed)| {
            let episode =
                self.episodes.draw(settings, variant, part, viewers, &mut random(seed, u64::MAX))?;
            Ok(rollout::play(
                &actor,
                settings,
                variant,
                &episode,
                viewers,
                (part == Part::Training).then_some(seed),
            ))
        };
        plans.into_par_iter().map(one).collect()
    }

    fn validate(&mut self) -> Result<()> {
        let settings = &self.state.settings;
        let plans =
            settings.users.iter().copied().cycle().zip(0..settings.validation_episodes as u64).collect();
        let mean = |all: &[f64]| all.iter().sum::<f64>() / all.len() as f64;
        let scores: Vec<f64> = self
            .play(Part::Validation, plans)?
            .iter()
            .map(|sessions| rollout::mean_reward(sessions))
            .collect();
        let recent = std::mem::take(&mut self.state.recent_qoe);
        let point = Point {
            steps: self.state.steps,
            training_qoe: (!recent.is_empty()).then(|| mean(&recent)),
            validation_qoe: mean(&scores),
        };
        self.state.curve.push(point);
        if self.best() == Some(point) {
            self.state.best = self.state.learners.each_ref().map(|learner| learner.network.clone());
        }
        Ok(())
    }

    /// Makes one update. Returns whether it also validated, which is a good time to [`Self::save`].
    pub fn advance(&mut self) -> Result<bool> {
        if self.state.curve.is_empty() {
            self.validate()?;
        }
        let settings = self.state.settings.clone();
        let (random, mut plans, mut planned) =
            (&mut random(settings.seed, 1 + self.state.updates), Vec::new(), 0);
        while planned < settings.batch {
            let viewers = *settings
                .users
                .choose_weighted(random, |&viewers| 1.0 / viewers as f64)
                .expect("there are users");
            plans.push((viewers, random.random()));
            planned += viewers * (PAPER_CHUNKS - 1);
        }
        let episodes = self.play(Part::Training, plans)?;
        let sessions: Vec<Vec<Step>> = episodes.into_iter().flatten().collect();
        if sessions.iter().all(Vec::is_empty) {
            return Err(Error::new("no session got its first chunk", "train on traces that have capacity"));
        }
        let (before, state) = (self.state.steps, &mut self.state);
        ppo::update(&mut state.learners, &sessions, &settings, before as f32 / settings.steps as f32, random)
            .map_err(tensor_error)?;
        state.recent_qoe.push(rollout::mean_reward(&sessions));
        (state.updates, state.steps) = (state.updates + 1, before + planned as u64);
        let validations = state.variant.validations.unwrap_or(VALIDATIONS);
        let is_due = before * validations / settings.steps < state.steps * validations / settings.steps;
        if is_due {
            self.validate()?;
        }
        Ok(is_due)
    }

    /// The best network so far, as an ONNX file.
    pub fn model(&self) -> Vec<u8> {
        let ladder: Vec<String> = self.state.settings.ladder_kbps.iter().map(u32::to_string).collect();
        let ladder = if self.state.variant.any_ladder { model::ANY_LADDER.into() } else { ladder.join(",") };
        onnx::networks::export(&self.state.best[0], Some(&self.state.best[1]), &[(model::LADDER_KEY, ladder)])
    }

    /// Writes `checkpoint.json`, `model.onnx` and `curve.csv` into `folder`.
    pub fn save(&self, folder: &Path) -> Result<()> {
        write_file(&folder.join("checkpoint.json"), |out| Ok(serde_json::to_writer(out, &self.state)?))?;
        write_file(&folder.join("model.onnx"), |out| out.write_all(&self.model()))?;
        write_file(&folder.join("curve.csv"), |out| {
            writeln!(out, "steps,training_qoe,validation_qoe")?;
            self.state.curve.iter().try_for_each(|point| {
                let training = point.training_qoe.map_or(String::new(), |qoe| format!("{qoe:.4}"));
                writeln!(out, "{},{training},{:.4}", point.steps, point.validation_qoe)
            })
        })
    }
}
