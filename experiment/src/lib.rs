//! Playing a run in real labs, and over a whole grid of settings. `leo-run` describes the run, and simulates it.
//!
//! Nothing here prints: news goes to an [`Observer`].

mod compat;
mod emulation;
mod error;
pub mod grid;
mod lab;
mod playing;
mod steering;
mod thresholds;
mod viewers;
mod waiting;

pub use compat::lab::{LabOptions, emulate, play};
pub use compat::models::{Models, PolicyMaker};
pub use compat::run::{PlayerOptions, Run};
pub use compat::simulation::{Stage, Theatre, simulate, simulate_with};
pub use compat::{flags, idle, outside};
pub use emulation::{Rights, run_and_record_links, run_in_labs};
pub use error::{Error, Result};
pub use lab::{channel_of, content_of, read_certificates};
pub use leo_policy::PredictorName;
pub use leo_run::{Crowd, Observer, OwnPolicies, Rules, Silent, Who};
pub use leo_sim::Transport;
pub use playing::play_in_lab;
pub use steering::{steering_by, steering_loader};
pub use thresholds::{Thresholds, latency_fault};
pub use waiting::block_on;
