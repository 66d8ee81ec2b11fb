//! What a policy sees and what it answers.

use leo_traces::link::LinkSettings;
use serde::{Deserialize, Serialize};

use crate::dish::Dish;
use crate::live::{Playhead, SpeedControl};
use crate::sky::Sky;
use crate::{Behaviour, HandoffRule, Rule, Video};

/// The link's fixed costs, which every terminal knows.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    pub rtt_s: f64,
    pub blackout_s: f64,
}

impl From<&LinkSettings> for Timing {
    fn from(link: &LinkSettings) -> Self {
        Self { rtt_s: link.rtt().as_secs_f64(), blackout_s: link.blackout().as_secs_f64() }
    }
}

/// A finished download.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    pub level: usize,
    /// From the decision to the last byte, with any blackout and retries.
    pub download_s: f64,
    /// Of the request that finished it.
    pub throughput_mbps: f64,
}

/// What a viewer last told the others about itself.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Peer {
    pub terminal: usize,
    pub satellite: usize,
    /// The chunk it fetches next, from 0.
    pub chunk: usize,
    /// The level of its last chunk.
    pub level: usize,
    pub buffer_s: f64,
    pub throughput_mbps: f64,
}

#[derive(Clone, Copy)]
pub struct Observation<'a> {
    pub video: &'a Video,
    /// Every chunk so far; never empty, because no policy chooses the first.
    pub history: &'a [Sample],
    pub buffer_s: f64,
    pub sky: &'a dyn Sky,
    pub timing: Timing,
    /// The other viewers, if the policy [asks for them](Policy::peers).
    pub peers: &'a [Peer],
    /// How many sessions share this terminal.
    pub sessions: usize,
    /// Whether this is the session that decides the terminal's handoffs.
    pub steers: bool,
}

impl Observation<'_> {
    /// The chunk to decide, from 0.
    pub fn chunk(&self) -> usize {
        self.history.len()
    }

    pub fn last_level(&self) -> usize {
        self.history.last().map_or(0, |sample| sample.level)
    }

    /// A satellite that sets within this time is about to leave.
    pub fn margin_s(&self) -> f64 {
        self.video.duration_s(self.chunk())
    }

    /// The satellite that `rule` would change to, if this session may say.
    pub fn follow(&self, rule: impl Into<HandoffRule>) -> Option<usize> {
        self.steers.then(|| rule.into().choose(self.sky, self.margin_s())).flatten()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Decision {
    pub level: usize,
    /// The satellite to change to first; `None` stays.
    pub satellite: Option<usize>,
}

/// A download that is under way.
#[derive(Debug, Clone, Copy)]
pub struct Progress {
    pub level: usize,
    /// All of the chunk that has come, over every request.
    pub received_bytes: u64,
    /// What the current request has brought, and since when.
    pub request_bytes: u64,
    pub request_s: f64,
}

/// Where a policy's knowledge of other viewers comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Peers {
    Unseen,
    /// A central controller's: the latest state of every other session, on this terminal too, at no cost.
    FromNetwork,
    /// Each other terminal's first session, fetched over the link beside each chunk, and so one chunk old.
    FromServer,
}

pub trait Policy: Send {
    /// Called before any decision. The error says why this policy cannot play `video`.
    fn prepare(&mut self, _video: &Video) -> Result<(), String> {
        Ok(())
    }

    /// Called as the first chunk is asked for. A player that the origin steers does not say how it behaves.
    fn begin_session(&mut self, _behaviour: &Behaviour) {}

    fn decide(&mut self, seen: &Observation<'_>) -> Decision;

    /// How the terminal's first satellite is chosen, and the next when one sets or fails during a download.
    fn handoff_rule(&self) -> HandoffRule {
        self.rule().into()
    }

    /// The same, or the nearest among the paper's rules.
    fn rule(&self) -> Rule {
        Rule::Mb
    }

    fn peers(&self) -> Peers {
        Peers::Unseen
    }

    /// How often to call [`Self::watch`] during a download; `None` never does.
    fn watch_every_s(&self) -> Option<f64> {
        None
    }

    /// A decision here abandons the request. At the same level, the next one resumes where it stopped.
    fn watch(&mut self, _seen: &Observation<'_>, _progress: &Progress) -> Option<Decision> {
        None
    }

    /// In a live session, this is called just before each [`Self::decide`] and [`Self::watch`].
    fn see_playhead(&mut self, _playhead: &Playhead) {}

    /// And this just after.
    fn speed_control(&self) -> SpeedControl {
        SpeedControl::default()
    }

    /// Why it can decide no more. Its last decision then counts for nothing, and the session ends.
    fn failure(&self) -> Option<&str> {
        None
    }

    /// The terminal that it runs on, which [`Dish::carry`] sets.
    fn dish(&self) -> Dish {
        Dish::default()
    }
}
