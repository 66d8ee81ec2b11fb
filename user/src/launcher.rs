//! How to start a program as the user would have.

use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use crate::Account;

/// Whom programs run as, and with what.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Launcher {
    account: Account,
    environment: Vec<(OsString, OsString)>,
    folder: PathBuf,
}

impl Launcher {
    /// Whoever ran sudo, with the environment that they had. Only root can find that out, so a process that will
    /// give up root calls this first.
    pub fn of_user() -> &'static Self {
        static LAUNCHER: OnceLock<Launcher> = OnceLock::new();
        LAUNCHER.get_or_init(|| {
            let account = Account::invoking();
            let environment = account.environment().into_iter().collect();
            let folder = std::env::current_dir().unwrap_or_else(|_| "/".into());
            Self { account, environment, folder }
        })
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let (mut command, account) = (Command::new(program), self.account.clone());
        command.env_clear().envs(self.environment.clone()).current_dir(&self.folder);
        // SAFETY: it makes system calls and nothing else.
        unsafe { command.pre_exec(move || account.become_in_this_thread()) };
        command
    }
}
