//! Finished jobs, one JSON line each, in a file for each shard. Only whole lines count, so a job
//! that was cut off is simply made again.

use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use leo_report::Results;

use crate::{Error, Result};

struct Pages {
    /// This shard's.
    file: File,
    /// Every shard's, by their jobs' keys.
    done: HashMap<String, Results>,
}

pub struct Journal(Mutex<Pages>);

fn read_all(folder: &Path) -> io::Result<HashMap<String, Results>> {
    let mut done = HashMap::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.extension().is_some_and(|ending| ending == "jsonl") {
            for line in BufReader::new(File::open(path)?).split(b'\n') {
                done.extend(serde_json::from_slice::<(String, Results)>(&line?).ok());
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
        Ok(Self(Mutex::new(Pages { file, done })))
    }

    fn pages(&self) -> MutexGuard<'_, Pages> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn has(&self, key: &str) -> bool {
        self.pages().done.contains_key(key)
    }

    pub fn add(&self, key: &str, results: Results) -> Result<()> {
        // The break comes first, to end any line that a crash left open.
        let mut line = vec![b'\n'];
        let stored = serde_json::to_writer(&mut line, &(key, &results)).map_err(io::Error::from);
        let mut pages = self.pages();
        stored.and_then(|()| pages.file.write_all(&line)).map_err(Error::doing("store a finished run"))?;
        pages.done.insert(key.into(), results);
        Ok(())
    }

    pub fn into_results(self) -> HashMap<String, Results> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).done
    }
}
