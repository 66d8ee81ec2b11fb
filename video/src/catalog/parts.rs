//! The segments that files hold, and the manifests that list them.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use leo_policy::Video;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    pub level: usize,
    pub chunk: usize,
    /// Its bytes in its file.
    pub range: Range<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Media {
    /// Of this one of the presentation's ladders.
    Picture { ladder: usize },
    /// For this part of the video. The last of a track lasts to the end of its period.
    Sound { from_s: f64, to_s: f64, kbps: u32 },
}

/// A segment of picture or sound. One of sound has the level 0, and its own number as its chunk.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub presentation: usize,
    pub media: Media,
    pub segment: Segment,
}

/// Bitrates that a player switches among.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ladder {
    pub video: Arc<Video>,
    /// What an HLS master says that each level needs with its sound.
    pub variants_kbps: Option<Vec<u32>>,
}

/// One manifest.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Presentation {
    pub path: PathBuf,
    /// One for each codec or angle, that which a player would take first.
    pub ladders: Vec<Ladder>,
    /// The lowest bitrate of its sound; 0 if that has no segments of its own.
    pub audio_kbps: u32,
}
