//! The traces that a grid's dataset stands for.

use std::path::Path;

use leo_run::{RunSettings, hash};
use leo_traces::prepare::Source;

use crate::Result;

/// The dataset that `--starlink` names.
const STARLINK: &str = "starlink";

#[derive(Clone)]
pub(super) struct NamedTrace {
    /// The same on every machine.
    pub name: String,
    pub source: Source,
}

/// Both are `None` for a built-in trace.
#[derive(Default)]
pub(super) struct TraceHashes {
    pub file: Option<String>,
    /// Of the trace that a scenario makes from the files that it names.
    pub scenario: Option<String>,
}

impl NamedTrace {
    pub fn hashes(&self, run: &RunSettings) -> TraceHashes {
        let Source::File(path) = &self.source else { return TraceHashes::default() };
        // A file that cannot be read fails its job, with the reason.
        let read = run.load_trace(&self.source).ok().filter(|read| read.format == "scenario");
        TraceHashes {
            file: hash::of_content(path),
            scenario: read.map(|read| read.directions.sha256(&read.trace)),
        }
    }
}

/// A dataset is a path from the grid's `folder`, a sample, a built-in set with perhaps the start of its traces'
/// names after a slash, or `starlink`. It gives `None` if that is wanted and was not given.
pub(super) fn traces_of(
    dataset: &str,
    folder: &Path,
    starlink: Option<&Path>,
) -> Result<Option<Vec<NamedTrace>>> {
    let (set, start) = dataset.split_once('/').filter(|(set, _)| set.contains(':')).unwrap_or((dataset, ""));
    let beside = folder.join(dataset);
    let path = match starlink {
        _ if beside.exists() => &beside,
        Some(folder) if dataset == STARLINK => folder,
        None if dataset == STARLINK => return Ok(None),
        _ => Path::new(set),
    };
    let mut traces = Vec::new();
    for source in Source::expand(path)? {
        let name = match &source {
            Source::Member(member) if !member.name.starts_with(start) => continue,
            Source::Member(member) => format!("{set}/{}", member.name),
            Source::File(file) if file != path => {
                format!("{dataset}/{}", file.file_name().unwrap_or_default().display())
            }
            _ => dataset.to_owned(),
        };
        traces.push(NamedTrace { name, source });
    }
    Ok(Some(traces))
}
