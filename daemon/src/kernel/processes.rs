//! Ending the programs that are still inside a lab.

use std::collections::HashSet;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;

use crate::kernel::netns::{self, Identity};

const GRACE: Duration = Duration::from_secs(2);
/// A program may start others while it is being ended.
const FIRM_ROUNDS: usize = 20;

/// A handle on one process. Unlike its id, it cannot come to mean another.
pub(crate) struct Process(OwnedFd);

impl Process {
    pub fn open(pid: i32) -> Option<Self> {
        // SAFETY: the call takes two integers.
        let fd = unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) };
        // SAFETY: the descriptor is new, and nothing else owns it.
        (fd >= 0).then(|| Self(unsafe { OwnedFd::from_raw_fd(fd as i32) }))
    }

    pub fn signal(&self, signal: Signal) {
        // SAFETY: the descriptor is open, and a null `siginfo` is allowed. It fails only if the process is gone.
        unsafe {
            libc::syscall(
                libc::SYS_pidfd_send_signal,
                self.0.as_raw_fd(),
                signal as i32,
                std::ptr::null::<u8>(),
                0,
            )
        };
    }

    /// Waits until the process has ended, or until `deadline`.
    pub fn wait(&self, deadline: Instant) {
        let timeout = PollTimeout::try_from(deadline.saturating_duration_since(Instant::now()))
            .unwrap_or(PollTimeout::MAX);
        let _ = poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], timeout);
    }
}

fn inside(namespaces: &HashSet<Identity>) -> Vec<Process> {
    let pids = procfs::process::all_processes().into_iter().flatten().flatten().map(|process| process.pid);
    let is_inside = |pid: i32| {
        pid != std::process::id() as i32
            && netns::of_process(pid).is_some_and(|one| namespaces.contains(&one))
    };
    // The second look proves that the handle is on the process that was seen.
    pids.filter(|&pid| is_inside(pid))
        .filter_map(|pid| Process::open(pid).filter(|_| is_inside(pid)))
        .collect()
}

/// Asks every process in `namespaces` to end, and after two seconds kills those that have not.
pub(crate) fn end_all(namespaces: &HashSet<Identity>) {
    let polite: &[Signal] = &[Signal::SIGTERM, Signal::SIGCONT];
    for signals in [polite].into_iter().chain([&[Signal::SIGKILL][..]; FIRM_ROUNDS]) {
        let found = inside(namespaces);
        if found.is_empty() {
            return;
        }
        found.iter().for_each(|process| signals.iter().for_each(|&signal| process.signal(signal)));
        let deadline = Instant::now() + if signals == polite { GRACE } else { GRACE / 10 };
        found.iter().for_each(|process| process.wait(deadline));
    }
}
