use std::path::PathBuf;

use anyhow::Result;
use leo_report::trace_chart;
use leo_run::flags::ReadFlags;
use leo_traces::read::Explanation;
use leo_traces::summary::Summary;
use leo_traces::{Channel, OneWay, worst};

use super::files;
use crate::output;

const WORST_SHOWN: usize = 5;

/// Show how a trace was read, and its duration, rates, passes, outages and obstructions, with a small chart
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem trace info obstructed")]
pub struct Info {
    /// A trace in any known format, a scenario, or a sample: starlink-home, starlink-driving, starlink-laser, oneweb, geo, london, noaa, obstructed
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
    #[serde(flatten)]
    explanation: &'a Explanation,
}

impl Info {
    pub fn run(self) -> Result<()> {
        let network = files::read(&self.file, &self.read)?;
        let (summary, worst) = (Summary::of(&network.trace), worst::stretches(&network.trace, WORST_SHOWN));
        if self.json {
            let document = Document {
                format: network.format,
                summary: &summary,
                notes: &network.notes,
                explanation: &network.explanation,
            };
            let mut document = serde_json::to_value(document)?;
            document["sha256"] = network.directions.sha256(&network.trace).into();
            document["worst"] = serde_json::to_value(worst)?;
            for (at, satellite) in network.trace.satellites.iter().enumerate() {
                document["satellites"][at]["mean_loss"] =
                    satellite.mean(Channel::Loss, network.trace.duration_ns).into();
                for which in OneWay::all() {
                    let mean = network.directions.in_force(satellite, which).mean(network.trace.duration_ns);
                    document["satellites"][at][format!("mean_{}", which.suffix())] = mean.into();
                }
            }
            return output::print_json(&document);
        }
        output::print(trace_chart::describe(network.format, &network.trace, &summary))?;
        output::print(trace_chart::directions(&network))?;
        output::print(trace_chart::worst(&worst))?;
        output::print(trace_chart::explain(&network.explanation))
    }
}
