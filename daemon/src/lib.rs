//! The lab: its namespaces and links, the packet holder, the control API and the video origin.

mod claim;
mod clock;
mod control;
pub mod doctor;
mod environment;
mod error;
mod gateway;
mod holder;
mod http;
mod lab;
pub mod launch;
mod names;
mod netlink;
pub mod netns;
mod origin;
mod processes;
mod serve;
mod spec;
mod status;
mod topology;
pub mod user;

pub use claim::{Found, reclaim};
pub use environment::describe_lab_to;
pub use error::{Error, Result};
pub use names::{LabName, Node};
pub use serve::serve;
pub use spec::{Content, HolderChoice, PolicyMaker, Spec};
