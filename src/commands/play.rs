use anyhow::Result;
use leo_daemon::Node;
use leo_daemon::netns::Namespace;
use leo_daemon::user::User;
use leo_experiment::{block_on, play_in_lab};
use leo_run::flags::{PlayerFlags, VideoFlags};
use leo_run::idle;
use url::Url;

use crate::args::{LabArgs, ResultArgs};
use crate::progress::Players;
use crate::{interrupt, output};

/// Stream a DASH or HLS video in a running lab, with a policy choosing bitrates and satellites
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem play --policy joint-mpc --chunks 10")]
pub struct Play {
    /// The manifest [default: the one that the lab serves]
    url: Option<Url>,
    /// Which terminal [default: 0, or the one that this runs in]
    #[arg(long, value_name = "N")]
    terminal: Option<usize>,
    /// Add this header to each request; cookies are kept by themselves
    #[arg(long, value_name = "'NAME: VALUE'", value_parser = header)]
    header: Vec<(String, String)>,
    /// Trust the certificates in this file, in place of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<std::path::PathBuf>,
    /// Stay root
    #[arg(long)]
    root: bool,
    #[command(flatten)]
    lab: LabArgs,
    #[command(flatten)]
    player: PlayerFlags,
    #[command(flatten)]
    video: VideoFlags,
    #[command(flatten)]
    results: ResultArgs,
}

fn header(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once(':').ok_or("write it like 'Authorization: Bearer TOKEN'")?;
    Ok((name.trim().into(), value.trim().into()))
}

impl Play {
    /// Moves this process into the terminal, unless `exec` already has, and gives up root.
    fn enter(&self, terminal: usize) -> Result<()> {
        if std::env::var_os("LEO_API").is_none() {
            leo_daemon::doctor::require_root()?;
            Namespace::of(&self.lab.name, Node::Terminal(terminal))?
                .enter_with_this_process(&self.lab.name)?;
        }
        Ok(if self.root { User::current() } else { User::invoking() }.become_for_good()?)
    }

    pub fn run(self) -> Result<()> {
        let mut run = self.player.run();
        (run.video, run.tracks, run.live) = (self.video.choice(), self.video.tracks(), self.video.live());
        (run.player.headers, run.player.ca) = (self.header.clone(), self.ca.clone());
        output::warn(&idle::of_run(&run));
        let terminal = self.lab.ask(self.terminal, async |daemon| daemon.sky().await)?.terminal;
        self.enter(terminal)?;
        self.results.check()?;
        interrupt::catch()?;
        let results =
            block_on(play_in_lab(&run, self.url.as_ref(), &Players::new(&run, self.results.quiet, false)))??;
        self.results.deliver(&results)
    }
}
