//! QoE, playback arithmetic, handoff rules and policies. There is no I/O and no clock here:
//! callers pass the time, so the simulator and the real player run this same code.

pub mod abr;
pub mod background;
mod behaviour;
mod capacities;
pub mod central;
mod compat;
pub mod constellation;
mod crowd;
pub mod dish;
pub mod estimator;
pub mod joint;
pub mod live;
mod mounted;
pub mod mpc;
mod name;
mod playback;
mod policy;
pub mod predict;
pub mod qoe;
pub mod rescue;
pub mod results;
mod rule;
#[doc(hidden)]
pub mod scheduler;
pub mod session;
mod settings;
pub mod sharing;
pub mod sky;
pub mod unfinished;
mod video;

pub use abr::{Abr, BitrateRule};
pub use behaviour::Behaviour;
pub use capacities::Capacities;
pub use compat::onlooker;
pub use compat::rule::Rule;
pub use name::{PolicyName, Scope};
pub use policy::{Decision, Observation, Peer, Peers, Policy, Progress, Sample, Timing};
pub use rule::HandoffRule;
pub use settings::{PolicySettings, PredictorName};
pub use video::{
    DEFAULT_LADDER_KBPS, FULL_LADDER_KBPS, MAX_CHUNKS, PAPER_CHUNK_S, PAPER_CHUNKS, Video, VideoError,
};
