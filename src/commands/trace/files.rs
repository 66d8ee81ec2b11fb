//! Reading and writing, as each of the subcommands does.

use std::io::{self, Write};
use std::path::Path;

use anyhow::Result;
use leo_run::flags::ReadFlags;
use leo_traces::Network;
use leo_traces::prepare::Source;

/// Reads one trace, and shows what was assumed about it.
pub fn read(path: &Path, flags: &ReadFlags) -> Result<Network> {
    let network = flags.settings().load(&Source::File(path.into()), &Default::default())?;
    crate::output::about_trace(&network);
    Ok(network)
}

/// Writes to a file, or with none or `-` to standard output.
pub fn emit(path: Option<&Path>, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    match path.filter(|path| *path != Path::new("-")) {
        Some(path) => Ok(leo_traces::output::write_file(path, fill)?),
        None => crate::output::write(fill),
    }
}

/// Refuses a folder that already holds a set, whose traces would mix with the new ones.
pub fn require_fresh(folder: &Path) -> Result<()> {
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
