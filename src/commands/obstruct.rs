use std::time::Duration;

use anyhow::Result;

use crate::args::LabArgs;

/// Block a satellite now, for a time; returns at once
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem obstruct 2 10s")]
pub struct Obstruct {
    /// The satellite's id, as `status` shows it
    satellite: String,
    /// For how long; 0 ends an obstruction
    #[arg(value_parser = leo_traces::units::duration)]
    time: Duration,
    #[command(flatten)]
    lab: LabArgs,
}

impl Obstruct {
    pub fn run(self) -> Result<()> {
        self.lab.ask(None, async |daemon| daemon.obstruct(&self.satellite, self.time.as_secs_f64()).await)
    }
}
