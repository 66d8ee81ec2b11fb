//! Groups of flags that several commands share.

mod lab;
mod network;
mod policy;
mod results;
mod video;
mod viewing;

pub use lab::{DaemonArgs, LabArgs};
pub use network::{NetworkArgs, ReadArgs};
pub use policy::PolicyArgs;
pub use results::{ResultArgs, check_writable};
pub use video::{Ladder, VideoArgs};
pub use viewing::{CrowdArgs, PlayerArgs};
