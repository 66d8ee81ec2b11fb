//! What the origin has seen. The origin writes it, and the control API reads it from another thread.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use leo_api::{LoggedRequest, Manifests, ObservedSession, Requests};
use leo_video::{Catalog, Media, Part};

use crate::viewing::{LIVE, Viewing};

/// Older ones are forgotten. Sessions are counted for each terminal.
const KEPT_SESSIONS: usize = 32;
const KEPT_REQUESTS: usize = 100_000;
const KEPT_TEXT_BYTES: usize = 1024;
/// A live player that does not name its session, and asks for the manifest within this time, is reloading it.
const RELOAD_S: f64 = 30.0;

/// Who is asking, as far as a request tells.
#[derive(Clone, Copy)]
pub(crate) struct Player<'a> {
    pub terminal: usize,
    pub agent: &'a str,
    pub sid: Option<&'a String>,
}

#[derive(Default)]
pub(crate) struct Entries {
    /// By terminal, oldest first.
    viewings: BTreeMap<usize, VecDeque<Viewing>>,
    next_id: u64,
    requests: VecDeque<LoggedRequest>,
    forgotten: u64,
    pub manifests: Manifests,
    /// By terminal, why steering failed.
    failures: BTreeMap<usize, String>,
}

#[derive(Clone)]
pub struct Records {
    entries: Arc<Mutex<Entries>>,
    epoch: Instant,
}

impl Default for Records {
    fn default() -> Self {
        Self { entries: Arc::default(), epoch: Instant::now() }
    }
}

impl Records {
    pub(crate) fn warn(&self, terminal: usize, failure: &str) {
        self.open().failures.insert(terminal, failure.into());
    }

    pub fn warnings(&self) -> Vec<String> {
        self.open()
            .failures
            .iter()
            .map(|(terminal, why)| format!("a player on terminal {terminal} went unsteered: {why}"))
            .collect()
    }

    /// A steady clock, which a seek of the lab's does not move.
    pub(crate) fn now_s(&self) -> f64 {
        self.epoch.elapsed().as_secs_f64()
    }

    pub(crate) fn open(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Each terminal's sessions, without their names and handoffs.
    pub fn sessions(&self, hears_audio: bool) -> Vec<ObservedSession> {
        let mut all = Vec::new();
        for own in self.open().viewings.values() {
            for (number, mut observed) in
                own.iter().filter_map(|viewing| viewing.observed(self.now_s(), hears_audio)).enumerate()
            {
                observed.result.session = number;
                all.push(observed);
            }
        }
        all
    }

    pub fn requests(&self, only: Option<usize>) -> Requests {
        let entries = self.open();
        let own = entries.requests.iter().filter(|request| only.is_none_or(|own| own == request.terminal));
        Requests { requests: own.cloned().collect(), forgotten: entries.forgotten }
    }

    pub fn manifests(&self) -> Manifests {
        self.open().manifests.clone()
    }
}

impl Entries {
    /// Returns the request's number.
    pub fn log(&mut self, mut request: LoggedRequest) -> u64 {
        for text in
            [Some(&mut request.url), Some(&mut request.method), request.range.as_mut(), request.cmcd.as_mut()]
                .into_iter()
                .flatten()
        {
            text.truncate(text.floor_char_boundary(KEPT_TEXT_BYTES));
        }
        if self.requests.len() == KEPT_REQUESTS {
            self.requests.pop_front();
            self.forgotten += 1;
        }
        self.requests.push_back(request);
        self.forgotten + self.requests.len() as u64 - 1
    }

    pub fn request(&mut self, number: u64) -> Option<&mut LoggedRequest> {
        self.requests.get_mut(number.checked_sub(self.forgotten)? as usize)
    }

    pub fn viewing(&mut self, terminal: usize, id: u64) -> Option<&mut Viewing> {
        self.viewings.get_mut(&terminal)?.iter_mut().find(|viewing| viewing.id == id)
    }

    /// Starts a viewing, as a request for a manifest does.
    pub fn begin(
        &mut self,
        player: Player<'_>,
        catalog: &Catalog,
        presentation: usize,
        now_s: f64,
    ) -> &mut Viewing {
        let shown = &catalog.presentations()[presentation];
        self.add(player, |id| Viewing::new(id, player.terminal, presentation, shown, now_s))
    }

    /// The viewing that a request to the live channel belongs to, which `start` makes if there is none.
    pub fn place_live(
        &mut self,
        player: Player<'_>,
        is_manifest: bool,
        now_s: f64,
        start: impl FnOnce(u64) -> Viewing,
    ) -> &mut Viewing {
        let goes_on = |viewing: &Viewing| {
            let is_named = viewing.sid.is_some() && viewing.sid.as_ref() == player.sid;
            let may_be_same =
                viewing.agent == player.agent && (viewing.sid.is_none() || player.sid.is_none());
            let is_recent = !is_manifest || viewing.idle_for_s(now_s) < RELOAD_S;
            viewing.presentation == LIVE && (is_named || may_be_same && is_recent)
        };
        match self.viewings.get(&player.terminal).and_then(|own| own.iter().rposition(goes_on)) {
            Some(at) => {
                let viewing = &mut self.viewings.entry(player.terminal).or_default()[at];
                viewing.identify(player.agent, player.sid);
                viewing
            }
            None => self.add(player, start),
        }
    }

    fn add(&mut self, player: Player<'_>, start: impl FnOnce(u64) -> Viewing) -> &mut Viewing {
        self.next_id += 1;
        let (mut viewing, own) = (start(self.next_id), self.viewings.entry(player.terminal).or_default());
        // A player that asks for the manifest twice has started at the second.
        own.retain(|old| {
            old.has_asked
                || old.agent != player.agent
                || old.sid.as_ref() != player.sid
                || old.presentation != viewing.presentation
        });
        if own.len() == KEPT_SESSIONS {
            own.remove(own.iter().position(Viewing::is_empty).unwrap_or(0));
        }
        viewing.identify(player.agent, player.sid);
        own.push_back(viewing);
        own.back_mut().expect("one was just added")
    }

    /// The place of the player's latest viewing that has any of `parts`, or with no parts of its latest.
    fn latest(&self, player: Player<'_>, parts: &[Part]) -> Option<usize> {
        let own = self.viewings.get(&player.terminal)?;
        let find = |test: &dyn Fn(&Viewing) -> bool| {
            let shows = |viewing: &Viewing| {
                parts.is_empty() || parts.iter().any(|part| part.presentation == viewing.presentation)
            };
            own.iter().rposition(|viewing| shows(viewing) && test(viewing))
        };
        let is_unclaimed = |viewing: &Viewing| viewing.sid.is_none() && !viewing.has_asked;
        let is_agents = |viewing: &Viewing| viewing.agent == player.agent;
        let Some(sid) = player.sid else {
            return find(&is_agents).or_else(|| find(&is_unclaimed));
        };
        // Some players name their session only once they are under way.
        let may_be_unnamed = |viewing: &Viewing| {
            viewing.sid.is_none()
                && is_agents(viewing)
                && !viewing.is_finished()
                && !viewing.own(parts).iter().any(|part| viewing.has(part))
        };
        find(&|viewing| viewing.sid.as_ref() == Some(sid))
            .or_else(|| find(&may_be_unnamed))
            .or_else(|| find(&is_unclaimed))
    }

    /// The viewing that a request for `parts` belongs to. A request for a segment always has one.
    pub fn place(
        &mut self,
        player: Player<'_>,
        catalog: &Catalog,
        parts: &[Part],
        now_s: f64,
    ) -> Option<&mut Viewing> {
        let latest = self.latest(player, parts).map(|at| (at, &self.viewings[&player.terminal][at]));
        let starts_over = |viewing: &Viewing| {
            let is_first = |part: &Part| {
                matches!(part.media, Media::Picture { .. }) && part.segment.chunk == 0 && viewing.has(part)
            };
            viewing.is_finished()
                && viewing.estimator(viewing.ladder()).chunks() > 2
                && viewing.own(parts).first().is_some_and(is_first)
        };
        match latest {
            Some((at, viewing)) if !starts_over(viewing) => {
                let viewing = &mut self.viewings.get_mut(&player.terminal)?[at];
                viewing.identify(player.agent, player.sid);
                Some(viewing)
            }
            _ => {
                let presentation =
                    latest.map_or(parts.first()?.presentation, |(_, viewing)| viewing.presentation);
                Some(self.begin(player, catalog, presentation, now_s))
            }
        }
    }
}
