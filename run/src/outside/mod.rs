//! Policies that are not built in: another program, or a caller's own function. `docs/protocol.md` has the protocol.

mod policy;
mod program;
pub mod protocol;

pub use policy::{FAILED, OutsidePolicy, Responder};
#[doc(hidden)]
pub use program::files_of;
pub(crate) use program::start;
