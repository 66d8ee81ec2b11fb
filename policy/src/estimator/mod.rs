//! Someone else's player as its server sees it: its playback, estimated from its requests.
//!
//! What a request meant often shows only later, so `seen` keeps it all. `timeline` works out which segments were
//! played and when each could be, and `replay` plays them. A `live` player is followed as it goes.

mod assess;
mod doubt;
mod live;
mod replay;
mod seen;
mod timeline;

pub use assess::Assessment;
pub use doubt::{Doubt, DoubtKind};
#[doc(hidden)]
pub use live::{LiveEstimator, LivePart};
use seen::Taken;
pub use seen::{Delivery, PlaybackEstimator, PlayerModel, Present, Report, Sound};
