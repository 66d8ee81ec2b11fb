use std::path::PathBuf;

use anyhow::Result;
use leo_run::flags::SimFlags;
use leo_run::{idle, simulate};
use leo_traces::prepare::Source;

use crate::args::ResultArgs;
use crate::output;
use crate::progress::Notes;

/// Do what `run` does in virtual time, on all cores and without root
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  leo-netem sim noaa:test --policy mpc-mb,mpc-mrss,joint-mpc --users 5 --background 15"
)]
pub struct Sim {
    /// Traces, folders of them, samples, or simulated:test, noaa:test and their :train [default: a modelled sky over London]
    traces: Vec<PathBuf>,
    #[command(flatten)]
    flags: SimFlags,
    #[command(flatten)]
    results: ResultArgs,
}

impl Sim {
    pub fn run(self) -> Result<()> {
        leo_daemon::user::User::invoking().become_for_good()?;
        self.results.check()?;
        let mut sources = Vec::new();
        for path in &self.traces {
            sources.extend(Source::expand(path)?);
        }
        let run = self.flags.run();
        output::warn(&idle::of_simulation(&run));
        self.results.deliver(&simulate(&run, &sources, &Notes)?)
    }
}
