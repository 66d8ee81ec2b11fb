use anyhow::Result;

use crate::args::LabArgs;

/// Move a terminal to another satellite; returns when the blackout is over
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem handoff 2 --terminal 0")]
pub struct Handoff {
    /// The satellite's id, as `status` shows it
    satellite: String,
    /// Which terminal [default: 0, or the one that this runs in]
    #[arg(long, value_name = "N")]
    terminal: Option<usize>,
    #[command(flatten)]
    lab: LabArgs,
}

impl Handoff {
    pub fn run(self) -> Result<()> {
        self.lab.ask(self.terminal, async |daemon| daemon.handoff(&self.satellite).await)
    }
}
