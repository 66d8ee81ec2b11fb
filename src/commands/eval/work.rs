//! Making one run, in the simulator or in a real lab.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use anyhow::{Result, anyhow};
use leo_report::Results;
use leo_traces::prepare::Source;

use super::grid::{Run, parse};

impl Run {
    /// Gives the results their place in the grid, and drops what it does not keep.
    fn label(&self, mut results: Results) -> Results {
        let cell = Arc::new(self.cell.clone());
        for trace in &mut results.traces {
            results
                .warnings
                .iter_mut()
                .for_each(|warning| *warning = warning.replace(&trace.name, &self.trace));
            trace.name.clone_from(&self.trace);
            trace.capacities.take_if(|_| !self.keeps_chunks);
        }
        for session in &mut results.sessions {
            (session.cell, session.trace) = (Some(cell.clone()), self.trace.clone());
            session.policy += &self.suffix;
            if !self.keeps_chunks {
                (session.chunks, session.handoff_log) = (Vec::new(), Vec::new());
            }
        }
        Results { summary: Vec::new(), ..results }
    }

    pub fn simulate(&self) -> Result<Results> {
        Ok(self.label(parse(&self.flags)?.untimed().simulate(std::slice::from_ref(&self.source))?))
    }

    /// The trace as a file, which is made in `scratch` if it is a generated one.
    pub fn trace_file(&self, scratch: &Path) -> Result<PathBuf> {
        let path = scratch.join(self.trace.replace([':', '/'], "-"));
        match &self.source {
            Source::File(path) => return Ok(path.clone()),
            Source::Member(member) if !path.exists() => leo_traces::output::write_file(&path, |out| {
                leo_traces::write::native(&member.generate(), out)
            })?,
            _ => {}
        }
        Ok(path)
    }

    /// A session that gave up is a result like any other.
    pub fn emulate(&self, trace: &Path, lab: &str) -> Result<Results> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["run", "--json", "--quiet", "--lab", lab]).args(&self.flags).arg("--").arg(trace);
        let output = command.stdin(Stdio::null()).output()?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        let results = serde_json::from_slice(&output.stdout)
            .ok()
            .filter(|_| matches!(output.status.code(), Some(0 | 1)));
        results.map(|results| self.label(results)).ok_or_else(|| {
            anyhow!("{}", complaint.lines().last().unwrap_or("it was killed").trim_start_matches("error: "))
        })
    }
}
