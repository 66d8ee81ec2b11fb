//! The types and functions of earlier releases, which cannot gain a field. Each converts to or from today's.

pub mod flags;
pub mod idle;
pub(crate) mod lab;
pub(crate) mod models;
pub(crate) mod run;
pub(crate) mod simulation;

pub mod outside {
    pub use leo_run::outside::{FAILED, OutsidePolicy as Outside, Responder as Correspondent, protocol};
    pub use leo_user::Launcher;
}
