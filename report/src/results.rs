//! The results document that `--json` prints and `--out` stores.

use std::io::{self, Write};
use std::path::Path;

use leo_policy::results::SessionRecord;
use leo_traces::Trace;
use leo_traces::output::{spreadsheet_text, write_file};
use serde::{Deserialize, Serialize};

use crate::PolicySummary;

pub const FORMAT: u32 = 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TraceRecord {
    pub name: String,
    /// Of the trace as it was run, after scaling.
    pub sha256: String,
    /// How it was generated, if it was.
    pub modelled: Option<String>,
}

impl TraceRecord {
    pub fn new(name: &str, trace: &Trace) -> Self {
        Self { name: name.into(), sha256: trace.sha256(), modelled: trace.modelled.clone() }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Results {
    pub format: u32,
    /// Of leo-netem.
    pub version: String,
    /// The command that made them: `sim`, `run` or `play`.
    pub source: String,
    pub settings: serde_json::Value,
    pub traces: Vec<TraceRecord>,
    /// Reasons to distrust them.
    pub warnings: Vec<String>,
    pub summary: Vec<PolicySummary>,
    pub sessions: Vec<SessionRecord>,
}

impl Results {
    pub fn new(
        source: &str,
        settings: serde_json::Value,
        traces: Vec<TraceRecord>,
        warnings: Vec<String>,
        sessions: Vec<SessionRecord>,
    ) -> Self {
        let (version, summary) = (env!("CARGO_PKG_VERSION").into(), PolicySummary::of_each(&sessions));
        Self { format: FORMAT, version, source: source.into(), settings, traces, warnings, summary, sessions }
    }

    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, self)?;
        writeln!(out)
    }

    /// One row for each chunk, numbered from 0.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(out);
        let names = "policy,trace,user,session,chunk,satellite,bitrate_kbps,bytes,start_s,download_s,stall_s,buffer_s,decision_us,retries";
        table.write_record(names.split(','))?;
        for session in &self.sessions {
            let (policy, trace) = (spreadsheet_text(&session.policy), spreadsheet_text(&session.trace));
            for (number, chunk) in session.chunks.iter().enumerate() {
                let who = (
                    &policy,
                    &trace,
                    session.user,
                    session.session,
                    number,
                    spreadsheet_text(&chunk.satellite),
                );
                let times =
                    (chunk.start_s, chunk.download_s, chunk.stall_s, chunk.buffer_s, chunk.decision_us);
                table.serialize((who, chunk.bitrate_kbps, chunk.bytes, times, chunk.retries))?;
            }
        }
        table.flush()
    }

    /// Writes `results.json` and `chunks.csv` into `folder`.
    pub fn save(&self, folder: &Path) -> leo_traces::Result<()> {
        write_file(&folder.join("results.json"), |out| self.write_json(out))?;
        write_file(&folder.join("chunks.csv"), |out| self.write_csv(out))
    }
}
