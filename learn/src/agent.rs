//! The RL policies: a model, shipped or the user's own, behind the [`Policy`] interface.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use leo_policy::{Decision, Observation, Peers, Policy, PolicyName, Rule, Scope, Video};
use leo_traces::{Error, Result};

use crate::onnx::File;
use crate::runtime::{self, Runtime};
use crate::state::{Layout, MOST_CANDIDATES, State};

pub(crate) const LADDER_KEY: &str = "ladder_kbps";
/// A real encode is near its nominal bitrate, and not at it.
const LADDER_TOLERANCE: f64 = 0.15;

pub struct Model {
    name: String,
    runtime: Runtime,
    ladder_kbps: Option<Vec<u32>>,
}

impl Model {
    pub fn read(path: &Path) -> Result<Self> {
        runtime::read(path)
            .and_then(|bytes| Self::new(&path.display().to_string(), bytes))
            .map_err(|error| error.in_file(path))
    }

    pub fn new(name: &str, bytes: Vec<u8>) -> Result<Self> {
        let file = File::parse(&bytes)?;
        let ladder =
            file.metadata(LADDER_KEY).map(|text| text.split(',').map(|kbps| kbps.trim().parse()).collect());
        let ladder_kbps = Option::<std::result::Result<_, std::num::ParseIntError>>::transpose(ladder)
            .map_err(|_| {
                Error::new(format!("its {LADDER_KEY} cannot be read"), "write it like 300,1200,2850")
            })?;
        Ok(Self { name: name.into(), runtime: Runtime::new(&file, bytes)?, ladder_kbps })
    }

    /// The scores for one state, as `ort` works them out.
    pub fn scores(&self, state: &[f32], peers: &[f32]) -> Result<Vec<f32>> {
        self.runtime.run(state, peers)
    }

    /// How the model's inputs and outputs apply to `video`, or why they do not.
    fn fit(&self, video: &Video) -> std::result::Result<Layout, String> {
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
        let mut layouts = (1..=MOST_CANDIDATES).map(|candidates| Layout { levels: own.len(), candidates });
        layouts.find(|layout| (layout.inputs(), layout.actions()) == (inputs, outputs)).ok_or_else(|| {
            format!("{name} has the wrong shape: {inputs} inputs and {outputs} scores do not fit {} bitrates; see docs/learning.md", own.len())
        })
    }
}

/// A model that is built in, and loaded when it is first wanted.
struct Shipped {
    /// `None` is Pensieve.
    scope: Option<Scope>,
    candidates: usize,
    name: &'static str,
    bytes: &'static [u8],
    loaded: OnceLock<std::result::Result<Arc<Model>, String>>,
}

macro_rules! shipped {
    ($scope:expr, $candidates:literal, $name:literal) => {
        Shipped {
            scope: $scope,
            candidates: $candidates,
            name: concat!("the shipped ", $name),
            bytes: include_bytes!(concat!("../models/", $name, ".onnx")),
            loaded: OnceLock::new(),
        }
    };
}

static SHIPPED: [Shipped; 6] = [
    shipped!(None, 1, "pensieve"),
    shipped!(Some(Scope::Local), 2, "joint-rl-l"),
    shipped!(Some(Scope::Global), 2, "joint-rl-g"),
    shipped!(Some(Scope::LocalPlus), 2, "joint-rl-l-plus"),
    shipped!(Some(Scope::LocalPlus), 2, "joint-rl-l-plus-six-bitrates"),
    shipped!(Some(Scope::LocalPlus), 4, "joint-rl-l-plus-four-satellites"),
];

pub struct Agent {
    /// Those to choose from, once the video is known.
    models: Vec<Arc<Model>>,
    chosen: Option<(Arc<Model>, Layout)>,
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
        let load = |each: &Shipped| {
            let make = || {
                Model::new(each.name, each.bytes.to_vec()).map(Arc::new).map_err(|error| error.to_string())
            };
            each.loaded.get_or_init(make).clone()
        };
        let shipped = SHIPPED
            .iter()
            .filter(|each| each.scope == scope && (scope.is_none() || each.candidates == candidates));
        let models: Vec<_> = model.map_or_else(
            || shipped.map(load).collect::<std::result::Result<_, _>>(),
            |model| Ok(vec![model]),
        )?;
        if models.is_empty() {
            return Err(format!(
                "no {name} is shipped for {candidates} candidates; joint-rl-l-plus has 2 and 4, or train a --model"
            ));
        }
        Ok(Self { models, chosen: None, scope, rule })
    }
}

impl Policy for Agent {
    fn prepare(&mut self, video: &Video) -> std::result::Result<(), String> {
        let model = self.models.iter().find(|model| model.fit(video).is_ok()).unwrap_or(&self.models[0]);
        let (layout, name) = (model.fit(video)?, &model.name);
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
        self.chosen = Some((model.clone(), layout));
        Ok(())
    }

    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let (model, layout) = self.chosen.as_ref().expect("an agent is prepared before it decides");
        let state = State::of(seen, *layout);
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
