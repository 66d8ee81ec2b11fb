//! Waiting on a run: for a future, a thread, or an interruption.

use std::time::Duration;

use leo_run::Observer;

use crate::{Error, Result};

/// How often a run asks whether it has been interrupted.
pub(crate) const POLL: Duration = Duration::from_millis(50);

pub(crate) async fn interrupted(observer: &dyn Observer) {
    while !observer.is_interrupted() {
        tokio::time::sleep(POLL).await;
    }
}

/// Runs a future on the calling thread, so that its sockets are in that thread's namespace.
pub fn block_on<T>(work: impl Future<Output = T>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    Ok(runtime.map_err(Error::doing("start a runtime"))?.block_on(work))
}

/// Waits for a thread, and passes on its panic.
pub(crate) fn join<T>(thread: std::thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
