//! Putting a container, a device or a second terminal behind a terminal's dish.
//!
//! A link changes namespace: the terminal's own goes to the guest, or one of the host's comes to the terminal.
//! How to undo that is written down first, and the other namespace is pinned beside that record, so that
//! [`undo_all`] works after any crash.

mod borrowed;
mod lent;
mod loan;
mod record;
mod terminal;

pub(crate) use loan::undo_all;
pub(crate) use terminal::{Loan, Terminal};
