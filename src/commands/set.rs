use std::time::Duration;

use anyhow::Result;
use leo_api::Change;
use leo_traces::units;

use crate::args::LabArgs;

/// Change the links of a running lab, in place of what the trace says; it is in force when this returns
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem set --rate 2M --loss 1% --for 5s")]
#[command(group(clap::ArgGroup::new("what").required(true).multiple(true)))]
pub struct Set {
    /// Only this satellite [default: all]
    #[arg(long, value_name = "ID")]
    satellite: Option<String>,
    /// The downlink's rate, and the uplink's too unless the trace has its own; 0 carries nothing
    #[arg(long, value_name = "RATE", group = "what", value_parser = units::rate_mbps)]
    rate: Option<f64>,
    /// The uplink's rate
    #[arg(long, value_name = "RATE", group = "what", value_parser = units::rate_mbps)]
    uplink: Option<f64>,
    /// The round-trip time
    #[arg(long, value_name = "TIME", group = "what", value_parser = units::duration)]
    rtt: Option<Duration>,
    /// Random loss in each direction, as 0.01 or 1%
    #[arg(long, value_name = "SHARE", group = "what", value_parser = units::share)]
    loss: Option<f64>,
    /// Go back to what was before after this time [default: never]
    #[arg(long = "for", value_name = "TIME", value_parser = units::duration)]
    duration: Option<Duration>,
    /// Go back to the trace
    #[arg(long, group = "what", conflicts_with_all = ["rate", "uplink", "rtt", "loss", "duration"])]
    reset: bool,
    #[command(flatten)]
    lab: LabArgs,
}

impl Set {
    pub fn run(self) -> Result<()> {
        if self.reset {
            return self.lab.ask(None, async |daemon| daemon.reset(self.satellite).await);
        }
        let change = Change {
            satellite: self.satellite,
            rate_mbps: self.rate,
            uplink_mbps: self.uplink,
            rtt_s: self.rtt.map(|rtt| rtt.as_secs_f64()),
            loss: self.loss,
            duration_s: self.duration.map(|duration| duration.as_secs_f64()),
        };
        self.lab.ask(None, async |daemon| daemon.change(&change).await)
    }
}
