//! Owning a lab's name, and keeping the record of what is made under it.
//!
//! The daemon holds a lock on the ledger, a file in the lab's folder, for as long as it lives. Whatever outlasts a
//! process is first written there or beside it. So whoever next gets the lock knows exactly what is left, whenever
//! the daemon died, and touches nothing else.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use procfs::process::FDTarget;

use crate::error::Context;
use crate::kernel::processes::Process;
use crate::names::LABS_FOLDER;
use crate::{Error, LabName, Result};

pub(crate) struct Claim {
    pub lab: LabName,
    /// The holder's process id on the first line, and then an entry on each.
    ledger: File,
}

fn ledger_path(lab: &LabName) -> PathBuf {
    lab.folder().join("ledger")
}

impl Claim {
    /// Takes the name, with whatever a dead daemon left in its record.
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
        Ok(Self { lab: lab.clone(), ledger })
    }

    pub fn entries(&self) -> Result<Vec<String>> {
        let text = fs::read_to_string(ledger_path(&self.lab)).doing("read the lab's ledger")?;
        Ok(text.lines().skip(1).map(String::from).collect())
    }

    /// Starts the record again, once all that is in it has been undone.
    pub fn clear(&mut self) -> Result<()> {
        for entry in fs::read_dir(self.lab.folder()).doing("list the lab's folder")?.flatten() {
            let path = entry.path();
            if path != ledger_path(&self.lab) {
                fs::remove_file(&path)
                    .or_else(|_| fs::remove_dir(&path))
                    .doing(format!("remove {}", path.display()))?;
            }
        }
        self.ledger.set_len(0).doing("clear the lab's ledger")?;
        self.write(&std::process::id().to_string())
    }

    /// Gives the name up, once its record is clear.
    pub fn give_up(&self) -> Result<()> {
        fs::remove_file(ledger_path(&self.lab)).doing("remove the lab's ledger")?;
        // These fail, rightly, while a new lab has anything in them.
        let _ = fs::remove_dir(self.lab.folder());
        let _ = fs::remove_dir(LABS_FOLDER);
        Ok(())
    }

    pub fn write(&mut self, line: &str) -> Result<()> {
        self.ledger
            .write_all(format!("{line}\n").as_bytes())
            .doing(format!("write {}", ledger_path(&self.lab).display()))
    }
}

/// Whether a living daemon has the name. It looks in the kernel's list of locks, which any user
/// may read, because trying the lock could make a starting daemon fail.
pub(crate) fn is_held(lab: &LabName) -> bool {
    let (Ok(ledger), Ok(locks)) = (fs::metadata(ledger_path(lab)), procfs::locks()) else { return false };
    let file = (libc::major(ledger.dev()), libc::minor(ledger.dev()), ledger.ino());
    locks.iter().any(|lock| (lock.devmaj, lock.devmin, lock.inode) == file)
}

/// The process that has the name. The id in the ledger is trusted only if that process has the ledger open.
pub(crate) fn holder(lab: &LabName) -> Option<Process> {
    let pid = fs::read_to_string(ledger_path(lab)).ok()?.lines().next()?.parse().ok()?;
    let (process, mut files) =
        (Process::open(pid)?, procfs::process::Process::new(pid).ok()?.fd().ok()?.flatten());
    files
        .any(|file| matches!(file.target, FDTarget::Path(path) if path == ledger_path(lab)))
        .then_some(process)
}
