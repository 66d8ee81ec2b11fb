//! The RL policies: a model, shipped or the user's own, behind the [`Policy`] interface.

use std::path::Path;
use std::sync::Arc;

use leo_policy::{Decision, Observation, PAPER_CHUNK_S, Peers, Policy, PolicyName, Rule, Scope, Video};
use leo_traces::{Error, Result};

use crate::onnx::File;
use crate::runtime::{self, Runtime};
use crate::shipped;
use crate::state::{Layout, MOST_CANDIDATES, Shape};

pub(crate) const LADDER_KEY: &str = "ladder_kbps";
/// That key's value for a network that plays any video.
pub(crate) const ANY_LADDER: &str = "any";
/// A real encode is near its nominal bitrate, and not at it.
const LADDER_TOLERANCE: f64 = 0.15;

pub struct Model {
    name: String,
    runtime: Runtime,
    ladder_kbps: Option<Vec<u32>>,
    plays_any_ladder: bool,
}

impl Model {
    pub fn read(path: &Path) -> Result<Self> {
        runtime::read(path)
            .and_then(|bytes| Self::new(&path.display().to_string(), bytes))
            .map_err(|error| error.in_file(path))
    }

    pub fn new(name: &str, bytes: Vec<u8>) -> Result<Self> {
        let file = File::parse(&bytes)?;
        let plays_any_ladder = file.metadata(LADDER_KEY) == Some(ANY_LADDER);
        let ladder = file
            .metadata(LADDER_KEY)
            .filter(|_| !plays_any_ladder)
            .map(|text| text.split(',').map(|kbps| kbps.trim().parse()).collect());
        let ladder_kbps = Option::<std::result::Result<_, std::num::ParseIntError>>::transpose(ladder)
            .map_err(|_| {
                Error::new(format!("its {LADDER_KEY} cannot be read"), "write it like 300,1200,2850")
            })?;
        Ok(Self { name: name.into(), runtime: Runtime::new(&file, bytes)?, ladder_kbps, plays_any_ladder })
    }

    /// The scores for one state, as `ort` works them out.
    pub fn scores(&self, state: &[f32], peers: &[f32]) -> Result<Vec<f32>> {
        self.runtime.run(state, peers)
    }

    /// How the model's inputs and outputs apply to `video`, or why they do not.
    fn fit(&self, video: &Video) -> std::result::Result<Shape, String> {
        let (name, own) = (&self.name, video.bitrates_kbps());
        let is_near = |(&a, &b): (&u32, &u32)| (f64::from(a) / f64::from(b) - 1.0).abs() <= LADDER_TOLERANCE;
        if let Some(ladder) = self
            .ladder_kbps
            .as_ref()
            .filter(|ladder| ladder.len() != own.len() || !own.iter().zip(*ladder).all(is_near))
        {
            return Err(format!(
                "{name} is for the ladder {ladder:?}, and the video has {own:?}; change --ladder, or train a --model for it"
            ));
        }
        let Runtime { inputs, outputs, .. } = self.runtime;
        let mut shapes = (1..=MOST_CANDIDATES).map(|candidates| match self.plays_any_ladder {
            true => Shape::AnyLadder { candidates },
            false => Shape::OneLadder(Layout { levels: own.len(), candidates }),
        });
        shapes.find(|shape| (shape.groups().iter().sum(), shape.layout().actions()) == (inputs, outputs)).ok_or_else(|| {
            format!("{name} has the wrong shape: {inputs} inputs and {outputs} scores do not fit {} bitrates; see docs/learning.md", own.len())
        })
    }
}

/// Where an agent's network comes from.
enum Origin {
    Given(Arc<Model>),
    /// It is picked once the video is known.
    Shipped(shipped::Wanted),
}

pub struct Agent {
    origin: Origin,
    chosen: Option<(Arc<Model>, Shape)>,
    scope: Option<Scope>,
    rule: Rule,
}

impl Agent {
    /// The agent for an RL policy, with the user's `model` or else a shipped one for so many `candidates`.
    pub fn new(
        name: PolicyName,
        model: Option<Arc<Model>>,
        candidates: usize,
    ) -> std::result::Result<Self, String> {
        let (scope, rule) = name.learned().ok_or_else(|| format!("{name} has no network"))?;
        let wanted =
            shipped::Wanted { scope, candidates: scope.map_or(1, |_| candidates), fails_over: false };
        if model.is_none() && !wanted.is_shipped() {
            return Err(format!(
                "no {name} is shipped for {candidates} candidates; joint-rl-l-plus has 2 and 4, or train a --model"
            ));
        }
        Ok(Self { origin: model.map_or(Origin::Shipped(wanted), Origin::Given), chosen: None, scope, rule })
    }

    /// Takes the shipped network that was trained on a dish that fails over, or on one that does not.
    pub fn trained_for_failover(mut self, fails_over: bool) -> Self {
        if let Origin::Shipped(wanted) = &mut self.origin {
            wanted.fails_over = fails_over;
        }
        self
    }

    fn model_for(&self, video: &Video) -> std::result::Result<Arc<Model>, String> {
        let wanted = match &self.origin {
            Origin::Given(model) => return Ok(model.clone()),
            Origin::Shipped(wanted) => wanted,
        };
        // The networks for one ladder were trained on the paper's chunks alone.
        let has_paper_chunks = (video.duration_s(0) / PAPER_CHUNK_S - 1.0).abs() <= LADDER_TOLERANCE;
        let mut fallback = None;
        for model in wanted.models() {
            let model = model?;
            if model.fit(video).is_ok() && (has_paper_chunks || model.plays_any_ladder) {
                return Ok(model);
            }
            fallback.get_or_insert(model);
        }
        fallback.ok_or_else(|| "no network is shipped for this policy; train a --model".into())
    }
}

impl Policy for Agent {
    fn prepare(&mut self, video: &Video) -> std::result::Result<(), String> {
        let model = self.model_for(video)?;
        let (shape, name) = (model.fit(video)?, &model.name);
        let layout = shape.layout();
        if self.scope.is_some() == (layout.candidates == 1) {
            let kind = if layout.candidates == 1 {
                "bitrates alone; use it with pensieve-mb"
            } else {
                "satellites too; use it with joint-rl-l"
            };
            return Err(format!("{name} picks {kind}"));
        }
        if model.runtime.sees_peers && self.scope != Some(Scope::Global) {
            return Err(format!("{name} takes other viewers' states; use it with joint-rl-g"));
        }
        self.chosen = Some((model, shape));
        Ok(())
    }

    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let (model, shape) = self.chosen.as_ref().expect("an agent is prepared before it decides");
        let state = shape.state(seen);
        let peers = if model.runtime.sees_peers { state.peers(seen) } else { Vec::new() };
        let scores = model
            .scores(&state.own, &peers)
            .expect("the network ran on inputs of this shape when it was loaded");
        let decision = state.decision(state.best(&scores));
        if self.scope.is_some() {
            decision
        } else {
            Decision { satellite: seen.follow(self.rule), ..decision }
        }
    }

    fn rule(&self) -> Rule {
        self.rule
    }

    fn peers(&self) -> Peers {
        if self.scope == Some(Scope::Global) { Peers::FromServer } else { Peers::Unseen }
    }
}
