//! One viewer's playback and retries, as a state machine that the player and the simulator drive.

use std::sync::Arc;

use crate::Behaviour;
pub use crate::compat::Habits;
use crate::dish::LISTEN_EVERY_S;
use crate::live::{LiveChunk, LivePlayback, LiveViewer, LiveWeights, Playhead};
use crate::playback::Playback;
use crate::results::{ChunkRecord, HandoffRecord, SessionRecord, SessionResult};
use crate::scheduler;
use crate::sky::Sky;
use crate::unfinished::{POLICY_FAILED, Scoring};
use crate::{Decision, Observation, Peer, Policy, Progress, Sample, Timing, Video};

/// Where a session sits among the others.
#[derive(Debug, Clone, Copy)]
pub struct Seat {
    pub terminal: usize,
    /// Session 0 of a terminal decides its handoffs.
    pub session: usize,
    pub sessions: usize,
}

impl Seat {
    pub fn alone(terminal: usize) -> Self {
        Self { terminal, session: 0, sessions: 1 }
    }

    pub fn steers(&self) -> bool {
        self.session == 0
    }
}

/// The moment at which a session is asked something.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    /// On any steady clock.
    pub now_s: f64,
    pub sky: &'a dyn Sky,
    pub peers: &'a [Peer],
}

/// What the player should do next: hand off if told to, then fetch the chunk from `offset` on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request {
    pub chunk: usize,
    pub level: usize,
    pub satellite: Option<usize>,
    pub offset: u64,
}

/// The chunk being fetched.
#[derive(Debug, Clone, Copy, Default)]
struct Fetch {
    level: usize,
    offset: u64,
    decided_s: f64,
    sent_s: f64,
    /// When a request last ended having brought something.
    fruitful_s: f64,
    retries: u32,
    failures: u32,
    decision_us: f64,
    /// What came beside the last request.
    audio_bytes: u64,
    /// The most of the chunk that has ever come, as a part of it, and when that was.
    furthest: f64,
    furthest_s: f64,
    /// The requests that the policy has replaced since.
    replaced: u32,
}

/// A policy that replaces this many requests in vain, on a link that works, is the reason why a chunk does not come.
const MOST_REPLACED: u32 = 5;

pub struct Session {
    video: Arc<Video>,
    habits: Behaviour,
    timing: Timing,
    seat: Seat,
    playback: Playback,
    /// In its place, for a live video.
    live: Option<LiveViewer>,
    began_s: f64,
    fetch: Fetch,
    history: Vec<Sample>,
    record: SessionRecord,
    failure: Option<String>,
}

impl Session {
    /// A live `video` began one target latency ago.
    pub fn new(video: Arc<Video>, habits: Behaviour, timing: Timing, seat: Seat, now_s: f64) -> Self {
        let edge_s = video.live().map_or(0.0, |live| live.target_s);
        Self::joining(video, habits, timing, seat, now_s, edge_s)
    }

    /// The same, for a live `video` that began `edge_s` ago.
    pub fn joining(
        video: Arc<Video>,
        habits: Behaviour,
        timing: Timing,
        seat: Seat,
        now_s: f64,
        edge_s: f64,
    ) -> Self {
        let live = video.live().map(|live| {
            LiveViewer::new(live, video.duration_s(0), timing.rtt_s, LivePlayback::new(live, now_s, edge_s))
        });
        // No policy may know the sizes of chunks that have not been made.
        let video = if live.is_some() { Arc::new(video.nominal()) } else { video };
        let chunks = Vec::with_capacity(video.chunks());
        Self {
            live,
            began_s: now_s,
            history: Vec::with_capacity(video.chunks()),
            record: SessionRecord {
                user: seat.terminal,
                session: seat.session,
                chunks,
                ..SessionRecord::default()
            },
            video,
            habits,
            timing,
            seat,
            playback: Playback::new(now_s),
            fetch: Fetch::default(),
            failure: None,
        }
    }

    pub fn seat(&self) -> Seat {
        self.seat
    }

    pub fn chunks(&self) -> &[ChunkRecord] {
        &self.record.chunks
    }

    pub fn is_finished(&self) -> bool {
        self.history.len() == self.video.chunks() || Some(self.history.len()) == self.habits.most_chunks
    }

    pub fn buffer_s(&self, now_s: f64) -> f64 {
        self.live.as_ref().map_or_else(|| self.playback.buffer_s(now_s), |live| live.playback.state(now_s).0)
    }

    /// `None` for a video on demand.
    pub fn playhead(&self, now_s: f64) -> Option<Playhead> {
        self.live.as_ref().map(|live| live.playhead(now_s))
    }

    /// One for each of [`Self::chunks`], in a live session.
    pub fn live_chunks(&self) -> &[LiveChunk] {
        self.live.as_ref().map_or(&[], |live| live.playback.chunks())
    }

    /// When the first `parts` of the present chunk have been made. It is not to be asked for before the first has.
    pub fn made_s(&self, parts: usize) -> f64 {
        self.live.as_ref().map_or(f64::NEG_INFINITY, |live| live.made_s(parts))
    }

    /// Notes that the first `parts` of a live chunk are whole. They can be played at once.
    pub fn received_parts(&mut self, now_s: f64, parts: usize) {
        if let Some(live) = &mut self.live {
            let media_s = live.received(now_s, parts);
            live.playback.append(now_s, media_s);
        }
    }

    /// What to tell other viewers. The network fills in the satellite.
    pub fn as_peer(&self, now_s: f64) -> Peer {
        let last = self.history.last();
        Peer {
            terminal: self.seat.terminal,
            satellite: 0,
            chunk: self.history.len(),
            level: last.map_or(0, |sample| sample.level),
            buffer_s: self.buffer_s(now_s),
            throughput_mbps: last.map_or(0.0, |sample| sample.throughput_mbps),
        }
    }

    /// What a policy sees; `None` before the first chunk, which no policy chooses.
    pub fn observe<'a>(&'a self, at: Moment<'a>) -> Option<Observation<'a>> {
        (!self.history.is_empty()).then(|| Observation {
            video: &self.video,
            history: &self.history,
            buffer_s: self.buffer_s(at.now_s),
            sky: at.sky,
            timing: self.timing,
            peers: at.peers,
            sessions: self.seat.sessions,
            steers: self.seat.steers(),
        })
    }

    /// Puts a `question` to the policy, unless it is about the first chunk.
    fn ask<T>(
        &mut self,
        policy: &mut dyn Policy,
        at: Moment<'_>,
        question: impl FnOnce(&mut dyn Policy, &Observation<'_>) -> T,
    ) -> Option<T> {
        let seen = self.observe(at)?;
        self.playhead(at.now_s).inspect(|playhead| policy.see_playhead(playhead));
        let answer = question(policy, &seen);
        self.live.iter_mut().for_each(|live| live.playback.set_control(at.now_s, policy.speed_control()));
        Some(answer)
    }

    fn decide(&mut self, policy: &mut dyn Policy, at: Moment<'_>) -> Decision {
        let first = Decision { level: self.habits.first_level, satellite: None };
        self.ask(policy, at, |policy, seen| policy.decide(seen)).unwrap_or(first)
    }

    /// Moves a live session on to its next chunk, which after a jump is a later one. [`Self::begin`] does it too.
    pub fn keep_up(&mut self, now_s: f64) {
        let (next, last) = (self.history.len(), self.video.chunks() - 1);
        self.live.iter_mut().for_each(|live| live.keep_up(now_s, next, last));
        (next..self.live.as_ref().map_or(next, LiveViewer::chunk)).for_each(|_| self.skip());
    }

    /// Starts the next chunk.
    pub fn begin(&mut self, policy: &mut dyn Policy, at: Moment<'_>) -> Request {
        if self.history.is_empty() {
            let target_s = self.video.live().map_or(f64::INFINITY, |live| live.target_s);
            policy.begin_session(&Behaviour {
                buffer_limit_s: self.habits.buffer_limit_s.min(target_s),
                ..self.habits
            });
        }
        self.keep_up(at.now_s);
        let (decision, now_s) = (self.decide(policy, at), at.now_s);
        self.fetch = Fetch { decided_s: now_s, fruitful_s: now_s, furthest_s: now_s, ..Fetch::default() };
        self.request(decision, 0)
    }

    /// A request for `decision`, which keeps `kept` bytes if the level has not changed.
    fn request(&mut self, decision: Decision, kept: u64) -> Request {
        // A live chunk is scored at its last level, so that cannot rise once some of it may have been played.
        let is_begun = self.live.as_ref().is_some_and(LiveViewer::has_some_of_chunk);
        let level = decision.level.min(if is_begun { self.fetch.level } else { self.video.levels() - 1 });
        self.fetch.offset = if level == self.fetch.level { kept } else { 0 };
        self.fetch.level = level;
        let satellite = decision.satellite.filter(|_| self.seat.steers());
        Request { chunk: self.history.len(), level, satellite, offset: self.fetch.offset }
    }

    /// Adds the time that a decision for this chunk took.
    pub fn spent(&mut self, decision_us: f64) {
        self.fetch.decision_us += decision_us;
    }

    /// Notes that the request is going out now, after any blackout. Returns when it times out.
    pub fn sent(&mut self, now_s: f64) -> Option<f64> {
        self.fetch.sent_s = now_s;
        self.live.iter_mut().for_each(|live| live.sent(now_s, self.fetch.offset > 0));
        self.habits.timeout_s.map(|timeout_s| now_s + timeout_s)
    }

    fn abandon(&mut self, now_s: f64, request_bytes: u64) -> u64 {
        self.fetch.retries += 1;
        if request_bytes > 0 {
            self.fetch.fruitful_s = now_s;
        }
        self.fetch.offset + request_bytes
    }

    /// How often [`Self::watch`] must be called during a download; `None` is never.
    pub fn watch_every_s(&self, policy: &dyn Policy) -> Option<f64> {
        policy.watch_every_s().or(self.fails_over(policy).then_some(LISTEN_EVERY_S))
    }

    fn fails_over(&self, policy: &dyn Policy) -> bool {
        policy.dish().fails_over && self.seat.steers()
    }

    /// The rest of the chunk through another satellite, if this one is silent and the dish may leave it.
    fn failover(&self, policy: &dyn Policy, sky: &dyn Sky) -> Option<Decision> {
        let satellite =
            self.fails_over(policy).then(|| scheduler::failover(policy.handoff_rule(), sky))??;
        Some(Decision { level: self.fetch.level, satellite: Some(satellite) })
    }

    fn is_replaced_in_vain(&mut self, at: Moment<'_>, progress: &Progress) -> bool {
        let part =
            progress.received_bytes as f64 / self.video.bytes(progress.level, self.history.len()) as f64;
        if part > self.fetch.furthest {
            self.fetch = Fetch { furthest: part, furthest_s: at.now_s, replaced: 0, ..self.fetch };
        }
        // Such a policy leaves no request alone for long.
        self.fetch.replaced >= MOST_REPLACED
            && at.now_s - self.fetch.furthest_s >= self.habits.give_up_s
            && progress.request_s < self.habits.give_up_s / f64::from(MOST_REPLACED)
    }

    /// Why the session must end although its link works: `policy` has failed, or lets no request finish.
    pub fn failure<'a>(&'a self, policy: &'a dyn Policy) -> Option<&'a str> {
        policy.failure().or(self.failure.as_deref())
    }

    /// Shows the policy, and then the dish, a request that has brought `request_bytes`. A new request replaces it.
    pub fn watch(&mut self, policy: &mut dyn Policy, at: Moment<'_>, request_bytes: u64) -> Option<Request> {
        let Fetch { level, offset, sent_s, fruitful_s, .. } = self.fetch;
        let progress = Progress {
            level,
            received_bytes: offset + request_bytes,
            request_bytes,
            request_s: at.now_s - sent_s,
        };
        if self.is_replaced_in_vain(at, &progress) {
            let (chunk, Fetch { replaced, furthest_s, .. }) = (self.history.len(), self.fetch);
            self.failure = Some(format!(
                "{POLICY_FAILED} at chunk {chunk}: it replaced its request {replaced} times in {:.0} s, and the chunk \
                got no further; answer {{}} to let a download go on",
                at.now_s - furthest_s
            ));
            return None;
        }
        // Left alone, a fruitless request times out, and that ends the session.
        if request_bytes == 0 && at.now_s - fruitful_s >= self.habits.give_up_s {
            return None;
        }
        let own = self.ask(policy, at, |policy, seen| policy.watch(seen, &progress)).flatten();
        self.fetch.replaced += u32::from(own.is_some() && !at.sky.is_silent());
        let decision = own.or_else(|| self.failover(policy, at.sky))?;
        let kept = self.abandon(at.now_s, request_bytes);
        Some(self.request(decision, kept))
    }

    /// After a timeout, changes satellite and decides the level again; `None` ends the session.
    ///
    /// The first retry starts the chunk over, as in the paper's testbed. Later ones take the lowest
    /// level and keep what has come, so that any link that carries something finishes.
    pub fn retry(&mut self, policy: &mut dyn Policy, at: Moment<'_>, request_bytes: u64) -> Option<Request> {
        let kept = self.abandon(at.now_s, request_bytes);
        if at.now_s - self.fetch.fruitful_s >= self.habits.give_up_s - 1e-6 {
            return None;
        }
        self.fetch.failures += 1;
        let (decision, is_first) = (self.decide(policy, at), self.fetch.failures == 1);
        let satellite = decision.satellite.or_else(|| policy.handoff_rule().escape(at.sky.view()));
        let (level, kept) = if is_first { (decision.level.min(self.fetch.level), 0) } else { (0, kept) };
        Some(self.request(Decision { level, satellite }, kept))
    }

    /// Asks again for the rest of the same chunk, after the server failed part-way.
    pub fn resume(&mut self, now_s: f64, request_bytes: u64) -> Request {
        let kept = self.abandon(now_s, request_bytes);
        self.request(Decision { level: self.fetch.level, satellite: None }, kept)
    }

    /// Notes the sound that came beside the request that is about to be reported as [arrived](Self::arrived).
    pub fn heard(&mut self, audio_bytes: u64) {
        self.fetch.audio_bytes = audio_bytes;
    }

    /// Passes over a chunk that turns out not to exist. The first cannot be passed over.
    pub fn skip(&mut self) {
        self.history.extend(self.history.last().copied());
    }

    /// Takes in the chunk whose last request brought `request_bytes` through `satellite`.
    /// `lab_s` is now on the lab's clock. Returns how long to wait before the next chunk.
    pub fn arrived(&mut self, now_s: f64, lab_s: f64, request_bytes: u64, satellite: Arc<str>) -> f64 {
        let fetch = self.fetch;
        let download_s = now_s - fetch.decided_s;
        let carried_bytes = (request_bytes + fetch.audio_bytes).max(1);
        self.received_parts(now_s, usize::MAX);
        let (mut stall_s, buffer_s, throughput_mbps) = match &mut self.live {
            Some(live) => (
                live.playback.close_chunk(now_s),
                live.playback.state(now_s).0,
                live.throughput_mbps(carried_bytes),
            ),
            None => {
                let duration_s = self.video.duration_s(self.history.len());
                let buffer_s = self.playback.buffer_s(now_s) + duration_s;
                let throughput_mbps = carried_bytes as f64 * 8e-6 / (now_s - fetch.sent_s).max(1e-6);
                (self.playback.append(now_s, duration_s), buffer_s, throughput_mbps)
            }
        };
        if self.history.is_empty() && self.habits.logs_startup_stall {
            stall_s = download_s;
        }
        let wait_s = self.habits.wait_s(buffer_s);
        self.history.push(Sample { level: fetch.level, download_s, throughput_mbps });
        self.record.chunks.push(ChunkRecord {
            satellite,
            bitrate_kbps: self.video.ladder_at(self.history.len() - 1)[fetch.level],
            bytes: fetch.offset + request_bytes,
            download_s,
            stall_s,
            buffer_s: buffer_s - wait_s,
            decision_us: fetch.decision_us,
            start_s: (lab_s - download_s).max(0.0),
            retries: fetch.retries,
        });
        wait_s
    }

    /// The explanation for a session that [`Self::retry`] has ended.
    pub fn gave_up(&self) -> String {
        let (chunk, seconds) = (self.history.len() + 1, self.habits.give_up_s);
        format!("gave up on chunk {chunk}: nothing arrived for {seconds} s on any satellite tried")
    }

    /// [`Self::conclude`], without what is only a live session's.
    pub fn finish(self, now_s: f64, handoff_log: Vec<HandoffRecord>, error: Option<String>) -> SessionRecord {
        self.conclude(now_s, handoff_log, error).record
    }

    /// The result, without the names of its policy and trace. `error` says why it ended early.
    pub fn conclude(
        mut self,
        now_s: f64,
        handoff_log: Vec<HandoffRecord>,
        error: Option<String>,
    ) -> SessionResult {
        if !self.is_finished() {
            self.playback.cut_short(now_s);
            self.live.iter_mut().for_each(|live| live.playback.advance(now_s));
        }
        let record = SessionRecord { handoffs: handoff_log.len(), handoff_log, error, ..self.record };
        let live = self.live.map(|live| live.playback);
        let mut record = match &live {
            Some(playback) => SessionRecord {
                startup_s: playback.started_s().unwrap_or(now_s) - self.began_s,
                stall_s: playback.stall_s(),
                ..record
            },
            None => self.playback.complete(record),
        };
        Scoring { video: &self.video, habits: self.habits }.score(&mut record);
        let weights = LiveWeights::of(self.video.bitrates_kbps());
        SessionResult::charged(record, live.map(|playback| playback.record(weights)))
    }
}
