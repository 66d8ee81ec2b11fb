//! Passing signals on to the program.
//!
//! Keys such as Ctrl-C reach the program from the terminal, and it decides what they mean. A signal that
//! another process sends reaches this process alone, so it is passed on.

use std::process::Child;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::libc;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, kill, sigaction};
use nix::unistd::{Pid, getppid};

const ENDING: [Signal; 4] = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT];
const OTHERS: [Signal; 2] = [Signal::SIGUSR1, Signal::SIGUSR2];

/// A bit for each signal that has come and has not been passed on.
static PENDING: AtomicU64 = AtomicU64::new(0);

extern "C" fn note(signal: i32, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the kernel gives a handler that was set with SA_SIGINFO a valid pointer.
    let is_from_terminal = unsafe { (*info).si_code } == libc::SI_KERNEL;
    if !is_from_terminal || signal == libc::SIGHUP {
        PENDING.fetch_or(1 << signal, Ordering::Relaxed);
    }
}

/// This process's parent, if that is sudo.
pub fn sudo_above() -> Option<Pid> {
    Some(getppid()).filter(|parent| leo_user::is_sudo(parent.as_raw()))
}

pub struct Relay {
    /// sudo cannot pass on `kill -9`, so its death counts as a hangup.
    sudo: std::cell::Cell<Option<Pid>>,
}

impl Relay {
    pub fn start(sudo: Option<Pid>) -> nix::Result<Self> {
        let flags = SaFlags::SA_RESTART | SaFlags::SA_SIGINFO;
        let action = SigAction::new(SigHandler::SigAction(note), flags, SigSet::empty());
        for signal in ENDING.into_iter().chain(OTHERS) {
            // SAFETY: the handler only reads its argument and changes an atomic.
            let before = unsafe { sigaction(signal, &action) }?;
            if matches!(before.handler(), SigHandler::SigIgn) {
                // SAFETY: this puts back what `nohup` or the like set, which is no handler.
                unsafe { sigaction(signal, &before) }?;
            }
        }
        Ok(Self { sudo: sudo.into() })
    }

    /// Returns whether one of the signals asks the program to end. `program` has not been waited for.
    pub fn pass_on_to(&self, program: &Child) -> bool {
        let mut pending = PENDING.swap(0, Ordering::Relaxed);
        if self.sudo.get().is_some_and(|sudo| sudo != getppid()) {
            self.sudo.set(None);
            pending |= 1 << libc::SIGHUP;
        }
        let has_come = |signal: &Signal| pending & 1 << *signal as i32 != 0;
        for signal in ENDING.into_iter().chain(OTHERS).filter(has_come) {
            let _ = kill(Pid::from_raw(program.id() as i32), signal);
        }
        ENDING.iter().any(has_come)
    }
}
