use anyhow::Result;
use leo_api::Port;
use leo_report::table::printable;

use crate::args::LabArgs;
use crate::output;

#[derive(clap::Args)]
struct Change {
    /// Stop relaying it, and end its connections
    #[arg(long)]
    remove: bool,
    #[command(flatten)]
    lab: LabArgs,
}

impl Change {
    fn make(&self, port: &Port) -> Result<()> {
        if self.remove {
            return self.lab.ask(None, async |daemon| daemon.close_port(port).await);
        }
        self.lab.ask(None, async |daemon| daemon.open_port(port).await)?;
        output::tell(printable(&port.to_string()));
        Ok(())
    }
}

/// Let localhost:PORT inside a running lab reach a server of the host's, across the link
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem forward 3000")]
pub struct Forward {
    /// Add /udp for UDP
    #[arg(value_name = "PORT[:HOST:HOSTPORT]", value_parser = Port::forward)]
    port: Port,
    #[command(flatten)]
    change: Change,
}

impl Forward {
    pub fn run(self) -> Result<()> {
        self.change.make(&self.port)
    }
}

/// Let a port of the host's loopback reach a server behind a running lab's dish, across the link
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem publish 8080:80")]
pub struct Publish {
    /// Add /udp for UDP
    #[arg(value_name = "[ADDRESS:]HOSTPORT:PORT", value_parser = Port::publish)]
    port: Port,
    /// Which terminal
    #[arg(long, value_name = "N", default_value = "0")]
    terminal: usize,
    #[command(flatten)]
    change: Change,
}

impl Publish {
    pub fn run(mut self) -> Result<()> {
        self.port.terminal = self.terminal;
        self.change.make(&self.port)
    }
}
