//! The flags that say what a lab's terminals can reach, and what can reach them.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use leo_api::Port;
use leo_daemon::{LabSettings, SubnetChoice, Upstream};
use leo_traces::units;

/// The least that RFC 4787 allows. Starlink publishes no figure.
const NAT_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
#[command(next_help_heading = "Servers")]
pub struct ReachArgs {
    /// Let localhost:PORT inside reach the host's own, or HOST:HOSTPORT, across the link; add /udp for UDP
    #[arg(long, value_name = "PORT[:HOST:HOSTPORT]", value_parser = Port::forward)]
    forward: Vec<Port>,
    /// Let the host's 127.0.0.1:HOSTPORT reach PORT of terminal 0, across the link; add /udp for UDP
    #[arg(long, value_name = "[ADDRESS:]HOSTPORT:PORT", value_parser = Port::publish)]
    publish: Vec<Port>,
    /// Let terminals reach whatever the host can, over IPv4; this changes the host, until the lab is removed
    #[arg(long)]
    gateway: bool,
    /// The lab's IPv4 addresses [default: 100.64.0.0/24, or with --gateway the next that is free]
    #[arg(long, value_name = "A.B.C.0/24")]
    subnet: Option<leo_api::Subnet>,
    /// Put the terminals behind one shared IPv4 address, so that nothing can connect in
    #[arg(long)]
    nat: bool,
    /// How long the NAT keeps an idle mapping [default: 2min]
    #[arg(long, value_name = "TIME", requires = "nat", value_parser = units::duration)]
    nat_timeout: Option<Duration>,
    /// Have the origin pass on this server's video, so that `results` and --steer work for its players
    #[arg(long, value_name = "URL", conflicts_with_all = ["video", "sharing"])]
    upstream: Option<String>,
    /// Trust the certificates in this file for --upstream, in place of the system's
    #[arg(long, value_name = "FILE", requires = "upstream")]
    ca: Option<PathBuf>,
    /// Start no origin, so that a server of yours can have port 80 on the ground
    #[arg(long, conflicts_with_all = ["upstream", "video", "steer"])]
    no_origin: bool,
}

impl ReachArgs {
    /// `subnets` counts only without `--subnet`.
    pub fn apply(&self, lab: &mut LabSettings, subnets: SubnetChoice) -> Result<()> {
        let timeout = self.nat_timeout.unwrap_or(NAT_TIMEOUT);
        ensure!(
            (1..=86_400).contains(&timeout.as_secs()),
            "--nat-timeout is outside the limits; give one from 1s to 24h"
        );
        lab.ports = [&self.forward[..], &self.publish].concat();
        lab.has_gateway = self.gateway;
        lab.subnet = self.subnet.unwrap_or_default();
        lab.subnet_choice = if self.subnet.is_some() { SubnetChoice::Exact } else { subnets };
        lab.nat_timeout = self.nat.then_some(timeout);
        lab.has_origin = !self.no_origin;
        lab.upstream = self.upstream.as_ref().map(Upstream::new);
        if let Some(upstream) = &mut lab.upstream {
            upstream.certificates = self.ca.as_deref().map(leo_experiment::read_certificates).transpose()?;
        }
        Ok(())
    }
}
