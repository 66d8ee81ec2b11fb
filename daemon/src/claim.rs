//! Owning a lab's name, and taking back all that was made under it.
//!
//! The daemon holds a lock on a file in the lab's folder for as long as it lives. Before it names
//! a namespace it writes the name and the kernel's cookie there. So whoever next gets the lock
//! knows exactly what is left, whenever the daemon died, and touches nothing else.

use std::collections::HashSet;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::error::Context;
use crate::kernel::netns::{self, Namespace};
use crate::kernel::processes::{self, Process};
use crate::names::LABS_FOLDER;
use crate::{Error, LabName, Node, Result};

pub(crate) struct Claim {
    lab: LabName,
    /// The holder's process id on the first line, then `<namespace> <cookie>` on each.
    ledger: File,
    is_released: bool,
}

fn ledger_path(lab: &LabName) -> PathBuf {
    lab.folder().join("ledger")
}

impl Claim {
    /// Takes the name, and clears away whatever a dead daemon left under it.
    pub fn take(lab: &LabName) -> Result<Self> {
        let action = || format!("claim {}", lab.folder().display());
        // Another lab that is going down may remove a folder between any two of these steps.
        let ledger = loop {
            let open = || {
                DirBuilder::new().recursive(true).mode(0o755).create(lab.folder())?;
                File::options().read(true).append(true).create(true).mode(0o600).open(ledger_path(lab))
            };
            let ledger = match open() {
                Err(error)
                    if error.kind() == io::ErrorKind::NotFound && fs::exists("/run").unwrap_or(false) =>
                {
                    continue;
                }
                opened => opened.doing(action())?,
            };
            match ledger.try_lock() {
                Err(TryLockError::WouldBlock) => return Err(Error::AlreadyUp(lab.to_string())),
                locked => locked.doing(action())?,
            }
            if ledger.metadata().doing(action())?.nlink() > 0 {
                break ledger;
            }
        };
        let mut claim = Self { lab: lab.clone(), ledger, is_released: false };
        claim.sweep()?;
        claim.ledger.set_len(0).doing(action())?;
        claim.write(&std::process::id().to_string())?;
        Ok(claim)
    }

    fn write(&mut self, line: &str) -> Result<()> {
        self.ledger
            .write_all(format!("{line}\n").as_bytes())
            .doing(format!("write {}", ledger_path(&self.lab).display()))
    }

    /// Names a namespace, having first recorded it.
    pub fn name(&mut self, name: &str, namespace: &Namespace, cookie: u64) -> Result<()> {
        if fs::symlink_metadata(netns::path_of(name)).is_ok() {
            return Err(Error::Taken(name.into()));
        }
        self.write(&format!("{name} {cookie}"))?;
        namespace.pin(&netns::path_of(name))
    }

    /// The recorded names that are still ours, each with its namespace if it got as far as having one.
    fn own(&self) -> Result<Vec<(String, Option<Namespace>)>> {
        let text = fs::read_to_string(ledger_path(&self.lab)).doing("read the lab's ledger")?;
        let mut own = Vec::new();
        for (name, cookie) in text.lines().filter_map(|line| line.split_once(' ')) {
            let path = netns::path_of(name);
            if !path.exists() {
                continue;
            }
            match Namespace::pinned(&path)? {
                Some(namespace) if cookie.parse() != Ok(namespace.cookie()?) => {}
                namespace => own.push((name.to_owned(), namespace)),
            }
        }
        Ok(own)
    }

    /// Ends the programs inside, then removes the namespaces and every file but the ledger.
    fn sweep(&mut self) -> Result<()> {
        let own = self.own()?;
        let identities = own.iter().filter_map(|(_, namespace)| namespace.as_ref()).map(Namespace::identity);
        processes::end_all(&identities.collect::<Result<HashSet<_>>>()?);
        let find = |node| own.iter().find(|(name, _)| *name == self.lab.namespace(node))?.1.as_ref();
        crate::gateway::undo(&self.lab, find(Node::Ground))?;
        crate::attach::undo_all(&self.lab, |number| find(Node::Terminal(number)))?;
        own.iter().try_for_each(|(name, _)| netns::unpin(&netns::path_of(name)))?;
        for entry in fs::read_dir(self.lab.folder()).doing("list the lab's folder")?.flatten() {
            let path = entry.path();
            if path != ledger_path(&self.lab) {
                fs::remove_file(&path)
                    .or_else(|_| fs::remove_dir(&path))
                    .doing(format!("remove {}", path.display()))?;
            }
        }
        Ok(())
    }

    pub fn release(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.is_released, true) {
            return Ok(());
        }
        self.sweep()?;
        fs::remove_file(ledger_path(&self.lab)).doing("remove the lab's ledger")?;
        // These fail, rightly, while a new lab has anything in them.
        let _ = fs::remove_dir(self.lab.folder());
        let _ = fs::remove_dir(LABS_FOLDER);
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Err(error) = self.release() {
            tracing::error!("{error}");
        }
    }
}

/// What [`reclaim`] found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Found {
    Nothing,
    /// What a dead daemon had left.
    Remains,
}

/// Clears away a lab whose daemon does not answer. A daemon that still lives is asked to end, and
/// killed if it has not after ten seconds.
pub fn reclaim(lab: &LabName) -> Result<Found> {
    if !lab.folder().exists() {
        return Ok(Found::Nothing);
    }
    crate::kernel::privileges::require_root()?;
    for signal in [Signal::SIGTERM, Signal::SIGKILL, Signal::SIGKILL] {
        let holder = fs::read_to_string(ledger_path(lab))
            .ok()
            .and_then(|text| text.lines().next()?.parse::<i32>().ok());
        let process = holder.and_then(Process::open);
        match Claim::take(lab) {
            Err(Error::AlreadyUp(_)) => {}
            claim => return claim?.release().map(|()| Found::Remains),
        }
        // The id is trusted only if that process has the ledger open.
        let has_ledger = |pid: i32| {
            let files = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
            files.filter_map(|file| fs::read_link(file.path()).ok()).any(|file| file == ledger_path(lab))
        };
        match process.filter(|_| holder.is_some_and(has_ledger)) {
            Some(process) => {
                [signal, Signal::SIGCONT].into_iter().for_each(|signal| process.signal(signal));
                process.wait(Instant::now() + Duration::from_secs(10));
            }
            // The holder is dying, or has yet to write its id.
            None => std::thread::sleep(Duration::from_secs(1)),
        }
    }
    Claim::take(lab)?.release().map(|()| Found::Remains)
}

/// Clears away each of the labs that are `wanted` whose daemon has died. Living ones are left alone.
pub fn reclaim_dead(wanted: impl Fn(&LabName) -> bool) -> Result<()> {
    for lab in LabName::all().iter().filter(|lab| wanted(lab) && !is_held(lab)) {
        match Claim::take(lab) {
            Err(Error::AlreadyUp(_)) => {}
            claim => claim?.release()?,
        }
    }
    Ok(())
}

/// Whether a living daemon has the name. It looks in the kernel's list of locks, which any user
/// may read, because trying the lock could make a starting daemon fail.
pub(crate) fn is_held(lab: &LabName) -> bool {
    let (Ok(ledger), Ok(locks)) = (fs::metadata(ledger_path(lab)), fs::read_to_string("/proc/locks")) else {
        return false;
    };
    let file =
        format!("{:02x}:{:02x}:{}", libc::major(ledger.dev()), libc::minor(ledger.dev()), ledger.ino());
    locks.split_whitespace().any(|word| word == file)
}
