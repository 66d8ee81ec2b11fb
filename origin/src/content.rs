//! What the origin serves.

use std::path::PathBuf;

use leo_policy::Video;
use serde::{Deserialize, Serialize};

/// What the origin serves.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Content {
    /// Made-up segments of these sizes.
    Video(Video),
    /// The files in a folder, and the video among them.
    Folder(PathBuf, Option<leo_video::Catalog>),
}

impl Content {
    pub fn video(&self) -> Option<&Video> {
        match self {
            Self::Video(video) => Some(video),
            Self::Folder(_, catalog) => catalog.as_ref().map(|catalog| &catalog.video),
        }
    }
}
