use anyhow::Result;

use crate::args::LabArgs;

/// Set a terminal's weight in sharing its satellite
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem weight 3 --terminal 1")]
pub struct Weight {
    /// From 0.01 to 500; every terminal starts at 1
    #[arg(value_parser = leo_traces::units::positive)]
    weight: f64,
    /// Which terminal
    #[arg(long, value_name = "N", default_value = "0")]
    terminal: usize,
    #[command(flatten)]
    lab: LabArgs,
}

impl Weight {
    pub fn run(self) -> Result<()> {
        self.lab.ask(Some(self.terminal), async |daemon| daemon.set_weight(self.weight).await)
    }
}
