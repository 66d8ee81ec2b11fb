use std::path::PathBuf;

use anyhow::Result;
use leo_daemon::user::User;
use leo_daemon::{LabSettings, SubnetChoice};
use leo_traces::prepare::Source;

use crate::args::{LabArgs, PlanArgs, start};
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
    fn settings(&self) -> Result<LabSettings> {
        let network = self.plan.load(&self.trace.clone().map_or(Source::Default, Source::File))?;
        self.plan.settings(&self.lab.name, network, SubnetChoice::Nearby)
    }

    pub fn run(self) -> Result<()> {
        let owner = User::invoking();
        let mut settings = owner.acting(|| self.settings())??;
        settings.owner = owner;
        let mut daemon = start(&settings, self.foreground)?;
        let (satellites, terminals) = (settings.trace.satellites.len(), settings.rules.len());
        let name = leo_report::table::printable(&settings.trace_name);
        output::tell(format_args!(
            "lab {} is up: {name}; satellites {satellites}, terminals {terminals}",
            settings.name
        ));
        let subnet = self.lab.ask(None, async |daemon| daemon.sky().await)?.subnet;
        let moved = format!("the host already routes it, so this lab has {subnet}");
        output::note(&settings.subnet.to_string(), (subnet != settings.subnet).then_some(moved));
        if !self.foreground {
            return Ok(daemon.detach()?);
        }
        drop(settings);
        while !interrupt::has_come() && !daemon.has_ended() {
            std::thread::sleep(2 * interrupt::POLL);
        }
        Ok(daemon.stop(&self.lab.name)?)
    }
}
