use anyhow::Result;
use leo_experiment::block_on;

use crate::args::LabArgs;
use crate::output;

/// Remove a lab, ending any programs inside it; it also reclaims what a killed daemon left
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem down")]
pub struct Down {
    #[command(flatten)]
    lab: LabArgs,
}

impl Down {
    pub fn run(self) -> Result<()> {
        let was_up = block_on(leo_daemon::launch::down(&self.lab.name))??;
        output::tell(format_args!("lab {} {}", self.lab.name, if was_up { "is down" } else { "was not up" }));
        Ok(())
    }
}
