//! The tracks that a player has chosen from an on-demand manifest, while their indexes are read.

use leo_policy::{MAX_CHUNKS, VideoError};
use leo_traces::{Error, Result};
use url::Url;

use crate::bad_video;
use crate::offer::{Offer, Tracks};
use crate::track::{Resource, Track};

/// Bitrates that differ by a last segment shorter than this all play without it.
const SLIVER_S: f64 = 0.5;

pub(crate) struct Period {
    /// By rising bitrate.
    pub pictures: Vec<Track>,
    pub sound: Option<Track>,
}

impl Period {
    pub(crate) fn align(&mut self) -> Result<()> {
        let count = self.pictures.iter().map(Track::count).min().unwrap_or(0);
        for track in &mut self.pictures {
            if track.times_s()[count..].iter().map(|time| time.1).sum::<f64>() >= SLIVER_S {
                let cause = "its bitrates have different numbers of segments";
                return Err(Error::new(cause, "package them with aligned segments"));
            }
            track.truncate(count);
        }
        self.pictures.iter().try_for_each(|track| check_alignment(&self.pictures[0], track))
    }

    pub(crate) fn length_s(&self) -> f64 {
        self.pictures[0].times_s().iter().map(|time| time.1).sum()
    }

    pub(crate) fn ladder_kbps(&self) -> Vec<u32> {
        self.pictures.iter().map(Track::kbps).collect()
    }
}

/// A player that switches expects segments of one number to start together, within a quarter of their length.
fn check_alignment(first: &Track, other: &Track) -> Result<()> {
    let is_apart = |pair: &(&(f64, f64), &(f64, f64))| {
        (pair.0.0 - pair.1.0).abs() > (pair.0.1.max(pair.1.1) / 4.0).max(SLIVER_S)
    };
    let Some(((own_s, _), (other_s, _))) = first.times_s().iter().zip(other.times_s()).find(is_apart) else {
        return Ok(());
    };
    let (own, others) = (first.kbps(), other.kbps());
    let cause =
        format!("a segment starts at {own_s:.3} s at {own} kbit/s, and at {other_s:.3} s at {others} kbit/s");
    Err(Error::new(cause, "package them with aligned segments"))
}

pub struct Manifest {
    pub(crate) periods: Vec<Period>,
    pub(crate) notes: Vec<String>,
}

impl Manifest {
    /// Reads an MPD or an HLS playlist. `url` is where the text came from, after any redirect.
    pub fn parse(text: &str, url: &Url) -> Result<Self> {
        Self::parse_tracks(text, url, &Tracks::default())
    }

    pub fn parse_tracks(text: &str, url: &Url, tracks: &Tracks) -> Result<Self> {
        Self::of(&Offer::parse(text, url)?, tracks)
    }

    /// Of a set of sound, it takes the lowest bitrate.
    pub(crate) fn of(offer: &Offer, tracks: &Tracks) -> Result<Self> {
        let (pictures, sounds) = (offer.pictures(tracks.video.as_deref())?, offer.sounds(&tracks.audio)?);
        let mut periods = Vec::new();
        for (picture, sound) in pictures.sets.into_iter().flatten().zip(sounds.sets) {
            let mut levels = picture.tracks.clone();
            levels.dedup_by(|again, first| {
                let is_same = again.kbps() == first.kbps();
                first.backups.extend((is_same && again.count() == first.count()).then(|| again.clone()));
                is_same
            });
            periods
                .push(Period { pictures: levels, sound: sound.and_then(|set| set.tracks.first().cloned()) });
        }
        let chunks: usize = periods.iter().map(|period| period.pictures[0].count()).sum();
        if chunks > MAX_CHUNKS {
            return Err(bad_video(VideoError::Count(chunks)));
        }
        Ok(Self {
            periods,
            notes: offer.notes.iter().cloned().chain(pictures.note).chain(sounds.note).collect(),
        })
    }

    fn tracks(&self) -> impl Iterator<Item = &Track> {
        self.periods.iter().flat_map(|period| period.pictures.iter().chain(&period.sound))
    }

    pub(crate) fn tracks_mut(&mut self) -> impl Iterator<Item = &mut Track> {
        self.periods.iter_mut().flat_map(|period| period.pictures.iter_mut().chain(&mut period.sound))
    }

    /// A playlist that no master rates, and whose sizes are unknown.
    fn is_unrated(&self) -> bool {
        self.periods[0].pictures[0].bandwidth.is_none()
    }

    /// The next index or playlist that must be given to [`Self::read_index`]. For a playlist with no bitrate, it
    /// is the first segment, whose size tells it.
    pub fn missing_index(&self) -> Option<Resource> {
        let sample = || self.periods[0].pictures[0].segment(0).ok().filter(|_| self.is_unrated());
        self.tracks().find_map(Track::missing_index).or_else(sample)
    }

    /// For when the missing index cannot be had: takes its track from another server, if the manifest names one.
    pub fn fall_back(&mut self) -> bool {
        self.tracks_mut().find(|track| track.missing_index().is_some()).is_some_and(Track::fall_back)
    }

    pub fn read_index(&mut self, bytes: &[u8]) -> Result<()> {
        self.missing_index().map_or(Ok(()), |index| self.read_index_from(bytes, &index.url))
    }

    /// The same, for bytes that came from `url` after any redirect.
    pub fn read_index_from(&mut self, bytes: &[u8], url: &Url) -> Result<()> {
        if let Some(track) = self.tracks_mut().find(|track| track.missing_index().is_some()) {
            return track.read_index(bytes, url);
        }
        if self.is_unrated() {
            self.periods[0].pictures[0].rate_by(|_, index| (index == 0).then_some(bytes.len() as u64));
            self.notes.push("the playlist gives no bitrate: took that of its first segment".into());
        }
        Ok(())
    }
}
