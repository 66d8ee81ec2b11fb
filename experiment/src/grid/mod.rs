//! Grids of datasets, users, policies and seeds.
//!
//! A [`Grid`] is a file. Its [`Plan`] is a list of [`Job`]s, each some policies on one trace. Finished jobs go
//! into a [`Journal`], under a hash of all that their results depend on, so a grid can be stopped, resumed,
//! and split between machines.

mod datasets;
mod file;
mod job;
mod journal;
mod plan;
mod work;

pub use file::Grid;
pub use job::Job;
pub use journal::Journal;
pub use plan::{Plan, Selection, Shard};
pub use work::{run_all_in_labs, simulate_all};

pub use crate::compat::lab::emulate_all;
