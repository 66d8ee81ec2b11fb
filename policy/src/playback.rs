//! A player's buffer: it fills by a chunk at a time, and drains in real time from the first chunk on.
//!
//! The player and the simulator both keep their time by it.

use crate::results::SessionRecord;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Playback {
    began_s: f64,
    /// When the buffer runs dry; `None` before the first chunk.
    dry_s: Option<f64>,
    startup_s: f64,
    stall_s: f64,
}

impl Playback {
    pub fn new(now_s: f64) -> Self {
        Self { began_s: now_s, dry_s: None, startup_s: 0.0, stall_s: 0.0 }
    }

    pub fn buffer_s(&self, now_s: f64) -> f64 {
        self.dry_s.map_or(0.0, |dry_s| (dry_s - now_s).max(0.0))
    }

    /// Takes in the next `duration_s` of video, and returns the stall that this ends. Start-up is no stall.
    pub fn append(&mut self, now_s: f64, duration_s: f64) -> f64 {
        let stall_s = self.dry_s.map_or(0.0, |dry_s| (now_s - dry_s).max(0.0));
        if self.dry_s.is_none() {
            self.startup_s = now_s - self.began_s;
        }
        self.stall_s += stall_s;
        self.dry_s = Some(now_s + (self.buffer_s(now_s) + duration_s));
        stall_s
    }

    /// Counts the wait that is under way, for a session that ends before its video does.
    pub fn cut_short(&mut self, now_s: f64) {
        self.append(now_s, 0.0);
    }

    /// `record` with this playback's totals.
    pub fn complete(&self, record: SessionRecord) -> SessionRecord {
        SessionRecord { startup_s: self.startup_s, stall_s: self.stall_s, ..record }
    }
}
