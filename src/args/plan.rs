//! The flags that say what lab to build, which `up` and `shell` share.

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use leo_daemon::launch::Daemon;
use leo_daemon::{LabName, LabSettings, SubnetChoice};
use leo_experiment::{content_of, steering_by};
use leo_policy::sharing::Sharing;
use leo_policy::{HandoffRule, PolicyName};
use leo_run::flags::{ModelFlags, NetworkFlags, Switch, VideoFlags};
use leo_run::idle;
use leo_traces::Network;
use leo_traces::prepare::Source;
use leo_traces::units::keyword;

use super::{DaemonArgs, LabArgs};
use crate::progress::Notes;
use crate::{interrupt, output};

#[derive(clap::Args)]
pub struct PlanArgs {
    /// How many terminals
    #[arg(long, value_name = "N", default_value = "1", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1_000_000))]
    terminals: usize,
    /// Give each terminal a dish of its own, with its own capacity and outages
    #[arg(long)]
    own_dishes: bool,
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
    /// Let terminals reach whatever the host can, over IPv4; this alone changes the host, until the lab is removed
    #[arg(long)]
    gateway: bool,
    /// The lab's IPv4 addresses [default: 100.64.0.0/24, or with --gateway the next that is free]
    #[arg(long, value_name = "A.B.C.0/24")]
    subnet: Option<leo_api::Subnet>,
    #[command(flatten)]
    pub network: NetworkFlags,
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
    Share,
    Manual,
}

impl PlanArgs {
    /// The trace, as the lab is to play it.
    pub fn load(&self, source: &Source) -> leo_traces::Result<Network> {
        match self.own_dishes {
            true => self.network.trace().load_dishes(source, &self.network.link(), self.terminals),
            false => self.network.load(source),
        }
    }

    /// The whole lab. It reads the user's files, so it must run with the user's rights.
    /// `subnets` counts only without `--subnet`.
    pub fn settings(&self, name: &LabName, network: Network, subnets: SubnetChoice) -> Result<LabSettings> {
        if let Some(rules) = self.network.rules() {
            return Err(leo_run::Error::SimulatorOnly(rules).into());
        }
        output::about_trace(&network);
        let models = self.models.models();
        leo_run::check_policies(&models, self.steer.as_slice())?;
        output::warn(&idle::of_models(&models, self.steer.as_slice()));
        let rule = match self.handoff {
            Steerer::Mb => Some(HandoffRule::Mb),
            Steerer::Mvt => Some(HandoffRule::Mvt),
            Steerer::Mrss => Some(HandoffRule::Mrss),
            Steerer::Share => Some(HandoffRule::Share),
            Steerer::Manual => None,
        };
        let needs_video = self.steer.is_some() || self.sharing == Sharing::Prioritized;
        let mut lab = self.daemon.settings(name.clone());
        lab.set_network(network);
        lab.rules = vec![rule; self.terminals];
        lab.has_own_dishes = self.own_dishes;
        lab.fails_over = self.failover == Switch::On;
        lab.sharing = self.sharing;
        lab.content = content_of(&self.video.choice(), &self.video.tracks(), needs_video, &Notes)?;
        lab.follows_players = true;
        lab.steering = self.steer.map(|name| steering_by(name, &models)).transpose()?;
        lab.subnet = self.subnet.unwrap_or_default();
        lab.subnet_choice = if self.subnet.is_some() { SubnetChoice::Exact } else { subnets };
        lab.has_gateway = self.gateway;
        Ok(lab)
    }
}

/// Starts the lab, and from then on catches Ctrl-C.
pub fn start(settings: &LabSettings, shows_log: bool) -> Result<Daemon> {
    interrupt::catch()?;
    let (daemon, lab) = (Daemon::launch(settings, shows_log)?, LabArgs { name: settings.name.clone() });
    ensure!(!interrupt::has_come(), "interrupted; the lab is removed");

    let status = lab.ask(None, async |daemon| daemon.status().await)?;
    let note = "it is set on the lab's routes, so it overrides what a program picks before it connects; \
            add it to the host's net.ipv4.tcp_allowed_congestion_control to make it only the default";
    output::note(&status.congestion, status.congestion_on_routes.then_some(note));
    Ok(daemon)
}
