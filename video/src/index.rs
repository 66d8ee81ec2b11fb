//! The segments of a media file that lists its own.

use std::ops::Range;

/// What a media file's own index lists.
pub(crate) struct Indexed {
    pub start_s: f64,
    /// Each segment's bytes and seconds.
    pub segments: Vec<(Range<u64>, f64)>,
}
