//! Ctrl-C and its kin, as a flag that lets a command clean up and keep its results.

use std::process::ExitCode;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::Duration;

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

pub const POLL: Duration = Duration::from_millis(50);

static CAUGHT: AtomicI32 = AtomicI32::new(0);

extern "C" fn note(signal: i32) {
    CAUGHT.store(signal, Ordering::Relaxed);
}

pub fn catch() -> nix::Result<()> {
    let action = SigAction::new(SigHandler::Handler(note), SaFlags::SA_RESTART, SigSet::empty());
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        // SAFETY: the handler only stores to an atomic.
        let before = unsafe { sigaction(signal, &action) }?;
        if signal == Signal::SIGHUP && matches!(before.handler(), SigHandler::SigIgn) {
            // SAFETY: this puts back what `nohup` set, which is no handler.
            unsafe { sigaction(signal, &before) }?;
        }
    }
    Ok(())
}

pub fn has_come() -> bool {
    CAUGHT.load(Ordering::Relaxed) != 0
}

/// The shell's status for the signal that came, if one did.
pub fn exit_code() -> Option<ExitCode> {
    has_come().then(|| ExitCode::from(128 + CAUGHT.load(Ordering::Relaxed) as u8))
}
