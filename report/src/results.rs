//! The results document that `--json` prints and `--out` stores.

use std::io::{self, Write};
use std::path::Path;

pub use leo_policy::Capacities;
use leo_policy::results::SessionResult;
use leo_traces::{Error, Network, Trace};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Summary;

pub const FORMAT: u32 = 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TraceRecord {
    pub name: String,
    /// Of the trace as it was run, after scaling.
    pub sha256: String,
    /// How it was generated, if it was.
    pub modelled: Option<String>,
    /// For drawing sessions; only the first few traces have them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub capacities: Option<Capacities>,
}

impl TraceRecord {
    pub fn of(network: &Network) -> Self {
        let Network { name, trace, directions, .. } = network;
        Self {
            name: name.clone(),
            sha256: directions.sha256(trace),
            modelled: trace.modelled.clone(),
            capacities: None,
        }
    }

    pub fn new(name: &str, trace: &Trace) -> Self {
        Self { name: name.into(), sha256: trace.sha256(), modelled: trace.modelled.clone(), capacities: None }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Document {
    pub format: u32,
    /// Of leo-netem.
    pub version: String,
    /// The command that made them: `sim`, `run`, `play`, `results` or `eval`.
    pub source: String,
    pub settings: Value,
    pub traces: Vec<TraceRecord>,
    /// Reasons to distrust them.
    pub warnings: Vec<String>,
    pub summary: Vec<Summary>,
    pub sessions: Vec<SessionResult>,
}

impl Document {
    pub fn new(
        source: &str,
        settings: Value,
        traces: Vec<TraceRecord>,
        warnings: Vec<String>,
        sessions: Vec<SessionResult>,
    ) -> Self {
        let (version, summary) = (env!("CARGO_PKG_VERSION").into(), Summary::of_each(&sessions));
        Self { format: FORMAT, version, source: source.into(), settings, traces, warnings, summary, sessions }
    }

    /// Reads a file, or the `results.json` in a folder.
    pub fn read(path: &Path) -> leo_traces::Result<Self> {
        const CURE: &str = "give what --json printed, or a folder that --out wrote";
        let path = if path.is_dir() { path.join("results.json") } else { path.into() };
        let read = || {
            let results: Self = serde_json::from_str(&leo_traces::read::text::read_to_string(&path)?)
                .map_err(|error| Error::json(&error, CURE))?;
            match results.format {
                FORMAT => Ok(results),
                0 => Err(Error::new("it holds no results", CURE)),
                later => {
                    Err(Error::new(format!("its format {later} is of a later release"), "update leo-netem"))
                }
            }
        };
        read().map_err(|error| error.in_file(&path))
    }

    /// Writes the document with the fields of each of `remarks` added to its session.
    pub fn write_json_with(&self, remarks: &[impl Serialize], out: &mut dyn Write) -> io::Result<()> {
        if remarks.is_empty() {
            return self.write_json(out);
        }
        let mut document = serde_json::to_value(self)?;
        for (at, remark) in remarks.iter().enumerate() {
            if let (Some(session), Value::Object(fields)) =
                (document["sessions"][at].as_object_mut(), serde_json::to_value(remark)?)
            {
                session.extend(fields);
            }
        }
        serde_json::to_writer(&mut *out, &document)?;
        writeln!(out)
    }

    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, self)?;
        writeln!(out)
    }
}
