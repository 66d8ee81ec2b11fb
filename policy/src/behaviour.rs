//! How a player behaves, whatever its policy.

use serde::{Deserialize, Serialize};

use crate::{PAPER_CHUNK_S, Video};

/// How the player behaves around its policy.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Behaviour {
    pub first_level: usize,
    /// Above this much buffer the player waits.
    pub buffer_limit_s: f64,
    /// Waits are whole multiples of this, unless it is 0.
    pub wait_step_s: f64,
    /// A request that takes this long is given up, and retried on another satellite.
    pub timeout_s: Option<f64>,
    /// The session ends after requests have brought nothing for this long.
    pub give_up_s: f64,
    /// Opens a new connection at each handoff, as the paper's testbed does.
    pub reconnect: bool,
    /// Logs the start-up delay as the first chunk's stall, as Pensieve does. No total counts it.
    pub logs_startup_stall: bool,
    /// Stops after this many chunks, though policies plan for the whole video.
    pub most_chunks: Option<usize>,
}

impl Behaviour {
    pub const PAPER: Self = Self {
        first_level: 0,
        buffer_limit_s: 60.0,
        wait_step_s: 0.0,
        timeout_s: Some(10.0),
        give_up_s: 60.0,
        reconnect: false,
        logs_startup_stall: false,
        most_chunks: None,
    };

    /// Pensieve plays 48 chunks of its video of 49.
    pub const PENSIEVE: Self = Self {
        first_level: 1,
        wait_step_s: 0.5,
        timeout_s: None,
        logs_startup_stall: true,
        most_chunks: Some(48),
        ..Self::PAPER
    };

    /// The paper's timeout is five chunks' length. This keeps it so for a video of longer chunks.
    pub fn stretched_for(self, video: &Video) -> Self {
        let stretch = (video.duration_s(0) / PAPER_CHUNK_S).max(1.0);
        Self { timeout_s: self.timeout_s.map(|timeout_s| timeout_s * stretch), ..self }
    }

    /// How long the player waits for room in its buffer.
    pub(crate) fn wait_s(&self, buffer_s: f64) -> f64 {
        let excess_s = (buffer_s - self.buffer_limit_s).max(0.0);
        if self.wait_step_s > 0.0 {
            (excess_s / self.wait_step_s).ceil() * self.wait_step_s
        } else {
            excess_s
        }
    }
}
