//! Flags that name a lab, and those that only a real one has.

use anyhow::{Result, anyhow};
use leo_api::Client;
use leo_daemon::{HolderChoice, LabName, LabSettings, launch};
use leo_experiment::block_on;
use leo_traces::units::keyword;

#[derive(clap::Args)]
pub struct LabArgs {
    /// The lab's name; labs with different names run side by side
    #[arg(long = "lab", value_name = "NAME", default_value = "default", env = "LEO_LAB")]
    pub name: LabName,
}

impl LabArgs {
    /// Puts one question to the lab's daemon.
    pub fn ask<T>(
        &self,
        terminal: Option<usize>,
        question: impl AsyncFnOnce(Client) -> Result<T, leo_api::Error>,
    ) -> Result<T> {
        let client = launch::connect(&self.name)?.terminal(terminal);
        block_on(question(client))?.map_err(|error| match error {
            leo_api::Error::Unreachable(_) => {
                anyhow!("{error}; `sudo leo-netem down --lab {}` reclaims the lab", self.name)
            }
            refused => refused.into(),
        })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Lab")]
pub struct DaemonArgs {
    /// What keeps packets until their time: a thread behind a TAP device, or fq in the kernel; auto is tap where it can be
    #[arg(long, value_name = "auto|fq|tap", default_value = "auto", env = "LEO_NETEM_HOLDER", value_parser = keyword::<HolderChoice>)]
    holder: HolderChoice,
    /// The TCP congestion control of every socket in the lab, the origin's and your own programs'
    #[arg(long, value_name = "NAME", default_value = "cubic")]
    congestion: String,
}

impl DaemonArgs {
    pub fn settings(&self, name: LabName) -> LabSettings {
        let mut lab = LabSettings::default();
        (lab.name, lab.holder, lab.congestion) = (name, self.holder, self.congestion.clone());
        lab
    }
}
