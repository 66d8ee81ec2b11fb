//! Which tests may run beside which. Each takes a turn as it starts, and tests of different kinds never overlap.
//!
//! `scripts/test` starts every test at once, so that each kind runs in one stretch.

use std::sync::{Condvar, Mutex, PoisonError};

#[derive(Clone, Copy)]
enum Kind {
    Timing,
    Players,
    Behaviour,
    Alone,
}

/// By kind.
const MOST_AT_ONCE: [usize; 4] = [6, 4, 8, 1];

struct Counts {
    waiting: [usize; 4],
    running: [usize; 4],
}

static COUNTS: Mutex<Counts> = Mutex::new(Counts { waiting: [0; 4], running: [0; 4] });
static CHANGED: Condvar = Condvar::new();

pub struct Turn(usize);

fn take(kind: Kind, is_long: bool) -> Turn {
    assert!(nix::unistd::geteuid().is_root(), "the kernel tests need root: run scripts/test");
    let (own, mut counts) = (kind as usize, COUNTS.lock().unwrap_or_else(PoisonError::into_inner));
    counts.waiting[own] += 1;
    let must_wait = |counts: &mut Counts| {
        counts.waiting[..own].iter().sum::<usize>() > 0
            || counts.running.iter().sum::<usize>() > counts.running[own]
            || counts.running[own] >= MOST_AT_ONCE[own] && !is_long
    };
    // A kind that has begun goes on, though an earlier one has come to wait.
    let has_room = |counts: &Counts| (1..MOST_AT_ONCE[own]).contains(&counts.running[own]);
    let mut counts = CHANGED
        .wait_while(counts, |counts| must_wait(counts) && !has_room(counts))
        .unwrap_or_else(PoisonError::into_inner);
    counts.waiting[own] -= 1;
    counts.running[own] += 1;
    CHANGED.notify_all();
    Turn(own)
}

impl Drop for Turn {
    fn drop(&mut self) {
        COUNTS.lock().unwrap_or_else(PoisonError::into_inner).running[self.0] -= 1;
        CHANGED.notify_all();
    }
}

/// For a test that measures times or rates, and mostly waits on the clock.
pub fn timing() -> Turn {
    take(Kind::Timing, false)
}

/// The same, for one that takes most of a minute or more, and so should not start last.
pub fn long_timing() -> Turn {
    take(Kind::Timing, true)
}

/// For a test with a browser, which needs part of a core to keep time.
pub fn players() -> Turn {
    take(Kind::Players, false)
}

/// For a test that passes however busy the machine is.
pub fn behaviour() -> Turn {
    take(Kind::Behaviour, false)
}

/// For a test that needs the cores, or that looks at every lab on the machine.
pub fn alone() -> Turn {
    take(Kind::Alone, false)
}
