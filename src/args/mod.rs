//! Groups of flags that several commands share. Those that describe a run are in `leo_experiment::flags`.

mod lab;
mod results;

pub use lab::{DaemonArgs, LabArgs};
pub use results::ResultArgs;
#[cfg(feature = "train")]
pub use results::check_writable;
