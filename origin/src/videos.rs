//! Videos that the origin makes up for one terminal.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use leo_policy::Video;

/// The made-up videos that terminals have asked for, by terminal.
#[derive(Clone, Default)]
pub struct Videos(Arc<Mutex<HashMap<usize, Arc<Video>>>>);

impl Videos {
    /// Returns the path of the video's manifest.
    pub fn put(&self, terminal: usize, video: Video) -> String {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(terminal, Arc::new(video));
        format!("/terminals/{terminal}/video.mpd")
    }

    pub(crate) fn get(&self, terminal: usize) -> Option<Arc<Video>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(&terminal).cloned()
    }
}
