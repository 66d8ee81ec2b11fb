//! Groups of flags that several commands share. Those that describe a run are in `leo_run::flags`.

mod lab;
mod plan;
mod reach;
mod results;

pub use lab::{DaemonArgs, LabArgs};
pub use plan::{PlanArgs, start};
pub use results::{ResultArgs, check_writable};
