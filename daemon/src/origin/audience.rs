//! Following each terminal's player from its requests, and steering it if the lab was told to.

use std::cell::RefCell;
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use leo_api::{Client, Sky};
use leo_policy::onlooker::{Delivery, Onlooker};
use leo_policy::results::SessionRecord;
use leo_policy::{Peer, Policy, Video};
use leo_video::Segment;

use super::cmcd::{Cmcd, cmsd};
use super::delivery::Meter;
use super::steering::{Advice, Asked, advise};
use crate::PolicyMaker;

/// For each terminal; older ones are forgotten.
const KEPT_SESSIONS: usize = 32;
const POLL: Duration = Duration::from_millis(10);
const LONGEST_DOWNLOAD: Duration = Duration::from_secs(600);
/// A viewer that has asked for nothing for this long is no longer shown to others' policies.
const PRESENT_S: f64 = 20.0;

/// Each terminal's sessions, oldest first.
#[derive(Clone, Default)]
pub(crate) struct Sessions(Arc<Mutex<BTreeMap<usize, VecDeque<Onlooker>>>>);

impl Sessions {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<usize, VecDeque<Onlooker>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn records(&self) -> Vec<SessionRecord> {
        let numbered = |own: &VecDeque<Onlooker>| {
            own.iter()
                .filter_map(Onlooker::record)
                .enumerate()
                .map(|(session, record)| SessionRecord { session, ..record })
                .collect::<Vec<_>>()
        };
        self.lock().values().flat_map(numbered).collect()
    }
}

pub(super) struct Audience {
    pub video: Arc<Video>,
    pub sessions: Sessions,
    pub daemon: Client,
    pub steering: Option<Steering>,
    pub epoch: Instant,
    pub policies: RefCell<HashMap<usize, Box<dyn Policy>>>,
    /// By terminal.
    pub states: RefCell<BTreeMap<usize, Noted>>,
}

/// The policy by which the origin steers.
pub(super) struct Steering {
    pub description: String,
    pub make: PolicyMaker,
}

/// A steered viewer's state at its last request.
pub(super) struct Noted {
    time_s: f64,
    peer: Peer,
}

/// A request for a segment.
pub(super) struct Wanted {
    pub terminal: usize,
    pub segment: Segment,
    /// How many bytes of the response complete it.
    pub bytes: u64,
    pub cmcd: Option<Cmcd>,
    /// It comes from leo-netem's own player, which steers itself.
    pub is_ours: bool,
}

impl Audience {
    fn now_s(&self) -> f64 {
        self.epoch.elapsed().as_secs_f64()
    }

    /// Starts a session, as a request for the manifest does.
    pub fn begin(&self, terminal: usize) {
        let mut sessions = self.sessions.lock();
        let own = sessions.entry(terminal).or_default();
        own.retain(|session| session.record().is_some());
        own.drain(..own.len().saturating_sub(KEPT_SESSIONS - 1));
        own.push_back(Onlooker::new(self.video.clone(), terminal, self.now_s()));
        self.policies.borrow_mut().remove(&terminal);
    }

    fn with_session<T>(&self, terminal: usize, work: impl FnOnce(&mut Onlooker) -> T) -> Option<T> {
        if !self.sessions.lock().contains_key(&terminal) {
            self.begin(terminal);
        }
        self.sessions.lock().get_mut(&terminal)?.back_mut().map(work)
    }

    /// The states of the other viewers that are still there.
    fn peers_of(&self, terminal: usize, now_s: f64) -> Vec<Peer> {
        let mut states = self.states.borrow_mut();
        states.retain(|&other, state| other != terminal && now_s - state.time_s < PRESENT_S);
        states.values().map(|state| state.peer).collect()
    }

    /// The level that the player says it is on, or else that of its request.
    fn level_of(&self, wanted: &Wanted) -> usize {
        let Some(kbps) = wanted.cmcd.and_then(|cmcd| cmcd.bitrate_kbps) else { return wanted.segment.level };
        let distance = |&level: &usize| (self.video.mbps(level) * 1e3 - kbps).abs() as u64;
        (0..self.video.levels()).min_by_key(distance).unwrap_or(wanted.segment.level)
    }

    fn steer(&self, wanted: &Wanted, sky: &Sky) -> Option<Advice> {
        let steering = self.steering.as_ref().filter(|_| !wanted.is_ours)?;
        let (terminal, chunk, now_s) = (wanted.terminal, wanted.segment.chunk, self.now_s());
        let history = self.with_session(terminal, |session| session.history(chunk))??;
        let estimated_s = self.with_session(terminal, |session| session.buffer_s(now_s))?;
        let buffer_s = wanted.cmcd.and_then(|cmcd| cmcd.buffer_s).unwrap_or(estimated_s);
        let (level, peers) = (self.level_of(wanted), self.peers_of(terminal, now_s));

        let mut policies = self.policies.borrow_mut();
        let policy = match policies.entry(terminal) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let made = (steering.make)(&steering.description, &self.video);
                place.insert(made.inspect_err(|error| tracing::error!("cannot steer: {error}")).ok()?)
            }
        };
        let advice =
            advise(&mut **policy, Asked { video: &self.video, history, level, buffer_s, peers: &peers }, sky);
        let satellite = advice.satellite.unwrap_or(sky.satellite_index);
        let peer =
            Peer { terminal, satellite, chunk, level, buffer_s, throughput_mbps: advice.throughput_mbps };
        self.states.borrow_mut().insert(terminal, Noted { time_s: now_s, peer });
        Some(advice)
    }

    /// Notes the request, makes any handoff, and returns the `CMSD-Dynamic` header, if one is due.
    pub async fn serve(self: Rc<Self>, wanted: Wanted, meter: Rc<Meter>) -> Option<String> {
        let (daemon, heard_s) = (self.daemon.clone().terminal(Some(wanted.terminal)), self.now_s());
        let sky = daemon.sky().await.ok()?;
        // A request takes half a round trip to come, and so does the last acknowledgement.
        let (delay_s, acknowledged) = (sky.timing.rtt_s / 2.0, meter.read().bytes);
        if let Some(buffer_s) = wanted.cmcd.and_then(|cmcd| cmcd.buffer_s) {
            self.with_session(wanted.terminal, |session| session.told(heard_s - delay_s, buffer_s));
        }
        let advice = self.steer(&wanted, &sky);
        if let Some(satellite) = advice.as_ref().and_then(|advice| sky.id_of(advice.satellite?)) {
            // A satellite that has just set is refused, and the terminal stays where it is.
            let _ = daemon.handoff(satellite).await;
        }
        let header = advice.as_ref().filter(|_| wanted.cmcd.is_some()).map(|advice| {
            // A level's kbit/s are rounded, so the cap must be clear of them to let that level through.
            cmsd(
                (advice.throughput_mbps * 1e3) as u64,
                self.video.bitrates_kbps()[advice.next_level].saturating_add(1),
            )
        });
        let follow = async move {
            while let so_far = meter.read()
                && so_far.bytes < acknowledged + wanted.bytes
            {
                so_far.may_grow.then_some(())?;
                tokio::time::sleep(POLL).await;
            }
            let arrived_s = self.now_s() - delay_s;
            let delivery = Delivery {
                chunk: wanted.segment.chunk,
                level: wanted.segment.level,
                asked_s: heard_s - delay_s,
                arrived_s,
                start_s: (sky.time_s - delay_s).max(0.0),
                satellite: daemon.sky().await.ok()?.satellite.into(),
                decision_us: advice.map_or(0.0, |advice| advice.decision_us),
            };
            self.with_session(wanted.terminal, |session| session.delivered(delivery))
        };
        tokio::task::spawn_local(tokio::time::timeout(LONGEST_DOWNLOAD, follow));
        header
    }
}
