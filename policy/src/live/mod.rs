//! Live video: a stream whose bytes exist only once the encoder has made them, played a few seconds behind it.
//!
//! Media time runs from the start of chunk 0. The edge is the media time that is being captured, and the latency is
//! how far the playhead is behind it.

mod playback;
mod record;
mod settings;
mod speed;
mod viewer;

pub(crate) use playback::LivePlayback;
pub use record::{LiveChunk, LiveRecord, LiveWeights};
pub use settings::Live;
pub use speed::{Playhead, SPEEDS, SpeedControl};
pub(crate) use viewer::LiveViewer;
