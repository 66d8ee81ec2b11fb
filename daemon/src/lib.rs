//! The lab: its namespaces and links, the packet holder, the control API and the video origin.
//!
//! Each part uses only those above it:
//!
//! | Part | What it is for |
//! |---|---|
//! | `error`, `names`, `http` | What all the others share |
//! | `kernel` | Namespaces, netlink, processes and the clock |
//! | `user`, `spec` | Who asked for a lab, and what they asked for |
//! | `gateway` | The way out through the host |
//! | `claim` | Owning a lab's name, and reclaiming what was made under it |
//! | `network` | The lab's namespaces, links and holder |
//! | `attach` | Lending links out. `claim` calls it to fetch them back |
//! | `origin` | The video server |
//! | `control` | A running lab's state, and its API |
//! | `process` | Starting, running and ending the daemon |

mod attach;
mod claim;
mod control;
mod error;
mod gateway;
mod http;
mod kernel;
mod names;
mod network;
mod origin;
mod process;
mod spec;
pub mod user;

pub use claim::{Found, reclaim, reclaim_dead};
pub use error::{Error, Result};
pub use kernel::netns;
pub use names::{LabName, Node};
pub use process::serve::serve;
pub use process::{doctor, launch};
pub use spec::{Content, HolderChoice, PolicyMaker, Spec, SubnetChoice};
pub use user::environment::describe_lab_to;
