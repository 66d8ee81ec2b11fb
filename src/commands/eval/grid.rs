//! A grid file, and the runs that it stands for.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Parser;
use leo_policy::results::Cell;
use leo_traces::prepare::Source;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::commands::sim::Sim;

const CURE: &str = "docs/experiments.md lists the keys of a grid";
const MOST_RUNS: usize = 1_000_000;
/// The dataset that `--starlink` names.
const STARLINK: &str = "starlink";

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Grid {
    experiment: Vec<Experiment>,
    /// What the file's paths are relative to.
    #[serde(skip)]
    folder: PathBuf,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct Experiment {
    name: toml::Spanned<String>,
    datasets: Vec<String>,
    /// Each is a name, and then any flags of its own.
    policies: Vec<String>,
    users: Option<Vec<usize>>,
    /// Background users make up this total.
    among: Option<usize>,
    seeds: Option<Vec<u64>>,
    #[serde(default)]
    flags: Vec<String>,
    /// Only the first so many of each dataset.
    traces: Option<usize>,
    #[serde(default)]
    keep_chunks: bool,
    /// `true` runs it only with `--emulate`, and `false` never in real labs.
    emulate: Option<bool>,
    #[serde(skip)]
    line: usize,
}

/// Some policies on one trace: the unit of work, of resuming and of sharding.
pub struct Run {
    pub cell: Cell,
    pub source: Source,
    pub trace: String,
    pub policies: Vec<String>,
    /// What follows each policy's name in its label.
    pub suffix: String,
    /// For `sim` or `run`, after the trace.
    pub flags: Vec<String>,
    pub keeps_chunks: bool,
    /// A hash of all that its results depend on.
    pub key: String,
}

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    sim: Sim,
}

pub fn parse(flags: &[String]) -> Result<Sim> {
    let brief = |error: clap::Error| {
        anyhow!("{}", error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: "))
    };
    Flags::try_parse_from(flags).map(|flags| flags.sim).map_err(brief)
}

/// The hash of a file's bytes, or of a folder's files, if `path` is either.
fn content(path: &Path) -> Option<String> {
    let mut files: Vec<PathBuf> = path
        .read_dir()
        .map_or(vec![path.into()], |entries| entries.flatten().map(|entry| entry.path()).collect());
    files.sort();
    let mut hash = Sha256::new();
    for file in files.iter().filter(|file| file.is_file()) {
        std::io::copy(&mut std::fs::File::open(file).ok()?, &mut hash).ok()?;
    }
    path.exists().then(|| format!("{:x}", hash.finalize()))
}

impl Grid {
    pub fn load(path: &Path) -> Result<Self> {
        let text = match path.to_str() {
            Some("paper") if !path.is_file() => include_str!("../../../experiments/paper.toml").into(),
            _ => leo_traces::read::text::read_to_string(path)?,
        };
        let mut grid: Self = toml::from_str(&text)
            .map_err(|error| leo_traces::Error::toml(&error, &text, CURE).in_file(path))?;
        grid.folder = path.parent().unwrap_or(Path::new("")).into();
        grid.experiment
            .iter_mut()
            .for_each(|each| each.line = text[..each.name.span().start].matches('\n').count() + 1);
        Ok(grid)
    }

    /// A dataset's traces with their names, which are the same on every machine. `None` is Starlink's, not given.
    fn sources(&self, dataset: &str, starlink: Option<&Path>) -> Result<Option<Vec<(String, Source)>>> {
        let (beside, (set, start)) = (
            self.folder.join(dataset),
            dataset.split_once('/').filter(|(set, _)| set.contains(':')).unwrap_or((dataset, "")),
        );
        let path = match starlink {
            _ if beside.exists() => &beside,
            Some(folder) if dataset == STARLINK => folder,
            None if dataset == STARLINK => return Ok(None),
            _ => Path::new(set),
        };
        let named = |source: Source| match &source {
            Source::Member(member) => {
                member.name.starts_with(start).then(|| (format!("{set}/{}", member.name), source.clone()))
            }
            Source::File(file) if file != path => {
                Some((format!("{dataset}/{}", file.file_name()?.display()), source))
            }
            _ => Some((dataset.to_owned(), source)),
        };
        Ok(Some(Source::expand(path)?.into_iter().filter_map(named).collect()))
    }

    fn add_runs(
        &self,
        own: &Experiment,
        places: &[bool],
        starlink: Option<&Path>,
        runs: &mut Vec<Run>,
        left_out: &mut Vec<String>,
    ) -> Result<()> {
        let (users, seeds) = (own.users.clone().unwrap_or(vec![1]), own.seeds.clone().unwrap_or(vec![0]));
        ensure!(
            [own.datasets.len(), own.policies.len(), users.len(), seeds.len(), own.traces.unwrap_or(1)]
                .iter()
                .all(|&count| count > 0),
            "it has nothing to run; fill its lists"
        );
        let has_repeats = |mut all: Vec<String>| {
            all.sort();
            all.windows(2).any(|pair| pair[0] == pair[1])
        };
        let lists = [
            own.datasets.clone(),
            own.policies.clone(),
            users.iter().map(usize::to_string).collect(),
            seeds.iter().map(u64::to_string).collect(),
        ];
        ensure!(!lists.into_iter().any(has_repeats), "one of its lists has an entry twice; remove one");
        let split: Vec<(&str, &str)> = own
            .policies
            .iter()
            .map(|policy| policy.trim().split_once(' ').unwrap_or((policy.trim(), "")))
            .collect();
        for dataset in &own.datasets {
            let Some(mut sources) = self.sources(dataset, starlink)? else {
                left_out.push(own.name.to_string());
                continue;
            };
            sources.truncate(own.traces.unwrap_or(usize::MAX));
            ensure!(!sources.is_empty(), "{dataset} has no traces; check its name");
            let count = [sources.len(), users.len(), seeds.len(), split.len()]
                .into_iter()
                .fold(1, usize::saturating_mul);
            ensure!(
                runs.len().saturating_add(count) <= MOST_RUNS,
                "the grid is over the limit of {MOST_RUNS} runs; split it"
            );
            let hashes: Vec<_> = sources
                .iter()
                .map(|(_, source)| if let Source::File(path) = source { content(path) } else { None })
                .collect();
            for (&emulated, &users, &seed) in places
                .iter()
                .flat_map(|place| users.iter().map(move |users| (place, users)))
                .flat_map(|(place, users)| seeds.iter().map(move |seed| (place, users, seed)))
            {
                let cell = Cell {
                    experiment: own.name.to_string(),
                    dataset: dataset.clone(),
                    users,
                    emulated,
                    seed,
                };
                // Policies with the same flags share a trace that is read once. In real labs each has its own.
                for batch in split.chunk_by(|a, b| !emulated && a.1 == b.1) {
                    let policies: Vec<String> = batch.iter().map(|policy| policy.0.into()).collect();
                    let background = own.among.unwrap_or(0).saturating_sub(users);
                    let common = format!(
                        "--policy {} --users {users} --background {background} --seed {seed} {}",
                        policies.join(","),
                        batch[0].1
                    );
                    let flags: Vec<String> =
                        common.split_whitespace().map(Into::into).chain(own.flags.iter().cloned()).collect();
                    parse(&flags)?.check_for_grid(emulated)?;
                    let files: Vec<_> = flags
                        .iter()
                        .filter_map(|flag| content(Path::new(flag.rsplit('=').next()?)))
                        .collect();
                    for ((trace, source), hash) in sources.iter().zip(&hashes) {
                        let inputs = serde_json::json!([
                            env!("CARGO_PKG_VERSION"),
                            cell,
                            trace,
                            hash,
                            flags,
                            files,
                            own.keep_chunks
                        ]);
                        let (key, suffix) = (
                            format!("{:x}", Sha256::digest(inputs.to_string())),
                            format!(" {}", batch[0].1).trim_end().to_owned(),
                        );
                        let (cell, source, trace, policies, flags) =
                            (cell.clone(), source.clone(), trace.clone(), policies.clone(), flags.clone());
                        runs.push(Run {
                            cell,
                            source,
                            trace,
                            policies,
                            suffix,
                            flags,
                            keeps_chunks: own.keep_chunks,
                            key,
                        });
                    }
                }
            }
        }
        Ok(())
    }

    /// Every run in order, and warnings about what was left out. `only` names experiments, if not all are wanted.
    pub fn plan(
        &self,
        file: &Path,
        only: &[String],
        starlink: Option<&Path>,
        emulates: bool,
    ) -> Result<(Vec<Run>, Vec<String>)> {
        let names: Vec<&String> = self.experiment.iter().map(|each| each.name.as_ref()).collect();
        if let Some(unknown) = only.iter().find(|name| !names.contains(name)) {
            bail!("there is no experiment {unknown:?}; choose from {names:?}");
        }
        let (mut runs, mut left_out, is_any_marked) =
            (Vec::new(), Vec::new(), self.experiment.iter().any(|each| each.emulate == Some(true)));
        for (number, own) in self
            .experiment
            .iter()
            .enumerate()
            .filter(|(number, _)| only.is_empty() || only.contains(names[*number]))
        {
            let place = || format!("{}, line {}: experiment {:?}", file.display(), own.line, names[number]);
            ensure!(
                !names[..number].contains(&names[number]),
                "{}: another has that name; rename one",
                place()
            );
            let places: &[bool] = match own.emulate {
                Some(true) if !emulates => continue,
                marked if emulates && marked.unwrap_or(!is_any_marked) => &[false, true],
                _ => &[false],
            };
            self.add_runs(own, places, starlink, &mut runs, &mut left_out).with_context(place)?;
        }
        ensure!(
            !runs.is_empty(),
            "{} has nothing to run; its experiments may need --emulate or --starlink",
            file.display()
        );
        let warning = format!(
            "real Starlink traces were left out of {}; give a folder of them with --starlink",
            left_out.join(", ")
        );
        Ok((runs, (!left_out.is_empty()).then_some(warning).into_iter().collect()))
    }
}
