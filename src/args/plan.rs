//! The flags that say what lab to build, which `up` and `shell` share.

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use leo_api::Queueing;
use leo_daemon::launch::Daemon;
use leo_daemon::{LabName, Spec, SubnetChoice};
use leo_experiment::flags::{ModelFlags, NetworkFlags, Switch, VideoFlags};
use leo_experiment::{content_of, idle};
use leo_policy::sharing::Sharing;
use leo_policy::{PolicyName, Rule};
use leo_traces::link::Aqm;
use leo_traces::prepare::{Adjustments, Prepared};
use leo_traces::read::{Explanation, Hints};
use leo_traces::units::keyword;

use super::{DaemonArgs, LabArgs};
use crate::progress::Notes;
use crate::{interrupt, output};

#[derive(clap::Args)]
pub struct PlanArgs {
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
    /// Let terminals reach whatever the host can, over IPv4; this alone changes the host, until the lab is removed
    #[arg(long)]
    gateway: bool,
    /// The lab's IPv4 addresses [default: 100.64.0.0/24, or with --gateway the next that is free]
    #[arg(long, value_name = "A.B.C.0/24")]
    subnet: Option<leo_api::Subnet>,
    /// Make every queue an active one, which drops packets before it is full
    #[arg(long, value_name = "codel|pie", value_parser = keyword::<Aqm>)]
    aqm: Option<Aqm>,
    /// With --aqm, mark packets in place of dropping them, and have the lab's TCP ask for that
    #[arg(long, requires = "aqm")]
    ecn: bool,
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

/// A lab that has yet to be started.
pub struct Plan {
    pub spec: Spec,
    /// About how its trace was read.
    doubts: Vec<String>,
}

impl PlanArgs {
    /// What the flags change in the trace.
    pub fn adjustments(&self) -> Result<Adjustments> {
        match self.network.rules() {
            Some(rules) => Err(leo_experiment::Error::SimulatorOnly(rules).into()),
            None => Ok(self.network.adjustments()),
        }
    }

    pub fn hints(&self) -> Hints {
        self.network.hints()
    }

    /// It reads the user's files, so it must run with the user's rights.
    pub fn plan(&self, name: &LabName, (prepared, explanation): &(Prepared, Explanation)) -> Result<Plan> {
        output::about_trace(prepared, explanation);
        let needs_video = self.steer.is_some() || self.sharing == Sharing::Prioritized;
        let content = content_of(&self.video.choice(), &self.video.tracks(), needs_video, &Notes)?;
        let models = self.models.models();
        models.check(self.steer.as_slice())?;
        output::warn(&idle::of_models(&models, self.steer.as_slice()));
        let rule = match self.handoff {
            Steerer::Mb => Some(Rule::Mb),
            Steerer::Mvt => Some(Rule::Mvt),
            Steerer::Mrss => Some(Rule::Mrss),
            Steerer::Manual => None,
        };
        let options = self.daemon.options(name.clone());
        let spec = Spec {
            follows_players: true,
            steering: self
                .steer
                .map(|name| models.for_daemon(name, self.failover == Switch::On))
                .transpose()?,
            subnet: self.subnet.unwrap_or_default(),
            has_gateway: self.gateway,
            ..options.spec(prepared, vec![rule; self.terminals], self.sharing, content)
        };
        Ok(Plan { spec, doubts: output::doubts_of(prepared, explanation) })
    }

    /// Starts the lab, and from then on catches Ctrl-C. `subnets` counts only without `--subnet`.
    pub fn start(
        &self,
        Plan { spec, doubts }: &Plan,
        subnets: SubnetChoice,
        shows_log: bool,
    ) -> Result<Daemon> {
        interrupt::catch()?;
        let subnets = if self.subnet.is_some() { SubnetChoice::Exact } else { subnets };
        let daemon = Daemon::start_choosing(spec, subnets, shows_log)?;
        let lab = LabArgs { name: spec.name.clone() };
        if self.failover == Switch::On {
            for terminal in 0..self.terminals {
                lab.ask(Some(terminal), async |daemon| daemon.set_failover(true).await)?;
            }
        }
        if self.aqm.is_some() {
            lab.ask(None, async |daemon| {
                daemon.set_queueing(Queueing { aqm: self.aqm, ecn: self.ecn }).await
            })?;
        }
        if !doubts.is_empty() {
            lab.ask(None, async |daemon| daemon.set_warnings(doubts).await)?;
        }
        ensure!(!interrupt::has_come(), "interrupted; the lab is removed");

        let status = lab.ask(None, async |daemon| daemon.status().await)?;
        let note = "it is set on the lab's routes, so it overrides what a program picks before it connects; \
            add it to the host's net.ipv4.tcp_allowed_congestion_control to make it only the default";
        output::note(&status.congestion, status.congestion_on_routes.then_some(note));
        Ok(daemon)
    }
}
