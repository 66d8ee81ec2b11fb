use std::path::PathBuf;

use anyhow::Result;
use leo_experiment::flags::ReadFlags;
use leo_traces::summary::Summary;

use crate::output;

/// Show a trace's format, duration, rates, passes, outages and obstructions, with a small chart
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem trace info obstructed")]
pub struct Info {
    /// A trace in any known format, a scenario, or a sample: starlink-home, starlink-driving, london, noaa, obstructed
    file: PathBuf,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    read: ReadFlags,
}

#[derive(serde::Serialize)]
struct Document<'a> {
    format: &'a str,
    #[serde(flatten)]
    summary: &'a Summary,
    notes: &'a [String],
}

impl Info {
    pub fn run(self) -> Result<()> {
        let loaded = super::read(&self.file, &self.read)?;
        let summary = Summary::of(&loaded.trace);
        if self.json {
            return output::print_json(&Document {
                format: loaded.format,
                summary: &summary,
                notes: &loaded.notes,
            });
        }
        output::print(leo_report::trace_chart::describe(loaded.format, &loaded.trace, &summary))
    }
}
