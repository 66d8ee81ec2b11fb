//! The user behind `sudo`: their ids, the environment that they had, and starting programs as them.

mod account;
mod launcher;
mod sudo;

pub use account::Account;
pub use launcher::Launcher;
pub use sudo::{is_sudo, settings_dropped_by_sudo};
