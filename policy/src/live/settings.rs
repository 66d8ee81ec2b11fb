//! The target latency, and how a chunk is cut into parts.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Live {
    pub target_s: f64,
    /// The encoder releases this much video at a time. A chunk's last part may be shorter.
    pub part_s: f64,
}

impl Live {
    pub const USUAL_PART_S: f64 = 0.5;
    /// A player that is this much behind its target jumps, as dash.js does.
    pub const JUMP_BEYOND_S: f64 = 12.0;
    const LEAST_PART_S: f64 = 0.01;
    const MOST_TARGET_S: f64 = 120.0;

    pub fn new(target_s: f64, part_s: f64) -> Self {
        Self { target_s, part_s }
    }

    /// The error has the cause and the cure, with a semicolon between them.
    pub fn check(&self) -> Result<(), String> {
        let Self { target_s, part_s } = *self;
        if !(Self::LEAST_PART_S..=Self::MOST_TARGET_S).contains(&part_s) {
            Err(format!(
                "a part of {part_s} s is out of range; give a --part from 10ms to the chunk's length"
            ))
        } else if target_s > part_s && target_s <= Self::MOST_TARGET_S {
            Ok(())
        } else {
            Err(format!(
                "a latency of {target_s} s cannot be held with parts of {part_s} s; give a --live-latency above one \
                part, and up to 120s"
            ))
        }
    }

    /// How many parts a chunk has.
    pub fn parts(&self, chunk_s: f64) -> usize {
        // Manifests round their times, and a sliver is no part.
        ((chunk_s / self.part_s - 0.05).ceil() as usize).max(1)
    }

    /// How much of a chunk its first `parts` hold.
    pub fn length_s(&self, chunk_s: f64, parts: usize) -> f64 {
        if parts >= self.parts(chunk_s) { chunk_s } else { parts as f64 * self.part_s }
    }

    /// The media time at which they end.
    pub fn media_s(&self, chunk_s: f64, chunk: usize, parts: usize) -> f64 {
        chunk as f64 * chunk_s + self.length_s(chunk_s, parts)
    }

    /// Their bytes, in a chunk of `bytes` that are spread evenly.
    pub fn bytes(&self, chunk_s: f64, bytes: u64, parts: usize) -> u64 {
        (bytes as f64 * self.length_s(chunk_s, parts) / chunk_s).round() as u64
    }
}
