//! The user behind `sudo`: their ids, their environment, and acting as them.

pub(crate) mod environment;
mod sudo;

use std::collections::BTreeMap;
use std::env;
use std::ffi::{CString, OsString};

use nix::errno::Errno;
use nix::unistd::{self, Gid, Uid};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::Context;
pub use sudo::settings_dropped_by_sudo;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct User {
    pub uid: u32,
    pub gid: u32,
    groups: Vec<u32>,
}

impl User {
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

    fn is_current(&self) -> bool {
        unistd::geteuid().as_raw() == self.uid
    }

    fn set_groups(&self) -> nix::Result<()> {
        unistd::setgroups(&self.groups.iter().copied().map(Gid::from_raw).collect::<Vec<_>>())
    }

    /// Makes every thread of the process this user, for good.
    pub fn become_for_good(&self) -> Result<()> {
        if self.is_current() {
            return Ok(());
        }
        let (uid, gid) = (Uid::from_raw(self.uid), Gid::from_raw(self.gid));
        let change = || {
            self.set_groups()
                .and_then(|()| unistd::setresgid(gid, gid, gid))
                .and_then(|()| unistd::setresuid(uid, uid, uid))
        };
        change().needing(format!("become user {uid}"), "it needs CAP_SETUID and CAP_SETGID")
    }

    /// Runs `work` with this user's rights, so that it opens no file that the user could not.
    pub fn acting<T>(&self, work: impl FnOnce() -> T) -> Result<T> {
        if self.is_current() {
            return Ok(work());
        }
        let root = Self::current();
        let lower = || {
            self.set_groups()
                .and_then(|()| unistd::setegid(self.gid.into()))
                .and_then(|()| unistd::seteuid(self.uid.into()))
        };
        lower().needing(format!("act as user {}", self.uid), "it needs CAP_SETUID and CAP_SETGID")?;
        let result = work();
        let raise = || {
            unistd::seteuid(root.uid.into())
                .and_then(|()| unistd::setegid(root.gid.into()))
                .and_then(|()| root.set_groups())
        };
        raise().doing("become root again")?;
        Ok(result)
    }

    /// The same on a thread of its own, so that the process's other threads keep their rights meanwhile.
    pub fn on_own_thread<T: Send>(&self, work: impl FnOnce() -> T + Send) -> Result<T> {
        crate::kernel::netns::on_another_thread(|| self.become_in_this_thread().map(|()| work()))
    }

    /// Starts a thread that is this user, and returns once `prepare` has made the service that it runs.
    pub(crate) fn spawn<F: Future<Output = ()>>(
        &self,
        name: &str,
        prepare: impl FnOnce() -> Result<F> + Send + 'static,
    ) -> Result<()> {
        let (user, (report, ready)) = (self.clone(), std::sync::mpsc::channel());
        let run = move || {
            let start = || {
                user.become_in_this_thread()?;
                let runtime = tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .max_blocking_threads(4)
                    .build()
                    .doing("start a thread")?;
                Ok((runtime.block_on(async { prepare() })?, runtime))
            };
            match start() {
                Ok((service, runtime)) => {
                    let _ = report.send(Ok(()));
                    tokio::task::LocalSet::new().block_on(&runtime, service);
                }
                Err(error) => drop(report.send(Err(error))),
            }
        };
        std::thread::Builder::new().name(name.into()).spawn(run).doing("start a thread")?;
        ready.recv().unwrap_or_else(|_| Err(crate::Error::Thread(name.into())))
    }

    /// Makes the calling thread, and those it starts, this user. The C library would change every thread.
    pub fn become_in_this_thread(&self) -> Result<()> {
        if self.is_current() {
            return Ok(());
        }
        // SAFETY: `groups` outlives the call and has the length given; the other calls take integers.
        let failed = unsafe {
            libc::syscall(libc::SYS_setgroups, self.groups.len(), self.groups.as_ptr()) != 0
                || libc::syscall(libc::SYS_setresgid, self.gid, self.gid, self.gid) != 0
                || libc::syscall(libc::SYS_setresuid, self.uid, self.uid, self.uid) != 0
        };
        if failed { Err(Errno::last()).doing(format!("become user {}", self.uid)) } else { Ok(()) }
    }

    /// The environment that this user had before sudo cleaned it, with whatever sudo was told to add.
    /// It must be called as root.
    pub fn environment(&self) -> BTreeMap<OsString, OsString> {
        if self.is_current() { env::vars_os().collect() } else { sudo::environment_of(self.uid.into()) }
    }
}
