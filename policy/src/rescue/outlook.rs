//! What a buffer is worth: the QoE to expect from the rest of the video, by stochastic dynamic programming.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::tuning::Tuning;
use crate::Video;

/// With more chunks left than this, the video's end makes no difference yet.
const MOST_CHUNKS: usize = 50;
/// Buffers are on a grid of squares, which is finest where a stall is near.
const BUFFERS: usize = 41;
/// More buffer than this is worth no more.
const MOST_BUFFER_S: f64 = 120.0;
/// Long-run rates are on a logarithmic grid, from half the lowest bitrate to twice the highest.
const RATES: usize = 32;

pub(super) struct Outlook {
    video: Video,
    rtt_s: f64,
    full_s: f64,
    tuning: Tuning,
    least_mbps: f64,
    log_step: f64,
    /// By chunks left, the last level, the rate and the buffer.
    values: Vec<f32>,
}

/// Both outlooks, and what they are for.
struct Tables {
    video: Video,
    settings: (f64, f64, Tuning),
    outlooks: OnceLock<Arc<[Outlook; 2]>>,
}

/// The grid point below `position`, and how far it is towards the next.
fn cell(position: f64, points: usize) -> (usize, f64) {
    let position = position.clamp(0.0, (points - 1) as f64);
    let below = (position as usize).min(points - 2);
    (below, position - below as f64)
}

/// `fill` is the buffer as a part of a full one.
fn at_buffer(row: &[f32], fill: f64) -> f64 {
    let (below, part) = cell(fill.sqrt() * (BUFFERS - 1) as f64, BUFFERS);
    f64::from(row[below]) * (1.0 - part) + f64::from(row[below + 1]) * part
}

impl Outlook {
    /// The tables for a calm sky and a rough one. The last made are kept, because many sessions play the same video.
    pub fn shared(video: &Video, rtt_s: f64, buffer_limit_s: f64, tuning: Tuning) -> Arc<[Self; 2]> {
        static LAST: Mutex<Option<Arc<Tables>>> = Mutex::new(None);
        // Traces differ a little in their mean delay, and the table hardly depends on it.
        let (rtt_s, full_s) = ((rtt_s * 50.0).round() / 50.0, buffer_limit_s.min(MOST_BUFFER_S));
        let tables = {
            let mut last = LAST.lock().unwrap_or_else(PoisonError::into_inner);
            last.take_if(|last| (&last.video, last.settings) != (video, (rtt_s, full_s, tuning)));
            let empty = || Tables {
                video: video.clone(),
                settings: (rtt_s, full_s, tuning),
                outlooks: OnceLock::new(),
            };
            last.get_or_insert_with(|| empty().into()).clone()
        };
        let both = || [tuning.under(0.0), tuning].map(|tuning| Self::new(video, rtt_s, full_s, tuning));
        tables.outlooks.get_or_init(|| both().into()).clone()
    }

    fn new(video: &Video, rtt_s: f64, full_s: f64, tuning: Tuning) -> Self {
        let (levels, least_mbps) = (video.levels(), video.mbps(0) / 2.0);
        let log_step = (2.0 * video.mbps(levels - 1) / least_mbps).ln() / (RATES - 1) as f64;
        let values = vec![0.0; levels * RATES * BUFFERS];
        let mut outlook = Self { video: video.clone(), rtt_s, full_s, tuning, least_mbps, log_step, values };
        (1..=MOST_CHUNKS.min(video.chunks())).for_each(|left| outlook.add_layer(left));
        outlook
    }

    fn row(&self, left: usize, level: usize, rate: usize) -> &[f32] {
        &self.values[((left * self.video.levels() + level) * RATES + rate) * BUFFERS..][..BUFFERS]
    }

    /// The values with one chunk fewer left, discounted and averaged over the long-run rate's random walk.
    fn drifted(&self, left: usize, level: usize, rate: usize) -> [f32; BUFFERS] {
        let chance = (0.5 * (self.tuning.drift / self.log_step).powi(2)).min(0.4) as f32;
        let [down, same, up] = [rate.saturating_sub(1), rate, (rate + 1).min(RATES - 1)]
            .map(|rate| self.row(left - 1, level, rate));
        let kept = 1.0 - self.tuning.discount as f32;
        std::array::from_fn(|at| kept * (chance * (down[at] + up[at]) + (1.0 - 2.0 * chance) * same[at]))
    }

    fn add_layer(&mut self, left: usize) {
        let (video, chunk) = (&self.video, self.video.chunks() - left);
        let mut layer = vec![f32::MIN; video.levels() * RATES * BUFFERS];
        for (level, rate) in (0..video.levels()).flat_map(|level| (0..RATES).map(move |rate| (level, rate))) {
            let later = self.drifted(left, level, rate);
            let time_s = self.rtt_s
                + video.mbit(level, chunk) / (self.least_mbps * (self.log_step * rate as f64).exp());
            let rewards: Vec<f64> =
                (0..video.levels()).map(|before| video.reward(chunk, level, before, 0.0)).collect();
            for at in 0..BUFFERS {
                let buffer_s = self.full_s * (at as f64 / (BUFFERS - 1) as f64).powi(2);
                let risked = self.tuning.expect(video.stall_weight(), time_s, buffer_s, |left_s| {
                    at_buffer(&later, (left_s + video.duration_s(chunk)) / self.full_s)
                });
                for (before, reward) in rewards.iter().enumerate() {
                    let best = &mut layer[(before * RATES + rate) * BUFFERS + at];
                    *best = best.max((risked + reward) as f32);
                }
            }
        }
        self.values.extend(layer);
    }

    /// The QoE to expect from `left` more chunks, after one at `level`.
    pub fn value(&self, left: usize, level: usize, mbps: f64, buffer_s: f64) -> f64 {
        let (below, part) = cell((mbps / self.least_mbps).max(1.0).ln() / self.log_step, RATES);
        let at = |rate| at_buffer(self.row(left.min(MOST_CHUNKS), level, rate), buffer_s / self.full_s);
        at(below) * (1.0 - part) + at(below + 1) * part
    }
}
