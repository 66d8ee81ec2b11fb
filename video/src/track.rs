//! One bitrate of picture or sound in one period: where each of its segments is.

use std::ops::Range;
use std::sync::Arc;

use leo_traces::Result;
use url::Url;

use crate::dash::template::Template;
use crate::playlist::Variables;
use crate::{malformed, webm};

/// A segment that shows for less than this is rounding in the manifest.
pub(crate) const ROUNDING_S: f64 = 0.001;

/// A file, or some of its bytes.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Resource {
    pub url: Url,
    pub range: Option<Range<u64>>,
}

/// What must be read before a track's segments are known.
#[derive(Clone)]
pub(crate) enum Index {
    Sidx(Range<u64>),
    /// A WebM file's start, which says how to read the cues at the other range.
    WebmHead {
        head: Range<u64>,
        cues: Range<u64>,
    },
    WebmCues(webm::Head, Range<u64>),
    /// The header of a box of an MP4 file that may have an index, at this offset, after so many others.
    BoxHeader(Range<u64>, usize),
    /// With the variables of its master.
    Playlist(Arc<Variables>),
}

#[derive(Clone)]
pub(crate) enum Source {
    Template(Template),
    /// Each segment's URL, relative to the base, and bytes.
    List(Vec<(String, Option<Range<u64>>)>),
    Unread(Index),
}

/// The part of a track's own time that its period shows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Window {
    pub start_s: f64,
    pub length_s: Option<f64>,
}

#[derive(Clone)]
pub(crate) struct Track {
    /// In bit/s; `None` for a playlist that no master rates.
    pub bandwidth: Option<u64>,
    /// The bit/s to plan with where sizes are unknown, if not the bandwidth.
    pub mean_bandwidth: Option<u64>,
    pub base: Url,
    pub source: Source,
    pub window: Window,
    /// Each initialization segment, and the first segment that it serves.
    pub initializations: Vec<(usize, Resource)>,
    /// From the manifest's own list of sizes.
    pub sizes: Vec<u64>,
    /// Only the period's length implies the last segment, and that length may be rounded up or be another track's.
    pub may_lack_last: bool,
    /// The same track on other servers, in the order in which to try them.
    pub backups: Vec<Track>,
    /// When each segment starts in the period, and for how long it shows.
    times_s: Vec<(f64, f64)>,
    /// How many of the source's segments lie before the period.
    skipped: usize,
}

pub(crate) fn join(base: &Url, reference: &str) -> Result<Url> {
    base.join(reference.trim()).map_err(|error| malformed(format!("{reference:?} is not a URL: {error}")))
}

/// Start times and lengths, for segments that follow each other from `start_s` on.
pub(crate) fn end_to_end(mut start_s: f64, durations_s: impl IntoIterator<Item = f64>) -> Vec<(f64, f64)> {
    let place = |length_s| {
        start_s += length_s;
        (start_s - length_s, length_s)
    };
    durations_s.into_iter().map(place).collect()
}

impl Track {
    /// A track with no segments yet.
    pub fn new(base: Url, source: Source, bandwidth: Option<u64>) -> Self {
        Self {
            bandwidth,
            mean_bandwidth: None,
            base,
            source,
            window: Window::default(),
            initializations: Vec::new(),
            sizes: Vec::new(),
            may_lack_last: false,
            backups: Vec::new(),
            times_s: Vec::new(),
            skipped: 0,
        }
    }

    /// Takes the start and length of each of the source's segments, and keeps those that the period shows.
    pub fn set_times(&mut self, times_s: &[(f64, f64)]) {
        let (Some(first), Some(last)) = (times_s.first(), times_s.last()) else { return };
        // Players start at the first segment if the period's offset misses the segments.
        let is_inside = (first.0..last.0 + last.1).contains(&self.window.start_s);
        let from_s = if is_inside { self.window.start_s } else { first.0 };
        let to_s = from_s + self.window.length_s.unwrap_or(f64::INFINITY);
        let is_before = |time: &&(f64, f64)| time.0 < from_s && time.0 + time.1 < from_s + ROUNDING_S;
        self.skipped = times_s.iter().take_while(is_before).count();
        let shown = |&(start_s, length_s): &(f64, f64)| {
            let cut_s = (from_s - start_s).max(0.0) + (start_s + length_s - to_s).max(0.0);
            ((start_s - from_s).max(0.0), if cut_s > 1e-6 { length_s - cut_s } else { length_s })
        };
        let inside = times_s[self.skipped..].iter().take_while(|time| time.0 < to_s - ROUNDING_S);
        self.times_s = inside.map(shown).collect();
    }

    pub fn times_s(&self) -> &[(f64, f64)] {
        &self.times_s
    }

    pub fn count(&self) -> usize {
        self.times_s.len()
    }

    pub fn truncate(&mut self, count: usize) {
        self.may_lack_last &= count >= self.count();
        self.times_s.truncate(count);
    }

    /// Its MP4 file has an index there. What is before that initializes it, unless the manifest says otherwise.
    pub fn index_at(&mut self, index: Range<u64>) {
        if self.initializations.is_empty() && index.start > 0 {
            self.initializations.push((0, Resource { url: self.base.clone(), range: Some(0..index.start) }));
        }
        self.source = Source::Unread(Index::Sidx(index));
    }

    /// For a file with no index.
    pub fn be_one_segment(&mut self) -> Result<()> {
        self.source = Source::List(vec![(String::new(), None)]);
        self.set_times(&[(0.0, self.window.length_s.ok_or_else(|| malformed("a period has no duration"))?)]);
        Ok(())
    }

    /// Becomes its next backup, if it has one.
    pub fn fall_back(&mut self) -> bool {
        let mut backups = std::mem::take(&mut self.backups).into_iter();
        backups.next().map(|next| *self = Self { backups: backups.collect(), ..next }).is_some()
    }

    pub fn kbps(&self) -> u32 {
        u32::try_from(self.bandwidth.unwrap_or(0).saturating_add(500) / 1000).unwrap_or(u32::MAX).max(1)
    }

    /// Gives a track that has no bandwidth the mean of the segments whose size is known.
    pub fn rate_by(&mut self, size: impl Fn(&Self, usize) -> Option<u64>) {
        if self.bandwidth.is_some() {
            return;
        }
        let (mut bits, mut length_s) = (0.0, 0.0);
        for (index, time) in self.times_s.iter().enumerate() {
            if let Some(bytes) = size(self, index) {
                bits += 8.0 * bytes as f64;
                length_s += time.1;
            }
        }
        self.bandwidth = (length_s > 0.0).then(|| (bits / length_s) as u64);
    }

    /// What must be read before the segments are known.
    pub fn missing_index(&self) -> Option<Resource> {
        let Source::Unread(index) = &self.source else { return None };
        let range = match index {
            Index::Sidx(range)
            | Index::BoxHeader(range, _)
            | Index::WebmHead { head: range, .. }
            | Index::WebmCues(_, range) => Some(range),
            Index::Playlist(_) => None,
        };
        Some(Resource { url: self.base.clone(), range: range.cloned() })
    }

    pub fn initialization(&self, index: usize) -> Option<&Resource> {
        let serving = self.initializations.partition_point(|(first, _)| *first <= self.skipped + index);
        Some(&self.initializations[serving.checked_sub(1)?].1)
    }

    pub fn segment(&self, index: usize) -> Result<Resource> {
        let (reference, range) = match &self.source {
            Source::Template(template) => (template.media(self.skipped + index)?, None),
            Source::List(list) => list[self.skipped + index].clone(),
            Source::Unread(_) => return Err(malformed("a segment index has not been read")),
        };
        Ok(Resource { url: join(&self.base, &reference)?, range })
    }

    /// A segment's size, if the manifest or the index gives it.
    pub fn size(&self, index: usize) -> Option<u64> {
        let range = match &self.source {
            Source::List(list) => list[self.skipped + index].1.as_ref(),
            _ => None,
        };
        range.map(|range| range.end - range.start).or(self.sizes.get(self.skipped + index).copied())
    }
}
