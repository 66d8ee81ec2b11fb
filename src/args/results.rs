//! Flags that say where results go.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use leo_api::Remarks;
use leo_experiment::{Thresholds, latency_fault};
use leo_report::{Document, LinkReport, table};
use nix::unistd::{AccessFlags, eaccess};

use crate::output;

#[derive(clap::Args)]
#[command(next_help_heading = "Results")]
pub struct ResultArgs {
    /// Print one JSON document instead of a table
    #[arg(long)]
    pub json: bool,
    /// Write results.json, chunks.csv and report.html into this folder
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Fail if any session's QoE is below this
    #[arg(long, value_name = "QOE", allow_negative_numbers = true, value_parser = finite)]
    min_qoe: Option<f64>,
    /// Fail if any session stalls for longer than this in all
    #[arg(long, value_name = "TIME", value_parser = leo_traces::units::duration)]
    max_stall: Option<std::time::Duration>,
    /// Fail if any live session's mean latency is over this
    #[arg(long, value_name = "TIME", value_parser = leo_traces::units::duration)]
    max_live_latency: Option<std::time::Duration>,
    /// Fail if any session has fewer chunks than this
    #[arg(long, value_name = "N")]
    min_chunks: Option<usize>,
    /// Show no progress
    #[arg(long, short)]
    pub quiet: bool,
}

fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number: &f64| number.is_finite()).ok_or("write a number, such as 1.5")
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

    pub fn has_threshold(&self) -> bool {
        self.thresholds() != Thresholds::default() || self.max_live_latency.is_some()
    }

    fn thresholds(&self) -> Thresholds {
        Thresholds { min_qoe: self.min_qoe, max_stall: self.max_stall, min_chunks: self.min_chunks }
    }

    /// Prints and stores the results, and then fails if a session did not finish or missed a threshold.
    pub fn deliver(&self, results: &Document) -> Result<()> {
        self.deliver_with(results, &[])
    }

    /// The same, with the origin's remarks on each session.
    pub fn deliver_with(&self, results: &Document, remarks: &[Remarks]) -> Result<()> {
        self.deliver_all(results, remarks, &[])
    }

    /// The same, with the labs' links.
    pub fn deliver_all(&self, results: &Document, remarks: &[Remarks], links: &[LinkReport]) -> Result<()> {
        let saved = self.out.as_ref().map(|folder| {
            let mut drafts = results.drafts(remarks, folder)?;
            if !links.is_empty() {
                LinkReport::draft_all(links, folder, "link.html", &mut drafts)?;
            }
            drafts.commit()
        });
        if self.json {
            output::write(|out| results.write_json_with(remarks, out))?
        } else {
            output::print(table::summaries(&results.summary))?
        }
        if results.sessions.iter().any(|session| session.estimated) && !self.json {
            output::print(format_args!("{}\n", table::ESTIMATED))?;
        }
        output::warn(&results.warnings);
        saved.transpose()?;
        if let Some(folder) = self.out.as_ref().filter(|_| !self.quiet) {
            output::tell(format_args!("report: {}", folder.join("report.html").display()));
        }
        self.judge(results, remarks)
    }

    /// Fails if a session did not finish, missed a threshold, or is not known to have met one.
    pub fn judge(&self, results: &Document, remarks: &[Remarks]) -> Result<()> {
        let thresholds = self.thresholds();
        let mut failed = results.sessions.iter().enumerate().filter_map(|(at, session)| {
            let doubts = remarks.get(at).map_or(&[][..], |remarks| &remarks.unknown);
            let late = || latency_fault(self.max_live_latency?, session, doubts);
            Some((
                session,
                thresholds.fault_of(session).or_else(|| thresholds.unknown_of(doubts)).or_else(late)?,
            ))
        });
        let Some((first, fault)) = failed.next() else { return Ok(()) };
        let others = match failed.count() {
            0 => String::new(),
            count => format!(", and {count} more"),
        };
        bail!("{} on {}{others}: {fault}; the results so far are kept", first.policy, first.trace)
    }
}
