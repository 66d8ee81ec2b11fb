use std::time::Duration;

use anyhow::Result;

use crate::args::LabArgs;

/// Set the lab's clock, which otherwise starts when `up` returns
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem seek 90s")]
pub struct Seek {
    /// The time in the trace, such as 0, 90s or 2min
    #[arg(value_parser = leo_traces::units::duration)]
    time: Duration,
    /// Also put each terminal on the satellite that it would start on, with no blackout
    #[arg(long)]
    restart: bool,
    #[command(flatten)]
    lab: LabArgs,
}

impl Seek {
    pub fn run(self) -> Result<()> {
        self.lab.ask(None, async |daemon| daemon.seek(self.time.as_secs_f64(), self.restart).await)
    }
}
