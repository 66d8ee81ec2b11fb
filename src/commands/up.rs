use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use leo_daemon::Spec;
use leo_daemon::launch::Daemon;
use leo_daemon::user::User;
use leo_experiment::flags::{ModelFlags, NetworkFlags, Switch, VideoFlags};
use leo_experiment::{content_of, idle};
use leo_policy::sharing::Sharing;
use leo_policy::{PolicyName, Rule};
use leo_traces::prepare::Source;
use leo_traces::units::keyword;

use crate::args::{DaemonArgs, LabArgs};
use crate::progress::Notes;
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
    /// Move a terminal off a satellite as soon as it falls silent, whoever steers
    #[arg(long, value_name = "on|off", default_value = "off")]
    failover: Switch,
    /// How the viewers on one satellite split it
    #[arg(long, value_name = "fair|prioritized", default_value = "fair", value_parser = keyword::<Sharing>)]
    sharing: Sharing,
    /// Steer other people's players with a joint policy, by CMCD and CMSD
    #[arg(long, value_name = "POLICY")]
    steer: Option<PolicyName>,
    #[command(flatten)]
    models: ModelFlags,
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
    network: NetworkFlags,
    #[command(flatten)]
    video: VideoFlags,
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
    /// Reads the user's files.
    fn spec(&self) -> Result<Spec> {
        if let Some(rules) = self.network.rules() {
            return Err(leo_experiment::Error::SimulatorOnly(rules).into());
        }
        let prepared =
            self.network.adjustments().prepare(&self.trace.clone().map_or(Source::Default, Source::File))?;
        output::note(&prepared.name, &prepared.loaded.notes);
        let needs_video = self.steer.is_some() || self.sharing == Sharing::Prioritized;
        let content = content_of(&self.video.choice(), needs_video, &Notes)?;
        let models = self.models.models();
        models.check(self.steer.as_slice())?;
        output::warn(&idle::of_models(&models, self.steer.as_slice()));
        let rule = match self.handoff {
            Steerer::Mb => Some(Rule::Mb),
            Steerer::Mvt => Some(Rule::Mvt),
            Steerer::Mrss => Some(Rule::Mrss),
            Steerer::Manual => None,
        };
        let options = self.daemon.options(self.lab.name.clone());
        Ok(Spec {
            follows_players: true,
            steering: self
                .steer
                .map(|name| models.for_daemon(name, self.failover == Switch::On))
                .transpose()?,
            subnet: self.subnet,
            has_gateway: self.gateway,
            ..options.spec(&prepared, vec![rule; self.terminals], self.sharing, content)
        })
    }

    fn note_congestion(&self) -> Result<()> {
        let status = self.lab.ask(None, async |daemon| daemon.status().await)?;
        let note = "it is set on the lab's routes, so it overrides what a program picks before it connects; \
            add it to the host's net.ipv4.tcp_allowed_congestion_control to make it only the default";
        output::note(&status.congestion, status.congestion_on_routes.then_some(note));
        Ok(())
    }

    pub fn run(self) -> Result<()> {
        let owner = User::invoking();
        let spec = Spec { owner: owner.clone(), ..owner.acting(|| self.spec())?? };
        interrupt::catch()?;
        let mut daemon = Daemon::start(&spec, self.foreground)?;
        if self.failover == Switch::On {
            for terminal in 0..self.terminals {
                self.lab.ask(Some(terminal), async |daemon| daemon.set_failover(true).await)?;
            }
        }
        ensure!(!interrupt::has_come(), "interrupted; the lab is removed");
        let (satellites, name) =
            (spec.trace.satellites.len(), leo_report::table::printable(&spec.trace_name));
        output::tell(format_args!(
            "lab {} is up: {name}; satellites {satellites}, terminals {}",
            spec.name, self.terminals
        ));
        self.note_congestion()?;
        if !self.foreground {
            return Ok(daemon.detach()?);
        }
        drop(spec);
        while !interrupt::has_come() && !daemon.has_ended() {
            std::thread::sleep(2 * interrupt::POLL);
        }
        Ok(daemon.stop(&self.lab.name)?)
    }
}
