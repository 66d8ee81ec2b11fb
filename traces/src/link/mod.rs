//! How the links behave besides their capacity: delay, blackouts, queues and loss.

mod queue;
mod reconfiguration;
mod settings;
mod spelling;

pub use crate::compat::link::{Link, LinkOptions};
pub use queue::{Aqm, DropFrom, MAX_QUEUE_BYTES, MTU_BYTES, Queue};
pub use settings::{BlackoutMode, LinkSettings, Preset};
