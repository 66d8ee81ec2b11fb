//! The one description of a run, and playing it in the simulator. `leo-experiment` plays it in labs and over grids.
//!
//! [`RunSettings`] say what to play. The command line's [`flags`], a grid's file, Python and any other program each
//! make them. Nothing here prints: news goes to an [`Observer`].
//!
//! ```
//! use leo_run::{RunSettings, Silent, simulate};
//! use leo_traces::prepare::Source;
//!
//! let mut run = RunSettings::default();
//! run.policies = vec!["mpc-mb".parse()?, "joint-mpc".parse()?];
//! let results = simulate(&run, &[Source::File("noaa".into())], &Silent)?;
//! assert_eq!(results.sessions.len(), 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod authors;
mod error;
mod factory;
pub mod flags;
#[doc(hidden)]
pub mod hash;
pub mod idle;
#[cfg_attr(not(feature = "models"), path = "learned_absent.rs")]
mod learned;
mod observer;
pub mod outside;
mod qoe;
mod rules;
mod settings;
mod simulation;

pub use error::{Error, Result};
pub use factory::{PolicyFactory, check_policies};
pub use observer::{Observer, Silent, Who};
pub use qoe::{QoeSettings, QualitySource};
pub use rules::Rules;
pub use settings::{Crowd, PlayerSettings, RunSettings};
pub use simulation::{OwnPolicies, Simulator, Trial, simulate, simulate_with};
