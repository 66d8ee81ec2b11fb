use std::path::PathBuf;

use anyhow::Result;
use leo_daemon::SubnetChoice;
use leo_daemon::user::User;
use leo_traces::prepare::Source;

use crate::args::{LabArgs, Plan, PlanArgs};
use crate::{interrupt, output};

/// Start a lab; returns once a packet has crossed it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem up --rate 100M --terminals 2 --handoff manual")]
pub struct Up {
    /// A trace, a scenario or a sample's name [default: a modelled Starlink sky over London]
    trace: Option<PathBuf>,
    /// Stay until Ctrl-C, and then remove the lab
    #[arg(long)]
    foreground: bool,
    #[command(flatten)]
    lab: LabArgs,
    #[command(flatten)]
    plan: PlanArgs,
}

impl Up {
    /// Reads the user's files.
    fn plan(&self) -> Result<Plan> {
        let source = self.trace.clone().map_or(Source::Default, Source::File);
        self.plan
            .plan(&self.lab.name, &self.plan.adjustments()?.prepare_explained(&source, &self.plan.hints())?)
    }

    pub fn run(self) -> Result<()> {
        let owner = User::invoking();
        let mut plan = owner.acting(|| self.plan())??;
        plan.spec.owner = owner;
        let mut daemon = self.plan.start(&plan, SubnetChoice::Nearby, self.foreground)?;
        let spec = plan.spec;
        let (satellites, terminals) = (spec.trace.satellites.len(), spec.rules.len());
        let name = leo_report::table::printable(&spec.trace_name);
        output::tell(format_args!(
            "lab {} is up: {name}; satellites {satellites}, terminals {terminals}",
            spec.name
        ));
        let subnet = self.lab.ask(None, async |daemon| daemon.sky().await)?.subnet;
        let moved = format!("the host already routes it, so this lab has {subnet}");
        output::note(&spec.subnet.to_string(), (subnet != spec.subnet).then_some(moved));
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
