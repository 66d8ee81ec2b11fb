mod grid;
mod journal;
mod work;

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use leo_daemon::user::User;
use leo_report::{Results, table};
use serde_json::json;

use crate::{interrupt, output};
use grid::{Grid, Run};
use journal::Journal;

/// Run a grid of datasets, users, policies and seeds; run it again to resume, or to merge its shards
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem eval paper --starlink traces --out results")]
pub struct Eval {
    /// A TOML file, or `paper` for the paper's experiments
    grid: PathBuf,
    /// The folder for finished runs, results.json, comparisons.csv and report.html
    #[arg(long, short, value_name = "DIR", default_value = "eval")]
    out: PathBuf,
    /// A folder of real Starlink traces, for the dataset called `starlink`
    #[arg(long, value_name = "DIR")]
    starlink: Option<PathBuf>,
    /// Run only these experiments
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    only: Vec<String>,
    /// Also run in real labs, which needs root
    #[arg(long)]
    emulate: bool,
    /// How many real labs run side by side
    #[arg(long, value_name = "N", default_value = "8", value_parser = clap::value_parser!(u8).range(1..))]
    labs: u8,
    /// Run part I of N, counting from 1
    #[arg(long, value_name = "I/N", value_parser = shard)]
    shard: Option<(usize, usize)>,
    /// Print one JSON document instead of tables
    #[arg(long)]
    json: bool,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
}

fn shard(text: &str) -> Result<(usize, usize), String> {
    let numbers =
        text.split_once('/').and_then(|(part, parts)| Some((part.parse().ok()?, parts.parse().ok()?)));
    numbers
        .filter(|(part, parts)| (1..=*parts).contains(part))
        .ok_or_else(|| "write I/N with I from 1 to N, such as 2/8".into())
}

/// Makes `runs` on so many threads, and stops at the first failure or at Ctrl-C.
fn work(
    runs: &[&Run],
    threads: usize,
    journal: &Journal,
    bar: &ProgressBar,
    make: impl Fn(&Run, usize) -> Result<Results> + Sync,
) -> Result<()> {
    let next = AtomicUsize::new(0);
    let worker = |number: usize| {
        while let Some(run) =
            runs.get(next.fetch_add(1, Ordering::Relaxed)).filter(|_| !interrupt::has_come())
        {
            bar.set_message(table::printable(&run.cell.experiment));
            let stored = make(run, number).and_then(|results| journal.add(&run.key, results));
            if stored.is_err() && !interrupt::has_come() {
                next.store(runs.len(), Ordering::Relaxed);
                return stored.with_context(|| {
                    format!(
                        "{} on {}, in experiment {:?}",
                        run.policies.join(","),
                        run.trace,
                        run.cell.experiment
                    )
                });
            }
            bar.inc(1);
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|number| scope.spawn(move || worker(number))).collect();
        workers
            .into_iter()
            .try_for_each(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// The runs' results in the grid's order, whoever made them and whenever.
fn merge(
    grid: &Grid,
    runs: &[Run],
    mut done: HashMap<String, Results>,
    mut warnings: Vec<String>,
) -> Results {
    let (mut traces, mut sessions, mut settings, mut seen) =
        (Vec::new(), Vec::new(), Vec::new(), HashSet::new());
    for (run, part) in runs.iter().filter_map(|run| Some((run, done.remove(&run.key)?))) {
        traces.extend(
            part.traces
                .into_iter()
                .filter(|trace| seen.insert(json!([trace.name, trace.sha256, trace.capacities.is_some()]))),
        );
        warnings.extend(part.warnings.into_iter().filter(|warning| seen.insert(json!(warning))));
        settings.extend(
            seen.insert(json!([run.cell, run.flags]))
                .then(|| json!({ "cell": run.cell, "flags": run.flags, "settings": part.settings })),
        );
        sessions.extend(part.sessions);
    }
    Results::new("eval", json!({ "grid": grid, "cells": settings }), traces, warnings, sessions)
}

impl Eval {
    fn emulate(&self, user: &User, runs: &[&Run], journal: &Journal, bar: &ProgressBar) -> Result<()> {
        let (_scratch, files) = user.acting(|| {
            let scratch = tempfile::tempdir()?;
            let files = runs
                .iter()
                .map(|run| Ok((&run.key, run.trace_file(scratch.path())?)))
                .collect::<Result<HashMap<_, _>>>()?;
            anyhow::Ok((scratch, files))
        })??;
        work(runs, self.labs.into(), journal, bar, |run, number| {
            run.emulate(&files[&run.key], &format!("eval{}x{number}", std::process::id()))
        })
    }

    pub fn run(self) -> Result<()> {
        let (user, (part, parts)) = (User::invoking(), self.shard.unwrap_or((1, 1)));
        if self.emulate {
            leo_daemon::doctor::require_root()?;
        }
        let (grid, (runs, warnings), journal) = user.acting(|| {
            let grid = Grid::load(&self.grid)?;
            let plan = grid.plan(&self.grid, &self.only, self.starlink.as_deref(), self.emulate)?;
            anyhow::Ok((grid, plan, Journal::open(&self.out.join("runs"), &format!("{part}-of-{parts}"))?))
        })??;
        let own = runs.iter().skip(part - 1).step_by(parts).filter(|run| !journal.has(&run.key));
        let (emulated, simulated): (Vec<&Run>, Vec<&Run>) = own.partition(|run| run.cell.emulated);
        let left = emulated.len() + simulated.len();
        if !self.quiet {
            output::tell(format_args!("{left} of the grid's {} runs to make", runs.len()));
        }
        interrupt::catch()?;
        let bar = output::progress(left as u64, self.quiet);
        // The labs come first, so that no simulation takes their cores.
        self.emulate(&user, &emulated, &journal, &bar)?;
        user.become_for_good()?;
        work(&simulated, rayon::current_num_threads(), &journal, &bar, |run, _| run.simulate())?;
        bar.finish_and_clear();
        ensure!(
            !interrupt::has_come(),
            "interrupted; the finished runs are kept, and the same command goes on from them"
        );
        if self.shard.is_some() {
            output::tell(format_args!(
                "shard {part} of {parts} is done; when all are, run the same command without --shard to merge them"
            ));
            return Ok(());
        }
        let results = merge(&grid, &runs, journal.into_results(), warnings);
        results.save(&self.out)?;
        output::write(|out| {
            if self.json {
                results.write_json(out)
            } else {
                out.write_all(table::comparisons(&results.sessions).as_bytes())
            }
        })?;
        output::warn(&results.warnings);
        Ok(())
    }
}
