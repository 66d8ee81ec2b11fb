use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use leo_daemon::launch::Daemon;
use leo_daemon::user::User;
use leo_daemon::{Content, Spec};
use leo_policy::sharing::Sharing;
use leo_policy::{PolicyName, Rule};
use leo_traces::units::keyword;

use crate::args::{DaemonArgs, LabArgs, NetworkArgs, PolicyArgs, VideoArgs};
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
    /// Steer other people's players with a joint policy, by CMCD and CMSD
    #[arg(long, value_name = "POLICY")]
    steer: Option<PolicyName>,
    #[command(flatten)]
    maker: PolicyArgs,
    /// Let terminals reach whatever the host can, over IPv4; this alone changes the host, until `down`
    #[arg(long)]
    gateway: bool,
    /// The lab's IPv4 addresses
    #[arg(long, value_name = "A.B.C.0/24", default_value_t)]
    subnet: leo_api::Subnet,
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
        let folder = folder.canonicalize()?;
        let catalog = match leo_video::Catalog::of(&folder) {
            Ok(catalog) => Some(catalog),
            Err(error) if self.steer.is_some() || self.sharing == Sharing::Prioritized => {
                return Err(error.into());
            }
            Err(error) => {
                output::note("the folder is served, but `results` will be empty", [error]);
                None
            }
        };
        Ok(Content::Folder(folder, catalog))
    }

    fn steering(&self) -> Result<Option<String>> {
        self.maker.check(self.steer.as_slice())?;
        let Some(name) = self.steer else { return Ok(None) };
        ensure!(
            name.to_string().starts_with("joint-"),
            "--steer takes a joint policy, such as joint-mpc; for a handoff rule alone, use --handoff"
        );
        self.maker.for_daemon(name).map(Some)
    }

    fn note_congestion(&self) -> Result<()> {
        let status = self.lab.ask(None, async |daemon| daemon.status().await)?;
        let note = "it is set on the lab's routes, so it overrides what a program picks before it connects; \
            add it to the host's net.ipv4.tcp_allowed_congestion_control to make it only the default";
        output::note(&status.congestion, status.congestion_on_routes.then_some(note));
        Ok(())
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
        let spec = Spec {
            follows_players: true,
            steering: self.steering()?,
            subnet: self.subnet,
            has_gateway: self.gateway,
            ..spec
        };
        interrupt::catch()?;
        let mut daemon = Daemon::start(&spec, self.foreground)?;
        ensure!(!interrupt::has_come(), "interrupted; the lab is removed");
        let (satellites, name) = (spec.trace.satellites.len(), leo_report::table::printable(&prepared.name));
        output::tell(format_args!(
            "lab {} is up: {name}; satellites {satellites}, terminals {}",
            spec.name, self.terminals
        ));
        self.note_congestion()?;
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
