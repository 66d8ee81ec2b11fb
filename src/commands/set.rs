use std::time::Duration;

use anyhow::Result;
use leo_api::LinkChange;
use leo_traces::link::LinkSettings;
use leo_traces::units;

use crate::args::LabArgs;

/// Change the links of a running lab, in place of what the trace says; it is in force when this returns
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem set --rate 2M --loss 1% --for 5s")]
#[command(group(clap::ArgGroup::new("what").args(LinkSettings::CHANGEABLE).required(true).multiple(true)))]
#[command(mut_args = as_a_change)]
pub struct Set {
    /// Only this satellite [default: all]
    #[arg(long, value_name = "ID")]
    satellite: Option<String>,
    /// The downlink's rate, and the uplink's too unless the trace has its own; 0 is an outage, in both directions
    #[arg(long, value_name = "RATE", group = "what", value_parser = units::rate_mbps)]
    rate: Option<f64>,
    /// The uplink's rate
    #[arg(long, value_name = "RATE", group = "what", value_parser = units::rate_mbps)]
    uplink: Option<f64>,
    /// Go back to what was before after this time [default: never]
    #[arg(long = "for", value_name = "TIME", value_parser = units::duration)]
    duration: Option<Duration>,
    /// Go back to the trace
    #[arg(long, group = "what", conflicts_with_all = ["rate", "uplink", "duration", "LinkSettings"])]
    reset: bool,
    #[command(flatten)]
    lab: LabArgs,
    #[command(flatten)]
    link: LinkSettings,
}

/// A link's setting has no default here, and is not shown if a running lab cannot change it.
fn as_a_change(flag: clap::Arg) -> clap::Arg {
    if flag.get_help_heading() != Some("Link") {
        return flag;
    }
    let help = flag.get_help().map(ToString::to_string).unwrap_or_default();
    let is_changeable = LinkSettings::CHANGEABLE.contains(&flag.get_id().as_str());
    flag.hide(!is_changeable).help(help.split(" [default").next().unwrap_or_default().to_owned())
}

impl Set {
    pub fn run(self) -> Result<()> {
        if self.reset {
            return self.lab.ask(None, async |daemon| daemon.reset(self.satellite).await);
        }
        let mut change = LinkChange::default();
        change.satellite = self.satellite;
        (change.rate_mbps, change.uplink_mbps, change.link) = (self.rate, self.uplink, self.link);
        change.duration_s = self.duration.map(|duration| duration.as_secs_f64());
        self.lab.ask(None, async |daemon| daemon.set(&change).await)
    }
}
