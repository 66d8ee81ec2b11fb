//! DASH and HLS manifests and video descriptions: reading them, and writing the origin's manifest.
//!
//! `dash` and `hls` read a manifest into an `offer` of sets of `track`s. A [`Manifest`] is the choice that a
//! player makes from it, and a [`Catalog`] is every choice that a player could make from a folder. `live` makes
//! a channel without end, and joins one.

mod catalog;
mod dash;
mod description;
mod encode;
mod hls;
mod index;
#[doc(hidden)]
pub mod live;
mod local;
mod manifest;
mod offer;
mod playlist;
mod reading;
mod sidx;
mod stream;
mod track;
mod webm;
mod write;

pub use catalog::{Catalog, Ladder, Media, Part, Presentation, Segment};
pub use description::{Choice, is_description};
pub use encode::Encoding;
pub use local::manifests_in;
pub use manifest::Manifest;
pub use offer::{Audio, Tracks};
pub use stream::{Piece, Stream};
pub use track::Resource;
pub use write::{made_up_length, manifest_for, segment_of};

/// The scheme of the property that lists a representation's segment sizes, which MPC plans with.
const SIZES_SCHEME: &str = "urn:leo-netem:segment-sizes";

/// From an error that has the cause and the cure, with a semicolon between them.
fn bad_video(error: impl ToString) -> leo_traces::Error {
    let text = error.to_string();
    let (cause, cure) = text.split_once("; ").unwrap_or((&text, ""));
    leo_traces::Error::new(cause, cure)
}

fn malformed(cause: impl Into<String>) -> leo_traces::Error {
    leo_traces::Error::new(cause, "mend the manifest")
}
