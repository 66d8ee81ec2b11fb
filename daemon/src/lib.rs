//! The lab: its namespaces and links, the packet holder and the control API.
//!
//! Each part uses only those above it:
//!
//! | Part | What it is for |
//! |---|---|
//! | `error`, `names` | What all the others share |
//! | `kernel` | Namespaces, netlink, processes and the clock |
//! | `user`, `settings` | Who asked for a lab, and what they asked for |
//! | `claim` | Owning a lab's name, and the record of what was made under it |
//! | `gateway` | The way out through the host |
//! | `network` | The lab's namespaces, links and holder |
//! | `attach` | Lending links out |
//! | `ports` | Relaying ports between the host and the terminals |
//! | `teardown` | Having the gateway, the network and attachments undo their own entries in the record |
//! | `control` | A running lab's state, its API, and its side of the origin |
//! | `process` | Starting, running and ending the daemon |

mod attach;
mod claim;
mod compat;
mod control;
mod error;
mod gateway;
mod kernel;
mod names;
mod network;
mod ports;
mod process;
mod settings;
mod teardown;
pub mod user;

pub use compat::{PolicyMaker, Spec, serve};
pub use error::{Error, Result};
pub use kernel::netns;
pub use leo_origin::{Content, Upstream};
pub use names::{LabName, Node};
pub use process::serve::serve_with;
pub use process::{doctor, launch};
pub use settings::{HolderChoice, LabSettings, Steering, SteeringLoader, SubnetChoice};
pub use teardown::{Found, reclaim, reclaim_dead, reclaim_temporary};
pub use user::environment::describe_lab_to;
