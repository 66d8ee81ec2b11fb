//! Playing an episode with the network that is being trained.

use leo_policy::dish::Dish;
use leo_policy::qoe::{STALL_WEIGHT, reward};
use leo_policy::{Decision, Observation, Peers, Policy, Rule, Scope};
use leo_traces::Random;
use rand::Rng;

use super::episodes::Episode;
use super::settings::{Settings, Variant};
use crate::network::Layers;
use crate::state::{Shape, State};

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
    shape: Shape,
    dish: Dish,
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
        let state = self.shape.state(seen);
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

    fn dish(&self) -> Dish {
        self.dish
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
    variant: Variant,
    Episode { sky, settings: simulated, dish, reward_unit }: &Episode,
    viewers: usize,
    seed: Option<u64>,
) -> Vec<Vec<Step>> {
    let explorer = |viewer| Explorer {
        actor,
        settings,
        shape: settings.shape(variant),
        dish: *dish,
        random: seed.map(|seed| leo_traces::random(seed, viewer)),
        steps: Vec::new(),
    };
    let mut explorers: Vec<Explorer<'_>> = (0..viewers as u64).map(explorer).collect();
    let records = leo_sim::play(
        sky,
        simulated.clone(),
        &mut explorers.iter_mut().map(|each| each as &mut dyn Policy).collect::<Vec<_>>(),
    );
    let rewarded = explorers.into_iter().zip(records).map(|(Explorer { mut steps, .. }, record)| {
        let mbps = |chunk: usize| f64::from(record.chunks[chunk].bitrate_kbps) / 1e3;
        for (chunk, step) in (1..).zip(&mut steps) {
            let came = record
                .chunks
                .get(chunk)
                .map(|came| reward(mbps(chunk), mbps(chunk - 1), came.stall_s.min(LONGEST_STALL_S)));
            step.reward = (came.unwrap_or(-STALL_WEIGHT * LONGEST_STALL_S) / reward_unit) as f32;
        }
        steps
    });
    let mut sessions: Vec<Vec<Step>> = rewarded.collect();
    share_rewards(&mut sessions, variant.team_share);
    sessions
}

/// Moves each reward a `share` of the way to the mean of all viewers' for that chunk. Their sum stays the same.
fn share_rewards(sessions: &mut [Vec<Step>], share: f32) {
    for chunk in 0..sessions.iter().map(Vec::len).max().unwrap_or(0) {
        let mut steps: Vec<&mut Step> =
            sessions.iter_mut().filter_map(|steps| steps.get_mut(chunk)).collect();
        let mean = steps.iter().map(|step| step.reward).sum::<f32>() / steps.len() as f32;
        steps.iter_mut().for_each(|step| step.reward += share * (mean - step.reward));
    }
}

/// The mean reward of a step.
pub(super) fn mean_reward(sessions: &[Vec<Step>]) -> f64 {
    let rewards = || sessions.iter().flatten().map(|step| f64::from(step.reward));
    rewards().sum::<f64>() / rewards().count().max(1) as f64
}
