//! Finished jobs, one JSON line each, in a file for each shard. Only whole lines count, so a job
//! that was cut off is simply made again.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use leo_report::Document;

use crate::{Error, Result};

/// What a job's results depend on, as three hashes. It is stored as the three with colons between them.
#[derive(Debug, Clone)]
pub(super) struct Key {
    /// The cell, the flags, and the files that the grid names. Older journals have this part alone.
    pub named: String,
    /// What those files name in turn: a scenario's traces, and a video's sizes.
    pub reached: String,
    pub program: &'static str,
}

impl std::fmt::Display for Key {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}:{}", self.named, self.reached, self.program)
    }
}

struct Pages {
    /// This shard's.
    file: File,
    /// Every shard's, by their jobs' keys.
    done: BTreeMap<String, Document>,
    keeps_other_builds: bool,
}

impl Pages {
    /// Where the same job is stored, whichever build made it.
    fn of_any_build(&self, key: &Key) -> Option<String> {
        let start = format!("{}:{}:", key.named, key.reached);
        let next = self.done.range(start.clone()..).next().filter(|(stored, _)| stored.starts_with(&start));
        next.or(self.done.get_key_value(&key.named)).map(|(stored, _)| stored.clone())
    }

    fn find(&self, key: &Key) -> Option<String> {
        let own = Some(key.to_string()).filter(|own| self.done.contains_key(own));
        own.or_else(|| self.of_any_build(key).filter(|_| self.keeps_other_builds))
    }
}

pub struct Journal(Mutex<Pages>);

fn read_all(folder: &Path) -> io::Result<BTreeMap<String, Document>> {
    let mut done = BTreeMap::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.extension().is_some_and(|ending| ending == "jsonl") {
            for line in BufReader::new(File::open(path)?).split(b'\n') {
                done.extend(serde_json::from_slice::<(String, Document)>(&line?).ok());
            }
        }
    }
    Ok(done)
}

impl Journal {
    /// Reads every shard's file in `folder`, and opens the one called `name` to add to.
    pub fn open(folder: &Path, name: &str) -> Result<Self> {
        let path = folder.join(format!("{name}.jsonl"));
        let opened =
            fs::create_dir_all(folder).and_then(|()| File::options().append(true).create(true).open(&path));
        let file = opened.map_err(|error| Error::JournalUnwritable { path: path.clone(), error })?;
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::JournalBusy(path));
        }
        let done =
            read_all(folder).map_err(Error::doing(format!("read the runs in {}", folder.display())))?;
        Ok(Self(Mutex::new(Pages { file, done, keeps_other_builds: false })))
    }

    fn pages(&self) -> MutexGuard<'_, Pages> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts the runs that other builds of the program made as finished.
    pub fn keep_other_builds(&self) {
        self.pages().keeps_other_builds = true;
    }

    /// Whether this very build has made the job.
    pub(super) fn has_own(&self, key: &Key) -> bool {
        self.pages().done.contains_key(&key.to_string())
    }

    pub(super) fn has_from_any_build(&self, key: &Key) -> bool {
        self.pages().of_any_build(key).is_some()
    }

    pub(super) fn has(&self, key: &Key) -> bool {
        self.pages().find(key).is_some()
    }

    pub(super) fn add(&self, key: &Key, results: Document) -> Result<()> {
        let key = key.to_string();
        // The break comes first, to end any line that a crash left open.
        let mut line = vec![b'\n'];
        let stored = serde_json::to_writer(&mut line, &(&key, &results)).map_err(io::Error::from);
        let mut pages = self.pages();
        stored.and_then(|()| pages.file.write_all(&line)).map_err(Error::doing("store a finished run"))?;
        pages.done.insert(key, results);
        Ok(())
    }

    pub(super) fn take(&self, key: &Key) -> Option<Document> {
        let mut pages = self.pages();
        let stored = pages.find(key)?;
        pages.done.remove(&stored)
    }
}
