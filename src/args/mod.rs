//! Groups of flags that several commands share.

mod lab;
mod network;
mod results;
mod video;
mod viewing;

pub use lab::{DaemonArgs, LabArgs};
pub use network::{NetworkArgs, ReadArgs};
pub use results::ResultArgs;
pub use video::VideoArgs;
pub use viewing::{CrowdArgs, PlayerArgs};
