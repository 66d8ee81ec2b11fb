//! The lock under which labs change the host, one at a time.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::error::Context;
use crate::names::LABS_FOLDER;
use crate::{Error, Result};

const PATIENCE: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(5);

/// Only a lab that holds its name may take it, so the folder is there.
pub(crate) struct Turn {
    _locked: File,
}

/// No lab's name starts with a dot.
fn path() -> PathBuf {
    Path::new(LABS_FOLDER).join(".gateways")
}

impl Turn {
    fn try_take(since: Instant) -> Result<Option<Self>> {
        let action = || format!("lock {}", path().display());
        let file = File::options().append(true).create(true).mode(0o600).open(path()).doing(action())?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) if since.elapsed() > PATIENCE => return Err(Error::HostBusy),
            Err(TryLockError::WouldBlock) => return Ok(None),
            locked => locked.doing(action())?,
        }
        // The lab before may have removed this file since it was opened.
        let is_current = file.metadata().doing(action())?.nlink() > 0;
        Ok(is_current.then(|| Self { _locked: file }))
    }

    pub(super) async fn take() -> Result<Self> {
        let since = Instant::now();
        loop {
            match Self::try_take(since)? {
                Some(turn) => return Ok(turn),
                None => tokio::time::sleep(PAUSE).await,
            }
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let _ = fs::remove_file(path());
    }
}
