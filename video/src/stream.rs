//! A manifest as one list of chunks at several bitrates, each with the sound that it needs.

use std::ops::Range;

use leo_policy::Video;
use leo_traces::{Error, Result};
use url::Url;

use crate::manifest::Period;
use crate::track::{ROUNDING_S, Resource, Track};
use crate::{Manifest, bad_video};

/// Frames of sound and picture end at different times. Sound that starts this near a chunk's end is the next one's.
const OVERLAP_S: f64 = 0.1;

/// A segment to fetch.
#[derive(Debug, Clone)]
pub struct Piece {
    pub initialization: Option<Resource>,
    pub segment: Resource,
    /// It is a short last one that the manifest only implies, so the server may not have it.
    pub may_be_missing: bool,
}

impl Piece {
    fn of(track: &Track, index: usize) -> Result<Self> {
        Ok(Self {
            initialization: track.initialization(index).cloned(),
            segment: track.segment(index)?,
            may_be_missing: track.may_lack_last && index + 1 == track.count(),
        })
    }
}

/// A manifest whose segments are all known.
pub struct Stream {
    pub video: Video,
    /// How many sizes are bitrate times length, for want of better.
    pub estimated: usize,
    manifest: Manifest,
    /// Each period's first chunk.
    starts: Vec<usize>,
}

fn nearest(ladder_kbps: &[u32], wanted_kbps: u32) -> usize {
    (0..ladder_kbps.len()).min_by_key(|&level| ladder_kbps[level].abs_diff(wanted_kbps)).unwrap_or(0)
}

/// The longest period's ladder. If another has more bitrates, its lowest are added until there are as many.
fn main_ladder(periods: &[Period]) -> Vec<u32> {
    let longest = periods.iter().rev().max_by(|a, b| a.length_s().total_cmp(&b.length_s()));
    let mut ladder = longest.map(Period::ladder_kbps).unwrap_or_default();
    let widest = periods.iter().rev().map(Period::ladder_kbps).max_by_key(Vec::len).unwrap_or_default();
    for kbps in &widest {
        ladder.extend((ladder.len() < widest.len() && !ladder.contains(kbps)).then_some(kbps));
    }
    ladder.sort_unstable();
    ladder
}

/// Which of a period's tracks plays at `level`: the nearest if the ladder has all of its bitrates, and otherwise that of the same rank.
pub(crate) fn track_at(period: &Period, ladder_kbps: &[u32], level: usize) -> usize {
    let own = period.ladder_kbps();
    if own.iter().all(|kbps| ladder_kbps.contains(kbps)) || ladder_kbps.len() == 1 {
        return nearest(&own, ladder_kbps[level]);
    }
    (level as f64 * (own.len() - 1) as f64 / (ladder_kbps.len() - 1) as f64).round() as usize
}

/// The segments of sound that the period's chunk `index` is the first to need.
fn sounds_of(period: &Period, index: usize) -> Range<usize> {
    let (Some(sound), chunks) = (&period.sound, period.pictures[0].times_s()) else { return 0..0 };
    let needed_by = |index: usize| {
        let (start_s, length_s) = chunks[index];
        let overlap_s = if index + 1 == chunks.len() { ROUNDING_S } else { OVERLAP_S.min(length_s / 2.0) };
        sound.times_s().partition_point(|time| time.0 < start_s + length_s - overlap_s)
    };
    index.checked_sub(1).map_or(0, needed_by)..needed_by(index)
}

impl Stream {
    pub(crate) fn new(manifest: Manifest, measure: impl Fn(&Track, usize) -> Option<u64>) -> Result<Self> {
        let ladder = main_ladder(&manifest.periods);
        let mut estimated = 0;
        let mut size = |track: &Track, index: usize| {
            track.size(index).or_else(|| measure(track, index)).unwrap_or_else(|| {
                estimated += 1;
                let bandwidth = track.mean_bandwidth.or(track.bandwidth).unwrap_or(0);
                (bandwidth as f64 * track.times_s()[index].1 / 8.0).ceil().max(1.0) as u64
            })
        };
        let (mut starts, mut durations_s, mut audio_sizes) = (Vec::new(), Vec::new(), Vec::new());
        let (mut sizes, mut ladders) = (vec![Vec::new(); ladder.len()], Vec::new());
        for period in &manifest.periods {
            let tracks: Vec<&Track> =
                (0..ladder.len()).map(|level| &period.pictures[track_at(period, &ladder, level)]).collect();

            ladders.push((durations_s.len(), tracks.iter().map(|track| track.kbps()).collect()));
            starts.push(durations_s.len());
            for (index, &(_, length_s)) in period.pictures[0].times_s().iter().enumerate() {
                durations_s.push(if length_s > 0.0 { length_s.max(ROUNDING_S) } else { length_s });
                for (level_sizes, track) in sizes.iter_mut().zip(&tracks) {
                    level_sizes.push(size(track, index));
                }
                let mut audio_bytes = 0_u64;
                if let Some(sound) = &period.sound {
                    audio_bytes =
                        sounds_of(period, index).map(|at| size(sound, at)).fold(0, u64::saturating_add);
                }
                audio_sizes.push(audio_bytes);
            }
        }
        let video = Video::new(ladder, durations_s, sizes)
            .and_then(|video| video.with_audio(audio_sizes)?.with_periods(ladders));
        Ok(Self { video: video.map_err(bad_video)?, estimated, manifest, starts })
    }

    /// What was chosen or assumed, for the user to see.
    pub fn notes(&self) -> &[String] {
        &self.manifest.notes
    }

    /// Each period, and its first chunk.
    pub(crate) fn periods(&self) -> impl Iterator<Item = (&Period, usize)> {
        self.manifest.periods.iter().zip(self.starts.iter().copied())
    }

    fn period_of(&self, chunk: usize) -> usize {
        self.starts.partition_point(|&start| start <= chunk) - 1
    }

    /// A chunk's period, and its place there.
    fn place(&self, chunk: usize) -> (&Period, usize) {
        let period = self.period_of(chunk);
        (&self.manifest.periods[period], chunk - self.starts[period])
    }

    /// The track of a chunk at the bitrate of the video's ladder that is nearest, and the chunk's place in it.
    fn track(&self, kbps: u32, chunk: usize) -> (&Track, usize) {
        let ((period, index), ladder) = (self.place(chunk), self.video.bitrates_kbps());
        (&period.pictures[track_at(period, ladder, nearest(ladder, kbps))], index)
    }

    /// Takes each track of a chunk's period from its next server. Returns whether any has one. Then give
    /// [`Self::read_index_from`] each [missing index](Self::missing_index).
    pub fn fall_back(&mut self, chunk: usize) -> bool {
        let at = self.period_of(chunk);
        let (Period { pictures, sound }, mut has_moved) = (&mut self.manifest.periods[at], false);
        for track in pictures.iter_mut().chain(sound) {
            has_moved |= track.fall_back();
        }
        has_moved
    }

    pub fn missing_index(&self) -> Option<Resource> {
        self.manifest.missing_index()
    }

    pub fn read_index_from(&mut self, bytes: &[u8], url: &Url) -> Result<()> {
        self.manifest.read_index_from(bytes, url)?;
        let ends = self.starts.iter().skip(1).copied().chain([self.video.chunks()]);
        for ((period, start), end) in self.periods().zip(ends) {
            if period
                .pictures
                .iter()
                .any(|track| track.missing_index().is_none() && track.count() < end - start)
            {
                return Err(Error::new(format!("the backup {url} has fewer segments"), "package both alike"));
            }
        }
        Ok(())
    }

    /// The initialization segment, if there is one, and the media segment of a chunk.
    pub fn locate(&self, kbps: u32, chunk: usize) -> Result<(Option<&Resource>, Resource)> {
        let (track, index) = self.track(kbps, chunk);
        Ok((track.initialization(index), track.segment(index)?))
    }

    pub fn picture(&self, kbps: u32, chunk: usize) -> Result<Piece> {
        let (track, index) = self.track(kbps, chunk);
        Piece::of(track, index)
    }

    /// The sound that a chunk is the first to need.
    pub fn sounds(&self, chunk: usize) -> Result<Vec<Piece>> {
        let (period, index) = self.place(chunk);
        let Some(sound) = &period.sound else { return Ok(Vec::new()) };
        sounds_of(period, index).map(|at| Piece::of(sound, at)).collect()
    }
}

impl Manifest {
    /// The ladder is that of the longest period. At each of its levels, the others play a bitrate of their own.
    pub fn into_stream(self) -> Result<Stream> {
        self.into_measured_stream(|_, _| None)
    }

    /// `measure` may supply a size that the manifest lacks.
    pub(crate) fn into_measured_stream(
        mut self,
        measure: impl Fn(&Track, usize) -> Option<u64>,
    ) -> Result<Stream> {
        self.periods.iter_mut().try_for_each(Period::align)?;
        Stream::new(self, measure)
    }
}
