//! One bitrate of a channel's picture or sound, and the samples that it has for any of the channel's segments.

use std::ops::Range;
use std::path::{Path, PathBuf};

use leo_policy::live::Live;
use leo_traces::{Error, Result};
use serde::{Deserialize, Serialize};

use super::cmaf::{Sample, TrackHeader};

/// Reads some or all of a file in the channel's folder.
pub type Reader<'a> = &'a dyn Fn(&Path, Option<Range<u64>>) -> std::io::Result<Vec<u8>>;

/// A manifest's times for its sound may be off by this much.
const SLACK_S: f64 = 0.5;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Rendition {
    /// Its name in URLs.
    pub id: String,
    pub kbps: u32,
    pub codecs: String,
    pub size: Option<(u64, u64)>,
    /// `None` for filler.
    pub stored: Option<Stored>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Place {
    pub path: PathBuf,
    pub range: Option<Range<u64>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Stored {
    pub initialization: Vec<u8>,
    pub header: TrackHeader,
    /// Each segment, and when it starts in the video.
    segments: Vec<(Place, f64)>,
    /// The time of the first sample, and the usual length of one.
    first_time: u64,
    sample_ticks: u32,
}

/// One of the channel's segments.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub live: Live,
    pub segment_s: f64,
    pub number: usize,
    /// Its place in the video.
    pub chunk: usize,
}

impl Place {
    fn read(&self, read: Reader<'_>) -> Result<Vec<u8>> {
        read(&self.path, self.range.clone()).map_err(|error| Error::from(error).in_file(&self.path))
    }

    fn samples<'a>(&self, header: &TrackHeader, bytes: &'a [u8]) -> Result<Vec<Sample<'a>>> {
        let offset = self.range.as_ref().map_or(0, |range| range.start);
        header.samples(bytes, offset).map_err(|error| error.in_file(&self.path))
    }
}

impl Stored {
    /// There is at least one of `segments`.
    pub fn open(initialization: &Place, segments: Vec<(Place, f64)>, read: Reader<'_>) -> Result<Self> {
        let bytes = initialization.read(read)?;
        let header = TrackHeader::read(&bytes).map_err(|error| error.in_file(&initialization.path))?;
        let first = segments[0].0.read(read)?;
        let samples = segments[0].0.samples(&header, &first)?;
        let (first_time, sample_ticks) = (samples[0].time, samples[samples.len() / 2].duration.max(1));
        Ok(Self { initialization: bytes, header, segments, first_time, sample_ticks })
    }

    pub fn sample_s(&self) -> f64 {
        f64::from(self.sample_ticks) / f64::from(self.header.timescale)
    }

    fn ticks(&self, time_s: f64) -> u64 {
        (time_s * f64::from(self.header.timescale)).round() as u64
    }

    /// When the round of the video that `slot` is in began.
    fn round_ticks(&self, slot: Slot) -> u64 {
        self.ticks((slot.number - slot.chunk) as f64 * slot.segment_s)
    }

    /// A chunk for each part, with the samples that start in it.
    fn parts(&self, slot: Slot, mut samples: &[Sample<'_>]) -> Result<Vec<Vec<u8>>> {
        let count = slot.live.parts(slot.segment_s);
        let part = |part: usize| {
            let end = self
                .ticks(slot.number as f64 * slot.segment_s + slot.live.length_s(slot.segment_s, part + 1));
            let length = samples.partition_point(|sample| part + 1 == count || sample.time < end);
            let own;
            (own, samples) = samples.split_at(length);
            self.header.chunk((slot.number * count + part + 1) as u32, own)
        };
        (0..count).map(part).collect()
    }

    pub fn picture(&self, slot: Slot, read: Reader<'_>) -> Result<Vec<Vec<u8>>> {
        let (place, _) = &self.segments[slot.chunk];
        let bytes = place.read(read)?;
        let mut samples = place.samples(&self.header, &bytes)?;
        for sample in &mut samples {
            sample.time = self.round_ticks(slot).saturating_add(sample.time.saturating_sub(self.first_time));
        }
        self.parts(slot, &samples)
    }

    /// The video is no whole number of frames of sound. So the channel's frames follow each other without a gap, and
    /// each is the video's that is nearest in time.
    pub fn sound(&self, slot: Slot, read: Reader<'_>) -> Result<Vec<Vec<u8>>> {
        let from_s = slot.chunk as f64 * slot.segment_s;
        let begun_by = |time_s: f64| self.segments.partition_point(|segment| segment.1 <= time_s).max(1);
        let near =
            &self.segments[begun_by(from_s - SLACK_S) - 1..begun_by(from_s + slot.segment_s + SLACK_S)];
        let files = near.iter().map(|(place, _)| place.read(read)).collect::<Result<Vec<_>>>()?;
        let each = near.iter().zip(&files).map(|((place, _), bytes)| place.samples(&self.header, bytes));
        let stored = each.collect::<Result<Vec<_>>>()?.concat();
        let step = u64::from(self.sample_ticks);
        let [first, end] = [slot.number, slot.number + 1]
            .map(|number| self.ticks(number as f64 * slot.segment_s).div_ceil(step));
        let frame = |frame: u64| {
            let wanted = (frame * step - self.round_ticks(slot)).saturating_add(self.first_time);
            let nearest = stored.partition_point(|sample| sample.time.saturating_add(step / 2) <= wanted);
            let mut sample = stored[nearest.min(stored.len() - 1)].clone();
            (sample.time, sample.duration) = (frame * step, self.sample_ticks);
            sample
        };
        self.parts(slot, &(first..end).map(frame).collect::<Vec<_>>())
    }
}
