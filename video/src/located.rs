//! A video on disk, whatever kind of manifest described it.

use leo_policy::Video;

use crate::Resource;

pub(crate) struct Located {
    pub video: Video,
    /// Where each segment is, by level and then chunk.
    pub places: Vec<Vec<Resource>>,
}
