//! Flags that say who watches, and how their players behave.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use leo_policy::PolicyName;
use leo_policy::session::Habits;
use leo_policy::sharing::Sharing;
use leo_traces::units::{self, keyword};

use super::PolicyArgs;

#[derive(clap::Args)]
#[command(next_help_heading = "Player")]
pub struct PlayerArgs {
    /// joint-rescue; mpc, bb, bola or pensieve with -mb, -mvt or -mrss; joint-mpc, joint-mpc-exhaustive, joint-mpc-central; joint-rl-l, joint-rl-g, joint-rl-l-plus; optimum (sim only)
    #[arg(long = "policy", value_name = "P,...", value_delimiter = ',', default_value = "joint-rescue")]
    policies: Vec<PolicyName>,
    #[command(flatten)]
    pub maker: PolicyArgs,
    /// Open a new connection at each handoff, as the paper's testbed does
    #[arg(long)]
    reconnect: bool,
    /// Give a chunk's request up after this long, change satellite and retry [default: 10s]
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

impl PlayerArgs {
    /// The policies, each once.
    pub fn policies(&self) -> Vec<PolicyName> {
        let is_first = |(index, name): &(usize, &PolicyName)| !self.policies[..*index].contains(name);
        self.policies.iter().enumerate().filter(is_first).map(|(_, name)| *name).collect()
    }

    pub fn habits(&self, base: Habits) -> Habits {
        Habits {
            reconnect: self.reconnect,
            timeout_s: self.timeout.map(|time| time.as_secs_f64()).or(base.timeout_s),
            give_up_s: self.give_up.map_or(base.give_up_s, |time| time.as_secs_f64()),
            ..base
        }
    }

    pub fn describe(&self, habits: Habits) -> serde_json::Value {
        let mut described = self.maker.describe();
        described["habits"] = serde_json::json!(habits);
        described
    }
}

#[derive(clap::Args, serde::Serialize)]
#[command(next_help_heading = "Users")]
pub struct CrowdArgs {
    /// How many viewers, each on a terminal of its own
    #[arg(long, value_name = "N", default_value = "1", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1000))]
    pub users: usize,
    /// How many more users make light, bursty web traffic
    #[arg(long, value_name = "N", default_value = "0", value_parser = RangedU64ValueParser::<usize>::new().range(0..=1000))]
    pub background: usize,
    /// How many sessions each viewer's terminal has; the first decides handoffs
    #[arg(long, value_name = "N", default_value = "1", value_parser = RangedU64ValueParser::<usize>::new().range(1..=16))]
    pub sessions: usize,
    /// How a satellite's viewers split it
    #[arg(long, value_name = "fair|prioritized", default_value = "fair", value_parser = keyword::<Sharing>)]
    pub sharing: Sharing,
}

impl CrowdArgs {
    pub fn check_alone(&self, policy: PolicyName) -> Result<()> {
        let is_alone = self.users == 1 && self.sessions == 1 && self.background == 0;
        ensure!(
            is_alone || policy != PolicyName::Optimum,
            "optimum is for one viewer alone; leave out --users, --sessions and --background"
        );
        Ok(())
    }
}
