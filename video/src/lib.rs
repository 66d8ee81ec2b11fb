//! DASH manifests and video descriptions: reading them, and writing the origin's manifest.

mod catalog;
mod description;
mod encode;
mod hls;
mod located;
mod manifest;
mod sidx;
mod template;
mod track;
mod write;

pub use catalog::{Catalog, Segment};
pub use description::{Choice, is_description};
pub use encode::Encoding;
pub use manifest::{Manifest, Stream};
pub use track::Resource;
pub use write::{manifest_for, segment_of};

/// The scheme of the property that lists a representation's segment sizes, which MPC plans with.
const SIZES_SCHEME: &str = "urn:leo-netem:segment-sizes";

fn bad_video(error: leo_policy::VideoError) -> leo_traces::Error {
    let text = error.to_string();
    let (cause, cure) = text.split_once("; ").unwrap_or((&text, ""));
    leo_traces::Error::new(cause, cure)
}
