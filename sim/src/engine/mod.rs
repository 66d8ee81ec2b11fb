//! The event loop. Every viewer and every background user is one flow with one next event.

mod agenda;
mod network;
mod users;

use std::sync::Arc;

use leo_policy::background::Background;
use leo_policy::constellation::Constellation;
use leo_policy::dish::Dish;
use leo_policy::live::{LiveChunk, Playhead};
use leo_policy::results::{ChunkRecord, SessionRecord, SessionResult};
use leo_policy::scheduler::Scheduler;
use leo_policy::session::Seat;
use leo_policy::sharing::Sharing;
use leo_policy::unfinished::Scoring;
use leo_policy::{HandoffRule, Observation, Peers, Policy, Timing};

use crate::{SimSettings, Split};
use network::Network;
use users::{Browser, Viewer};

/// Plays one session for each of `policies`, in terminals of `settings.sessions` sessions each, and
/// returns their records without the names of policy and trace. Each policy must have been
/// [prepared](Policy::prepare) for the video.
pub fn play(
    constellation: &Constellation,
    settings: SimSettings,
    policies: &mut [&mut dyn Policy],
) -> Vec<SessionResult> {
    play_until(constellation, settings, policies, || false)
}

/// The same, with only the sessions that have ended by the time that it `is_cancelled`.
pub fn play_until(
    constellation: &Constellation,
    settings: SimSettings,
    policies: &mut [&mut dyn Policy],
    is_cancelled: impl Fn() -> bool,
) -> Vec<SessionResult> {
    let mut engine =
        Engine::start(constellation, settings, policies.iter().map(|policy| policy.handoff_rule()));
    while engine.next_turn(policies).is_some() && !is_cancelled() {}
    engine.viewers.into_iter().filter_map(|viewer| viewer.record).collect()
}

/// Where a simulation stops for its caller.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Turn {
    /// This session's policy is about to be asked to decide.
    Asks(usize),
    /// This session has ended.
    Ended(usize),
}

/// A simulation that its caller runs from one decision to the next.
pub struct Engine<'a> {
    settings: Arc<SimSettings>,
    network: Network<'a>,
    scheduler: Scheduler,
    viewers: Vec<Viewer>,
    browsers: Vec<Browser>,
    playing: usize,
    /// The viewer whose question is open.
    asking: Option<usize>,
}

impl<'a> Engine<'a> {
    /// There is a session for each of `rules`, which are its policy's.
    pub fn start(
        constellation: &'a Constellation,
        settings: SimSettings,
        rules: impl ExactSizeIterator<Item = HandoffRule>,
    ) -> Self {
        let (settings, sessions) = (Arc::new(settings), rules.len());
        let viewer_terminals = sessions.div_ceil(settings.sessions);
        let rules: Vec<HandoffRule> = rules
            .step_by(settings.sessions)
            .chain(std::iter::repeat_n(HandoffRule::Mb, settings.background))
            .collect();
        let terminals =
            (0..sessions).map(|flow| flow / settings.sessions).chain(viewer_terminals..rules.len());
        let mut network = Network::new(constellation, settings.clone(), rules, terminals);
        if settings.split == Split::Attached {
            network.reserve_for(viewer_terminals);
        }

        let seat = |flow: usize| Seat {
            terminal: flow / settings.sessions,
            session: flow % settings.sessions,
            sessions: settings.sessions,
        };
        let viewers =
            (0..sessions).map(|flow| Viewer::new(flow, seat(flow), settings.clone(), &mut network)).collect();
        let browser = |user: usize| {
            Browser::new(sessions + user, Background::new(settings.background_seed, user), &mut network)
        };
        let browsers = (0..settings.background).map(browser).collect();
        let prioritized = (settings.sharing == Sharing::Prioritized).then(|| settings.video.clone());
        let mut scheduler = Scheduler::new(settings.start_s, Timing::from(&settings.link), prioritized);
        if sessions + settings.background == 1 {
            scheduler = scheduler.without_ticks();
        }
        network.next_change_s = scheduler.next_due_s(settings.start_s, &network);
        Self { settings, network, scheduler, viewers, browsers, playing: sessions, asking: None }
    }

    /// Puts the open question to its policy, and runs on. `None` means that every session has ended.
    pub fn next_turn(&mut self, policies: &mut [&mut dyn Policy]) -> Option<Turn> {
        while self.playing > 0 {
            let flow = match self.asking.take() {
                Some(flow) => {
                    self.viewers[flow].answer(policies[flow], &mut self.network);
                    flow
                }
                None => self.next_news(policies),
            };
            if let Some(record) = self.viewers[flow].record.as_mut() {
                self.playing -= 1;
                let scoring = Scoring { video: &self.settings.video, habits: self.settings.behaviour };
                scoring.rescore(self.network.constellation, policies.len(), record);
                return Some(Turn::Ended(flow));
            }
            self.asking = self.viewers[flow].has_question().then_some(flow);
            // No policy chooses the first chunk.
            if self.asking.is_some() && !self.viewers[flow].chunks().is_empty() {
                return Some(Turn::Asks(flow));
            }
        }
        None
    }

    /// Shows `look` what the policy of the last [`Turn::Asks`] is about to see, if it has these `peers` and `dish`.
    pub fn observe<T>(
        &self,
        peers: Peers,
        dish: Dish,
        look: impl FnOnce(&Observation<'_>) -> T,
    ) -> Option<T> {
        self.viewers[self.asking?].observe(&self.network, peers, dish, look)
    }

    pub fn settings(&self) -> &SimSettings {
        &self.settings
    }

    /// The chunks that a session has had so far.
    pub fn chunks(&self, session: usize) -> &[ChunkRecord] {
        self.viewers[session].chunks()
    }

    /// `None` until the session has ended.
    pub fn record(&self, session: usize) -> Option<&SessionRecord> {
        self.viewers[session].record.as_deref()
    }

    /// One for each of [`Self::chunks`], in a live session.
    pub fn live_chunks(&self, session: usize) -> &[LiveChunk] {
        self.viewers[session].live_chunks()
    }

    /// `None` unless the session is live and under way.
    pub fn playhead(&self, session: usize) -> Option<Playhead> {
        self.viewers[session].playhead(self.network.now_s)
    }

    /// Runs until a viewer has had news, and says which.
    fn next_news(&mut self, policies: &mut [&mut dyn Policy]) -> usize {
        loop {
            let (flow, flow_s) = self.network.next_event();
            let change_s = self.network.next_change_s;
            if change_s <= flow_s && change_s.is_finite() {
                self.change(change_s);
                continue;
            }
            self.network.now_s = flow_s;
            let Some(event) = self.network.step(flow) else { continue };
            let Some(viewer) = self.viewers.get_mut(flow) else {
                self.browsers[flow - self.viewers.len()].handle(event, &mut self.network);
                continue;
            };
            viewer.handle(event, policies[flow], &mut self.network);
            return flow;
        }
    }

    /// A satellite sets, or the network's clock ticks.
    fn change(&mut self, now_s: f64) {
        self.network.now_s = now_s;
        let Ok(()) = self.scheduler.advance(now_s, &mut self.network);
        self.network.next_change_s = self.scheduler.next_due_s(now_s, &self.network);
    }
}
