//! A video that is played over and over as a live stream. Its segments are numbered from 0, at media time 0.

use std::path::{Path, PathBuf};

use leo_policy::Video;
use leo_policy::live::Live;
use leo_traces::Result;
use serde::{Deserialize, Serialize};

use super::cmaf;
use super::rendition::{Reader, Rendition, Slot};
use crate::write::audio_kbps;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Channel {
    pub(super) live: Live,
    pub(super) video: Video,
    /// The picture's by level, and then the sound's if there is any.
    pub(super) renditions: Vec<Rendition>,
    pub(super) folder: Option<PathBuf>,
}

/// What a path names. The first number is a rendition's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum File {
    Mpd,
    MasterPlaylist,
    Clock,
    Playlist(usize),
    Initialization(usize),
    /// The segment's number, and the part's if only that is wanted.
    Media(usize, usize, Option<usize>),
}

impl Channel {
    pub const MPD: &str = "live.mpd";
    pub const MASTER_PLAYLIST: &str = "live.m3u8";
    pub(super) const SOUND: &str = "audio";

    /// Of filler in the sizes of `video`, if that is live.
    pub fn made_up(video: Video) -> Option<Self> {
        let rendition = |id: String, kbps| Rendition { id, kbps, ..Rendition::default() };
        let pictures = video.bitrates_kbps().iter().map(|&kbps| rendition(kbps.to_string(), kbps));
        let sound = video.has_audio().then(|| rendition(Self::SOUND.into(), audio_kbps(&video)));
        Some(Self { live: video.live()?, renditions: pictures.chain(sound).collect(), video, folder: None })
    }

    pub fn live(&self) -> Live {
        self.live
    }

    pub fn video(&self) -> &Video {
        &self.video
    }

    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_deref()
    }

    pub fn segment_s(&self) -> f64 {
        self.video.duration_s(0)
    }

    pub fn parts(&self) -> usize {
        self.live.parts(self.segment_s())
    }

    /// 0 if it has no sound.
    pub fn audio_kbps(&self) -> u32 {
        self.renditions.get(self.video.levels()).map_or(0, |sound| sound.kbps)
    }

    /// The media time at which a segment's first `parts` end.
    pub fn media_s(&self, number: usize, parts: usize) -> f64 {
        self.live.media_s(self.segment_s(), number, parts)
    }

    /// For how long a segment is kept.
    pub fn window_s(&self) -> f64 {
        (self.live.target_s + 2.0 * self.segment_s()).ceil() + 60.0
    }

    /// `path` counts from the manifests.
    pub fn file(&self, path: &str) -> Option<File> {
        let name = match path {
            Self::MPD => return Some(File::Mpd),
            Self::MASTER_PLAYLIST => return Some(File::MasterPlaylist),
            "live/time" => return Some(File::Clock),
            _ => path.strip_prefix("live/")?,
        };
        let (id, name) = name.split_once('/')?;
        let rendition = self.renditions.iter().position(|rendition| rendition.id == id)?;
        let number = |text: &str| text.parse::<u32>().ok().map(|number| number as usize);
        match name.split('.').collect::<Vec<_>>()[..] {
            ["playlist", "m3u8"] => Some(File::Playlist(rendition)),
            ["init", "mp4"] => Some(File::Initialization(rendition)),
            [segment, "m4s"] => Some(File::Media(rendition, number(segment)?, None)),
            [segment, part, "m4s"] => Some(File::Media(
                rendition,
                number(segment)?,
                Some(number(part).filter(|&part| part < self.parts())?),
            )),
            _ => None,
        }
    }

    /// Filler has none.
    pub fn initialization(&self, rendition: usize) -> Option<&[u8]> {
        self.renditions[rendition].stored.as_ref().map(|stored| &stored.initialization[..])
    }

    /// Each part of a segment, as a CMAF chunk.
    pub fn segment(&self, rendition: usize, number: usize, read: Reader<'_>) -> Result<Vec<Vec<u8>>> {
        let slot = Slot {
            live: self.live,
            segment_s: self.segment_s(),
            number,
            chunk: number % self.video.chunks(),
        };
        let is_picture = rendition < self.video.levels();
        match &self.renditions[rendition].stored {
            Some(stored) if is_picture => stored.picture(slot, read),
            Some(stored) => stored.sound(slot, read),
            None => {
                let bytes = if is_picture {
                    self.video.bytes(rendition, slot.chunk)
                } else {
                    self.video.audio_bytes(slot.chunk)
                };
                let end = |parts| self.live.bytes(slot.segment_s, bytes, parts);
                Ok((0..self.parts()).map(|part| cmaf::filler(end(part + 1) - end(part))).collect())
            }
        }
    }
}
