//! The results document that `--json` prints and `--out` stores.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use leo_policy::results::SessionRecord;
use leo_traces::link::Link;
use leo_traces::{Capacity, Error, Trace};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::PolicySummary;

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

/// The sky from time 0, coarsely.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Capacities {
    pub step_s: f64,
    pub blackout_s: f64,
    /// Each satellite's id, and its mean Mbit/s in each step; `None` is out of view.
    pub satellites: Vec<(String, Vec<Option<f32>>)>,
}

impl Capacities {
    const MOST_STEPS: f64 = 600.0;
    const MOST_SATELLITES: usize = 64;

    /// For as long as `sessions` last. Those that they used come first, if not all satellites fit.
    pub fn during(sessions: &[SessionRecord], trace: &Trace, link: &Link) -> Self {
        let chunks = || sessions.iter().flat_map(|session| &session.chunks);
        let end_s = chunks().map(|chunk| chunk.start_s + chunk.download_s).fold(0.0, f64::max) * 1.05;
        let (step_s, used) = (
            (end_s / Self::MOST_STEPS).ceil().max(1.0),
            chunks().map(|chunk| &*chunk.satellite).collect::<HashSet<_>>(),
        );
        let mut order: Vec<usize> = (0..trace.satellites.len()).collect();
        order.sort_by_key(|&index| !used.contains(trace.satellites[index].id.as_str()));
        let sampled = |index: usize| {
            let curve = Capacity::downlink(trace, index);
            let mean = |from_s: f64| {
                curve
                    .pass(from_s + step_s / 2.0)
                    .map(|_| (curve.mean_mbps(from_s, from_s + step_s) * 1e3).round() as f32 / 1e3)
            };
            let rates: Vec<_> =
                (0..(end_s / step_s).ceil() as usize).map(|step| mean(step as f64 * step_s)).collect();
            rates.iter().any(Option::is_some).then(|| (trace.satellites[index].id.clone(), rates))
        };
        Self {
            step_s,
            blackout_s: link.blackout.as_secs_f64(),
            satellites: order.into_iter().filter_map(sampled).take(Self::MOST_SATELLITES).collect(),
        }
    }
}

impl TraceRecord {
    pub fn new(name: &str, trace: &Trace) -> Self {
        Self { name: name.into(), sha256: trace.sha256(), modelled: trace.modelled.clone(), capacities: None }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Results {
    pub format: u32,
    /// Of leo-netem.
    pub version: String,
    /// The command that made them: `sim`, `run`, `play`, `results` or `eval`.
    pub source: String,
    pub settings: Value,
    pub traces: Vec<TraceRecord>,
    /// Reasons to distrust them.
    pub warnings: Vec<String>,
    pub summary: Vec<PolicySummary>,
    pub sessions: Vec<SessionRecord>,
}

impl Results {
    pub fn new(
        source: &str,
        settings: Value,
        traces: Vec<TraceRecord>,
        warnings: Vec<String>,
        sessions: Vec<SessionRecord>,
    ) -> Self {
        let (version, summary) = (env!("CARGO_PKG_VERSION").into(), PolicySummary::of_each(&sessions));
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
