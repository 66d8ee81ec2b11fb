//! The `trace` subcommands.

mod convert;
mod generate;
mod info;
mod multiplex;

use std::io::{self, Write};
use std::path::Path;

use anyhow::Result;
use leo_experiment::flags::ReadFlags;
use leo_traces::prepare::Source;
use leo_traces::read::{Explanation, Loaded};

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

/// Reads one trace, and shows what was assumed about it.
fn read(path: &Path, flags: &ReadFlags) -> Result<(Loaded, Explanation)> {
    let (prepared, explanation) =
        flags.adjustments().prepare_explained(&Source::File(path.into()), &flags.hints())?;
    crate::output::about_trace(&prepared, &explanation);
    Ok((prepared.loaded, explanation))
}

/// Writes to a file, or with none or `-` to standard output.
fn emit(path: Option<&Path>, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    match path.filter(|path| *path != Path::new("-")) {
        Some(path) => Ok(leo_traces::output::write_file(path, fill)?),
        None => crate::output::write(fill),
    }
}

/// Refuses a folder that already holds a set, whose traces would mix with the new ones.
fn require_fresh(folder: &Path) -> Result<()> {
    let is_used = ["train", "test"]
        .iter()
        .any(|split| std::fs::read_dir(folder.join(split)).is_ok_and(|mut files| files.next().is_some()));
    anyhow::ensure!(
        !is_used,
        "{} already holds a set of traces; remove it, or choose another --out",
        folder.display()
    );
    Ok(())
}
