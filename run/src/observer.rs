//! How a caller follows a run, and stops it.

use leo_player::Event;
use leo_policy::PolicyName;

/// One session of a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Who {
    pub policy: PolicyName,
    pub terminal: usize,
    pub session: usize,
}

/// It is called from several threads.
pub trait Observer: Sync {
    /// Something was assumed `about` an input.
    fn note(&self, _about: &str, _note: &str) {}

    /// Every lab is up, and its players are about to start.
    fn streaming(&self, _trace: &str, _chunks: usize, _satellites: usize) {}

    /// News from a real player.
    fn played(&self, _who: Who, _event: &Event<'_>) {}

    /// One of a grid's runs has been stored.
    fn stored(&self, _experiment: &str) {}

    /// Once this is true, players stop with what they have, and a grid starts no more runs.
    fn is_interrupted(&self) -> bool {
        false
    }

    /// Once this is true, a simulation stops and gives no results. It is asked at every decision.
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// Hears nothing, and never interrupts.
pub struct Silent;

impl Observer for Silent {}
