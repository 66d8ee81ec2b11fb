//! Why a run could not be made.

use std::io;

use leo_policy::PolicyName;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A lab was asked to follow a simulator's rules.
    #[error("--preset {0} is a simulator's rules; use it with `leo-netem sim`")]
    SimulatorOnly(crate::Rules),
    /// A trace, a video, a model or a grid cannot be read.
    #[error(transparent)]
    Input(#[from] leo_traces::Error),
    /// Two settings do not go together. The text names both, and the cure.
    #[error("{0}")]
    Conflict(&'static str),
    /// A policy that plans with the whole trace was asked to play in a lab.
    #[error("{0} needs the whole trace in advance; use `leo-netem sim`")]
    NeedsFuture(PolicyName),
    /// A policy cannot play the video, in its own words.
    #[error("{0}")]
    Unfit(String),
    /// A policy's program cannot be started.
    #[error(
        "cannot run {program:?}: {error}; check its name, and that it may be run, or put its interpreter before it"
    )]
    Program { program: String, error: io::Error },
    /// The observer asked for that.
    #[error("the simulation was cancelled")]
    Cancelled,
    /// This build leaves out a Cargo feature.
    #[error(
        "this build has no {what}, since it lacks the feature `{feature}`; build it with every feature: cargo build --release"
    )]
    NotBuilt { what: &'static str, feature: &'static str },
}
