//! The daemon as a process: checking that it can run, starting it, its life, and ending it.

pub mod doctor;
pub mod launch;
pub(crate) mod serve;
