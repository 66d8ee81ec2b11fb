//! LoL+ (Bentaleb et al., IEEE Transactions on Multimedia, 2021): a self-organising map with a neuron for each
//! level, and a speed that falls when the buffer is nearly empty.
//!
//! The constants are those of its authors' rule in dash.js.

use super::dynamic::{SAFETY, Throughput};
use crate::Observation;
use crate::live::SpeedControl;

/// A neuron's throughput, latency, stall and switch, each normalised.
type Features = [f64; 4];

/// What its search for weights ends at: the QoE that it maximises rises with those of latency and stall, and does not
/// depend on the others.
const WEIGHTS: Features = [0.2, 1.0, 1.0, 0.2];
/// The weight of throughput, for a level that the link or the buffer cannot bear.
const UNSAFE_WEIGHT: f64 = 100.0;
const LEARNING_RATE: f64 = 0.01;
const NEIGHBOURHOOD: f64 = 0.1;
const LATENCY_SCALE_S: f64 = 100.0;
const LEAST_BUFFER_S: f64 = 0.3;
const HEADROOM_MBPS: f64 = 0.01;
const SLOW_BELOW_S: f64 = 0.5;

#[derive(Default)]
pub(super) struct LolPlus {
    throughput: Throughput,
    neurons: Vec<Features>,
}

fn squared_distance(a: &Features, b: &Features, weights: &Features) -> f64 {
    (0..a.len()).map(|at| weights[at] * (a[at] - b[at]).powi(2)).sum()
}

impl LolPlus {
    pub fn speed_control() -> SpeedControl {
        SpeedControl { slow_below_s: SLOW_BELOW_S, ..SpeedControl::default() }
    }

    /// Moves the neuron of `level`, and less so its neighbours, towards `sample`.
    fn learn(&mut self, level: usize, sample: Features) {
        let centre = self.neurons[level];
        for neuron in &mut self.neurons {
            let nearness =
                (-squared_distance(neuron, &centre, &[1.0; 4]) / (2.0 * NEIGHBOURHOOD.powi(2))).exp();
            for (own, seen) in neuron.iter_mut().zip(sample) {
                *own += LEARNING_RATE * nearness * (seen - *own);
            }
        }
    }

    pub fn level(&mut self, seen: &Observation<'_>, latency_s: f64) -> usize {
        self.throughput.update(seen);
        let (video, last, chunk_s) = (seen.video, seen.last_level(), seen.margin_s());
        let (levels, mbps) = (0..video.levels(), SAFETY * self.throughput.mbps());
        let scale_mbps = levels.clone().map(|level| video.mbps(level).powi(2)).sum::<f64>().sqrt();
        if self.neurons.is_empty() {
            self.neurons =
                levels.clone().map(|level| [video.mbps(level) / scale_mbps, 0.0, 0.0, 0.0]).collect();
        }
        let download_s = |level: usize| video.mbps(level) * chunk_s / mbps;
        if seen.buffer_s - download_s(last) < LEAST_BUFFER_S {
            return (0..last).rfind(|&level| video.mbps(level) < mbps).unwrap_or(last);
        }

        let highest = self.neurons.iter().map(|neuron| neuron[0]).fold(0.0, f64::max);
        let throughput = if mbps > scale_mbps { highest } else { mbps / scale_mbps };
        let distance = |&level: &usize| {
            let gain_s = if download_s(level) > chunk_s { -chunk_s } else { chunk_s - download_s(level) };
            let is_unsafe =
                video.mbps(level) > mbps - HEADROOM_MBPS || seen.buffer_s + gain_s < LEAST_BUFFER_S;
            let mut weights = WEIGHTS;
            if is_unsafe && level > 0 {
                weights[0] = UNSAFE_WEIGHT;
            }
            squared_distance(&self.neurons[level], &[throughput, 0.0, 0.0, 0.0], &weights)
        };
        let winner = levels.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
        let switch = (video.mbps(winner) - video.mbps(last)).abs() / scale_mbps;
        self.learn(last, [throughput, latency_s / LATENCY_SCALE_S, 0.0, switch]);
        self.learn(winner, [throughput, 0.0, 0.0, switch]);
        winner
    }
}
