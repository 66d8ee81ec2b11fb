//! Making jobs side by side, and storing each as it ends.

use std::sync::atomic::{AtomicUsize, Ordering};

use leo_daemon::LabSettings;
use leo_report::Document;
use leo_run::{Observer, outside, simulate};

use super::job::Job;
use super::journal::Journal;
use crate::lab::renamed;
use crate::waiting::join;
use crate::{Error, Result, Rights, run_in_labs};

/// Passes on all but the news of single players, of which a grid has too many.
struct NotesOnly<'a>(&'a dyn Observer);

impl Observer for NotesOnly<'_> {
    fn note(&self, about: &str, note: &str) {
        self.0.note(about, note);
    }

    fn is_interrupted(&self) -> bool {
        self.0.is_interrupted()
    }
}

/// A policy's crash is no result, and must not be stored as one.
fn unless_a_policy_failed(results: Document) -> Result<Document> {
    let mut errors = results.sessions.iter().filter_map(|session| session.error.clone());
    errors
        .find(|error| error.starts_with(outside::FAILED))
        .map_or(Ok(results), |error| Err(Error::Unfit(error)))
}

/// Stops at the first failure, or when it is interrupted. `make` is also given its thread's number.
fn make_all(
    jobs: &[&Job],
    threads: usize,
    journal: &Journal,
    observer: &dyn Observer,
    make: impl Fn(&Job, usize) -> Result<Document> + Sync,
) -> Result<()> {
    let next = AtomicUsize::new(0);
    let work = |thread: usize| {
        while let Some(job) = jobs.get(next.fetch_add(1, Ordering::Relaxed)) {
            let made = if observer.is_interrupted() { Err(Error::Interrupted) } else { make(job, thread) };
            // A player that was interrupted has results, but not the job's.
            if observer.is_interrupted() {
                return Err(Error::Interrupted);
            }
            if let Err(fault) = made
                .and_then(unless_a_policy_failed)
                .and_then(|results| journal.add(&job.key, job.label(results)))
            {
                next.store(jobs.len(), Ordering::Relaxed);
                return Err(job.blame(fault));
            }
            observer.stored(&job.cell().experiment);
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|thread| scope.spawn(move || work(thread))).collect();
        workers.into_iter().try_for_each(join)
    })
}

pub fn simulate_all(jobs: &[&Job], journal: &Journal, observer: &dyn Observer) -> Result<()> {
    make_all(jobs, rayon::current_num_threads(), journal, observer, |job, _| {
        Ok(simulate(job.settings(), std::slice::from_ref(job.source()), &NotesOnly(observer))?)
    })
}

/// Runs so many `labs` at a time, each named as `template` is, with a number after it.
/// A session that gave up is a result like any other.
pub fn run_all_in_labs(
    jobs: &[&Job],
    labs: usize,
    template: &LabSettings,
    rights: Rights,
    journal: &Journal,
    observer: &dyn Observer,
) -> Result<()> {
    make_all(jobs, labs, journal, observer, |job, thread| {
        run_in_labs(
            job.settings(),
            job.source(),
            &renamed(template, &format!("x{thread}"))?,
            rights,
            &NotesOnly(observer),
        )
    })
}
