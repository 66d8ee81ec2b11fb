//! Flags that say where results go.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use leo_report::{Results, table};
use nix::unistd::{AccessFlags, eaccess};

use crate::output;

#[derive(clap::Args)]
#[command(next_help_heading = "Results")]
pub struct ResultArgs {
    /// Print one JSON document instead of a table
    #[arg(long)]
    json: bool,
    /// Write results.json and chunks.csv into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Show no progress
    #[arg(long, short)]
    pub quiet: bool,
}

/// Whether `folder` can be made and written into.
pub fn check_writable(folder: &Path) -> Result<()> {
    let absolute = std::path::absolute(folder)?;
    let nearest = absolute.ancestors().find(|path| fs::symlink_metadata(path).is_ok()).unwrap_or(&absolute);
    let usable = if nearest.is_dir() {
        eaccess(nearest, AccessFlags::W_OK | AccessFlags::X_OK)
    } else {
        Err(nix::Error::ENOTDIR)
    };
    usable.with_context(|| format!("cannot write into {}, so choose another --out", folder.display()))
}

impl ResultArgs {
    /// Fails now, and not after a long run, if the results could not be written.
    pub fn check(&self) -> Result<()> {
        self.out.as_deref().map_or(Ok(()), check_writable)
    }

    /// Prints and stores the results, and then fails if a session did not finish.
    pub fn deliver(&self, results: &Results) -> Result<()> {
        let saved = self.out.as_ref().map(|folder| results.save(folder));
        if self.json {
            output::write(|out| results.write_json(out))?
        } else {
            output::print(table::policies(&results.summary))?
        }
        output::warn(&results.warnings);
        saved.transpose()?;
        let mut unfinished =
            results.sessions.iter().filter_map(|session| Some((session, session.error.as_ref()?)));
        match unfinished.next() {
            Some((first, error)) => {
                let others = Some(unfinished.count())
                    .filter(|&count| count > 0)
                    .map_or(String::new(), |count| format!(", and {count} more"));
                bail!("{} on {}{others}: {error}; the results so far are kept", first.policy, first.trace)
            }
            None => Ok(()),
        }
    }
}
