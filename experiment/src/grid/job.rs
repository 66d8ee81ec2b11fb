//! Some policies on one trace: the unit of work, of resuming and of sharding.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use leo_policy::results::Cell;
use leo_report::Document;
use leo_run::{RunSettings, Silent, hash, outside};
use leo_traces::prepare::Source;
use serde_json::json;

use super::datasets::{NamedTrace, TraceHashes};
use super::file::{Entry, Experiment};
use super::journal::Key;
use crate::compat::run::Run;
use crate::{Error, Result};

/// What the jobs for all of a dataset's traces have in common.
pub(super) struct Setting {
    pub cell: Cell,
    pub run: RunSettings,
    /// The flags of `sim` or `run` that mean the same, for the record.
    pub flags: Vec<String>,
    /// Of the files that those flags name.
    file_hashes: Vec<String>,
    video_hash: Option<String>,
    /// What follows each policy's name in its label.
    suffix: String,
    keeps_chunks: bool,
    older_form: OnceLock<Run>,
}

fn names(run: &RunSettings) -> String {
    run.policies.iter().map(|name| name.spelling()).collect::<Vec<_>>().join(",")
}

/// A model's path may name the cell's seed, so that one row is over several trainings.
fn with_seed(text: &str, seed: u64) -> String {
    text.replace("{seed}", &seed.to_string())
}

impl Setting {
    pub fn new(experiment: &Experiment, entry: &Entry, cell: Cell) -> Result<Self> {
        let (users, seed) = (cell.users, cell.seed);
        let background = experiment.among.unwrap_or(0).saturating_sub(users);
        let mut run = entry.run.clone();
        (run.crowd.users, run.crowd.background, run.link.seed) = (users, background, Some(seed));
        for path in [&mut run.models.model, &mut run.models.predictor_model].into_iter().flatten() {
            *path = with_seed(&path.to_string_lossy(), seed).into();
        }
        if cell.emulated { run.check_for_lab() } else { run.check() }?;

        let words = format!(
            "--policy {} --users {users} --background {background} --seed {seed} {}",
            names(&run),
            entry.own_flags
        );
        let flags: Vec<String> = words
            .split_whitespace()
            .chain(experiment.flags.iter().map(String::as_str))
            .map(|word| with_seed(word, seed))
            .collect();
        let values = flags.iter().filter_map(|flag| flag.rsplit('=').next());
        let programs = run.policies.iter().flat_map(|&name| outside::files_of(name));
        let files = values.map(PathBuf::from).chain(programs);
        let video = run.video.path.as_ref().and_then(|_| run.load_video(&Silent).ok());
        Ok(Self {
            video_hash: video.map(|video| hash::of_text(&json!(video).to_string())),
            file_hashes: files.filter_map(|path| hash::of_content(&path)).collect(),
            suffix: format!(" {}", entry.own_flags).trim_end().to_owned(),
            keeps_chunks: experiment.keep_chunks,
            older_form: OnceLock::new(),
            cell,
            run,
            flags,
        })
    }
}

pub struct Job {
    pub(super) setting: Arc<Setting>,
    trace: NamedTrace,
    pub(super) key: Key,
}

impl Job {
    pub(super) fn new(setting: Arc<Setting>, trace: NamedTrace, hashes: &TraceHashes) -> Self {
        let Setting { cell, flags, file_hashes, keeps_chunks, .. } = &*setting;
        let inputs = json!([
            env!("CARGO_PKG_VERSION"),
            cell,
            trace.name,
            hashes.file,
            flags,
            file_hashes,
            keeps_chunks
        ]);
        let reached = hash::of_text(&json!([hashes.scenario, setting.video_hash]).to_string());
        let key = Key { named: hash::of_text(&inputs.to_string()), reached, program: hash::of_program() };
        Self { key, setting, trace }
    }

    pub fn cell(&self) -> &Cell {
        &self.setting.cell
    }

    pub fn run(&self) -> &Run {
        self.setting.older_form.get_or_init(|| self.setting.run.clone().into())
    }

    pub fn settings(&self) -> &RunSettings {
        &self.setting.run
    }

    pub fn source(&self) -> &Source {
        &self.trace.source
    }

    /// Gives the results their place in the grid, and drops what it does not keep.
    pub(super) fn label(&self, mut results: Document) -> Document {
        let (setting, name) = (&self.setting, &self.trace.name);
        for trace in &mut results.traces {
            for warning in &mut results.warnings {
                *warning = warning.replace(&trace.name, name);
            }
            trace.name.clone_from(name);
            trace.capacities.take_if(|_| !setting.keeps_chunks);
        }
        let cell = Arc::new(setting.cell.clone());
        for session in &mut results.sessions {
            session.cell = Some(cell.clone());
            session.trace.clone_from(name);
            session.policy += &setting.suffix;
            if !setting.keeps_chunks {
                (session.chunks, session.handoff_log) = (Vec::new(), Vec::new());
                session.live.iter_mut().for_each(|live| live.live_chunks.clear());
            }
        }
        results.summary.clear();
        results
    }

    /// Says which job has the `fault`.
    pub(super) fn blame(&self, fault: Error) -> Error {
        Error::Job {
            policies: names(self.settings()),
            trace: self.trace.name.clone(),
            experiment: self.cell().experiment.clone(),
            fault: fault.into(),
        }
    }
}
