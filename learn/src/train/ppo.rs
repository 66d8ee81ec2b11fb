//! One update of proximal policy optimization (Schulman et al.), with generalized advantages.

use candle_core::{Device, Result, Tensor};
use leo_traces::Random;
use rand::seq::SliceRandom;

use super::rollout::Step;
use super::settings::Settings;
use crate::network::{Layers, Learner};

const CLIP: f32 = 0.2;
/// The critic learns returns in this unit of QoE.
const VALUE_UNIT: f32 = 10.0;
const MASKED_SCORE: f32 = -1e4;

struct Sample<'a> {
    step: &'a Step,
    advantage: f32,
    target: f32,
    /// Below 1 where the critic expects the session to starve. Those states' huge returns would drown
    /// all others, and a weight that depends on the state alone leaves its best action as it is.
    weight: f32,
}

fn forward<'a>(layers: &Layers, steps: impl Iterator<Item = &'a Step>) -> Result<Tensor> {
    let (mut states, mut peers) = (Vec::new(), Vec::new());
    for step in steps {
        states.extend_from_slice(&step.state.own);
        peers.extend_from_slice(&step.peers);
    }
    layers.forward(&states, &peers)
}

fn samples<'a>(critic: &Layers, sessions: &'a [Vec<Step>], settings: &Settings) -> Result<Vec<Sample<'a>>> {
    let mut samples = Vec::new();
    for steps in sessions.iter().filter(|steps| !steps.is_empty()) {
        let values: Vec<f32> = forward(critic, steps.iter())?.flatten_all()?.to_vec1()?;
        let (mut advantage, mut next) = (0.0, 0.0);
        for (step, value) in steps.iter().zip(values).rev() {
            let surprise = step.reward / VALUE_UNIT + settings.discount * next - value;
            (advantage, next) = (surprise + settings.discount * settings.lambda * advantage, value);
            let weight = 1.0 / (1.0 - value).max(1.0);
            samples.push(Sample { step, advantage: advantage * weight, target: advantage + value, weight });
        }
    }
    let count = samples.len() as f32;
    let mean = samples.iter().map(|sample| sample.advantage).sum::<f32>() / count;
    let spread = (samples.iter().map(|sample| (sample.advantage - mean).powi(2)).sum::<f32>() / count).sqrt();
    samples.iter_mut().for_each(|sample| sample.advantage = (sample.advantage - mean) / (spread + 1e-6));
    Ok(samples)
}

fn column(batch: &[&Sample<'_>], value: impl Fn(&Sample<'_>) -> f32) -> Result<Tensor> {
    Tensor::from_vec(batch.iter().map(|sample| value(sample)).collect(), (batch.len(), 1), &Device::Cpu)
}

fn actor_loss(actor: &Layers, batch: &[&Sample<'_>], entropy_weight: f32) -> Result<Tensor> {
    let scores = forward(actor, batch.iter().map(|sample| sample.step))?;
    let mask = batch
        .iter()
        .flat_map(|sample| &sample.step.state.allowed)
        .map(|&allowed| if allowed { 0.0 } else { MASKED_SCORE });
    let logs = candle_nn::ops::log_softmax(
        &(&scores + Tensor::from_vec(mask.collect(), scores.shape(), &Device::Cpu)?)?,
        1,
    )?;
    let actions = Tensor::from_vec(
        batch.iter().map(|sample| sample.step.action as u32).collect(),
        (batch.len(), 1),
        &Device::Cpu,
    )?;
    let ratio = (logs.gather(&actions, 1)? - column(batch, |sample| sample.step.log_chance)?)?.exp()?;
    let advantage = column(batch, |sample| sample.advantage)?;
    let gain = (&ratio * &advantage)?.minimum(&(ratio.clamp(1.0 - CLIP, 1.0 + CLIP)? * advantage)?)?;
    let lost_entropy = ((logs.exp()? * logs)?.sum_all()? * f64::from(entropy_weight))?;
    (lost_entropy - gain.sum_all()?)? / batch.len() as f64
}

fn critic_loss(critic: &Layers, batch: &[&Sample<'_>]) -> Result<Tensor> {
    let errors =
        (forward(critic, batch.iter().map(|sample| sample.step))? - column(batch, |sample| sample.target)?)?;
    (errors * column(batch, |sample| sample.weight)?)?.sqr()?.mean_all()
}

/// `progress` runs from 0 to 1 over the training; the entropy's weight and the learning rate follow it.
pub(super) fn update(
    [actor, critic]: &mut [Learner; 2],
    sessions: &[Vec<Step>],
    settings: &Settings,
    progress: f32,
    random: &mut Random,
) -> Result<()> {
    let samples = samples(&critic.network.frozen()?, sessions, settings)?;
    let shuffled = |_| {
        let mut order: Vec<&Sample<'_>> = samples.iter().collect();
        order.shuffle(random);
        order
    };
    let epochs: Vec<_> = (0..settings.epochs).map(shuffled).collect();
    let batches =
        || epochs.iter().flat_map(|order| order.chunks_exact(settings.minibatch.min(order.len()).max(1)));
    let [first, last] = settings.learning_rate;
    let (rate, entropy_weight) = (first + (last - first) * progress, settings.entropy * (1.0 - progress));
    let (acted, judged) = rayon::join(
        || {
            batches().try_for_each(|batch| {
                actor.descend(rate, |layers| actor_loss(layers, batch, entropy_weight)).map(drop)
            })
        },
        || {
            batches()
                .try_for_each(|batch| critic.descend(rate, |layers| critic_loss(layers, batch)).map(drop))
        },
    );
    acted.and(judged)
}
