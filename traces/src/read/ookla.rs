//! The JSON of Ookla's `speedtest`, and of `speedtest-cli`, as the table that the first writes for CSV.

use serde::Deserialize;
use serde_json::Value;

use super::text::Lines;
use super::{Explanation, Instructions, Network, assemble, clock, documents};
use crate::{Error, Result};

const CURE: &str = "give the output of `speedtest -f json`, of one run or of several";
/// The types of what `-f jsonl` says while a test runs.
const PROGRESS: [&str; 5] = ["testStart", "ping", "download", "upload", "log"];
const HEADER: &str = "timestamp,download,upload,idle latency,packet loss,download bytes\n";

#[derive(Deserialize)]
struct Event {
    #[serde(rename = "type")]
    kind: Option<String>,
    timestamp: Option<String>,
    level: Option<String>,
    #[serde(default)]
    download: Value,
    #[serde(default)]
    upload: Value,
    #[serde(default)]
    ping: Value,
    #[serde(rename = "packetLoss")]
    loss_percent: Option<f64>,
}

impl Event {
    fn row(&self) -> Option<String> {
        // `speedtest-cli` has bare numbers, in bit/s.
        let bytes_per_s = |test: &Value| test["bandwidth"].as_f64().or(test.as_f64().map(|bits| bits / 8.0));
        let cell = |value: Option<f64>| value.map_or(String::new(), |value| value.to_string());
        let time = self.timestamp.as_deref().filter(|time| clock::date_time(time).is_some())?;
        let idle_ms = self.ping["latency"].as_f64().or(self.ping.as_f64());
        let [up, idle, loss] = [bytes_per_s(&self.upload), idle_ms, self.loss_percent].map(cell);
        Some(format!("{time},{},{up},{idle},{loss},\n", bytes_per_s(&self.download)?))
    }
}

pub(super) fn read(
    text: &str,
    instructions: Instructions<'_>,
    wants_delay: bool,
    explanation: &mut Explanation,
) -> Result<Network> {
    let (events, is_cut_short) = documents::read::<Event>(text, CURE)?;
    let (mut table, mut lines, mut failures) = (String::from(HEADER), Vec::new(), 0);
    for (line, event) in events {
        let is_result = event.kind.as_ref().map_or(!event.download.is_null(), |kind| kind == "result");
        if is_result {
            table += &event
                .row()
                .ok_or_else(|| Error::new("this result has no time or no rate", CURE).at(line))?;
            lines.push(line);
        } else if event.kind.is_none() || event.level.as_deref() == Some("error") {
            failures += 1;
        } else if let Some(kind) = event.kind.filter(|kind| !PROGRESS.contains(&kind.as_str())) {
            return Err(Error::new(format!("{kind:?} is no type of speedtest's"), CURE).at(line));
        }
    }
    if lines.is_empty() {
        return Err(Error::new("it has no finished test", CURE).at(1));
    }
    let in_json = |row: u64| lines.get((row as usize).checked_sub(2)?).copied();
    let mut network =
        assemble::read(&mut Lines::new(table.as_bytes()), instructions, wants_delay, explanation)
            .map_err(|error| Error { line: error.line.and_then(in_json), ..error })?;
    explanation.left_out.retain(|column| column.column != "download bytes");
    network.notes.extend((failures > 0).then(|| {
        format!("left out {failures} reports of errors; --gaps outage makes missing tests outages")
    }));
    network.notes.extend(is_cut_short.then(|| documents::CUT_SHORT.into()));
    Ok(network)
}
