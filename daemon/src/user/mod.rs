//! The user behind `sudo`: their ids, their environment, and acting as them.

pub(crate) mod environment;

use std::collections::BTreeMap;
use std::ffi::OsString;

use leo_user::Account;
use nix::unistd::{self, Gid, Uid};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::Context;

/// The variables that leo-netem reads, such as `LEO_LAB`, which the user had set and sudo has dropped.
pub fn settings_dropped_by_sudo() -> Vec<(OsString, OsString)> {
    leo_user::settings_dropped_by_sudo()
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct User {
    pub uid: u32,
    pub gid: u32,
    groups: Vec<u32>,
}

impl User {
    fn of(Account { uid, gid, groups }: Account) -> Self {
        Self { uid, gid, groups }
    }

    fn account(&self) -> Account {
        Account { uid: self.uid, gid: self.gid, groups: self.groups.clone() }
    }

    /// Whoever ran `sudo`, or else this process's user.
    pub fn invoking() -> Self {
        Self::of(Account::invoking())
    }

    pub fn current() -> Self {
        Self::of(Account::current())
    }

    /// The environment that this user had before sudo cleaned it. It must be called as root.
    pub fn environment(&self) -> BTreeMap<OsString, OsString> {
        self.account().environment()
    }

    /// Makes the calling thread, and those it starts, this user.
    pub fn become_in_this_thread(&self) -> Result<()> {
        self.account().become_in_this_thread().doing(format!("become user {}", self.uid))
    }

    fn set_groups(&self) -> nix::Result<()> {
        unistd::setgroups(&self.groups.iter().copied().map(Gid::from_raw).collect::<Vec<_>>())
    }

    /// Makes every thread of the process this user, for good.
    pub fn become_for_good(&self) -> Result<()> {
        if self.account().is_current() {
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
        if self.account().is_current() {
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
}
