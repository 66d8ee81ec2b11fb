//! Undoing what sudo does to the environment.
//!
//! sudo drops most variables, and sets a few for root. The environment with which it was started is still in
//! `/proc`, so the dropped ones can be had back. A value that the user gave after the word `sudo` is newer
//! than that, and stays.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::{env, fs};

use nix::unistd::{Uid, User};
use procfs::process::Process;

type Variables = BTreeMap<OsString, OsString>;

/// The variables that leo-netem itself reads.
const SETTINGS: [&str; 6] =
    ["LEO_LAB", "LEO_NETEM_HOLDER", "LEO_NETEM_LOG", "RAYON_NUM_THREADS", "SSL_CERT_FILE", "SSL_CERT_DIR"];
/// What distributions put in sudo's `secure_path`.
const SYSTEM_FOLDERS: [&str; 8] = [
    "/usr/local/sbin",
    "/usr/local/bin",
    "/usr/sbin",
    "/usr/bin",
    "/sbin",
    "/bin",
    "/snap/bin",
    "/var/lib/snapd/snap/bin",
];

/// The nearest `sudo` above this process, as it was started.
#[derive(Default)]
struct Sudo {
    environment: Variables,
    /// Its arguments, without those that it passed on to this program.
    words: Vec<OsString>,
}

fn assignment(word: &OsStr) -> Option<(OsString, OsString)> {
    let bytes = word.as_bytes();
    let equals = bytes.iter().position(|&byte| byte == b'=').filter(|&at| at > 0)?;
    Some((OsStr::from_bytes(&bytes[..equals]).into(), OsStr::from_bytes(&bytes[equals + 1..]).into()))
}

pub fn is_sudo(pid: i32) -> bool {
    Process::new(pid)
        .and_then(|process| process.stat())
        .is_ok_and(|stat| ["sudo", "sudo-rs"].contains(&stat.comm.as_str()))
}

impl Sudo {
    fn above() -> Option<Self> {
        let parent = |process: &Process| Process::new(process.stat().ok()?.ppid).ok();
        let sudo =
            std::iter::successors(Process::myself().ok(), parent).find(|process| is_sudo(process.pid))?;
        // procfs would leave out empty arguments, and refuse any that is not UTF-8.
        let line = fs::read(format!("/proc/{}/cmdline", sudo.pid)).ok()?;
        let words = line.strip_suffix(&[0]).unwrap_or(&line).split(|&byte| byte == 0);
        let words: Vec<OsString> = words.map(|word| OsStr::from_bytes(word).into()).collect();
        let own: Vec<OsString> = env::args_os().skip(1).collect();
        Some(Self {
            environment: sudo.environ().ok()?.into_iter().collect(),
            words: words.strip_suffix(&own[..]).unwrap_or(&words).to_vec(),
        })
    }

    /// Whether it was told this value, as in `sudo NAME=VALUE ...` or `sudo env NAME=VALUE ...`.
    fn was_given(&self, name: &OsStr, value: &OsStr) -> bool {
        self.words.iter().filter_map(|word| assignment(word)).any(|given| given.0 == name && given.1 == value)
    }
}

/// Whether `path` is one that sudo's configuration sets, and not one that a user's script has.
fn is_secure_path(path: &OsStr) -> bool {
    if env::split_paths(path).all(|folder| SYSTEM_FOLDERS.iter().any(|system| folder == Path::new(system))) {
        return true;
    }
    let included = fs::read_dir("/etc/sudoers.d").into_iter().flatten().flatten().map(|entry| entry.path());
    let mut files = included.chain(["/etc/sudoers".into()]).filter_map(|file| fs::read_to_string(file).ok());
    let sets_it = |line: &str| {
        let value = line.split_once("secure_path").and_then(|(_, rest)| rest.split_once('='));
        value.is_some_and(|(_, value)| path == value.trim().trim_matches('"'))
    };
    files.any(|file| file.lines().any(sets_it))
}

/// Whether this is a value that sudo sets for root.
fn is_roots(name: &OsStr, value: &OsStr, root: &User) -> bool {
    match name.to_str().unwrap_or_default() {
        "HOME" => value == root.dir,
        "SHELL" => value == root.shell,
        "USER" | "USERNAME" | "LOGNAME" => value == root.name.as_str(),
        "MAIL" => Path::new(value).ends_with(&root.name),
        "TERM" => value == "unknown",
        "PATH" => is_secure_path(value),
        _ => false,
    }
}

/// The environment of the user `uid`, who has run this program through sudo.
pub(crate) fn environment_of(uid: Uid) -> Variables {
    let sudo = Sudo::above().unwrap_or_default();
    let root = User::from_uid(Uid::from_raw(0)).ok().flatten();
    // From the least to the most recent: the account, what sudo was started with, and what came after it.
    let mut variables = Variables::new();
    variables.extend(env::var_os("PATH").map(|path| ("PATH".into(), path)));
    if let Ok(Some(account)) = User::from_uid(uid) {
        variables.extend(["USER", "LOGNAME"].map(|name| (name.into(), account.name.clone().into())));
        variables.extend([("HOME".into(), account.dir.into()), ("SHELL".into(), account.shell.into())]);
    }
    variables.extend(sudo.environment.clone());
    for (name, value) in env::vars_os().filter(|(name, _)| !name.as_bytes().starts_with(b"SUDO_")) {
        let is_sudos_own = root.as_ref().is_some_and(|root| is_roots(&name, &value, root));
        if !is_sudos_own || sudo.was_given(&name, &value) {
            variables.insert(name, value);
        }
    }
    variables
}

/// The variables that leo-netem reads, such as `LEO_LAB`, which the user had set and sudo has dropped.
pub fn settings_dropped_by_sudo() -> Vec<(OsString, OsString)> {
    let Some(sudo) = env::var_os("SUDO_UID").and_then(|_| Sudo::above()) else { return Vec::new() };
    let is_dropped =
        |name: &OsStr| SETTINGS.iter().any(|setting| name == *setting) && env::var_os(name).is_none();
    sudo.environment.into_iter().filter(|(name, _)| is_dropped(name)).collect()
}
