//! The public test data, which is read in place.

use std::io::Write;
use std::path::{Path, PathBuf};

/// A path in the folder `LEO_NETEM_DATA`. Without the data it says that the test is skipped, and in CI it fails.
pub fn data(relative: &str) -> Option<PathBuf> {
    let workspace =
        Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().find(|folder| folder.join("Cargo.lock").exists());
    let folder = std::env::var_os("LEO_NETEM_DATA").filter(|folder| !folder.is_empty());
    let path = folder.map(|folder| workspace.unwrap_or(Path::new(".")).join(folder).join(relative));
    if path.as_ref().is_some_and(|path| path.exists()) {
        return path;
    }
    let missing = format!("LEO_NETEM_DATA names no folder that has {relative}");
    assert!(std::env::var_os("CI").is_none(), "{missing}");
    // Unlike eprintln, this is not captured by the test harness.
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    let _ = writeln!(std::io::stderr(), "SKIPPED {test}: {missing}");
    None
}
