//! Someone else's player as its server sees it: its playback, estimated from its requests.

use std::sync::Arc;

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
    began_s: f64,
    /// When the buffer runs dry.
    dry_s: Option<f64>,
    /// The place in the video of each of the record's chunks.
    places: Vec<usize>,
    samples: Vec<Sample>,
    record: SessionRecord,
}

impl Onlooker {
    pub fn new(video: Arc<Video>, terminal: usize, now_s: f64) -> Self {
        let record = SessionRecord { user: terminal, estimated: true, ..SessionRecord::default() };
        Self { video, began_s: now_s, dry_s: None, places: Vec::new(), samples: Vec::new(), record }
    }

    pub fn buffer_s(&self, now_s: f64) -> f64 {
        self.dry_s.map_or(0.0, |dry_s| (dry_s - now_s).max(0.0))
    }

    /// Takes the player's own word for its buffer. An empty one does not say since when, so it changes nothing.
    pub fn told(&mut self, now_s: f64, buffer_s: f64) {
        if buffer_s > 0.0 {
            self.dry_s = self.dry_s.map(|_| now_s + buffer_s);
        }
    }

    /// The history that a policy needs to decide `chunk`. After a seek, the oldest sample fills the gap.
    pub fn history(&self, chunk: usize) -> Option<Vec<Sample>> {
        let first = *self.samples.first().filter(|_| chunk > 0)?;
        let kept = &self.samples[self.samples.len().saturating_sub(chunk)..];
        Some(std::iter::repeat_n(first, chunk - kept.len()).chain(kept.iter().copied()).collect())
    }

    pub fn delivered(&mut self, delivery: Delivery) {
        let Delivery { chunk, level, asked_s, arrived_s, start_s, satellite, decision_us } = delivery;
        let (bitrate_kbps, bytes) = (self.video.bitrates_kbps()[level], self.video.bytes(level, chunk));
        let at = match self.places.binary_search(&chunk) {
            Ok(at) => {
                // A chunk fetched again replaces the first, if that has yet to play.
                let ahead_s: f64 = self.places[at..].iter().map(|&place| self.video.duration_s(place)).sum();
                let in_time = self.buffer_s(arrived_s) >= ahead_s - self.video.duration_s(chunk) / 2.0;
                let record = &mut self.record.chunks[at];
                record.retries += 1;
                if in_time {
                    (record.bitrate_kbps, record.bytes, self.samples[at].level) =
                        (bitrate_kbps, bytes, level);
                }
                return;
            }
            Err(at) => at,
        };
        let mut stall_s = 0.0;
        if at == self.places.len() {
            match self.dry_s {
                Some(dry_s) => stall_s = (arrived_s - dry_s).max(0.0),
                None => self.record.startup_s = arrived_s - self.began_s,
            }
            self.dry_s = Some(arrived_s + self.buffer_s(arrived_s) + self.video.duration_s(chunk));
        } else {
            // Downloads that overlap may end out of order. The later one has been waited for already.
            self.dry_s = self.dry_s.map(|dry_s| dry_s + self.video.duration_s(chunk));
        }
        let (download_s, buffer_s) = ((arrived_s - asked_s).max(1e-6), self.buffer_s(arrived_s));
        self.record.stall_s += stall_s;
        self.places.insert(at, chunk);
        self.samples
            .insert(at, Sample { level, download_s, throughput_mbps: bytes as f64 * 8e-6 / download_s });
        self.record.chunks.insert(
            at,
            ChunkRecord {
                satellite,
                bitrate_kbps,
                bytes,
                download_s,
                stall_s,
                buffer_s,
                decision_us,
                start_s,
                retries: 0,
            },
        );
    }

    /// The session so far, without its names and handoffs; `None` before its first chunk.
    pub fn record(&self) -> Option<SessionRecord> {
        (!self.places.is_empty()).then(|| self.record.clone().scored())
    }
}
