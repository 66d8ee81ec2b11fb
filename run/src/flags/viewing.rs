//! Flags that say who watches, and how their players behave.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{ArgPredicate, RangedU64ValueParser};
use leo_policy::sharing::Sharing;
use leo_policy::{PolicyName, PolicySettings, PredictorName};
use leo_traces::units::{self, keyword};

use crate::{Crowd, PlayerSettings, QoeSettings, RunSettings};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Switch {
    On,
    Off,
}

#[derive(clap::Args)]
pub struct ModelFlags {
    /// How MPC predicts capacity; oracle sees the future, and is for sim only
    #[arg(
        long,
        default_value = "harmonic",
        default_value_if("predictor_model", ArgPredicate::IsPresent, "model")
    )]
    predictor: PredictorName,
    /// A predictor that `train predictor` made, in place of the shipped one
    #[arg(long, value_name = "FILE")]
    predictor_model: Option<PathBuf>,
    /// An ONNX network for the RL policies, in place of the shipped one
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// How many satellites the shipped joint-rl-l-plus chooses from: 2 or 4
    #[arg(long, value_name = "N", default_value = "2", value_parser = RangedU64ValueParser::<usize>::new().range(2..=4))]
    candidates: usize,
    /// How long an exec: policy may take over a decision; it has three times that to start
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = long_enough)]
    policy_timeout: Duration,
}

impl ModelFlags {
    pub fn models(&self) -> PolicySettings {
        let mut settings = PolicySettings::default();
        settings.predictor = self.predictor;
        settings.predictor_model.clone_from(&self.predictor_model);
        settings.model.clone_from(&self.model);
        settings.candidates = self.candidates;
        settings.patience = self.policy_timeout;
        settings
    }
}

#[derive(Clone)]
struct Names(Vec<PolicyName>);

#[derive(clap::Args)]
#[command(next_help_heading = "Player")]
pub struct PlayerFlags {
    /// joint-rescue; mpc, bb, bola, dynamic, pensieve, rescue, l2a or lolp with -mb, -mvt, -mrss or -share; joint-mpc, joint-mpc-exhaustive, joint-mpc-central; joint-rl-l, joint-rl-g, joint-rl-l-plus; optimum (sim only); exec:COMMAND, your own program. NAME=P calls it NAME
    #[arg(long = "policy", value_name = "P,...", default_value = "joint-rescue", value_parser = |text: &str| PolicyName::list(text).map(Names))]
    policies: Vec<Names>,
    #[command(flatten)]
    models: ModelFlags,
    /// How much video the player fetches ahead [default: 60s]
    #[arg(long, value_name = "TIME", value_parser = long_enough)]
    buffer: Option<Duration>,
    #[command(flatten)]
    qoe: QoeSettings,
    /// Let every policy leave a silent satellite in mid-chunk, as the authors' simulator does [default: off]
    #[arg(long, value_name = "on|off")]
    failover: Option<Switch>,
    /// The error in what a terminal measures of satellites that it is not using, as 0.2 or 20%
    #[arg(long, value_name = "SHARE", value_parser = units::share, default_value = "0")]
    sky_noise: f64,
    /// How old those measurements are, up to 60s
    #[arg(long, value_name = "TIME", value_parser = units::duration, default_value = "0s")]
    sky_lag: Duration,
    /// Open a new connection at each handoff, as the paper's testbed does
    #[arg(long)]
    reconnect: bool,
    /// Give a chunk's request up after this long, change satellite and retry [default: five chunks, and at least 10s]
    #[arg(long, value_name = "TIME", value_parser = long_enough)]
    timeout: Option<Duration>,
    /// End the session after nothing has arrived for this long [default: 60s]
    #[arg(long, value_name = "TIME", value_parser = long_enough)]
    give_up: Option<Duration>,
}

fn long_enough(text: &str) -> Result<Duration, String> {
    Some(units::duration(text)?)
        .filter(|time| time.as_millis() >= 100)
        .ok_or_else(|| "give 100ms or more".into())
}

impl PlayerFlags {
    /// A run in which only these flags are set. A policy that is named twice plays once.
    pub fn run(&self) -> RunSettings {
        let mut policies = Vec::new();
        for &name in self.policies.iter().flat_map(|names| &names.0) {
            if !policies.contains(&name) {
                policies.push(name);
            }
        }
        let player = PlayerSettings {
            buffer: self.buffer,
            reconnect: self.reconnect,
            timeout: self.timeout,
            give_up: self.give_up,
            failover: self.failover.map(|switch| switch == Switch::On),
            sky_noise: self.sky_noise,
            sky_lag: self.sky_lag,
            ..PlayerSettings::default()
        };
        RunSettings {
            policies,
            models: self.models.models(),
            player,
            qoe: self.qoe.clone(),
            ..RunSettings::default()
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Users")]
pub struct CrowdFlags {
    /// How many viewers, each on a terminal of its own
    #[arg(long, value_name = "N", default_value = "1", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1000))]
    users: usize,
    /// How many more users make light, bursty web traffic
    #[arg(long, value_name = "N", default_value = "0", value_parser = RangedU64ValueParser::<usize>::new().range(0..=1000))]
    background: usize,
    /// How many sessions each viewer's terminal has; the first decides handoffs
    #[arg(long, value_name = "N", default_value = "1", value_parser = RangedU64ValueParser::<usize>::new().range(1..=16))]
    sessions: usize,
    /// How a satellite's viewers split it
    #[arg(long, value_name = "fair|prioritized", default_value = "fair", value_parser = keyword::<Sharing>)]
    sharing: Sharing,
}

impl CrowdFlags {
    pub fn crowd(&self) -> Crowd {
        Crowd {
            users: self.users,
            background: self.background,
            sessions: self.sessions,
            sharing: self.sharing,
        }
    }
}
