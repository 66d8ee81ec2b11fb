//! Finished runs, one JSON line each, in a file for each shard. Only whole lines count, so a run
//! that was cut off is simply made again.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow};
use leo_report::Results;

pub struct Journal {
    file: Mutex<(File, HashMap<String, Results>)>,
}

impl Journal {
    /// Reads every shard's file in `folder`, and opens the one called `name` to add to.
    pub fn open(folder: &Path, name: &str) -> Result<Self> {
        let path = folder.join(format!("{name}.jsonl"));
        let open = || {
            fs::create_dir_all(folder).and_then(|()| File::options().append(true).create(true).open(&path))
        };
        let own =
            open().with_context(|| format!("cannot write {}, so choose another --out", path.display()))?;
        if let Err(fs::TryLockError::WouldBlock) = own.try_lock() {
            return Err(anyhow!(
                "another eval is writing {}; wait for it, or choose another --out",
                path.display()
            ));
        }
        let mut done = HashMap::new();
        for entry in fs::read_dir(folder)?
            .flatten()
            .filter(|entry| entry.path().extension().is_some_and(|ending| ending == "jsonl"))
        {
            let lines = BufReader::new(
                File::open(entry.path())
                    .with_context(|| format!("cannot read {}", entry.path().display()))?,
            )
            .split(b'\n');
            done.extend(
                lines
                    .map_while(Result::ok)
                    .filter_map(|line| serde_json::from_slice::<(String, Results)>(&line).ok()),
            );
        }
        Ok(Self { file: Mutex::new((own, done)) })
    }

    pub fn has(&self, key: &str) -> bool {
        self.file.lock().unwrap_or_else(PoisonError::into_inner).1.contains_key(key)
    }

    pub fn add(&self, key: &str, results: Results) -> Result<()> {
        // The break comes first, to end any line that a crash left open.
        let line = format!("\n{}", serde_json::to_string(&(key, &results))?);
        let mut locked = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        locked.0.write_all(line.as_bytes()).context("cannot store a finished run")?;
        locked.1.insert(key.into(), results);
        Ok(())
    }

    pub fn into_results(self) -> HashMap<String, Results> {
        self.file.into_inner().unwrap_or_else(PoisonError::into_inner).1
    }
}
