//! The `trace` subcommands.

mod convert;
mod files;
mod generate;
mod info;
mod multiplex;

use anyhow::Result;

/// Inspect, generate, convert and multiplex traces
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem trace info london")]
pub struct Trace {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    Info(info::Info),
    Generate(generate::Generate),
    Convert(convert::Convert),
    Multiplex(multiplex::Multiplex),
}

impl Trace {
    pub fn run(self) -> Result<()> {
        leo_daemon::user::User::invoking().become_for_good()?;
        match self.command {
            Command::Info(command) => command.run(),
            Command::Generate(command) => command.run(),
            Command::Convert(command) => command.run(),
            Command::Multiplex(command) => command.run(),
        }
    }
}
