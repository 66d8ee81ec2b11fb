use anyhow::{Result, bail, ensure};
use leo_api::Client;
use leo_daemon::Node;
use leo_daemon::netns::Namespace;
use leo_daemon::user::User;
use leo_player::Selection;
use leo_policy::session::Habits;
use leo_report::Results;
use serde_json::json;
use url::Url;

use crate::args::{LabArgs, PlayerArgs, ResultArgs, VideoArgs};
use crate::commands::block_on;
use crate::interrupt;
use crate::viewers::{Viewer, origin_manifest};

/// Stream a DASH video in a running lab, with a policy choosing bitrates and satellites
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem play --policy joint-mpc --chunks 10")]
pub struct Play {
    /// The manifest [default: the lab's own, http://ground/video.mpd]
    url: Option<Url>,
    /// Which terminal [default: 0, or the one that this runs in]
    #[arg(long, value_name = "N")]
    terminal: Option<usize>,
    /// Stay root
    #[arg(long)]
    root: bool,
    #[command(flatten)]
    lab: LabArgs,
    #[command(flatten)]
    player: PlayerArgs,
    #[command(flatten)]
    video: VideoArgs,
    #[command(flatten)]
    results: ResultArgs,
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

    /// The video flags pick from the stream. With no URL, where they cannot, they describe a video for
    /// the origin to make up.
    async fn stream(&self) -> Result<(Url, Selection)> {
        let choice = self.video.choice();
        let selection = Selection { ladder_kbps: choice.ladder_kbps.clone(), chunks: choice.chunks };
        let picks_only = choice.path.is_none() && choice.chunk_s.is_none();
        match &self.url {
            Some(url) if !["http", "https"].contains(&url.scheme()) => {
                bail!("{url} cannot be played; give an http or https URL")
            }
            Some(_) if !picks_only => {
                bail!("--video and --chunk make a video for the lab's origin; leave them out with a URL")
            }
            Some(url) => Ok((url.clone(), selection)),
            None => {
                let daemon = Client::inside_terminal()?;
                if picks_only && daemon.video().await?.is_none_or(|own| choice.cut(&own).is_ok()) {
                    return Ok((origin_manifest(daemon.sky().await?.subnet), selection));
                }
                Ok((daemon.serve(&self.video.load()?).await?.url.parse()?, Selection::default()))
            }
        }
    }

    pub fn run(self) -> Result<()> {
        let [name] = self.player.policies()[..] else {
            bail!("`play` takes one policy; `run` and `sim` compare several")
        };
        self.player.maker.check(&[name])?;
        let policies = vec![User::invoking().acting(|| self.player.maker.build(name, None))??];
        let terminal = self.lab.ask(self.terminal, async |daemon| daemon.sky().await)?.terminal;
        self.enter(terminal)?;
        self.results.check()?;
        interrupt::catch()?;
        let habits = self.player.habits(Habits::PAPER);
        let results = block_on(async {
            let (url, selection) = self.stream().await?;
            let mut settings = json!({ "url": url.as_str(), "player": self.player.describe(habits) });
            let label = (!self.results.quiet).then(String::new);
            let mut sessions =
                Viewer { name, terminal, policies, url, selection, habits, label }.play().await?;
            ensure!(
                sessions[0].startup_s > 0.0,
                "{}",
                sessions[0].error.as_deref().unwrap_or("the player did not start")
            );
            let status = Client::inside_terminal()?.status().await.ok();
            settings["congestion"] = json!(status.as_ref().map(|status| &status.congestion));
            sessions[0].trace = status.as_ref().map_or_else(String::new, |status| status.trace.clone());
            Ok(Results::new(
                "play",
                settings,
                Vec::new(),
                status.map(|status| status.warnings).unwrap_or_default(),
                sessions,
            ))
        });
        self.results.deliver(&results??)
    }
}
