//! What a terminal's link offered and carried: the record that `link.json` holds.

use std::io::{self, Write};
use std::path::Path;

use leo_api::{LinkHistory, Offered};
use leo_traces::output::spreadsheet_text;
use leo_traces::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::TraceRecord;
use crate::table::printable;

pub(crate) const FORMAT: u32 = 1;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkReport {
    pub format: u32,
    /// Of leo-netem.
    pub version: String,
    /// What ran behind the dish, if that is known.
    pub command: Vec<String>,
    pub trace: TraceRecord,
    #[serde(flatten)]
    pub history: LinkHistory,
}

/// With commas between thousands.
fn grouped(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

impl LinkReport {
    pub fn new(command: Vec<String>, trace: TraceRecord, history: LinkHistory) -> Self {
        Self { format: FORMAT, version: env!("CARGO_PKG_VERSION").into(), command, trace, history }
    }

    /// The one in a file, or in a folder that has no results of video. `None` if `path` holds something else.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        const CURE: &str = "give a folder that --out wrote";
        #[derive(Deserialize)]
        struct Outline {
            format: u32,
            intervals: Option<serde::de::IgnoredAny>,
        }
        let file = if path.is_dir() { path.join("link.json") } else { path.into() };
        if !file.is_file() || path.join("results.json").exists() {
            return Ok(None);
        }
        let read = || {
            let text = leo_traces::read::text::read_to_string(&file)?;
            let wrong = |error| Error::json(&error, CURE);
            match serde_json::from_str(&text) {
                Ok(Outline { format: FORMAT, intervals: Some(_) }) => {
                    serde_json::from_str(&text).map(Some).map_err(wrong)
                }
                Ok(Outline { format, intervals: Some(_) }) => {
                    Err(Error::new(format!("its format {format} is of a later release"), "update leo-netem"))
                }
                Err(error) if path.is_dir() => Err(wrong(error)),
                _ => Ok(None),
            }
        };
        read().map_err(|error| error.in_file(&file))
    }

    pub fn summary(&self) -> [String; 2] {
        let LinkHistory { down, up, handoffs, offered: Offered { elapsed_s, outages, outage_s, .. }, .. } =
            self.history;
        let name = printable(&self.trace.name);
        let modelled = if self.trace.modelled.is_some() { " (modelled)" } else { "" };
        let (received, sent, dropped) =
            (grouped(down.delivered_bytes), grouped(up.delivered_bytes), (down + up).dropped);
        let causes = if dropped.total() == 0 { String::new() } else { format!(" ({})", dropped.causes()) };
        [
            format!("{name}{modelled} for {elapsed_s:.1} s: received {received} bytes, sent {sent} bytes"),
            format!(
                "handoffs {handoffs}, outages {outages} ({outage_s:.1} s), dropped packets {}{causes}",
                dropped.total()
            ),
        ]
    }

    pub(crate) fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = csv::Writer::from_writer(out);
        for mut interval in self.history.intervals.iter().cloned() {
            interval.satellite = spreadsheet_text(&interval.satellite);
            table.serialize(interval)?;
        }
        table.flush()
    }
}
