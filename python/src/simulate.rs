//! Whole simulations, with Python's functions among the policies.

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use leo_policy::{Policy, PolicyName};
use leo_report::Document;
use leo_run::outside::{OutsidePolicy, Responder};
use leo_run::{Observer, RunSettings, idle, simulate_with};
use leo_traces::prepare::Source;
use pyo3::prelude::*;

use crate::options::{run_of, sources_of, wrong};

const LOOK_FOR_SIGNALS_EVERY: Duration = Duration::from_millis(50);

/// What a simulation has for the Python program that started it. Its first exception cancels it.
#[derive(Default)]
pub struct Caller {
    notes: Mutex<Vec<String>>,
    raised: OnceLock<PyErr>,
    /// When signals were last looked for, if the simulation has the caller's thread and so must do that.
    looked: Option<Mutex<Instant>>,
}

impl Caller {
    /// Passes what was assumed about the inputs to a Python function.
    pub fn tell(&self, note: &Bound<'_, PyAny>) -> PyResult<()> {
        let notes = std::mem::take(&mut *self.notes.lock().unwrap_or_else(PoisonError::into_inner));
        notes.into_iter().try_for_each(|text| note.call1((text,)).map(drop))
    }

    fn call<T>(&self, work: impl FnOnce(Python<'_>) -> PyResult<T>) -> Option<T> {
        let done = self.raised.get().is_none().then(|| Python::attach(work))?;
        done.map_err(|error| self.raised.set(error)).ok()
    }
}

impl Observer for Caller {
    fn note(&self, about: &str, note: &str) {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner).push(format!("{about}: {note}"));
    }

    fn is_cancelled(&self) -> bool {
        if let Some(mut looked) = self.looked.as_ref().and_then(|looked| looked.lock().ok())
            && looked.elapsed() > LOOK_FOR_SIGNALS_EVERY
        {
            *looked = Instant::now();
            self.call(|py| py.check_signals());
        }
        self.raised.get().is_some()
    }
}

/// A function from a question to its answer; `None` if making it raised an exception.
struct Function(Option<Py<PyAny>>, Arc<Caller>);

impl Responder for Function {
    fn exchange(&mut self, question: &str) -> Result<String, String> {
        let ask = |function: &Py<PyAny>| self.1.call(|py| function.call1(py, (question,))?.extract(py));
        self.0.as_ref().and_then(ask).ok_or_else(|| "it raised an exception".into())
    }
}

/// Simulates on threads that last only for this call, since a forked process has none of its parent's.
fn on_all_cores(run: RunSettings, sources: Vec<Source>, caller: &Arc<Caller>) -> PyResult<Document> {
    let (threads, (sender, receiver)) =
        (rayon::ThreadPoolBuilder::new().build().map_err(wrong)?, mpsc::channel());
    let observer = caller.clone();
    threads.spawn(move || {
        let simulated = std::panic::AssertUnwindSafe(|| simulate_with(&run, &sources, None, &*observer));
        if let Ok(results) = std::panic::catch_unwind(simulated) {
            let _ = sender.send(results);
        }
    });
    loop {
        match receiver.recv_timeout(LOOK_FOR_SIGNALS_EVERY) {
            Err(RecvTimeoutError::Timeout) if caller.call(|py| py.check_signals()).is_some() => {}
            ended => return ended.map_err(|_| wrong("the simulation stopped"))?.map_err(wrong),
        }
    }
}

/// Each of `policies` is a label, and a built-in policy's name or none. `open` gives the function of one that has none,
/// for a new session. Returns the results' JSON.
#[pyfunction]
pub fn simulate(
    py: Python<'_>,
    traces: Vec<PathBuf>,
    policies: Vec<(String, Option<String>)>,
    flags: Vec<String>,
    open: Py<PyAny>,
    note: &Bound<'_, PyAny>,
) -> PyResult<String> {
    let name = |(label, built_in): &(String, Option<String>)| match built_in {
        Some(name) if name == label => name.parse(),
        Some(name) => name.parse().map(|name: PolicyName| name.labelled(label)),
        None => Ok(PolicyName::own(label)),
    };
    let (mut run, sources) = (run_of(&flags)?, sources_of(&traces)?);
    run.policies = policies.iter().map(name).collect::<Result<_, String>>().map_err(wrong)?;
    let (has_own, idle) = (policies.iter().any(|policy| policy.1.is_none()), idle::of_simulation(&run));
    let caller = Arc::new(Caller { looked: has_own.then(|| Instant::now().into()), ..Caller::default() });
    let own = |name: &str| -> Box<dyn Policy> {
        Box::new(OutsidePolicy::new(Function(caller.call(|py| open.call1(py, (name,))), caller.clone())))
    };
    let results = py.detach(|| match has_own {
        true => simulate_with(&run, &sources, Some(&own), &*caller).map_err(wrong),
        false => on_all_cores(run, sources, &caller),
    });
    if let Some(error) = caller.raised.get() {
        return Err(error.clone_ref(py));
    }
    caller.tell(note)?;
    let mut results = results?;
    results.warnings.extend(idle.iter().map(ToString::to_string));
    serde_json::to_string(&results).map_err(wrong)
}

/// Writes `results.json`, `chunks.csv` and `report.html`.
#[pyfunction]
pub fn save(results: &str, folder: PathBuf) -> PyResult<()> {
    serde_json::from_str::<Document>(results).map_err(wrong)?.save(&folder).map_err(wrong)
}

/// The table that `sim` prints.
#[pyfunction]
pub fn table(results: &str) -> PyResult<String> {
    Ok(leo_report::table::summaries(&serde_json::from_str::<Document>(results).map_err(wrong)?.summary))
}
