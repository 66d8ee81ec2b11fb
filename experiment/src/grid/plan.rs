//! The jobs that a grid stands for, and putting their results together.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use leo_policy::results::Cell;
use leo_report::Document;
use leo_run::idle;
use leo_traces::WarningKind;
use rayon::prelude::*;
use serde_json::json;

use super::datasets::{NamedTrace, traces_of};
use super::file::{Experiment, Grid};
use super::job::{Job, Setting};
use super::journal::Journal;
use crate::{Error, Result};

const MOST_RUNS: usize = 1_000_000;

/// Which of a grid's experiments to run, and where.
#[derive(Debug, Clone, Default)]
pub struct Selection {
    /// Experiments by name; none means all.
    pub only: Vec<String>,
    /// The folder for the dataset called `starlink`.
    pub starlink: Option<PathBuf>,
    /// Use real labs as well as the simulator.
    pub emulates: bool,
    /// Let the grid name programs as policies, which are then run.
    pub allows_exec: bool,
}

/// Every `of`th job, from the `part`th on. Both count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shard {
    pub part: usize,
    pub of: usize,
}

impl Shard {
    pub const WHOLE: Self = Self { part: 1, of: 1 };
}

impl std::str::FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let parse = |(part, of): (&str, &str)| Some(Self { part: part.parse().ok()?, of: of.parse().ok()? });
        let shard = text.split_once('/').and_then(parse).filter(|shard| (1..=shard.of).contains(&shard.part));
        shard.ok_or("write I/N with I from 1 to N, such as 2/8")
    }
}

pub struct Plan {
    grid: Grid,
    pub jobs: Vec<Job>,
    /// The experiments that lack the dataset `starlink`.
    left_out: Vec<String>,
}

/// For the simulator `false`, and for real labs `true`.
fn places(experiment: &Experiment, grid: &Grid, emulates: bool) -> &'static [bool] {
    let is_any_marked = grid.experiments.iter().any(|each| each.emulate == Some(true));
    match experiment.emulate {
        Some(true) if !emulates => &[],
        marked if emulates && marked.unwrap_or(!is_any_marked) => &[false, true],
        _ => &[false],
    }
}

/// Every setting of one dataset, in the order of the grid's results.
fn settings(experiment: &Experiment, dataset: &str, places: &[bool]) -> Result<Vec<Setting>> {
    let mut settings = Vec::new();
    for &emulated in places {
        // In real labs, each policy is a job of its own.
        let entries = experiment.entries(!emulated)?;
        for &users in experiment.users() {
            for &seed in experiment.seeds() {
                let cell = Cell {
                    experiment: experiment.name.to_string(),
                    dataset: dataset.into(),
                    users,
                    emulated,
                    seed,
                };
                for entry in &entries {
                    settings.push(Setting::new(experiment, entry, cell.clone())?);
                }
            }
        }
    }
    Ok(settings)
}

/// The jobs of one dataset, if there are no more than `room`.
fn jobs_of(
    experiment: &Experiment,
    dataset: &str,
    traces: &[NamedTrace],
    places: &[bool],
    room: usize,
) -> Result<Vec<Job>> {
    if traces.is_empty() {
        return Err(Error::EmptyDataset(dataset.into()));
    }
    let counts =
        [traces.len(), experiment.users().len(), experiment.seeds().len(), experiment.policies.len()];
    if counts.into_iter().fold(1, usize::saturating_mul) > room {
        return Err(Error::TooManyRuns(MOST_RUNS));
    }
    let settings = settings(experiment, dataset, places)?;
    let hashes: Vec<_> = traces.par_iter().map(|trace| trace.hashes(&settings[0].run)).collect();
    let mut jobs = Vec::new();
    for setting in settings.into_iter().map(Arc::new) {
        for (trace, hash) in traces.iter().zip(&hashes) {
            jobs.push(Job::new(setting.clone(), trace.clone(), hash));
        }
    }
    Ok(jobs)
}

impl Plan {
    /// Checks the whole grid, so that nothing runs if any of it is wrong.
    pub fn new(grid: Grid, selection: &Selection) -> Result<Self> {
        let names: Vec<String> = grid.experiments.iter().map(|each| each.name.to_string()).collect();
        if let Some(unknown) = selection.only.iter().find(|name| !names.contains(name)) {
            return Err(Error::UnknownExperiment { name: unknown.clone(), known: names });
        }
        let mut plan = Self { grid, jobs: Vec::new(), left_out: Vec::new() };
        for (number, name) in names.iter().enumerate() {
            if !selection.only.is_empty() && !selection.only.contains(name) {
                continue;
            }
            let added = match names[..number].contains(name) {
                true => Err(Error::Conflict("another has that name; rename one")),
                false => plan.add(number, selection),
            };
            added.map_err(|fault| plan.grid.blame(&plan.grid.experiments[number], fault))?;
        }
        if plan.jobs.is_empty() {
            return Err(Error::NothingToRun(plan.grid.path.display().to_string()));
        }
        Ok(plan)
    }

    fn add(&mut self, number: usize, selection: &Selection) -> Result<()> {
        let experiment = &self.grid.experiments[number];
        let places = places(experiment, &self.grid, selection.emulates);
        if places.is_empty() {
            return Ok(());
        }
        experiment.check()?;
        let mut names = experiment.entries(true)?.into_iter().flat_map(|entry| entry.run.policies);
        if let Some(name) = names.find(|name| name.command().is_some() && !selection.allows_exec) {
            return Err(Error::Flags(format!(
                "{:?} runs a program; if you trust it, give --allow-exec",
                name.spelling()
            )));
        }
        let folder = self.grid.path.parent().unwrap_or(Path::new(""));
        for dataset in &experiment.datasets {
            let Some(mut traces) = traces_of(dataset, folder, selection.starlink.as_deref())? else {
                self.left_out.push(experiment.name.to_string());
                continue;
            };
            traces.truncate(experiment.traces.unwrap_or(usize::MAX));
            let room = MOST_RUNS.saturating_sub(self.jobs.len());
            self.jobs.extend(jobs_of(experiment, dataset, &traces, places, room)?);
        }
        Ok(())
    }

    /// The jobs of a shard that the journal does not have.
    pub fn pending(&self, shard: Shard, journal: &Journal) -> Vec<&Job> {
        self.jobs.iter().skip(shard.part - 1).step_by(shard.of).filter(|job| !journal.has(&job.key)).collect()
    }

    /// How many jobs the journal has only from other builds of the program.
    pub fn of_other_builds(&self, journal: &Journal) -> usize {
        self.jobs
            .iter()
            .filter(|job| !journal.has_own(&job.key) && journal.has_from_any_build(&job.key))
            .count()
    }

    /// A warning for each flag that changes nothing in any run that is given it.
    pub fn idle_flags(&self) -> Vec<String> {
        // By experiment and flag, the warning, until a run turns out to use the flag.
        let mut verdicts: BTreeMap<(&str, &str), Option<String>> = BTreeMap::new();
        for jobs in self.jobs.chunk_by(|a, b| Arc::ptr_eq(&a.setting, &b.setting)) {
            let Setting { cell, run, flags, .. } = &*jobs[0].setting;
            let warnings = if cell.emulated { idle::of_run(run) } else { idle::of_simulation(run) };
            for flag in flags.iter().filter_map(|word| word.split('=').next()) {
                let warning =
                    warnings.iter().find(|warning| warning.kind == WarningKind::IdleFlag(flag.into()));
                let verdict =
                    verdicts.entry((&cell.experiment, flag)).or_insert(warning.map(ToString::to_string));
                verdict.take_if(|_| warning.is_none());
            }
        }
        let idle = verdicts.into_iter().filter_map(|((name, _), warning)| Some((name, warning?)));
        idle.map(|(name, warning)| format!("experiment {name:?}: {warning}")).collect()
    }

    /// The jobs' results in the grid's order, whoever made them and whenever.
    pub fn document(&self, journal: Journal) -> Document {
        let borrowed = self.of_other_builds(&journal);
        let (mut traces, mut sessions, mut cells, mut warnings) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        if !self.left_out.is_empty() {
            let experiments = self.left_out.join(", ");
            warnings.push(format!(
                "real Starlink traces were left out of {experiments}; give a folder of them with --starlink"
            ));
        }
        if borrowed > 0 {
            warnings.push(format!("{borrowed} runs were made by another build of leo-netem"));
        }
        let mut seen = HashSet::new();
        let mut is_new = |identity: serde_json::Value| seen.insert(identity);
        for job in &self.jobs {
            let Some(part) = journal.take(&job.key) else { continue };
            let Setting { cell, flags, .. } = &*job.setting;
            if is_new(json!([cell, flags])) {
                cells.push(json!({ "cell": cell, "flags": flags, "settings": part.settings }));
            }
            traces.extend(
                part.traces
                    .into_iter()
                    .filter(|trace| is_new(json!([trace.name, trace.sha256, trace.capacities.is_some()]))),
            );
            warnings.extend(part.warnings.into_iter().filter(|warning| is_new(json!(warning))));
            sessions.extend(part.sessions);
        }
        Document::new("eval", json!({ "grid": self.grid, "cells": cells }), traces, warnings, sessions)
    }
}
