//! QoE: each chunk's quality, less a weight on its stall, less its change in quality (the paper's equation 2).
//!
//! In the paper, quality is Mbit/s and the weight is 4.3. A [`Measure`] changes either.

use serde::{Deserialize, Serialize};

pub const STALL_WEIGHT: f64 = 4.3;

/// Pensieve's weight for logarithmic quality.
const LOG_STALL_WEIGHT: f64 = 2.66;

/// What a chunk at some level is worth.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub enum Quality {
    /// Its Mbit/s.
    #[default]
    Linear,
    /// The logarithm of its bitrate over the lowest.
    Log,
    /// By chunk and then level. A single row is for every chunk.
    Table(Vec<Vec<f64>>),
}

/// How sessions are scored, and so what policies plan for. [`Video::scored_by`](crate::Video::scored_by) applies it.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Measure {
    pub quality: Quality,
    /// What a second of stall costs; `None` is the usual weight for that quality.
    pub stall_weight: Option<f64>,
}

impl Measure {
    pub fn stall_weight(&self) -> f64 {
        self.stall_weight.unwrap_or(if matches!(self.quality, Quality::Log) {
            LOG_STALL_WEIGHT
        } else {
            STALL_WEIGHT
        })
    }
}

/// One chunk's reward, by the paper's measure.
#[inline]
pub fn reward(mbps: f64, previous_mbps: f64, stall_s: f64) -> f64 {
    mbps - STALL_WEIGHT * stall_s - (mbps - previous_mbps).abs()
}

/// The three terms, each a mean over every chunk but the first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub quality: f64,
    pub stall_penalty: f64,
    pub smoothness_penalty: f64,
}

impl Terms {
    /// From each chunk's Mbit/s and stall. All are 0 with fewer than two chunks.
    pub fn of(chunks: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::weighted(STALL_WEIGHT, chunks)
    }

    /// The same from each chunk's quality and stall, for any measure.
    pub fn weighted(stall_weight: f64, chunks: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut chunks = chunks.into_iter();
        let (mut previous, mut sum, mut count) =
            (chunks.next().map_or(0.0, |first| first.0), Self::default(), 0.0_f64);
        for (quality, stall_s) in chunks {
            sum.quality += quality;
            sum.stall_penalty += stall_weight * stall_s;
            sum.smoothness_penalty += (quality - previous).abs();
            (previous, count) = (quality, count + 1.0);
        }
        let count = count.max(1.0);
        Self {
            quality: sum.quality / count,
            stall_penalty: sum.stall_penalty / count,
            smoothness_penalty: sum.smoothness_penalty / count,
        }
    }

    pub fn qoe(&self) -> f64 {
        self.quality - self.stall_penalty - self.smoothness_penalty
    }
}
