//! Playing a video over a sky: in the simulator, in real labs, or over a whole grid of settings.
//!
//! A [`Run`] says what to play. The command line's [`flags`], a [`grid`]'s file and any other program each
//! build one, and hand it to [`simulate`] or [`emulate`]. Nothing here prints: news goes to an [`Observer`].
//!
//! ```
//! use leo_experiment::{Run, Silent, simulate};
//! use leo_traces::prepare::Source;
//!
//! let run = Run { policies: vec!["mpc-mb".parse()?, "joint-mpc".parse()?], ..Run::default() };
//! let results = simulate(&run, &[Source::File("noaa".into())], &Silent)?;
//! assert_eq!(results.sessions.len(), 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod authors;
mod emulation;
mod error;
pub mod flags;
pub mod grid;
mod hash;
pub mod idle;
mod lab;
#[cfg_attr(not(feature = "models"), path = "learned_absent.rs")]
mod learned;
mod models;
mod observer;
pub mod outside;
mod playing;
mod run;
mod simulation;
mod thresholds;
mod viewers;

pub use emulation::emulate;
pub use error::{Error, Result};
pub use lab::{LabOptions, content_of};
pub use leo_sim::Transport;
pub use models::{Models, PolicyMaker, PredictorName};
pub use observer::{Observer, Silent, Who};
pub use playing::play;
pub use run::{Crowd, PlayerOptions, Rules, Run};
pub use simulation::{OwnPolicies, Stage, Theatre, simulate, simulate_with};
pub use thresholds::Thresholds;
pub use viewers::block_on;
