//! Whole simulations, with Python's functions among the policies.

use std::path::PathBuf;

use leo_policy::{Policy, PolicyName};
use leo_report::Results;
use leo_run::outside::{OutsidePolicy, Responder};
use leo_run::{Observer, idle, simulate_with};
use pyo3::prelude::*;

use crate::options::{run_of, sources_of, wrong};

/// A function from a question to its answer. It keeps its own exception, to raise when the simulation is over.
struct Function(PyResult<Py<PyAny>>);

impl Responder for Function {
    fn exchange(&mut self, question: &str) -> Result<String, String> {
        let function = self.0.as_ref().map_err(ToString::to_string)?;
        Python::attach(|py| function.call1(py, (question,))?.extract(py))
            .map_err(|error: PyErr| error.to_string())
    }
}

/// What was assumed about the inputs goes to a Python function.
pub struct Notes(pub Py<PyAny>);

impl Observer for Notes {
    fn note(&self, about: &str, note: &str) {
        Python::attach(|py| drop(self.0.call1(py, (format!("{about}: {note}"),))));
    }
}

/// Each of `policies` is a name, and whether it is one of the caller's own. `open` gives such a one's function for a
/// new session. Returns the results' JSON.
#[pyfunction]
pub fn simulate(
    py: Python<'_>,
    traces: Vec<PathBuf>,
    policies: Vec<(String, bool)>,
    flags: Vec<String>,
    open: Py<PyAny>,
    note: Py<PyAny>,
) -> PyResult<String> {
    let name =
        |(name, is_own): &(String, bool)| if *is_own { Ok(PolicyName::own(name)) } else { name.parse() };
    let policies = policies.iter().map(name).collect::<Result<_, String>>().map_err(wrong)?;
    let (mut run, sources) = (run_of(&flags)?, sources_of(&traces)?);
    run.policies = policies;
    let own = |name: &str| -> Box<dyn Policy> {
        Box::new(OutsidePolicy::new(Function(Python::attach(|py| open.call1(py, (name,))))))
    };
    let notes = Notes(note);
    let mut results = py.detach(|| simulate_with(&run, &sources, Some(&own), &notes)).map_err(wrong)?;
    results.warnings.extend(idle::of_simulation(&run).iter().map(ToString::to_string));
    serde_json::to_string(&results).map_err(wrong)
}

/// Writes `results.json`, `chunks.csv` and `report.html`.
#[pyfunction]
pub fn save(results: &str, folder: PathBuf) -> PyResult<()> {
    serde_json::from_str::<Results>(results).map_err(wrong)?.save(&folder).map_err(wrong)
}

/// The table that `sim` prints.
#[pyfunction]
pub fn table(results: &str) -> PyResult<String> {
    Ok(leo_report::table::policies(&serde_json::from_str::<Results>(results).map_err(wrong)?.summary))
}
