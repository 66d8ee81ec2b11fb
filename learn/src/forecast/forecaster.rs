//! The predictor's features, and running it.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use forust_ml::GradientBooster;
use leo_policy::mpc::{HORIZON, Rates};
use leo_policy::predict::Predictor;
use leo_policy::sky::{PAST_SECONDS, SatelliteView};
use leo_traces::{Error, Result};

use crate::onnx::File;
use crate::runtime::{self, Runtime};

/// The length of each step of the forecast.
pub(super) const STEP_S: f64 = 2.0;
pub(super) const FEATURES: usize = PAST_SECONDS + 6;
/// One set of trees is for the first step, and one for the mean of all five.
pub(super) const TREE_KEYS: [&str; 2] = ["trees_near", "trees_far"];
const CAUTION: f64 = 2.0;

/// The satellite's recent mean, and the features. What the trace does not give is NaN.
pub(super) fn features(satellite: &SatelliteView) -> (f64, [f64; FEATURES]) {
    let past = &satellite.past_mbps;
    let mean_mbps = past.iter().sum::<f64>() / past.len() as f64;
    let azimuth = satellite.azimuth_deg.map(f64::to_radians);
    let geometry = [
        satellite.elevation_deg.map(|degrees| degrees / 90.0),
        satellite.climb_deg_per_s,
        azimuth.map(f64::sin),
        azimuth.map(f64::cos),
        satellite.weather.map(|weather| weather / 2.0),
        Some(past.len() as f64 / PAST_SECONDS as f64),
    ];
    let feature = |at: usize| match at.checked_sub(PAST_SECONDS) {
        None => past[(past.len() + at).saturating_sub(PAST_SECONDS)] / mean_mbps.max(1e-9) - 1.0,
        Some(at) => geometry[at].unwrap_or(f64::NAN),
    };
    (mean_mbps, std::array::from_fn(feature))
}

/// The network's input: the features with 0 for NaN, whether there is geometry, and the trees' answers.
pub(super) fn stacked(trees: &[GradientBooster], features: &[f64; FEATURES]) -> Vec<f32> {
    let answer = |booster: &GradientBooster| {
        booster.base_score
            + booster
                .trees
                .iter()
                .map(|tree| tree.predict_row_from_row_slice(features, &f64::NAN))
                .sum::<f64>()
    };
    let known = features.iter().map(|&value| if value.is_nan() { 0.0 } else { value });
    known
        .chain([f64::from(!features[PAST_SECONDS].is_nan())])
        .chain(trees.iter().map(answer))
        .map(|value| value as f32)
        .collect()
}

pub struct Forecaster {
    trees: Vec<GradientBooster>,
    network: Runtime,
}

impl Forecaster {
    pub fn shipped() -> Arc<Self> {
        static SHIPPED: OnceLock<Arc<Forecaster>> = OnceLock::new();
        let load = || {
            Self::new(include_bytes!("../../models/predictor.onnx").to_vec())
                .expect("the shipped predictor is whole")
        };
        SHIPPED.get_or_init(|| Arc::new(load())).clone()
    }

    pub fn read(path: &Path) -> Result<Self> {
        runtime::read(path).and_then(Self::new).map_err(|error| error.in_file(path))
    }

    pub fn new(bytes: Vec<u8>) -> Result<Self> {
        let (file, wrong) = (File::parse(&bytes)?, || {
            Error::new("it is not a predictor", "give a model that `train predictor` made")
        });
        // Every walk down a tree must end at a leaf.
        let is_sound = |tree: &forust_ml::tree::Tree| {
            let is_later = |at: usize, child: usize| (at + 1..tree.nodes.len()).contains(&child);
            !tree.nodes.is_empty()
                && tree.nodes.iter().enumerate().all(|(at, node)| {
                    node.is_leaf
                        || node.split_feature < FEATURES
                            && [node.left_child, node.right_child, node.missing_node]
                                .iter()
                                .all(|&child| is_later(at, child))
                })
        };
        let trees = TREE_KEYS.map(|key| {
            GradientBooster::from_json(file.metadata(key)?)
                .ok()
                .filter(|booster| booster.trees.iter().all(is_sound))
        });
        let trees = trees.into_iter().collect::<Option<Vec<_>>>().ok_or_else(wrong)?;
        let network = Runtime::new(&file, bytes)?;
        let fits = (network.inputs, network.outputs, network.sees_peers)
            == (FEATURES + 1 + TREE_KEYS.len(), HORIZON + 1, false);
        if fits { Ok(Self { trees, network }) } else { Err(wrong()) }
    }

    /// The capacity in Mbit/s over each of the next five steps of 2 s, and the expected relative error.
    pub fn forecast(&self, satellite: &SatelliteView) -> (Rates, f64) {
        let (mean_mbps, features) = features(satellite);
        let answer = self
            .network
            .run(&stacked(&self.trees, &features), &[])
            .expect("the network ran on inputs of this shape when it was loaded");
        (
            std::array::from_fn(|step| (mean_mbps * (1.0 + f64::from(answer[step]))).max(0.0)),
            f64::from(answer[HORIZON]).max(0.0),
        )
    }
}

impl Predictor for Forecaster {
    fn predict(&self, satellite: &SatelliteView, _: f64, chunk_s: f64) -> Rates {
        let (rates, error) = self.forecast(satellite);
        std::array::from_fn(|chunk| {
            rates[(((chunk as f64 + 0.5) * chunk_s / STEP_S) as usize).min(HORIZON - 1)]
                / (1.0 + CAUTION * error)
        })
    }
}
