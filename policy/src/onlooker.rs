//! Someone else's player as its server sees it: its playback, estimated from its requests.

use std::sync::Arc;

use crate::playback::Playback;
use crate::results::{ChunkRecord, SessionRecord};
use crate::{Sample, Video};

/// A segment whose last byte has reached the player. Times are on one steady clock.
pub struct Delivery {
    pub chunk: usize,
    pub level: usize,
    pub asked_s: f64,
    pub arrived_s: f64,
    /// When it was asked for, on the lab's clock.
    pub start_s: f64,
    pub satellite: Arc<str>,
    pub decision_us: f64,
}

/// It assumes that playback starts with the first segment and never pauses.
pub struct Onlooker {
    video: Arc<Video>,
    playback: Playback,
    /// The place in the video of each of the record's chunks.
    places: Vec<usize>,
    samples: Vec<Sample>,
    record: SessionRecord,
}

impl Onlooker {
    pub fn new(video: Arc<Video>, terminal: usize, now_s: f64) -> Self {
        let record = SessionRecord { user: terminal, estimated: true, ..SessionRecord::default() };
        Self { video, playback: Playback::new(now_s), places: Vec::new(), samples: Vec::new(), record }
    }

    pub fn buffer_s(&self, now_s: f64) -> f64 {
        self.playback.buffer_s(now_s)
    }

    /// Takes the player's own word for its buffer. An empty one does not say since when, so it changes nothing.
    pub fn told(&mut self, now_s: f64, buffer_s: f64) {
        if buffer_s > 0.0 {
            self.playback.set_buffer(now_s, buffer_s);
        }
    }

    /// The history that a policy needs to decide `chunk`. After a seek, the oldest sample fills the gap.
    pub fn history(&self, chunk: usize) -> Option<Vec<Sample>> {
        let first = *self.samples.first().filter(|_| chunk > 0)?;
        let kept = &self.samples[self.samples.len().saturating_sub(chunk)..];
        Some(std::iter::repeat_n(first, chunk - kept.len()).chain(kept.iter().copied()).collect())
    }

    pub fn delivered(&mut self, delivery: Delivery) {
        match self.places.binary_search(&delivery.chunk) {
            Ok(at) => self.replace(at, &delivery),
            Err(at) => self.insert(at, delivery),
        }
    }

    /// A chunk that is fetched again replaces the first, if that has yet to play.
    fn replace(&mut self, at: usize, delivery: &Delivery) {
        let Delivery { chunk, level, arrived_s, .. } = *delivery;
        let ahead_s: f64 = self.places[at..].iter().map(|&place| self.video.duration_s(place)).sum();
        let is_in_time = self.buffer_s(arrived_s) >= ahead_s - self.video.duration_s(chunk) / 2.0;
        let record = &mut self.record.chunks[at];
        record.retries += 1;
        if is_in_time {
            record.bitrate_kbps = self.video.bitrates_kbps()[level];
            record.bytes = self.video.bytes(level, chunk);
            self.samples[at].level = level;
        }
    }

    fn insert(&mut self, at: usize, delivery: Delivery) {
        let Delivery { chunk, level, asked_s, arrived_s, start_s, satellite, decision_us } = delivery;
        let stall_s = if at == self.places.len() {
            self.playback.append(arrived_s, self.video.duration_s(chunk))
        } else {
            // Downloads that overlap may end out of order.
            self.playback.fill_gap(self.video.duration_s(chunk));
            0.0
        };
        let download_s = (arrived_s - asked_s).max(1e-6);
        let record = ChunkRecord {
            satellite,
            bitrate_kbps: self.video.bitrates_kbps()[level],
            bytes: self.video.bytes(level, chunk),
            download_s,
            stall_s,
            buffer_s: self.buffer_s(arrived_s),
            decision_us,
            start_s,
            retries: 0,
        };
        self.places.insert(at, chunk);
        self.samples.insert(
            at,
            Sample { level, download_s, throughput_mbps: self.video.mbit(level, chunk) / download_s },
        );
        self.record.chunks.insert(at, record);
    }

    /// The session so far, without its names and handoffs; `None` before its first chunk.
    pub fn record(&self) -> Option<SessionRecord> {
        (!self.places.is_empty()).then(|| self.playback.complete(self.record.clone()))
    }
}
