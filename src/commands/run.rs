use std::path::PathBuf;

use anyhow::Result;
use leo_daemon::user::User;
use leo_experiment::{Rights, run_and_record_links};
use leo_run::flags::RunFlags;
use leo_run::idle;
use leo_traces::prepare::Source;

use crate::args::{DaemonArgs, LabArgs, ResultArgs};
use crate::progress::Players;
use crate::{interrupt, output};

/// Start a lab, stream a video through it, report QoE, and remove the lab
///
/// Several policies run at once, each in a lab of its own: NAME, NAME.2, and so on.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem run noaa --policy joint-mpc,mpc-mrss --out results")]
pub struct Run {
    /// A trace, a scenario or a sample's name [default: a modelled Starlink sky over London]
    trace: Option<PathBuf>,
    /// Play as root, and not as the user who ran sudo
    #[arg(long)]
    root: bool,
    /// On a terminal, show a line for each viewer that changes in place, and not a line for each chunk
    #[arg(long)]
    live: bool,
    #[command(flatten)]
    lab: LabArgs,
    #[command(flatten)]
    flags: RunFlags,
    #[command(flatten)]
    results: ResultArgs,
    #[command(flatten)]
    daemon: DaemonArgs,
}

impl Run {
    pub fn run(self) -> Result<()> {
        let user = if self.root { User::current() } else { User::invoking() };
        user.acting(|| self.results.check())??;
        let run = self.flags.run();
        output::warn(&idle::of_run(&run));
        let source = self.trace.map_or(Source::Default, Source::File);
        let lab = self.daemon.settings(self.lab.name);
        let rights = if self.root { Rights::Root } else { Rights::OwnerForGood };
        interrupt::catch()?;
        let (results, links) = run_and_record_links(
            &run,
            &source,
            &lab,
            rights,
            &Players::new(&run, self.results.quiet, self.live),
        )?;
        self.results.deliver_all(&results, &[], &links)
    }
}
