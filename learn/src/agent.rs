//! The RL policies: a model, shipped or the user's own, behind the [`Policy`] interface.

use std::sync::Arc;

use leo_policy::{
    Decision, HandoffRule, Observation, PAPER_CHUNK_S, Peers, Policy, PolicyName, Rule, Scope, Video,
};

use crate::model::LADDER_TOLERANCE;
pub use crate::model::Model;
use crate::shipped;
use crate::state::Shape;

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
    rule: HandoffRule,
}

impl Agent {
    /// The agent for an RL policy, with the user's `model` or else a shipped one for so many `candidates`.
    pub fn new(
        name: PolicyName,
        model: Option<Arc<Model>>,
        candidates: usize,
    ) -> std::result::Result<Self, String> {
        let (scope, _) = name.learned().ok_or_else(|| format!("{name} has no network"))?;
        let rule = name.rules().map_or(HandoffRule::Mb, |(_, rule)| rule);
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
        Rule::nearest(self.rule)
    }

    fn handoff_rule(&self) -> HandoffRule {
        self.rule
    }

    fn peers(&self) -> Peers {
        if self.scope == Some(Scope::Global) { Peers::FromServer } else { Peers::Unseen }
    }
}
