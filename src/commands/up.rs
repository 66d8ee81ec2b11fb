use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use leo_daemon::Content;
use leo_daemon::launch::Daemon;
use leo_daemon::user::User;
use leo_policy::Rule;
use leo_policy::sharing::Sharing;
use leo_traces::units::keyword;

use crate::args::{DaemonArgs, LabArgs, NetworkArgs, VideoArgs};
use crate::{interrupt, output};

/// Start a lab; returns once a packet has crossed it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem up --rate 100M --terminals 2 --handoff manual")]
pub struct Up {
    /// A trace, a scenario or a sample's name [default: a modelled Starlink sky over London]
    trace: Option<PathBuf>,
    /// How many terminals
    #[arg(long, value_name = "N", default_value = "1", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1_000_000))]
    terminals: usize,
    /// Who steers a terminal that no player steers
    #[arg(long, default_value = "mb")]
    handoff: Steerer,
    /// How the viewers on one satellite split it
    #[arg(long, value_name = "fair|prioritized", default_value = "fair", value_parser = keyword::<Sharing>)]
    sharing: Sharing,
    /// Stay until Ctrl-C, and then remove the lab
    #[arg(long)]
    foreground: bool,
    #[command(flatten)]
    lab: LabArgs,
    #[command(flatten)]
    network: NetworkArgs,
    #[command(flatten)]
    video: VideoArgs,
    #[command(flatten)]
    daemon: DaemonArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Steerer {
    Mb,
    Mvt,
    Mrss,
    Manual,
}

impl Up {
    fn content(&self) -> Result<Content> {
        let choice = self.video.choice();
        let Some(folder) = choice.path.as_ref().filter(|path| !leo_video::is_description(path)) else {
            return Ok(Content::Video(self.video.load()?));
        };
        let is_whole = choice.ladder_kbps.is_none() && choice.chunk_s.is_none() && choice.chunks.is_none();
        ensure!(is_whole, "a folder is served as it is; give --ladder and --chunks to `play` instead");
        ensure!(
            self.sharing == Sharing::Fair,
            "prioritized sharing needs the video's sizes; give --video the manifest, not its folder"
        );
        Ok(Content::Folder(folder.canonicalize()?))
    }

    pub fn run(self) -> Result<()> {
        let (prepared, content) = User::invoking()
            .acting(|| anyhow::Ok((self.network.prepare(self.trace.as_deref())?, self.content()?)))??;
        let rule = match self.handoff {
            Steerer::Mb => Some(Rule::Mb),
            Steerer::Mvt => Some(Rule::Mvt),
            Steerer::Mrss => Some(Rule::Mrss),
            Steerer::Manual => None,
        };
        let spec = self.daemon.spec(
            self.lab.name.clone(),
            &prepared,
            vec![rule; self.terminals],
            self.sharing,
            content,
        );
        interrupt::catch()?;
        let mut daemon = Daemon::start(&spec, self.foreground)?;
        ensure!(!interrupt::has_come(), "interrupted; the lab is removed");
        let (satellites, name) = (spec.trace.satellites.len(), leo_report::table::printable(&prepared.name));
        output::tell(format_args!(
            "lab {} is up: {name}; satellites {satellites}, terminals {}",
            spec.name, self.terminals
        ));
        if !self.foreground {
            return Ok(daemon.detach()?);
        }
        drop((spec, prepared));
        while !interrupt::has_come() && !daemon.has_ended() {
            std::thread::sleep(2 * interrupt::POLL);
        }
        Ok(daemon.stop(&self.lab.name)?)
    }
}
