//! A grid's file.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{CommandFactory, FromArgMatches};
use leo_policy::PolicyName;
use leo_run::RunSettings;
use leo_run::flags::SimFlags;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const CURE: &str = "docs/experiments.md lists the keys of a grid";
const PAPER: &str = include_str!("../../../experiments/paper.toml");
const AUTHORS: &str = include_str!("../../../experiments/authors.toml");
/// The flags, by their fields' names, that an experiment's own keys set.
const SET_BY_KEYS: [&str; 4] = ["policies", "users", "background", "seed"];

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Grid {
    #[serde(rename = "experiment")]
    pub(super) experiments: Vec<Experiment>,
    #[serde(skip)]
    pub(super) path: PathBuf,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Experiment {
    pub name: toml::Spanned<String>,
    pub datasets: Vec<String>,
    /// Each is a name, and then any flags of its own.
    pub policies: Vec<String>,
    users: Option<Vec<usize>>,
    /// Background users make up this total.
    pub among: Option<usize>,
    seeds: Option<Vec<u64>>,
    #[serde(default)]
    pub flags: Vec<String>,
    /// Only the first so many of each dataset.
    pub traces: Option<usize>,
    #[serde(default)]
    pub keep_chunks: bool,
    /// `true` runs it only with `--emulate`, and `false` never in real labs.
    pub emulate: Option<bool>,
    #[serde(skip)]
    line: usize,
}

/// One of an experiment's `policies`, or several in a row that have the same flags.
#[derive(Clone)]
pub(super) struct Entry {
    /// All but the crowd's numbers and the seed.
    pub run: RunSettings,
    /// As written after the policy's name.
    pub own_flags: String,
}

/// The flags of `sim` that a grid may have.
#[derive(clap::Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    sim: SimFlags,
    traces: Vec<OsString>,
    #[arg(long)]
    out: Option<OsString>,
    #[arg(long)]
    json: bool,
    // These say how `sim` ends, and change no result.
    #[arg(long, short)]
    quiet: bool,
    #[arg(long, allow_negative_numbers = true)]
    min_qoe: Option<String>,
    #[arg(long)]
    max_stall: Option<String>,
    #[arg(long)]
    min_chunks: Option<String>,
}

fn parse<'a>(words: impl Iterator<Item = &'a str>) -> Result<RunSettings> {
    let brief = |error: clap::Error| {
        Error::Flags(
            error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: ").into(),
        )
    };
    let matches = Flags::command().try_get_matches_from(words).map_err(brief)?;
    let flags = Flags::from_arg_matches(&matches).map_err(brief)?;
    if !flags.traces.is_empty() || flags.out.is_some() || flags.json {
        return Err(Error::Conflict("its flags name a trace or an output; traces go in `datasets`"));
    }
    if SET_BY_KEYS.iter().any(|name| matches.value_source(name) == Some(ValueSource::CommandLine)) {
        return Err(Error::Conflict(
            "its flags have --policy, --users, --background or --seed; use `policies`, `users`, `among` and `seeds`",
        ));
    }
    let mut run = flags.sim.run();
    run.times_decisions = false;
    Ok(run)
}

fn has_repeats<T: PartialEq>(list: &[T]) -> bool {
    (1..list.len()).any(|at| list[..at].contains(&list[at]))
}

impl Experiment {
    pub fn users(&self) -> &[usize] {
        self.users.as_deref().unwrap_or(&[1])
    }

    pub fn seeds(&self) -> &[u64] {
        self.seeds.as_deref().unwrap_or(&[0])
    }

    pub fn check(&self) -> Result<()> {
        let lengths = [self.datasets.len(), self.policies.len(), self.users().len(), self.seeds().len()];
        if lengths.contains(&0) || self.traces == Some(0) {
            return Err(Error::Conflict("it has nothing to run; fill its lists"));
        }
        let repeats = [&self.datasets, &self.policies].into_iter().any(|list| has_repeats(list));
        if repeats || has_repeats(self.users()) || has_repeats(self.seeds()) {
            return Err(Error::Conflict("one of its lists has an entry twice; remove one"));
        }
        Ok(())
    }

    /// With `are_joined`, neighbours that have the same flags become one entry, which reads each trace once.
    pub fn entries(&self, are_joined: bool) -> Result<Vec<Entry>> {
        let mut entries: Vec<Entry> = Vec::new();
        for text in &self.policies {
            let (names, own_flags) = match text.trim().split_once(' ') {
                // A command takes the rest of the text.
                Some(parts) if !parts.0.contains("exec:") => parts,
                _ => (text.trim(), ""),
            };
            let policies = PolicyName::list(names).map_err(Error::Flags)?;
            match entries.last_mut() {
                Some(last) if are_joined && last.own_flags == own_flags => last.run.policies.extend(policies),
                _ => {
                    let mut run =
                        parse(own_flags.split_whitespace().chain(self.flags.iter().map(String::as_str)))?;
                    run.policies = policies;
                    entries.push(Entry { run, own_flags: own_flags.into() });
                }
            }
        }
        Ok(entries)
    }
}

impl Grid {
    /// Reads a file. `paper` is the built-in grid, unless a file has that name.
    pub fn load(path: &Path) -> Result<Self> {
        let text = match path.to_str() {
            Some("paper") if !path.is_file() => PAPER.into(),
            _ => leo_traces::read::text::read_to_string(path)?,
        };
        Self::parse(&text, path)
    }

    /// The paper's experiments in its authors' setting.
    pub fn authors() -> Result<Self> {
        Self::parse(AUTHORS, Path::new("paper"))
    }

    fn parse(text: &str, path: &Path) -> Result<Self> {
        let mut grid: Self = toml::from_str(text)
            .map_err(|error| leo_traces::Error::toml(&error, text, CURE).in_file(path))?;
        grid.path = path.into();
        for experiment in &mut grid.experiments {
            experiment.line = text[..experiment.name.span().start].matches('\n').count() + 1;
        }
        Ok(grid)
    }

    /// Says which experiment has the `fault`.
    pub(super) fn blame(&self, experiment: &Experiment, fault: Error) -> Error {
        Error::Experiment {
            file: self.path.display().to_string(),
            line: experiment.line,
            name: experiment.name.to_string(),
            fault: fault.into(),
        }
    }
}
