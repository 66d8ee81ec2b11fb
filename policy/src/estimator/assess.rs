//! From what was seen of a player to the record of its session.

use super::doubt::{self, Doubt};
use super::replay::Replay;
use super::timeline::Timeline;
use super::{Delivery, PlaybackEstimator, Present};
use crate::results::{ChunkRecord, SessionRecord};

/// A session so far, without its names and handoffs.
pub struct Assessment {
    pub record: SessionRecord,
    /// How long the sound played over a frozen picture. The player does not count that as a stall.
    pub frozen_s: f64,
    /// What the origin cannot know of it.
    pub doubts: Vec<Doubt>,
}

impl PlaybackEstimator {
    pub fn buffer_s(&self, now_s: f64) -> f64 {
        Replay::of(self, &Timeline::of(self, true)).buffer_s(now_s)
    }

    /// The session so far, without its names and handoffs; `None` before its first chunk.
    pub fn record(&self) -> Option<SessionRecord> {
        let now_s = self.began_s;
        self.assess(Present { now_s, is_fetching: false, hears_audio: true }).map(|assessed| assessed.record)
    }

    /// `None` before the first chunk.
    pub fn assess(&self, present: Present) -> Option<Assessment> {
        let timeline = Timeline::of(self, present.hears_audio);
        timeline.chunks.first()?;
        let replay = Replay::of(self, &timeline);
        let mut chunks: Vec<ChunkRecord> =
            (0..timeline.chunks.len()).map(|at| self.chunk_record(&timeline, &replay, at)).collect();
        // No score counts the first chunk's stall, and a player that plays a part of it can have one.
        if let [first, second, ..] = &mut chunks[..] {
            second.stall_s += std::mem::take(&mut first.stall_s);
        }
        let unended_s = if present.is_fetching { replay.dry_for_s(present.now_s) } else { 0.0 };
        let record = SessionRecord {
            user: self.terminal,
            estimated: true,
            startup_s: (replay.started_s - self.began_s).max(0.0),
            stall_s: chunks.iter().map(|chunk| chunk.stall_s).sum::<f64>() + unended_s,
            chunks,
            ..SessionRecord::default()
        };
        Some(Assessment {
            record: record.scored(),
            frozen_s: replay.frozen_s,
            doubts: doubt::find(self, &timeline, &replay, present),
        })
    }

    /// A chunk that is fetched again replaces the first, if that has yet to start.
    fn chunk_record(&self, timeline: &Timeline<'_>, replay: &Replay, at: usize) -> ChunkRecord {
        let segment = &timeline.chunks[at];
        let first = &segment.takes[0].delivery;
        let is_in_time = |later: &&Delivery| replay.position_s(later.arrived_s) <= segment.from_s;
        let played =
            segment.takes[1..].iter().map(|taken| &taken.delivery).rfind(is_in_time).unwrap_or(first);
        ChunkRecord {
            satellite: first.satellite.clone(),
            bitrate_kbps: self.video.ladder_at(segment.chunk)[played.level],
            bytes: self.video.bytes(played.level, segment.chunk),
            download_s: (first.arrived_s - first.asked_s).max(1e-6),
            stall_s: replay.stalls_s[at],
            buffer_s: replay.buffers_s[at],
            decision_us: first.decision_us,
            start_s: first.start_s,
            retries: segment.takes.len() as u32 - 1,
        }
    }
}
