//! Running the built binary.

use std::path::Path;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_leo-netem");

/// The binary with `words`, split at spaces, as root with no sudo above it.
pub fn leo(words: &str) -> Command {
    let mut command = Command::new(BINARY);
    command.args(words.split_whitespace()).stdin(Stdio::null()).env_remove("SUDO_UID").env_remove("LEO_LAB");
    command
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

pub trait Run {
    fn finished(&mut self) -> Output;

    /// Standard output of a command that must succeed.
    #[track_caller]
    fn ok(&mut self) -> String {
        let output = self.finished();
        assert!(
            output.status.success(),
            "{}\n{}{}",
            output.status,
            text(&output.stdout),
            text(&output.stderr)
        );
        text(&output.stdout)
    }

    #[track_caller]
    fn json(&mut self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Checks that it fails, without a panic, and that its message has each of `parts`.
    #[track_caller]
    fn fails_with(&mut self, parts: &[&str]) -> Output {
        let output = self.finished();
        let message = text(&output.stderr);
        assert!(!output.status.success() && !message.contains("panicked"), "{}: {message}", output.status);
        assert!(parts.iter().all(|part| message.contains(part)), "{parts:?} are not all in: {message}");
        output
    }
}

impl Run for Command {
    fn finished(&mut self) -> Output {
        self.output().unwrap_or_else(|error| panic!("cannot run {self:?}: {error}"))
    }
}

/// A folder that anyone may use, which goes when it is dropped.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::set_permissions(folder.path(), std::os::unix::fs::PermissionsExt::from_mode(0o777)).unwrap();
        Self(folder)
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("{value} is not a list"))
}

pub const RELEASES: [&str; 2] = ["4bc41b5", "dda2ed9"];

/// A file that a release wrote.
pub fn stored(release: &str, name: &str) -> String {
    format!("{}/tests/stored/{release}/{name}", env!("CARGO_MANIFEST_DIR"))
}

pub fn stored_json(release: &str, name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(stored(release, name)).unwrap()).unwrap()
}

/// Checks that `new` has all that `old` has, and calls `compare` with the path and both values of each leaf.
#[track_caller]
pub fn assert_keeps(old: &Value, new: &Value, path: &str, compare: &dyn Fn(&str, &Value, &Value)) {
    match old {
        Value::Object(fields) => {
            for (name, old) in fields {
                let new = new.get(name).unwrap_or_else(|| panic!("{path}.{name} has gone"));
                assert_keeps(old, new, &format!("{path}.{name}"), compare);
            }
        }
        Value::Array(items) => {
            for (at, old) in items.iter().enumerate() {
                assert_keeps(old, &new[at], &format!("{path}[{at}]"), compare);
            }
        }
        _ => compare(path, old, new),
    }
}
