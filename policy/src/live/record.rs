//! What results add for a live session, and the weights of its QoE.

use serde::{Deserialize, Serialize};

/// Means over the time from one chunk's arrival to the next one's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LiveChunk {
    pub latency_s: f64,
    /// Of the distance between the speed and 1.
    pub speed_change: f64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LiveRecord {
    pub live_target_s: f64,
    /// The mean and the 95th percentile over time, from the first picture on.
    pub live_latency_s: f64,
    pub live_latency_p95_s: f64,
    /// The time played at another speed than 1.
    pub off_speed_s: f64,
    /// The video that was jumped over.
    pub skipped_s: f64,
    /// The two terms that live QoE has more, each a mean over every chunk but the first.
    pub latency_penalty: f64,
    pub speed_penalty: f64,
    /// One for each of the session's chunks.
    #[serde(default)]
    pub live_chunks: Vec<LiveChunk>,
}

/// LoL+'s weights (Bentaleb et al., 2021), in Mbit/s.
#[derive(Debug, Clone, Copy)]
pub struct LiveWeights {
    lowest_mbps: f64,
    top_mbps: f64,
}

impl LiveWeights {
    /// Up to here, latency costs little.
    const LOW_LATENCY_S: f64 = 1.1;

    /// `ladder_kbps` rises.
    pub fn of(ladder_kbps: &[u32]) -> Self {
        let mbps = |kbps: Option<&u32>| kbps.map_or(0.0, |&kbps| f64::from(kbps) / 1e3);
        Self { lowest_mbps: mbps(ladder_kbps.first()), top_mbps: mbps(ladder_kbps.last()) }
    }

    pub fn latency_penalty(&self, chunk: &LiveChunk) -> f64 {
        let is_low = chunk.latency_s <= Self::LOW_LATENCY_S;
        chunk.latency_s * if is_low { 0.05 * self.lowest_mbps } else { 0.1 * self.top_mbps }
    }

    pub fn speed_penalty(&self, chunk: &LiveChunk) -> f64 {
        self.lowest_mbps * chunk.speed_change
    }
}
