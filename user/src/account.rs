//! A user's ids.

use std::collections::BTreeMap;
use std::ffi::{CString, OsString};
use std::{env, io};

use nix::unistd::{self, Gid};
use serde::{Deserialize, Serialize};

use crate::sudo;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[doc(hidden)]
pub struct Account {
    pub uid: u32,
    pub gid: u32,
    pub groups: Vec<u32>,
}

impl Account {
    /// Whoever ran `sudo`, or else this process's user.
    pub fn invoking() -> Self {
        let id =
            |name: &str| env::var(name).ok()?.parse::<u32>().ok().filter(|_| unistd::geteuid().is_root());
        let Some(uid) = id("SUDO_UID").filter(|&uid| uid != 0) else { return Self::current() };
        let account = unistd::User::from_uid(uid.into()).ok().flatten();
        let gid = id("SUDO_GID").or(account.as_ref().map(|account| account.gid.as_raw())).unwrap_or(uid);
        let groups = account
            .and_then(|account| unistd::getgrouplist(&CString::new(account.name).ok()?, gid.into()).ok());
        Self {
            uid,
            gid,
            groups: groups.map_or(vec![gid], |groups| groups.into_iter().map(Gid::as_raw).collect()),
        }
    }

    pub fn current() -> Self {
        let groups = unistd::getgroups().unwrap_or_default().into_iter().map(Gid::as_raw).collect();
        Self { uid: unistd::geteuid().as_raw(), gid: unistd::getegid().as_raw(), groups }
    }

    pub fn is_current(&self) -> bool {
        unistd::geteuid().as_raw() == self.uid
    }

    /// Makes the calling thread, and those it starts, this user. The C library would change every thread.
    pub fn become_in_this_thread(&self) -> io::Result<()> {
        if self.is_current() {
            return Ok(());
        }
        // SAFETY: `groups` outlives the call and has the length given; the other calls take integers.
        let failed = unsafe {
            libc::syscall(libc::SYS_setgroups, self.groups.len(), self.groups.as_ptr()) != 0
                || libc::syscall(libc::SYS_setresgid, self.gid, self.gid, self.gid) != 0
                || libc::syscall(libc::SYS_setresuid, self.uid, self.uid, self.uid) != 0
        };
        if failed { Err(io::Error::last_os_error()) } else { Ok(()) }
    }

    /// The environment that this user had before sudo cleaned it, with whatever sudo was told to add.
    /// It must be called as root.
    pub fn environment(&self) -> BTreeMap<OsString, OsString> {
        if self.is_current() { env::vars_os().collect() } else { sudo::environment_of(self.uid.into()) }
    }
}
