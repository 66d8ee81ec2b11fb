//! Training the predictor, and measuring its error.

use candle_core::{Device, Tensor};
use forust_ml::objective::ObjectiveType;
use forust_ml::{GradientBooster, Matrix};
use leo_policy::constellation::{Constellation, Crowd};
use leo_policy::mpc::{HORIZON, Rates};
use leo_policy::predict::{harmonic_mean, since_outage};
use leo_policy::sky::SatelliteView;
use leo_traces::{Error, Random, Result, Trace};
use rand::Rng;
use rand::seq::IndexedRandom;
use serde::Serialize;

use super::forecaster::{FEATURES, Forecaster, STEP_S, TREE_KEYS, features, stacked};
use crate::network::{Layers, Learner, Network, Size, tensor_error};
use crate::onnx;
use crate::train::{Part, Set};

const EXAMPLES_PER_SET: usize = 40_000;
const UPDATES: usize = 8000;
const BATCH: usize = 256;
/// One example in so many hides its geometry, so that the predictor works without it.
const BLIND_ONE_IN: u32 = 6;

/// Each satellite in view at `time_s` that stays for the whole horizon, and its true future.
fn futures(sky: &Constellation, time_s: f64) -> impl Iterator<Item = (SatelliteView, Rates)> {
    let mut alone = Crowd::default();
    alone.satellites.push(0);
    let staying = sky
        .view(time_s, 0, &alone)
        .satellites
        .into_iter()
        .filter(|each| each.stays_s() >= STEP_S * HORIZON as f64);
    staying.map(move |satellite| {
        let at = |step: usize| time_s + step as f64 * STEP_S;
        let future =
            std::array::from_fn(|step| sky.downlinks[satellite.index].mean_mbps(at(step), at(step + 1)));
        (satellite, future)
    })
}

/// Features, and the future as the network must give it.
type Example = ([f64; FEATURES], Rates);

fn examples(set: &Set, random: &mut Random) -> Vec<Example> {
    let mut found = Vec::new();
    for _ in 0..EXAMPLES_PER_SET / 50 {
        let sky = Constellation::new(set.draw(Part::Training, random));
        for _ in 0..50 {
            let all: Vec<_> = futures(&sky, random.random::<f64>() * sky.trace.duration_s()).collect();
            let Some((mut satellite, future)) = all.choose(random).cloned() else { continue };
            if random.random_ratio(1, BLIND_ONE_IN) {
                satellite = SatelliteView { past_mbps: satellite.past_mbps, ..SatelliteView::default() };
            }
            let (mean_mbps, features) = features(&satellite);
            found.extend(
                (mean_mbps > 0.0).then(|| (features, future.map(|mbps| (mbps / mean_mbps - 1.0).min(2.0)))),
            );
        }
    }
    found
}

fn boosted(examples: &[&Example], steps: usize) -> Result<GradientBooster> {
    let columns: Vec<f64> =
        (0..FEATURES).flat_map(|at| examples.iter().map(move |example| example.0[at])).collect();
    let targets: Vec<f64> =
        examples.iter().map(|example| example.1[..steps].iter().sum::<f64>() / steps as f64).collect();
    let mut booster = GradientBooster::default()
        .set_objective_type(ObjectiveType::SquaredLoss)
        .set_iterations(40)
        .set_learning_rate(0.2)
        .set_max_depth(4)
        .set_min_leaf_weight(50.0)
        .set_parallel(false);
    let fitted = booster.fit_unweighted(&Matrix::new(&columns, examples.len(), FEATURES), &targets, None);
    fitted.map_err(|error| {
        Error::new(format!("the trees cannot be fitted: {error}"), "train on traces whose rates vary")
    })?;
    Ok(booster)
}

/// The mean absolute error of the forecast, and the squared error of its own estimate of that.
fn loss(layers: &Layers, batch: &[&(Vec<f32>, Rates)]) -> candle_core::Result<Tensor> {
    let answers = layers
        .forward(&batch.iter().flat_map(|example| example.0.iter().copied()).collect::<Vec<_>>(), &[])?;
    let truth = batch.iter().flat_map(|example| example.1.map(|ratio| ratio as f32));
    let errors = (answers.narrow(1, 0, HORIZON)?
        - Tensor::from_vec(truth.collect(), (batch.len(), HORIZON), &Device::Cpu)?)?
    .abs()?;
    errors.mean_all()?
        + candle_nn::loss::mse(&answers.narrow(1, HORIZON, 1)?, &errors.detach().mean_keepdim(1)?)?
}

/// Trains a predictor, and returns it as an ONNX file whose metadata holds the trees. The trees
/// learn from half of the examples, and the network from their answers on the other half.
pub fn fit(sets: &[Set], seed: u64) -> Result<Vec<u8>> {
    let random = &mut leo_traces::random(seed, 0);
    let all: Vec<Example> = sets.iter().flat_map(|set| examples(set, random)).collect();
    if all.len() < 2 * BATCH {
        return Err(Error::new(
            "the traces have too few moments with capacity and 10 s still in view",
            "give longer ones",
        ));
    }
    let first_half: Vec<&Example> = all.iter().step_by(2).collect();
    let trees = [boosted(&first_half, 1)?, boosted(&first_half, HORIZON)?];
    let second_half: Vec<_> =
        all.iter().skip(1).step_by(2).map(|example| (stacked(&trees, &example.0), example.1)).collect();

    let size = Size { filters: 48, hidden: 32, dense: true };
    let mut learner = Learner::new(Network::new(&[second_half[0].0.len()], size, HORIZON + 1, false, random));
    for update in 0..UPDATES {
        let batch: Vec<_> = second_half.choose_multiple(random, BATCH).collect();
        learner
            .descend(3e-3 * (1.0 - update as f32 / UPDATES as f32), |layers| loss(layers, &batch))
            .map_err(tensor_error)?;
    }
    let dump = |(key, booster): (&'static str, &GradientBooster)| booster.json_dump().map(|json| (key, json));
    let metadata = TREE_KEYS.into_iter().zip(&trees).map(dump).collect::<std::result::Result<Vec<_>, _>>();
    Ok(onnx::networks::export(
        &learner.network,
        None,
        &metadata.map_err(|error| Error::new(error.to_string(), "train again"))?,
    ))
}

/// Mean absolute errors in Mbit/s, of the next 2 s and of each 2 s of the next 10.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Errors {
    pub forecasts: usize,
    pub model: [f64; 2],
    pub harmonic_mean: [f64; 2],
}

/// The errors over every second of `traces`, before any caution is applied.
pub fn errors<'a>(forecaster: &Forecaster, traces: impl IntoIterator<Item = &'a Trace>) -> Errors {
    let mut sum = Errors::default();
    for sky in traces.into_iter().map(|trace| Constellation::new(trace.clone())) {
        for (satellite, future) in
            (0..sky.trace.duration_s() as u32).flat_map(|second| futures(&sky, second.into()))
        {
            let guesses = [
                (&mut sum.model, forecaster.forecast(&satellite).0),
                (&mut sum.harmonic_mean, [harmonic_mean(since_outage(&satellite)); HORIZON]),
            ];
            for (total, guess) in guesses {
                let error = |step: usize| (guess[step] - future[step]).abs();
                *total =
                    [total[0] + error(0), total[1] + (0..HORIZON).map(error).sum::<f64>() / HORIZON as f64];
            }
            sum.forecasts += 1;
        }
    }
    let mean = |totals: [f64; 2]| totals.map(|total| total / sum.forecasts.max(1) as f64);
    Errors { model: mean(sum.model), harmonic_mean: mean(sum.harmonic_mean), ..sum }
}
