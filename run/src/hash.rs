//! Hashes of the files that results depend on.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use sha2::{Digest, Sha256};

/// The SHA-256 of a file, or of a folder's files end to end; `None` if `path` is neither.
pub fn of_content(path: &Path) -> Option<String> {
    let mut files: Vec<PathBuf> = match path.read_dir() {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
        Err(_) if path.exists() => vec![path.into()],
        Err(_) => return None,
    };
    files.sort();
    let mut hash = Sha256::new();
    for file in files.iter().filter(|file| file.is_file()) {
        std::io::copy(&mut File::open(file).ok()?, &mut hash).ok()?;
    }
    Some(format!("{:x}", hash.finalize()))
}

/// The SHA-256 of the running program, which has the policies and the shipped models in it.
pub fn of_program() -> &'static str {
    static HASH: OnceLock<String> = OnceLock::new();
    HASH.get_or_init(|| of_content(Path::new("/proc/self/exe")).unwrap_or_default())
}

pub fn of_text(text: &str) -> String {
    format!("{:x}", Sha256::digest(text))
}
