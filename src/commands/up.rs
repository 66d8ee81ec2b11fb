use std::path::PathBuf;

use anyhow::Result;
use leo_daemon::user::User;
use leo_daemon::{Spec, SubnetChoice};
use leo_traces::prepare::Source;

use crate::args::{LabArgs, PlanArgs};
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
    fn spec(&self) -> Result<Spec> {
        let source = self.trace.clone().map_or(Source::Default, Source::File);
        self.plan.spec(&self.lab.name, &self.plan.adjustments()?.prepare(&source)?)
    }

    pub fn run(self) -> Result<()> {
        let owner = User::invoking();
        let spec = Spec { owner: owner.clone(), ..owner.acting(|| self.spec())?? };
        let mut daemon = self.plan.start(&spec, SubnetChoice::Nearby, self.foreground)?;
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
