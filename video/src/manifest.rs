//! An on-demand MPD as one list of chunks at several bitrates. Only video is read.

use dash_mpd::{AdaptationSet, MPD};
use leo_policy::{MAX_CHUNKS, Video};
use leo_traces::{Error, Result};
use url::Url;

use crate::bad_video;
use crate::track::{Resource, Track, malformed, rebase};

/// Each period's video representations, by rising bitrate.
pub struct Manifest(Vec<Vec<Track>>);

fn kbps(track: &Track) -> u32 {
    u32::try_from(track.bandwidth.saturating_add(500) / 1000).unwrap_or(u32::MAX).max(1)
}

fn is_video(set: &&AdaptationSet) -> bool {
    let own = [&set.contentType, &set.mimeType].into_iter();
    let mut kinds =
        own.chain(set.representations.iter().flat_map(|each| [&each.contentType, &each.mimeType])).flatten();
    let is_trick_play =
        set.essential_property.iter().any(|property| property.schemeIdUri.contains("trickmode"));
    kinds.any(|kind| kind.starts_with("video")) && !is_trick_play && !set.representations.is_empty()
}

fn lengths_s(mpd: &MPD) -> Vec<Option<f64>> {
    let mut end_s = Some(0.0);
    let length = |(index, period): (usize, &dash_mpd::Period)| {
        let start_s = period.start.map(|start| start.as_secs_f64()).or(end_s);
        let next = mpd.periods.get(index + 1).map_or(mpd.mediaPresentationDuration, |next| next.start);
        let length_s =
            period.duration.map(|own| own.as_secs_f64()).or_else(|| Some(next?.as_secs_f64() - start_s?));
        end_s = start_s.zip(length_s).map(|(start_s, length_s)| start_s + length_s);
        length_s
    };
    mpd.periods.iter().enumerate().map(length).collect()
}

impl Manifest {
    /// `url` is where the text came from, after any redirect.
    pub fn parse(text: &str, url: &Url) -> Result<Self> {
        if !text.contains("MPD") {
            return Err(Error::new("it is not a DASH manifest", "give the URL or path of an .mpd file").at(1));
        }
        let mpd = dash_mpd::parse(text.trim_start_matches('\u{feff}')).map_err(|error| {
            match text.contains("MPD>") {
                true => malformed(error.to_string()),
                false => {
                    Error::new("the manifest is cut short", "fetch it again").at(text.lines().count() as u64)
                }
            }
        })?;
        if mpd.mpdtype.as_deref() == Some("dynamic") {
            return Err(Error::new("it is a live manifest", "give an on-demand one, with type=\"static\""));
        }
        let root = rebase(url, &mpd.base_url)?;
        let (mut periods, mut segments) = (Vec::new(), 0);
        for (number, (period, length_s)) in (1..).zip(mpd.periods.iter().zip(lengths_s(&mpd))) {
            // Of several video sets, the first of those with the most bitrates.
            let set =
                period.adaptations.iter().filter(is_video).rev().max_by_key(|set| set.representations.len());
            let set = set.ok_or_else(|| {
                Error::new(
                    format!("period {number} has no video"),
                    "give a manifest with video in every period",
                )
            })?;
            let base = rebase(&rebase(&root, &period.BaseURL)?, &set.BaseURL)?;
            let tracks =
                set.representations.iter().take(64).map(|own| Track::new(period, set, own, &base, length_s));
            let mut tracks = tracks.collect::<Result<Vec<Track>>>()?;
            tracks.sort_by_key(|track| track.bandwidth);
            tracks.dedup_by_key(|track| kbps(track));
            segments += tracks[0].durations_s.len();
            if segments > MAX_CHUNKS {
                return Err(bad_video(leo_policy::VideoError::Count(segments)));
            }
            periods.push(tracks);
        }
        if periods.is_empty() { Err(malformed("it has no period")) } else { Ok(Self(periods)) }
    }

    /// The next SegmentBase index that must be given to [`Self::read_index`].
    pub fn missing_index(&self) -> Option<Resource> {
        self.0.iter().flatten().find_map(Track::missing_index)
    }

    pub fn read_index(&mut self, bytes: &[u8]) -> Result<()> {
        self.0
            .iter_mut()
            .flatten()
            .find(|track| track.missing_index().is_some())
            .map_or(Ok(()), |track| track.read_index(bytes))
    }

    /// The ladder is that of the first period with the most bitrates; other periods play their
    /// nearest.
    pub fn into_stream(self) -> Result<Stream> {
        self.into_measured_stream(|_, _| None)
    }

    /// `measure` may supply a size that the manifest lacks.
    pub(crate) fn into_measured_stream(
        self,
        measure: impl Fn(&Track, usize) -> Option<u64>,
    ) -> Result<Stream> {
        let widest = self.0.iter().rev().max_by_key(|tracks| tracks.len()).map_or(&[][..], Vec::as_slice);
        let ladder: Vec<u32> = widest.iter().map(kbps).collect();
        let (mut starts, mut durations_s, mut estimated) = (Vec::new(), Vec::new(), 0);
        let mut sizes = vec![Vec::new(); ladder.len()];
        for tracks in &self.0 {
            if tracks.iter().any(|track| track.durations_s.len() != tracks[0].durations_s.len()) {
                return Err(Error::new(
                    "its bitrates have different numbers of segments",
                    "package them with aligned segments",
                ));
            }
            starts.push(durations_s.len());
            durations_s.extend(
                tracks[0]
                    .durations_s
                    .iter()
                    .map(|&length_s| if length_s > 0.0 { length_s.max(0.001) } else { length_s }),
            );
            for (level_sizes, &level_kbps) in sizes.iter_mut().zip(&ladder) {
                let track = nearest(tracks, level_kbps);
                level_sizes.extend(track.durations_s.iter().enumerate().map(|(index, length_s)| {
                    track.size(index).or_else(|| measure(track, index)).unwrap_or_else(|| {
                        estimated += 1;
                        (track.bandwidth as f64 * length_s / 8.0).ceil().max(1.0) as u64
                    })
                }));
            }
        }
        Ok(Stream {
            video: Video::new(ladder, durations_s, sizes).map_err(bad_video)?,
            estimated,
            manifest: self,
            starts,
        })
    }
}

fn nearest(tracks: &[Track], wanted_kbps: u32) -> &Track {
    tracks.iter().min_by_key(|track| kbps(track).abs_diff(wanted_kbps)).unwrap_or(&tracks[0])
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

impl Stream {
    /// The initialization segment, if there is one, and the media segment of a chunk.
    pub fn locate(&self, kbps: u32, chunk: usize) -> Result<(Option<&Resource>, Resource)> {
        let period = self.starts.partition_point(|&start| start <= chunk) - 1;
        let track = nearest(&self.manifest.0[period], kbps);
        Ok((track.initialization.as_ref(), track.segment(chunk - self.starts[period])?))
    }
}
