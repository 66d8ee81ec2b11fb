//! A file for each subcommand.

pub mod attach;
pub mod capture;
pub mod doctor;
pub mod down;
pub mod eval;
pub mod exec;
pub mod handoff;
pub mod manual;
pub mod obstruct;
pub mod play;
pub mod ports;
pub mod report;
pub mod results;
pub mod run;
pub mod seek;
pub mod set;
pub mod shell;
pub mod sim;
pub mod status;
pub mod sweep;
pub mod trace;
#[cfg_attr(not(feature = "train"), path = "train_absent.rs")]
pub mod train;
pub mod up;
pub mod video;
pub mod watch;
pub mod weight;
