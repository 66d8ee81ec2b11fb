//! Groups of flags that several commands share. Those that describe a run are in `leo_experiment::flags`.

mod lab;
mod plan;
mod results;

pub use lab::{DaemonArgs, LabArgs};
pub use plan::{Plan, PlanArgs};
pub use results::{ResultArgs, check_writable};
