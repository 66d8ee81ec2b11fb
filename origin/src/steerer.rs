//! Steering other people's players: at each request for a segment, while it is on its way, and between requests.
//!
//! A policy may be another program, and slow. So it thinks on a thread of its own, with nothing locked but itself.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use leo_policy::{Peer, Policy, Progress, Video};
use tokio::sync::OwnedMutexGuard;
use tokio::task::spawn_blocking;

use crate::advice::Situation;
use crate::cmcd::cmsd;
use crate::viewing::Download;
use crate::{Lab, Policies, Records};

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// A policy that does not watch downloads is asked this often, as is any policy between requests.
const RECONSIDER_S: f64 = 1.0;
/// A viewer that has asked for nothing for this long is no longer steered, or shown to others' policies.
const PRESENT_S: f64 = 60.0;

/// A terminal, and one of its viewings.
type Key = (usize, u64);

/// A viewing's policy, and the video that it was made for.
struct Planner {
    policy: Box<dyn Policy>,
    video: Arc<Video>,
    decided_s: f64,
}

#[derive(Clone, Default)]
struct Steered {
    /// `None` until one has been made.
    planner: Arc<tokio::sync::Mutex<Option<Planner>>>,
    /// The viewer at its last request.
    state: Option<Peer>,
}

pub(crate) struct Steerer {
    policies: Policies,
    records: Records,
    lab: Arc<dyn Lab>,
    viewings: Mutex<BTreeMap<Key, Steered>>,
}

/// What to do about a request.
pub(crate) struct Order {
    /// The satellite to send the segment through, if not the present one.
    pub satellite: Option<usize>,
    /// The value of `CMSD-Dynamic`.
    pub header: String,
    pub decision_us: f64,
}

impl Steerer {
    pub fn new(policies: Policies, records: Records, lab: Arc<dyn Lab>) -> Self {
        Self { policies, records, lab, viewings: Mutex::default() }
    }

    fn viewings(&self) -> MutexGuard<'_, BTreeMap<Key, Steered>> {
        self.viewings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What is known of a viewing as it comes to `chunk` of a ladder.
    fn situation(&self, (terminal, id): Key, ladder: usize, chunk: usize) -> Option<Situation> {
        let (peers, steers) = {
            let viewings = self.viewings();
            let others =
                viewings.iter().filter(|(key, _)| key.0 != terminal).filter_map(|(_, other)| other.state);
            // Only a terminal's latest viewing may move it.
            (others.collect(), viewings.range((terminal, id + 1)..(terminal + 1, 0)).next().is_none())
        };
        let (sky, mut entries) = (self.lab.sky(terminal), self.records.open());
        let viewing = entries.viewing(terminal, id)?;
        let video = Some(viewing.video(ladder)).filter(|video| chunk < video.chunks())?;
        let (history, buffer_s, playhead) = viewing.state(ladder, chunk, self.records.now_s())?;
        Some(Situation { video, history, buffer_s, playhead, peers, steers, sky })
    }

    /// For the segment that the viewing has just asked for. `reported_s` is its own word for its buffer.
    pub async fn asked(self: &Arc<Self>, key: Key, reported_s: Option<f64>) -> Option<Order> {
        let download =
            self.records.open().viewing(key.0, key.1)?.download.filter(|download| download.chunk > 0)?;
        let watch = || {
            tokio::spawn(self.clone().keep_watch(key));
            Steered::default()
        };
        let planner = self.viewings().entry(key).or_insert_with(watch).planner.clone();
        let (steerer, planner) = (self.clone(), planner.lock_owned().await);
        spawn_blocking(move || steerer.advise(key, planner, download, reported_s)).await.ok()?
    }

    fn advise(
        &self,
        key: Key,
        mut planner: OwnedMutexGuard<Option<Planner>>,
        download: Download,
        reported_s: Option<f64>,
    ) -> Option<Order> {
        let (Download { ladder, chunk, level, asked_s, .. }, (terminal, id)) = (download, key);
        let mut situation = self.situation(key, ladder, chunk)?;
        if let Some(reported_s) = reported_s {
            situation.buffer_s =
                (reported_s - self.records.open().viewing(terminal, id)?.held_for_s(asked_s)).max(0.0);
        }
        if planner.as_ref().is_none_or(|planner| !Arc::ptr_eq(&planner.video, &situation.video)) {
            let policy = (self.policies)(&situation.video)
                .inspect_err(|error| self.records.warn(terminal, error))
                .ok()?;
            *planner = Some(Planner { policy, video: situation.video.clone(), decided_s: 0.0 });
        }
        let planner = planner.as_mut()?;
        let (buffer_s, serving) = (situation.buffer_s, situation.sky.satellite_index);
        let advice = situation.advise(&mut *planner.policy, level);
        if let Some(failure) = planner.policy.failure() {
            self.records.warn(terminal, failure);
            return None;
        }
        planner.decided_s = self.records.now_s();
        let (satellite, throughput_mbps) = (advice.satellite.unwrap_or(serving), advice.throughput_mbps);
        self.viewings().get_mut(&key)?.state =
            Some(Peer { terminal, satellite, chunk, level, buffer_s, throughput_mbps });
        // A level's kbit/s are rounded, so the cap must be clear of them to let that level through.
        let cap_kbps = self
            .records
            .open()
            .viewing(terminal, id)?
            .total_kbps(ladder, advice.next_level)
            .saturating_add(1);
        let header = cmsd((throughput_mbps * 1e3) as u64, cap_kbps);
        Some(Order { satellite: advice.satellite, header, decision_us: advice.decision_us })
    }

    fn is_present(&self, (terminal, id): Key) -> bool {
        let (mut entries, now_s) = (self.records.open(), self.records.now_s());
        entries
            .viewing(terminal, id)
            .is_some_and(|viewing| !viewing.is_finished() && viewing.idle_for_s(now_s) < PRESENT_S)
    }

    /// The satellite to move to now, if any.
    fn reconsider(&self, key: Key, planner: &mut Planner) -> Option<usize> {
        let (sky, now_s) = (self.lab.sky(key.0), self.records.now_s());
        let (download, playing) =
            self.records.open().viewing(key.0, key.1).map(|viewing| (viewing.download, viewing.ladder()))?;
        let watched = download.filter(|_| planner.policy.watch_every_s().is_some());
        let is_due = watched.is_some() || sky.silent || now_s - planner.decided_s >= RECONSIDER_S;
        if !is_due || sky.blackout_left_s > 0.0 {
            return None;
        }
        let next = self.viewings().get(&key)?.state?.chunk + 1;
        let (ladder, chunk) = download.map_or((playing, next), |download| (download.ladder, download.chunk));
        let situation = self
            .situation(key, ladder, chunk)
            .filter(|situation| situation.steers && Arc::ptr_eq(&planner.video, &situation.video))?;
        let progress = watched.map(|download| Progress {
            level: download.level,
            received_bytes: download.bytes,
            request_bytes: download.bytes,
            request_s: now_s - download.asked_s,
        });
        let target = situation.reconsider(&mut *planner.policy, progress);
        planner.decided_s = self.records.now_s();
        self.viewings().get_mut(&key)?.state.as_mut()?.satellite = target?;
        target
    }

    /// A connection survives a handoff, so a segment that is on its way can be rescued. And a request cannot cross
    /// a dead satellite, so the origin must not wait for one.
    async fn keep_watch(self: Arc<Self>, key: Key) {
        while self.is_present(key) {
            tokio::time::sleep(LOOK_EVERY).await;
            let free =
                self.viewings().get(&key).and_then(|steered| steered.planner.clone().try_lock_owned().ok());
            let Some(mut planner) = free else { continue };
            let steerer = self.clone();
            if let Ok(Some(satellite)) =
                spawn_blocking(move || steerer.reconsider(key, planner.as_mut()?)).await
            {
                self.lab.hand_off(key.0, satellite).await;
            }
        }
        // A program is given time to end.
        let ended = self.viewings().remove(&key);
        spawn_blocking(move || drop(ended));
    }
}
