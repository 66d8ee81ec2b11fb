//! What a server has seen of one player.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::{Sample, Video};

/// A player is given room for so many entries, and more for each chunk. Real ones make fewer than ten for a chunk.
const MOST_ENTRIES: usize = 5000;
const ENTRIES_PER_CHUNK: usize = 30;

/// A segment whose last byte has reached the player. Times are on one steady clock.
#[derive(Clone)]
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

/// The sound for a part of the video has reached the player.
#[derive(Debug, Clone, Copy)]
pub struct Sound {
    pub from_s: f64,
    pub to_s: f64,
    pub arrived_s: f64,
}

/// What a player says of itself as it asks for a segment.
#[derive(Debug, Clone, Copy, Default)]
pub struct Report {
    pub time_s: f64,
    /// Of picture.
    pub buffer_s: Option<f64>,
    /// It has stalled since its last report.
    pub was_starved: bool,
    /// 1 is normal speed.
    pub speed: Option<f64>,
}

/// How a kind of player turns what has come into playback.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct PlayerModel {
    /// It plays a segment's first bytes before the last have come.
    pub plays_partial: bool,
    /// How much it waits to have before it starts, of each bitrate that it opens, and before it goes on after a stall.
    pub start_s: f64,
    pub resume_s: f64,
    /// It plays its sound on over a frozen picture for this long before it calls that a stall.
    pub coast_s: f64,
    /// It may instead be one that holds each segment of sound back until its picture has come. It is taken to be,
    /// unless it fetches sound that such a player would not have asked for yet.
    pub may_hold_sound: bool,
    /// It stops this far short of what it has, until the rest comes.
    pub reserve_s: f64,
}

/// What the player is doing at the moment.
#[derive(Debug, Clone, Copy)]
pub struct Present {
    pub now_s: f64,
    /// A segment is on its way to it.
    pub is_fetching: bool,
    /// Whether its sound counts.
    pub hears_audio: bool,
}

/// A delivery, and when each share of its bytes had come.
#[derive(Clone)]
pub(super) struct Taken {
    pub delivery: Delivery,
    pub progress: Vec<(f64, f64)>,
}

pub struct PlaybackEstimator {
    pub(super) video: Arc<Video>,
    pub(super) terminal: usize,
    pub(super) began_s: f64,
    pub(super) manner: PlayerModel,
    /// By chunk: the levels asked for, and each delivery in order of arrival.
    pub(super) asked: BTreeMap<usize, BTreeSet<usize>>,
    pub(super) taken: BTreeMap<usize, Vec<Taken>>,
    /// By chunk: those that it looked at as it started. It may play them when their turn comes, or ask again.
    pub(super) samples: BTreeMap<usize, Vec<Taken>>,
    /// By level: when enough of the first chunk had come to start with.
    pub(super) opened_s: BTreeMap<usize, f64>,
    pub(super) sounds: Vec<Sound>,
    /// Where the video's sound ends.
    pub(super) sound_end_s: f64,
    pub(super) reports: Vec<Report>,
    /// When the player asked for nothing, though the link would have carried a request.
    pub(super) silences: Vec<(f64, f64)>,
    /// How many more entries may be kept, and whether one was left out while the video was still coming.
    room: usize,
    pub(super) is_incomplete: bool,
}

impl PlaybackEstimator {
    /// For a player that plays whole segments, from the first on.
    pub fn new(video: Arc<Video>, terminal: usize, now_s: f64) -> Self {
        Self {
            sound_end_s: sound_end_s(&video),
            room: MOST_ENTRIES + ENTRIES_PER_CHUNK * video.chunks(),
            is_incomplete: false,
            video,
            terminal,
            began_s: now_s,
            manner: PlayerModel::default(),
            asked: BTreeMap::new(),
            taken: BTreeMap::new(),
            samples: BTreeMap::new(),
            opened_s: BTreeMap::new(),
            sounds: Vec::new(),
            reports: Vec::new(),
            silences: Vec::new(),
        }
    }

    /// Takes the room for one more entry, if there is any.
    fn has_room(&mut self) -> bool {
        self.is_incomplete |= self.room == 0 && self.chunks() < self.video.chunks();
        self.room.checked_sub(1).map(|left| self.room = left).is_some()
    }

    pub fn set_manner(&mut self, manner: PlayerModel) {
        self.manner = manner;
    }

    /// Notes a request, which may never be answered in full.
    pub fn asked(&mut self, chunk: usize, level: usize) {
        self.asked.entry(chunk).or_default().insert(level);
        if self.samples.remove(&chunk).is_some() {
            self.taken.remove(&chunk);
        }
    }

    /// Notes that a share of the first chunk has come, which may be all that the player takes of that level.
    pub fn opened(&mut self, level: usize, time_s: f64, share: f64) {
        if share >= (self.manner.start_s / self.video.duration_s(0)).min(1.0) {
            self.opened_s.entry(level).or_insert(time_s);
        }
    }

    pub fn delivered(&mut self, delivery: Delivery) {
        self.delivered_gradually(delivery, Vec::new());
    }

    /// `progress` has times, and the share of the bytes that had come by each.
    pub fn delivered_gradually(&mut self, delivery: Delivery, progress: Vec<(f64, f64)>) {
        if self.taken.contains_key(&delivery.chunk) && !self.has_room() {
            return;
        }
        self.asked(delivery.chunk, delivery.level);
        if delivery.chunk == 1 && !self.taken.contains_key(&1) {
            self.set_samples_aside(delivery.asked_s);
        }
        if let Some(sample) = self.samples.get(&(delivery.chunk + 1)) {
            self.taken.insert(delivery.chunk + 1, sample.clone());
        }
        let progress = if self.manner.plays_partial { progress } else { Vec::new() };
        self.taken.entry(delivery.chunk).or_default().push(Taken { delivery, progress });
    }

    /// A sample is a lone chunk from further on that was asked for before the second was, at `second_s`.
    /// Shaka takes the middle and the last of a playlist so.
    fn set_samples_aside(&mut self, second_s: f64) {
        let is_early = |all: &Vec<Taken>| all[0].delivery.asked_s < second_s;
        let early: BTreeSet<usize> =
            self.taken.iter().filter(|(_, all)| is_early(all)).map(|(&chunk, _)| chunk).collect();
        for chunk in early.range(3..) {
            if !early.contains(&(chunk - 1)) && !early.contains(&(chunk + 1)) {
                self.samples.extend(self.taken.remove_entry(chunk));
            }
        }
    }

    pub fn heard(&mut self, sound: Sound) {
        if self.has_room() {
            self.sounds.push(sound);
        }
    }

    pub fn reported(&mut self, report: Report) {
        if self.has_room() {
            self.reports.push(report);
        }
    }

    /// Takes the player's own word for its buffer.
    pub fn told(&mut self, now_s: f64, buffer_s: f64) {
        self.reported(Report { time_s: now_s, buffer_s: Some(buffer_s), ..Report::default() });
    }

    /// Notes a time in which the player asked for nothing, though it could have.
    pub fn was_silent(&mut self, from_s: f64, to_s: f64) {
        if self.has_room() {
            self.silences.push((from_s, to_s));
        }
    }

    /// How long each of its silences lasted, between `from_s` and `to_s`.
    pub(super) fn silences_s(&self, (from_s, to_s): (f64, f64)) -> impl Iterator<Item = f64> {
        let first = self.silences.partition_point(|silence| silence.1 <= from_s);
        let during = self.silences[first..].iter().take_while(move |silence| silence.0 < to_s);
        during.map(move |silence| silence.1.min(to_s) - silence.0.max(from_s))
    }

    /// How many different chunks have come.
    pub fn chunks(&self) -> usize {
        self.taken.len()
    }

    pub fn has(&self, chunk: usize, level: usize) -> bool {
        self.taken.get(&chunk).is_some_and(|all| all.iter().any(|taken| taken.delivery.level == level))
    }

    /// The chunk after the last that has come.
    pub fn next_chunk(&self) -> usize {
        self.taken.last_key_value().map_or(0, |(chunk, _)| chunk + 1)
    }

    /// The history that a policy needs to decide `chunk`. After a seek, the oldest sample fills the gap.
    pub fn history(&self, chunk: usize) -> Option<Vec<Sample>> {
        let sample = |all: &Vec<Taken>| {
            let Delivery { chunk, level, asked_s, arrived_s, .. } = all[all.len() - 1].delivery;
            let download_s = (arrived_s - asked_s).max(1e-6);
            Sample { level, download_s, throughput_mbps: self.video.mbit(level, chunk) / download_s }
        };
        let known: Vec<Sample> = self.taken.values().map(sample).collect();
        let first = *known.first().filter(|_| chunk > 0)?;
        let kept = &known[known.len().saturating_sub(chunk)..];
        Some(std::iter::repeat_n(first, chunk - kept.len()).chain(kept.iter().copied()).collect())
    }
}

/// The start of the last chunk that brings sound.
fn sound_end_s(video: &Video) -> f64 {
    let last = (0..video.chunks()).rfind(|&chunk| video.audio_bytes(chunk) > 0).unwrap_or(0);
    (0..last).map(|chunk| video.duration_s(chunk)).sum()
}
