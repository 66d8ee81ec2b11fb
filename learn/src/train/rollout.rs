//! Playing an episode with the network that is being trained.

use leo_policy::constellation::Constellation;
use leo_policy::qoe::{STALL_WEIGHT, reward};
use leo_policy::{Decision, Observation, Peers, Policy, Rule, Scope};
use leo_sim::{Setup, simulate};
use leo_traces::Random;
use rand::Rng;

use super::settings::Settings;
use crate::network::Layers;
use crate::state::State;

/// No step is charged for more stall than this, and a session that gave up is charged this much.
const LONGEST_STALL_S: f64 = 10.0;

/// One decision, and what came of it.
pub(super) struct Step {
    pub state: State,
    pub peers: Vec<f32>,
    pub action: usize,
    pub log_chance: f32,
    pub reward: f32,
}

struct Explorer<'a> {
    actor: &'a Layers,
    settings: &'a Settings,
    /// Without it, the best action is always taken.
    random: Option<Random>,
    steps: Vec<Step>,
}

/// Draws an allowed action by the softmax of `scores`, and gives the logarithm of its chance.
fn sample(state: &State, scores: &[f32], random: &mut Random) -> (usize, f32) {
    let best = state.best(scores);
    let weight =
        |action: usize| if state.allowed[action] { (scores[action] - scores[best]).exp() } else { 0.0 };
    let total: f32 = (0..scores.len()).map(weight).sum();
    let mut left = random.random::<f32>() * total;
    let drawn = (0..scores.len()).find(|&action| {
        left -= weight(action);
        left < 0.0
    });
    let action = drawn.unwrap_or(best);
    (action, (weight(action) / total).ln())
}

impl Policy for Explorer<'_> {
    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let state = State::of(seen, self.settings.layout());
        let peers = if self.settings.critic_sees_peers() { state.peers(seen) } else { Vec::new() };
        let scores = self.actor.outputs(&state.own, &peers).expect("the network was built for this layout");
        // A chunk that timed out is decided again; only its first decision is learned from.
        let is_first = self.steps.len() < seen.chunk();
        let (action, log_chance) = match &mut self.random {
            Some(random) if is_first => sample(&state, &scores, random),
            _ => (state.best(&scores), 0.0),
        };
        let decision = state.decision(action);
        self.steps.extend(is_first.then_some(Step { state, peers, action, log_chance, reward: 0.0 }));
        if self.settings.scope.is_some() {
            decision
        } else {
            Decision { satellite: seen.follow(Rule::Mb), ..decision }
        }
    }

    fn peers(&self) -> Peers {
        match self.settings.scope {
            Some(Scope::Global) => Peers::FromServer,
            Some(Scope::LocalPlus) => Peers::FromNetwork,
            Some(Scope::Local) | None => Peers::Unseen,
        }
    }
}

/// Each viewer's steps. With a `seed` the actions are sampled, and without one they are the best.
pub(super) fn play(
    actor: &Layers,
    settings: &Settings,
    (sky, setup): &(Constellation, Setup),
    viewers: usize,
    seed: Option<u64>,
) -> Vec<Vec<Step>> {
    let explorer = |viewer| Explorer {
        actor,
        settings,
        random: seed.map(|seed| leo_traces::random(seed, viewer)),
        steps: Vec::new(),
    };
    let mut explorers: Vec<Explorer<'_>> = (0..viewers as u64).map(explorer).collect();
    let records = simulate(
        sky,
        setup,
        &mut explorers.iter_mut().map(|each| each as &mut dyn Policy).collect::<Vec<_>>(),
    );
    let rewarded = explorers.into_iter().zip(records).map(|(Explorer { mut steps, .. }, record)| {
        let mbps = |chunk: usize| f64::from(record.chunks[chunk].bitrate_kbps) / 1e3;
        for (chunk, step) in (1..).zip(&mut steps) {
            let came = record
                .chunks
                .get(chunk)
                .map(|came| reward(mbps(chunk), mbps(chunk - 1), came.stall_s.min(LONGEST_STALL_S)));
            step.reward = came.unwrap_or(-STALL_WEIGHT * LONGEST_STALL_S) as f32;
        }
        steps
    });
    rewarded.collect()
}

/// The mean reward of a step.
pub(super) fn mean_reward(sessions: &[Vec<Step>]) -> f64 {
    let rewards = || sessions.iter().flatten().map(|step| f64::from(step.reward));
    rewards().sum::<f64>() / rewards().count().max(1) as f64
}
