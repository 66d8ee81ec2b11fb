//! What a simulation is told.

use std::sync::Arc;

use leo_policy::Behaviour;
use leo_policy::Video;
use leo_policy::sharing::Sharing;
use leo_traces::link::LinkSettings;

use crate::Transport;

/// Among whom a satellite's capacity is split.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Split {
    /// The terminals that have something to receive, as in a lab.
    #[default]
    Busy,
    /// Also the viewers who are on it and have nothing to receive, as in the authors' simulator.
    Attached,
}

/// Everything about a simulation but its trace and its policies.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SimSettings {
    pub video: Arc<Video>,
    pub link: LinkSettings,
    pub transport: Transport,
    pub behaviour: Behaviour,
    /// Sessions on each viewer's terminal.
    pub sessions: usize,
    /// Users who make background traffic, each on a terminal of its own.
    pub background: usize,
    pub background_seed: u64,
    pub sharing: Sharing,
    pub split: Split,
    /// Where on the trace's clock the sessions start.
    pub start_s: f64,
    /// Whether to measure `decision_us`, the one result that differs between runs.
    pub times_decisions: bool,
}

impl SimSettings {
    /// The paper's settings, with no background users.
    pub fn new(video: Arc<Video>) -> Self {
        Self {
            video,
            link: LinkSettings::default(),
            transport: Transport::Tcp,
            behaviour: Behaviour::PAPER,
            sessions: 1,
            background: 0,
            background_seed: 0,
            sharing: Sharing::Fair,
            split: Split::Busy,
            start_s: 0.0,
            times_decisions: false,
        }
    }
}
