//! From Python's arguments to a run and its traces.

use std::path::PathBuf;

use clap::Parser;
use leo_run::RunSettings;
use leo_run::flags::SimFlags;
use leo_traces::prepare::Source;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
pub(crate) struct Flags {
    #[command(flatten)]
    sim: SimFlags,
}

pub(crate) fn wrong(error: impl std::fmt::Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// The run that these flags of `sim` describe.
pub(crate) fn run_of(flags: &[String]) -> PyResult<RunSettings> {
    let brief = |error: clap::Error| {
        let cause = error.to_string().lines().next().unwrap_or_default().replace("error: ", "");
        wrong(format!("{cause}; options are the flags of `leo-netem sim`"))
    };
    Ok(Flags::try_parse_from(flags).map_err(brief)?.sim.run())
}

/// With no `traces`, it is the default sky.
pub(crate) fn sources_of(traces: &[PathBuf]) -> PyResult<Vec<Source>> {
    let each =
        traces.iter().map(|path| Source::expand(path)).collect::<Result<Vec<_>, _>>().map_err(wrong)?;
    Ok(if traces.is_empty() { vec![Source::Default] } else { each.into_iter().flatten().collect() })
}
