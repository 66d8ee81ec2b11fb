//! Which of a folder's bytes are which segment of which manifest, so that requests can be recognised.

mod folder;
mod parts;

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use leo_policy::Video;
use serde::{Deserialize, Serialize};

use crate::write;
pub use parts::{Ladder, Media, Part, Presentation, Segment};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Catalog {
    /// Of the first manifest.
    pub video: Video,
    /// The paths that a player asks for when it starts.
    pub manifests: Vec<PathBuf>,
    presentations: Vec<Presentation>,
    /// By path within the folder, in order of their bytes. `None` for a video that the origin makes up.
    files: Option<HashMap<PathBuf, Vec<Part>>>,
    notes: Vec<String>,
}

impl Catalog {
    /// Of the files that [`manifest_for`](crate::manifest_for) names, with that manifest at `path`.
    pub fn made_up(video: &Video, path: &str) -> Self {
        let ladders = vec![Ladder { video: Arc::new(video.clone()), variants_kbps: None }];
        let presentation = Presentation { path: path.into(), ladders, audio_kbps: write::audio_kbps(video) };
        let (manifests, presentations) = (vec![path.into()], vec![presentation]);
        Self { video: video.clone(), manifests, presentations, files: None, notes: Vec::new() }
    }

    pub fn presentations(&self) -> &[Presentation] {
        &self.presentations
    }

    /// Why some manifests are not in it.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    fn listed(&self, path: &Path, bytes: Range<u64>) -> impl Iterator<Item = &Part> {
        let parts = self.files.as_ref().and_then(|files| files.get(path)).map_or(&[][..], Vec::as_slice);
        let before_end = parts.iter().take_while(move |part| part.segment.range.start < bytes.end);
        before_end.filter(move |part| part.segment.range.end > bytes.start)
    }

    /// Every part that has some of `bytes` of the file at `path`. Several manifests or periods may share one segment.
    pub fn parts(&self, path: &Path, bytes: &Range<u64>) -> Vec<Part> {
        match self.files {
            Some(_) => self.listed(path, bytes.clone()).cloned().collect(),
            None => path.to_str().and_then(|path| write::part_of(&self.video, path)).into_iter().collect(),
        }
    }

    /// The segment of picture that holds byte `offset` of the file at `path`, in the first manifest that has one.
    pub fn find(&self, path: &Path, offset: u64) -> Option<&Segment> {
        let mut parts = self.listed(path, offset..offset.saturating_add(1));
        parts.find(|part| matches!(part.media, Media::Picture { .. })).map(|part| &part.segment)
    }
}
