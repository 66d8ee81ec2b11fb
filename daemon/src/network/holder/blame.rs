//! Why a TAP holder ran late, from what the kernel knows of its threads.
//!
//! Whenever a thread falls further behind, it looks at how it has spent its time since its last look:
//! stopped by a signal, ready to run with no core, working, or asleep past its alarm.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::time::{ClockId, clock_gettime};

use crate::Result;
use crate::error::Context;

/// Falling behind by less than this is not looked into.
const NOTICED_NS: u64 = 1_000_000;
/// While on time, a thread looks this often, so that old waits are not blamed for new lateness.
const LOOK_EVERY_NS: u64 = 20_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    Stopped,
    NoCore,
    Overloaded,
    NotWoken,
    /// The kernel does not say how long a thread has waited for a core.
    Unmeasured,
}

impl Cause {
    const ALL: [Self; 5] = [Self::Stopped, Self::NoCore, Self::Overloaded, Self::NotWoken, Self::Unmeasured];

    /// The cause, and the cure.
    pub fn explain(self) -> &'static str {
        match self {
            Self::Stopped => "the daemon was stopped by a signal; let it run",
            Self::NoCore => "its thread waited for a core; free one, or raise the container's CPU quota",
            Self::Overloaded => "its thread had more packets than one core can carry; lower the rate",
            Self::NotWoken => {
                "its thread was woken late, as when a virtual machine or a container is paused; use a quieter host"
            }
            Self::Unmeasured => "this kernel does not show why; check the machine's load",
        }
    }
}

fn only_continue() -> SigSet {
    SigSet::from(Signal::SIGCONT)
}

/// Keeps SIGCONT pending, where [`Blame`] finds it. Call it before any thread starts.
pub(crate) fn keep_continue_signals() -> Result<()> {
    only_continue().thread_block().doing("block a signal")
}

/// The time that a holder's threads have lost to each cause.
pub(super) struct Blame {
    lost_ns: [AtomicU64; Cause::ALL.len()],
    continue_signals: SignalFd,
    /// When a thread last found that the daemon had been continued.
    continued_ns: AtomicU64,
}

impl Blame {
    pub fn new() -> Result<Self> {
        let flags = SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC;
        Ok(Self {
            lost_ns: Default::default(),
            continue_signals: SignalFd::with_flags(&only_continue(), flags).doing("listen for signals")?,
            continued_ns: AtomicU64::new(0),
        })
    }

    pub fn main_cause(&self) -> Option<Cause> {
        let lost_ns = |cause: &Cause| self.lost_ns[*cause as usize].load(Ordering::Relaxed);
        Cause::ALL.into_iter().filter(|cause| lost_ns(cause) > 0).max_by_key(lost_ns)
    }
}

/// A thread's totals at one moment.
#[derive(Clone, Copy, Default)]
struct Look {
    at_ns: u64,
    worked_ns: u64,
    waited_ns: Option<u64>,
}

/// One thread's watch on itself.
pub(super) struct Watch {
    blame: Arc<Blame>,
    /// See the kernel's `Documentation/scheduler/sched-stats.rst`.
    schedstat: Option<File>,
    last: Look,
    /// The part of the present lateness that has been blamed already.
    blamed_ns: u64,
}

impl Watch {
    pub fn on_this_thread(blame: Arc<Blame>) -> Self {
        let schedstat = File::open("/proc/thread-self/schedstat").ok();
        let mut watch = Self { blame, schedstat, last: Look::default(), blamed_ns: 0 };
        watch.last = watch.look(0);
        watch
    }

    fn waited_ns(&self) -> Option<u64> {
        let mut line = [0; 80];
        let length = self.schedstat.as_ref()?.read_at(&mut line, 0).ok()?;
        str::from_utf8(&line[..length]).ok()?.split(' ').nth(1)?.parse().ok()
    }

    fn look(&self, now_ns: u64) -> Look {
        if let Ok(Some(_)) = self.blame.continue_signals.read_signal() {
            self.blame.continued_ns.store(now_ns, Ordering::Relaxed);
        }
        let worked = clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map(std::time::Duration::from);
        Look {
            at_ns: now_ns,
            worked_ns: worked.unwrap_or_default().as_nanos() as u64,
            waited_ns: self.waited_ns(),
        }
    }

    /// What took `lost_ns` from the thread between its last look and `now`.
    fn cause(&self, now: Look, lost_ns: u64) -> Cause {
        if self.blame.continued_ns.load(Ordering::Relaxed) > now.at_ns.saturating_sub(lost_ns) {
            return Cause::Stopped;
        }
        let Some((waited_ns, before_ns)) = now.waited_ns.zip(self.last.waited_ns) else {
            return Cause::Unmeasured;
        };
        if 2 * (waited_ns - before_ns) >= lost_ns {
            Cause::NoCore
        } else if 2 * (now.worked_ns - self.last.worked_ns) >= now.at_ns - self.last.at_ns {
            Cause::Overloaded
        } else {
            Cause::NotWoken
        }
    }

    /// Takes in how late the thread's oldest frame was in one turn.
    pub fn note(&mut self, now_ns: u64, late_ns: u64) {
        self.blamed_ns = self.blamed_ns.min(late_ns);
        let lost_ns = late_ns - self.blamed_ns;
        if lost_ns >= NOTICED_NS {
            let now = self.look(now_ns);
            self.blame.lost_ns[self.cause(now, lost_ns) as usize].fetch_add(lost_ns, Ordering::Relaxed);
            (self.last, self.blamed_ns) = (now, late_ns);
        } else if now_ns - self.last.at_ns >= LOOK_EVERY_NS {
            self.last = self.look(now_ns);
        }
    }
}
