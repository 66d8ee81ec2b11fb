//! The paper's prioritized ratio: a satellite's viewers get the shares that maximize their summed QoE.
//!
//! The paper solves this with SLSQP. The objective is piecewise, so here shares come from a grid,
//! over which dynamic programming is exact.

use serde::{Deserialize, Serialize};

use crate::mpc::Problem;
use crate::predict::{Harmonic, PAYLOAD, Predictor};
use crate::sky::SkyView;
use crate::{Peer, Timing, Video};

/// The paper plans with each buffer reduced by 70%, to be safe from bad predictions.
pub const BUFFER_KEPT: f64 = 0.3;
/// An equal share is this many grid steps, and no viewer gets less than one.
const STEPS_EACH: usize = 4;
/// Among equally good splits, this slight cost picks the most even.
const UNEVEN_COST: f64 = 1e-4;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Sharing {
    #[default]
    Fair,
    Prioritized,
}

/// The grid steps for each viewer that maximize the sum of `value(viewer, steps)`.
pub fn best_split(viewers: usize, value: impl Fn(usize, usize) -> f64) -> Vec<usize> {
    let total = viewers * STEPS_EACH;
    let most = (total + 1 - viewers).min(4 * STEPS_EACH);
    // For each number of viewers and of steps given out: the best value, and the last viewer's steps.
    let mut best = vec![vec![(f64::NEG_INFINITY, 0); total + 1]; viewers + 1];
    best[0][0].0 = 0.0;
    for (viewer, steps) in (0..viewers).flat_map(|viewer| (1..=most).map(move |steps| (viewer, steps))) {
        let own = value(viewer, steps) - UNEVEN_COST * (steps as f64 - STEPS_EACH as f64).powi(2);
        for given in steps..=total {
            let sum = best[viewer][given - steps].0 + own;
            if sum > best[viewer + 1][given].0 {
                best[viewer + 1][given] = (sum, steps);
            }
        }
    }
    let (mut split, mut left) = (vec![0; viewers], total);
    for viewer in (0..viewers).rev() {
        split[viewer] = best[viewer + 1][left].1;
        left -= split[viewer];
    }
    split
}

/// A weight for each terminal, where 1 is an equal share.
pub fn prioritized_weights(
    video: &Video,
    timing: Timing,
    view: &SkyView,
    peers: &[Peer],
    terminals: usize,
) -> Vec<f64> {
    let mut weights = vec![1.0; terminals];
    let any = Problem { video, chunk: 0, buffer_s: 0.0, last_level: 0, timing };
    for satellite in &view.satellites {
        let here = peers.iter().filter(|peer| peer.satellite == satellite.index);
        let discounted = |peer: &Peer| any.for_peer(&Peer { buffer_s: peer.buffer_s * BUFFER_KEPT, ..*peer });
        let viewers: Vec<(usize, Problem<'_>)> =
            here.filter_map(|peer| Some((peer.terminal, discounted(peer)?))).collect();
        if viewers.len() < 2 {
            continue;
        }
        let rates = Harmonic.predict(satellite, view.time_s, video.duration_s(0));
        let step = PAYLOAD / (viewers.len() * STEPS_EACH) as f64;
        let value = |viewer: usize, steps: usize| {
            viewers[viewer].1.stay(&rates.map(|rate| rate * step * steps as f64)).value
        };
        for (viewer, steps) in viewers.iter().zip(best_split(viewers.len(), value)) {
            weights[viewer.0] = steps as f64 / STEPS_EACH as f64;
        }
    }
    weights
}
