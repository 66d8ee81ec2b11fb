//! A file for each subcommand.

pub mod doctor;
pub mod down;
pub mod eval;
pub mod exec;
pub mod handoff;
pub mod manual;
pub mod obstruct;
pub mod play;
pub mod report;
pub mod results;
pub mod run;
pub mod seek;
pub mod sim;
pub mod status;
pub mod trace;
pub mod train;
pub mod up;
pub mod video;
pub mod watch;
pub mod weight;

/// Runs a future on the calling thread, so that its sockets are in that thread's namespace.
pub fn block_on<T>(work: impl Future<Output = T>) -> anyhow::Result<T> {
    Ok(tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work))
}
