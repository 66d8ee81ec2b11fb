//! The types and functions of earlier releases, which cannot gain a field. Each converts to today's.

use std::sync::Arc;

use leo_policy::constellation::Constellation;
use leo_policy::results::SessionRecord;
use leo_policy::sharing::Sharing;
use leo_policy::{Behaviour, Policy, Rule, Video};
use leo_traces::link::Link;

use crate::optimum::download::arrival;
use crate::optimum::{Bounded, Optimum, offline_best};
use crate::{Engine, SimSettings, Split, Transport, play};

/// A part of [`SimSettings`].
#[derive(Debug, Clone)]
pub struct Setup {
    pub video: Arc<Video>,
    pub link: Link,
    pub transport: Transport,
    pub habits: Behaviour,
    /// Sessions on each viewer's terminal.
    pub sessions: usize,
    /// Users who make background traffic, each on a terminal of its own.
    pub background: usize,
    pub background_seed: u64,
    pub sharing: Sharing,
    /// Where on the trace's clock the sessions start.
    pub start_s: f64,
    /// Whether to measure `decision_us`, the one result that differs between runs.
    pub times_decisions: bool,
}

impl From<SimSettings> for Setup {
    fn from(settings: SimSettings) -> Self {
        let SimSettings {
            link,
            behaviour,
            video,
            transport,
            sessions,
            background,
            background_seed,
            sharing,
            start_s,
            times_decisions,
            ..
        } = settings;
        Self {
            link: Link::from(&link),
            habits: behaviour,
            video,
            transport,
            sessions,
            background,
            background_seed,
            sharing,
            start_s,
            times_decisions,
        }
    }
}

impl Setup {
    /// The paper's settings, with no background users.
    pub fn new(video: Arc<Video>) -> Self {
        SimSettings::new(video).into()
    }

    fn with(&self, split: Split) -> SimSettings {
        let Self {
            link,
            habits,
            video,
            transport,
            sessions,
            background,
            background_seed,
            sharing,
            start_s,
            times_decisions,
        } = self.clone();
        SimSettings {
            link: (&link).into(),
            behaviour: habits,
            split,
            video,
            transport,
            sessions,
            background,
            background_seed,
            sharing,
            start_s,
            times_decisions,
        }
    }
}

impl<'a> Engine<'a> {
    pub fn new(
        constellation: &'a Constellation,
        setup: &'a Setup,
        split: Split,
        rules: impl ExactSizeIterator<Item = Rule>,
    ) -> Self {
        Self::start(constellation, setup.with(split), rules.map(Into::into))
    }
}

/// [`play`], for a [`Setup`].
pub fn simulate(
    constellation: &Constellation,
    setup: &Setup,
    policies: &mut [&mut dyn Policy],
) -> Vec<SessionRecord> {
    simulate_split(constellation, setup, Split::Busy, policies)
}

pub fn simulate_split(
    constellation: &Constellation,
    setup: &Setup,
    split: Split,
    policies: &mut [&mut dyn Policy],
) -> Vec<SessionRecord> {
    play(constellation, setup.with(split), policies).into_iter().map(|result| result.record).collect()
}

/// [`offline_best`], for a [`Setup`].
pub fn bounded(constellation: &Constellation, setup: &Setup) -> Bounded {
    offline_best(constellation, &setup.with(Split::Busy))
}

pub fn optimum(constellation: &Constellation, setup: &Setup) -> Optimum {
    let Bounded { record, most_qoe } = bounded(constellation, setup);
    Optimum { record, is_exact: most_qoe.is_none() }
}

/// When a chunk asked for at `time_s` arrives, and when the handoff for it starts.
pub fn download(
    constellation: &Constellation,
    setup: &Setup,
    time_s: f64,
    from: usize,
    to: usize,
    mbit: f64,
) -> (f64, f64) {
    arrival(constellation, &setup.with(Split::Busy), time_s, from, to, mbit)
}
