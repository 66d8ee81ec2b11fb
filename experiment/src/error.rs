//! Why a run could not be made.

use std::io;
use std::path::PathBuf;

use leo_policy::PolicyName;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A lab was asked to follow a simulator's rules.
    #[error("--preset {0} is a simulator's rules; use it with `leo-netem sim`")]
    SimulatorOnly(leo_run::Rules),
    /// A trace, a video, a model or a grid cannot be read.
    #[error(transparent)]
    Input(#[from] leo_traces::Error),
    /// A lab could not be built, reached or removed.
    #[error(transparent)]
    Lab(#[from] leo_daemon::Error),
    /// A lab's daemon failed or refused.
    #[error(transparent)]
    Api(#[from] leo_api::Error),
    /// A system call failed.
    #[error("cannot {action}: {error}")]
    System { action: String, error: io::Error },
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
    /// This build leaves out a Cargo feature.
    #[error(
        "this build has no {what}, since it lacks the feature `{feature}`; build it with every feature: cargo build --release"
    )]
    NotBuilt { what: &'static str, feature: &'static str },
    /// A name was made for a second lab, and cannot be one.
    #[error("{0}")]
    LabName(String),
    /// The player cannot fetch a URL of this kind.
    #[error("{0} cannot be played; give an http or https URL")]
    Scheme(url::Url),
    /// The player ended before its first chunk.
    #[error("{0}")]
    NeverStarted(String),
    /// One of a grid's experiments is wrong.
    #[error("{file}, line {line}: experiment {name:?}: {fault}")]
    Experiment { file: String, line: usize, name: String, fault: Box<Self> },
    /// An experiment's flags cannot be read.
    #[error("{0}")]
    Flags(String),
    /// A dataset names no trace.
    #[error("{0} has no traces; check its name")]
    EmptyDataset(String),
    /// A grid stands for too many runs.
    #[error("the grid is over the limit of {0} runs; split it")]
    TooManyRuns(usize),
    /// An experiment was asked for that the grid does not have.
    #[error("there is no experiment {name:?}; choose from {known:?}")]
    UnknownExperiment { name: String, known: Vec<String> },
    /// Every experiment was left out.
    #[error("{0} has nothing to run; its experiments may need --emulate or --starlink")]
    NothingToRun(String),
    /// Another process is adding to the same journal.
    #[error("another eval is writing {}; wait for it, or choose another --out", .0.display())]
    JournalBusy(PathBuf),
    /// The journal cannot be made.
    #[error("cannot write {}, so choose another --out: {error}", .path.display())]
    JournalUnwritable { path: PathBuf, error: io::Error },
    /// One of a grid's runs failed.
    #[error("{policies} on {trace}, in experiment {experiment:?}: {fault}")]
    Job { policies: String, trace: String, experiment: String, fault: Box<Self> },
    /// The observer stopped a grid.
    #[error("interrupted; the finished runs are kept, and the same command goes on from them")]
    Interrupted,
}

impl Error {
    /// Turns a system call's error into "cannot <action>".
    pub(crate) fn doing(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        |error| Self::System { action: action.into(), error }
    }
}

impl From<leo_run::Error> for Error {
    fn from(error: leo_run::Error) -> Self {
        use leo_run::Error as Run;
        match error {
            Run::SimulatorOnly(rules) => Self::SimulatorOnly(rules),
            Run::Input(error) => Self::Input(error),
            Run::Conflict(text) => Self::Conflict(text),
            Run::NeedsFuture(name) => Self::NeedsFuture(name),
            Run::Program { program, error } => Self::Program { program, error },
            Run::NotBuilt { what, feature } => Self::NotBuilt { what, feature },
            other => Self::Unfit(other.to_string()),
        }
    }
}
