//! The paper's QoE (equation 2), with quality in Mbit/s and weights 1, 4.3 and 1.

use serde::{Deserialize, Serialize};

pub const STALL_WEIGHT: f64 = 4.3;

/// One chunk's reward.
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
        let mut chunks = chunks.into_iter();
        let (mut previous, mut sum, mut count) =
            (chunks.next().map_or(0.0, |first| first.0), Self::default(), 0.0_f64);
        for (mbps, stall_s) in chunks {
            sum.quality += mbps;
            sum.stall_penalty += STALL_WEIGHT * stall_s;
            sum.smoothness_penalty += (mbps - previous).abs();
            (previous, count) = (mbps, count + 1.0);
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
