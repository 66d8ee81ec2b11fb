//! The flags that say what lab to build, which `up` and `shell` share.

use std::path::Path;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use leo_daemon::launch::Daemon;
use leo_daemon::{LabName, LabSettings, SubnetChoice};
use leo_experiment::{channel_of, content_of, steering_by};
use leo_policy::sharing::Sharing;
use leo_policy::{HandoffRule, PolicyName};
use leo_run::flags::{ModelFlags, NetworkFlags, Switch, VideoFlags};
use leo_run::idle;
use leo_traces::Network;
use leo_traces::prepare::Source;
use leo_traces::samples::STARLINK_HOME;
use leo_traces::units::keyword;

use super::reach::ReachArgs;
use super::{DaemonArgs, LabArgs};
use crate::progress::Notes;
use crate::{interrupt, output};
use leo_traces::worst::Start;

#[derive(clap::Args)]
pub struct PlanArgs {
    /// Begin this far into the trace, or with `worst` 3 s before its worst stretch [default: 0s]
    #[arg(long, value_name = "TIME|worst")]
    pub start: Option<Start>,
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
    #[command(flatten)]
    reach: ReachArgs,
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

    /// The same for one program, whose link is like Starlink unless something else is asked for.
    pub fn load_for_program(&self, trace: Option<&Path>) -> leo_traces::Result<Network> {
        let flags = self.network.trace();
        self.load(&match trace {
            Some(path) => Source::File(path.into()),
            None if flags.rate_mbps.is_some() || flags.satellites.is_some() => Source::Default,
            None => Source::File(STARLINK_HOME.name.into()),
        })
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
        lab.start_s = self.start.as_ref().map_or(Ok(0.0), |start| start_s(start, &network))?;
        lab.set_network(network);
        lab.rules = vec![rule; self.terminals];
        lab.has_own_dishes = self.own_dishes;
        lab.fails_over = self.failover == Switch::On;
        lab.sharing = self.sharing;
        lab.content = content_of(&self.video.choice(), &self.video.tracks(), needs_video, &Notes)?;
        lab.follows_players = true;
        lab.steering = self.steer.map(|name| steering_by(name, &models)).transpose()?;
        self.reach.apply(&mut lab, subnets)?;
        if let Some(live) = self.video.live() {
            ensure!(
                lab.has_origin && lab.upstream.is_none(),
                "--live-latency is for the lab's own origin; leave out --upstream and --no-origin"
            );
            lab.channel = channel_of(&lab.content, live)?;
        }
        Ok(lab)
    }
}

fn start_s(start: &Start, network: &Network) -> Result<f64> {
    let (time_s, trace) = (start.time_s(&network.trace), &network.trace);
    let is_past_end = trace.end == leo_traces::End::Stop && time_s >= Some(trace.duration_s());
    ensure!(!is_past_end, "the trace stops at {} s; give an earlier --start", trace.duration_s());
    let worst = time_s
        .map_or("it is steady, so it starts at 0 s".into(), |time_s| format!("it starts at {time_s} s"));
    output::note(&network.name, (start.text() == "worst").then_some(worst));
    Ok(time_s.unwrap_or(0.0))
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
