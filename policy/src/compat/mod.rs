//! The names and conversions of earlier releases.

pub mod rule;
pub mod separate;

use leo_traces::link::{Link, LinkSettings};

use crate::Timing;

pub mod onlooker {
    pub use crate::estimator::{
        Assessment, Delivery, Doubt, DoubtKind, PlaybackEstimator as Onlooker, PlayerModel as Manner,
        Present, Report, Sound,
    };
}

pub use crate::Behaviour as Habits;
pub use crate::dish::MeasurementError as Blur;
pub use crate::unfinished::Scoring as Programme;

impl From<&Link> for Timing {
    fn from(link: &Link) -> Self {
        Self::from(&LinkSettings::from(link))
    }
}
