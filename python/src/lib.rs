//! The native part of the Python package `leo_netem`. What is not on the path of a step crosses as JSON.

mod episode;
mod simulate;

use std::path::PathBuf;

use clap::Parser;
use leo_experiment::Run;
use leo_experiment::flags::SimFlags;
use leo_traces::prepare::Source;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Flags {
    #[command(flatten)]
    sim: SimFlags,
}

fn wrong(error: impl std::fmt::Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// The run that these flags of `sim` describe.
fn run_of(flags: &[String]) -> PyResult<Run> {
    let brief = |error: clap::Error| {
        let cause = error.to_string().lines().next().unwrap_or_default().replace("error: ", "");
        wrong(format!("{cause}; options are the flags of `leo-netem sim`"))
    };
    Ok(Flags::try_parse_from(flags).map_err(brief)?.sim.run())
}

/// With no `traces`, it is the default sky.
fn sources_of(traces: &[PathBuf]) -> PyResult<Vec<Source>> {
    let each =
        traces.iter().map(|path| Source::expand(path)).collect::<Result<Vec<_>, _>>().map_err(wrong)?;
    Ok(if traces.is_empty() { vec![Source::Default] } else { each.into_iter().flatten().collect() })
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::episode::{Episode, World, step_all};
    #[pymodule_export]
    use crate::simulate::{save, simulate, table};
}
