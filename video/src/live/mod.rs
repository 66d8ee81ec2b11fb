//! Live video: a `channel` that plays a video over and over, its `manifests`, and the `join`ing of a live MPD.

mod channel;
mod cmaf;
mod folder;
mod join;
mod manifests;
mod rendition;

pub use channel::{Channel, File};
pub use join::{Joined, Joining};
pub use rendition::Reader;
