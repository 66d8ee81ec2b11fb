//! How a video looks to a network: which levels its scores stand for, and the units of its inputs.
//!
//! A network for one ladder has a score for each level, and fixed units. One for any ladder has a score for each of
//! five moves, and sees rates and times in proportion to the video and to the link.

use leo_policy::predict::harmonic_mean;
use leo_policy::{Observation, PAPER_CHUNK_S};

/// The lowest level, one down, the same, one up, and the highest that recent downloads would carry.
pub(crate) const MOVES: usize = 5;
/// How many inputs tell a network for any ladder what its units are.
pub(crate) const UNIT_INPUTS: usize = 3;
const FIXED_UNIT_MBPS: f64 = 4.0;
const RECENT_CHUNKS: usize = 3;

pub(crate) struct Lens {
    /// The level that each score stands for.
    pub levels: Vec<usize>,
    unit_mbps: f64,
    /// The length of a chunk over the paper's.
    stretch: f64,
}

impl Lens {
    pub fn fixed(levels: usize) -> Self {
        Self { levels: (0..levels).collect(), unit_mbps: FIXED_UNIT_MBPS, stretch: 1.0 }
    }

    pub fn relative(seen: &Observation<'_>) -> Self {
        let (video, last, top) = (seen.video, seen.last_level(), seen.video.levels() - 1);
        let recent = seen.history.iter().rev().take(RECENT_CHUNKS).map(|sample| sample.throughput_mbps);
        let recent_mbps = harmonic_mean(&recent.collect::<Vec<_>>());
        let carried = (0..=top).rfind(|&level| video.mbps(level) <= recent_mbps).unwrap_or(0);
        Self {
            levels: vec![0, last.saturating_sub(1), last, (last + 1).min(top), carried],
            unit_mbps: 1.5 * recent_mbps.clamp(video.mbps(last), video.mbps(top)),
            stretch: video.duration_s(0) / PAPER_CHUNK_S,
        }
    }

    pub fn units(&self, seen: &Observation<'_>) -> [f32; UNIT_INPUTS] {
        let top_mbps = seen.video.mbps(seen.video.levels() - 1);
        [self.unit_mbps / FIXED_UNIT_MBPS, top_mbps / self.unit_mbps, self.stretch]
            .map(|ratio| (ratio.ln() / 2.0).clamp(-2.0, 2.0) as f32)
    }

    pub fn rate(&self, mbps: f64) -> f32 {
        (mbps / self.unit_mbps).min(3.0) as f32
    }

    pub fn buffer(&self, buffer_s: f64) -> f32 {
        (buffer_s / (10.0 * self.stretch)).min(6.0) as f32
    }

    pub fn download(&self, download_s: f64) -> f32 {
        (download_s / (4.0 * self.stretch)).min(3.0) as f32
    }
}
