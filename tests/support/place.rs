//! A stand-in for a host, which a test may change as it likes.

use std::process::Command;

use crate::command::{Run, Scratch};
use crate::lab::{Running, wait_until};

/// Namespaces that last as long as this does.
pub struct Place(pub Running);

impl Place {
    /// With a network and mounts of its own.
    pub fn new() -> Self {
        Self::unshared("-nm")
    }

    /// It shares the tests' mounts, so they can enter a lab that is built in it.
    pub fn with_own_network() -> Self {
        Self::unshared("-n")
    }

    fn unshared(namespaces: &str) -> Self {
        let holder = Running::start(Command::new("unshare").args([namespaces, "sleep", "600"]));
        wait_until("a namespace", || {
            std::fs::read_to_string(format!("/proc/{}/comm", holder.pid())).unwrap() == "sleep\n"
        });
        Self(holder)
    }

    /// Gives it a copy of `/etc`, in which `resolv.conf` is a plain file.
    pub fn own_etc(&self, scratch: &Scratch) {
        let copy = scratch.path("etc");
        self.shell(&format!(
            "cp -a /etc {copy}; mount --bind {copy} /etc; rm -f /etc/resolv.conf; touch /etc/resolv.conf"
        ))
        .ok();
    }

    pub fn shell(&self, script: &str) -> Command {
        let mut command = Command::new("nsenter");
        command
            .args(["--target", &self.0.pid().to_string(), "--net", "--mount", "sh", "-ec", script])
            .env_remove("SUDO_UID");
        command
    }
}
