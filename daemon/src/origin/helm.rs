//! Steering other people's players: at each request for a segment, while it is on its way, and between requests.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use leo_api::{Client, Sky};
use leo_policy::{Peer, Policy, Progress, Video};

use super::cmcd::cmsd;
use super::ledger::Ledger;
use super::steering::Situation;
use crate::PolicyMaker;

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// A policy that does not watch downloads is asked this often, as is any policy between requests.
const RECONSIDER_S: f64 = 1.0;
/// A viewer that has asked for nothing for this long is no longer steered, or shown to others' policies.
const PRESENT_S: f64 = 60.0;

/// A terminal, and one of its viewings.
type Key = (usize, u64);

struct Helm {
    policy: Box<dyn Policy>,
    video: Arc<Video>,
    /// The viewer at its last request.
    state: Peer,
    decided_s: f64,
}

pub(super) struct Helms {
    description: String,
    make: PolicyMaker,
    ledger: Ledger,
    daemon: Client,
    helms: RefCell<BTreeMap<Key, Helm>>,
}

/// What to do about a request.
pub(super) struct Order {
    /// The satellite to send the segment through, if not the present one.
    pub satellite: Option<usize>,
    /// The value of `CMSD-Dynamic`.
    pub header: String,
    pub decision_us: f64,
}

impl Helms {
    pub fn new(description: String, make: PolicyMaker, ledger: Ledger, daemon: Client) -> Self {
        Self { description, make, ledger, daemon, helms: RefCell::default() }
    }

    /// The states of other terminals' viewers, and whether this one, as its terminal's latest, may move it.
    fn company(&self, (terminal, viewing): Key) -> (Vec<Peer>, bool) {
        let helms = self.helms.borrow();
        let others = helms.iter().filter(|(key, _)| key.0 != terminal).map(|(_, helm)| helm.state);
        (others.collect(), helms.range((terminal, viewing + 1)..(terminal + 1, 0)).next().is_none())
    }

    /// For the segment that the viewing has just asked for. `reported_s` is its own word for its buffer.
    pub fn asked(
        self: &Rc<Self>,
        terminal: usize,
        id: u64,
        reported_s: Option<f64>,
        sky: &Sky,
    ) -> Option<Order> {
        let (mut book, now_s) = (self.ledger.open(), self.ledger.now_s());
        let viewing = book.viewing(terminal, id)?;
        let flight = viewing.flight?;
        let (onlooker, video) = (viewing.onlooker(flight.ladder), viewing.video(flight.ladder));
        let history = onlooker.history(flight.chunk)?;
        let drained_s = viewing.held_for_s(flight.asked_s);
        let buffer_s =
            reported_s.map_or_else(|| onlooker.buffer_s(now_s), |buffer_s| (buffer_s - drained_s).max(0.0));

        let (peers, steers) = self.company((terminal, id));
        let mut helms = self.helms.borrow_mut();
        let make = || {
            let made = (self.make)(&self.description, &video);
            let policy = made.inspect_err(|error| self.ledger.warn(terminal, error)).ok()?;
            Some(Helm { policy, video: video.clone(), state: Peer::default(), decided_s: now_s })
        };
        let helm = match helms.entry((terminal, id)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let helm = place.insert(make()?);
                tokio::task::spawn_local(self.clone().keep_watch((terminal, id)));
                helm
            }
        };
        if !Arc::ptr_eq(&helm.video, &video) {
            *helm = make()?;
        }
        let situation = Situation { video: &video, history, buffer_s, peers: &peers, steers, sky };
        let advice = situation.advise(&mut *helm.policy, flight.level);
        if let Some(failure) = helm.policy.failure() {
            self.ledger.warn(terminal, failure);
            return None;
        }
        let satellite = advice.satellite.unwrap_or(sky.satellite_index);
        let (chunk, level, throughput_mbps) = (flight.chunk, flight.level, advice.throughput_mbps);
        (helm.state, helm.decided_s) =
            (Peer { terminal, satellite, chunk, level, buffer_s, throughput_mbps }, now_s);
        // A level's kbit/s are rounded, so the cap must be clear of them to let that level through.
        let cap_kbps = viewing.total_kbps(flight.ladder, advice.next_level).saturating_add(1);
        let header = cmsd((throughput_mbps * 1e3) as u64, cap_kbps);
        Some(Order { satellite: advice.satellite, header, decision_us: advice.decision_us })
    }

    fn is_present(&self, (terminal, id): Key) -> bool {
        let (mut book, now_s) = (self.ledger.open(), self.ledger.now_s());
        book.viewing(terminal, id)
            .is_some_and(|viewing| !viewing.is_finished() && viewing.idle_for_s(now_s) < PRESENT_S)
    }

    /// The satellite to move to now, if any.
    fn reconsider(&self, key: Key, sky: &Sky) -> Option<usize> {
        let (peers, steers) = self.company(key);
        let (mut book, mut helms, now_s) = (self.ledger.open(), self.helms.borrow_mut(), self.ledger.now_s());
        let (viewing, helm) = (book.viewing(key.0, key.1)?, helms.get_mut(&key)?);
        let ladder = viewing.flight.map_or(viewing.ladder(), |flight| flight.ladder);
        let flight = viewing.flight.filter(|_| helm.policy.watch_every_s().is_some());
        let is_due = flight.is_some() || sky.silent || now_s - helm.decided_s >= RECONSIDER_S;
        if !(steers
            && is_due
            && sky.blackout_left_s == 0.0
            && Arc::ptr_eq(&helm.video, &viewing.video(ladder)))
        {
            return None;
        }
        helm.decided_s = now_s;
        let onlooker = viewing.onlooker(ladder);
        let chunk = viewing.flight.map_or(helm.state.chunk + 1, |flight| flight.chunk);
        let history = onlooker.history(chunk).filter(|_| chunk < helm.video.chunks())?;
        let situation = Situation {
            video: &helm.video,
            history,
            buffer_s: onlooker.buffer_s(now_s),
            peers: &peers,
            steers,
            sky,
        };
        let progress = flight.map(|flight| Progress {
            level: flight.level,
            received_bytes: flight.bytes,
            request_bytes: flight.bytes,
            request_s: now_s - flight.asked_s,
        });
        let target = situation.reconsider(&mut *helm.policy, progress)?;
        helm.state.satellite = target;
        Some(target)
    }

    /// A connection survives a handoff, so a segment that is on its way can be rescued. And a request cannot cross
    /// a dead satellite, so the origin must not wait for one.
    async fn keep_watch(self: Rc<Self>, key: Key) {
        let daemon = self.daemon.clone().terminal(Some(key.0));
        while self.is_present(key) {
            tokio::time::sleep(LOOK_EVERY).await;
            let Ok(sky) = daemon.sky().await else { break };
            if let Some(satellite) = self.reconsider(key, &sky).and_then(|index| sky.id_of(index)) {
                let _ = daemon.handoff(satellite).await;
            }
        }
        self.helms.borrow_mut().remove(&key);
    }
}
