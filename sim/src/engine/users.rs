//! What viewers and background users do when their flow has news. A viewer mirrors the real player.

use std::sync::Arc;
use std::time::Instant;

use leo_policy::background::Background;
use leo_policy::dish::Dish;
use leo_policy::live::{Live, LiveChunk, Playhead};
use leo_policy::results::{ChunkRecord, SessionResult};
use leo_policy::session::{Moment, Request, Seat, Session};
use leo_policy::{Observation, Peer, Peers, Policy, Timing};

use super::network::{Event, Network};
use crate::{SimSettings, Transport};

const MANIFEST_BYTES: u64 = 2000;

#[derive(Clone, Copy)]
enum Doing {
    Manifest,
    /// Waiting for room in the buffer.
    Waiting,
    /// Waiting for its own handoff's blackout to end, or for the first part of a live chunk to be made.
    Blackout(Request),
    Fetching {
        deadline_s: f64,
        /// Of the picture.
        bytes: u64,
    },
}

/// What a policy is about to be asked to decide.
#[derive(Clone, Copy)]
enum Question {
    NextChunk,
    /// The request has timed out, having brought so much picture and sound.
    Retry {
        received: u64,
        heard: u64,
    },
}

pub(super) struct Viewer {
    flow: usize,
    settings: Arc<SimSettings>,
    session: Option<Session>,
    /// Once the session has ended.
    pub record: Option<SessionResult>,
    doing: Doing,
    question: Option<Question>,
    /// How far the player's clock is ahead of the trace's; only Pensieve's rules part them.
    ahead_s: f64,
    /// The other viewers as the server told of them at the last chunk's start, and at this one's.
    told: [Vec<Peer>; 2],
    /// What has yet to come of the chunk's sound, which shares each request's flow with the picture.
    audio_bytes: u64,
    /// The parts of a live chunk that the request had no need of, and those that it has brought.
    kept_parts: usize,
    landed_parts: usize,
}

impl Viewer {
    pub fn new(flow: usize, seat: Seat, settings: Arc<SimSettings>, network: &mut Network<'_>) -> Self {
        let session = Session::new(
            settings.video.clone(),
            settings.behaviour,
            Timing::from(&settings.link),
            seat,
            settings.start_s,
        );
        network.has_player[seat.terminal] = true;
        network.crowd.expect_viewer(seat.terminal);
        network.set_alarm(flow, settings.start_s);
        let mut viewer = Self {
            flow,
            settings: settings.clone(),
            session: Some(session),
            record: None,
            doing: Doing::Waiting,
            question: None,
            ahead_s: 0.0,
            told: Default::default(),
            audio_bytes: 0,
            kept_parts: 0,
            landed_parts: 0,
        };
        if settings.transport == Transport::Tcp {
            viewer.doing = Doing::Manifest;
            network.request(flow, MANIFEST_BYTES);
            network.set_alarm(
                flow,
                settings.start_s + settings.behaviour.timeout_s.unwrap_or(settings.behaviour.give_up_s),
            );
        }
        viewer
    }

    pub fn chunks(&self) -> &[ChunkRecord] {
        match (&self.session, &self.record) {
            (Some(session), _) => session.chunks(),
            (None, record) => record.as_ref().map_or(&[], |record| &record.chunks),
        }
    }

    pub fn live_chunks(&self) -> &[LiveChunk] {
        let ended = self.record.as_ref().and_then(|result| result.live.as_ref());
        ended
            .map(|live| &live.live_chunks[..])
            .or(self.session.as_ref().map(Session::live_chunks))
            .unwrap_or_default()
    }

    pub fn playhead(&self, now_s: f64) -> Option<Playhead> {
        self.session.as_ref()?.playhead(now_s)
    }

    /// Tells the session of the parts that land by `until_s`, and of none as later than now.
    fn land_parts(&mut self, network: &Network<'_>, until_s: f64) {
        while let Some(&landing_s) =
            network.landings_s(self.flow).get(self.landed_parts).filter(|&&at_s| at_s <= until_s)
        {
            self.landed_parts += 1;
            let parts = self.kept_parts + self.landed_parts;
            self.session().received_parts(landing_s.min(network.now_s), parts);
        }
    }

    /// Drops the request. What has left the server counts as come, as its bytes do.
    fn abandon(&mut self, network: &mut Network<'_>) {
        self.land_parts(network, f64::INFINITY);
        network.abort(self.flow);
    }

    pub fn has_question(&self) -> bool {
        self.question.is_some()
    }

    fn session(&mut self) -> &mut Session {
        self.session.as_mut().expect("a finished viewer has no events")
    }

    fn peers(&self, network: &Network<'_>, source: Peers) -> Vec<Peer> {
        match source {
            Peers::Unseen => Vec::new(),
            Peers::FromNetwork => network.others(self.flow),
            Peers::FromServer => self.told[0].clone(),
        }
    }

    pub fn observe<T>(
        &self,
        network: &Network<'_>,
        peers: Peers,
        dish: Dish,
        look: impl FnOnce(&Observation<'_>) -> T,
    ) -> Option<T> {
        let (peers, sky) = (self.peers(network, peers), network.sky_of(self.flow, dish));
        let moment = Moment { now_s: network.now_s + self.ahead_s, sky: &sky, peers: &peers };
        self.session.as_ref()?.observe(moment).as_ref().map(look)
    }

    fn ask<T>(
        &mut self,
        policy: &mut dyn Policy,
        network: &Network<'_>,
        question: impl FnOnce(&mut Session, &mut dyn Policy, Moment<'_>) -> T,
    ) -> T {
        let (peers, sky) = (self.peers(network, policy.peers()), network.sky_of(self.flow, policy.dish()));
        let moment = Moment { now_s: network.now_s + self.ahead_s, sky: &sky, peers: &peers };
        let asked = self.settings.times_decisions.then(Instant::now);
        let answer = question(self.session(), policy, moment);
        self.session().spent(asked.map_or(0.0, |asked| asked.elapsed().as_nanos() as f64 / 1e3));
        answer
    }

    /// Puts the open question to the policy, and acts on its decision.
    pub fn answer(&mut self, policy: &mut dyn Policy, network: &mut Network<'_>) {
        let next = match self.question.take() {
            Some(Question::Retry { received, heard }) => {
                self.audio_bytes -= heard;
                let next =
                    self.ask(policy, network, |session, policy, at| session.retry(policy, at, received));
                self.abandon(network);
                next
            }
            _ => {
                let request = self.ask(policy, network, |session, policy, at| session.begin(policy, at));
                self.audio_bytes = self.settings.video.audio_bytes(request.chunk);
                Some(request)
            }
        };
        match (self.session().failure(policy).map(String::from), next) {
            (Some(failure), _) => self.finish(network, Some(failure)),
            (None, Some(request)) => self.start(request, policy, network),
            (None, None) => self.give_up(network),
        }
    }

    pub fn handle(&mut self, event: Event, policy: &mut dyn Policy, network: &mut Network<'_>) {
        let terminal = network.terminal_of(self.flow);
        self.land_parts(network, if matches!(event, Event::Arrived) { f64::INFINITY } else { network.now_s });
        match (self.doing, event) {
            (Doing::Manifest, Event::Arrived) | (Doing::Waiting, _) => self.begin(policy, network),
            (Doing::Manifest, Event::Alarm)
                if network.now_s - self.settings.start_s >= self.settings.behaviour.give_up_s - 1e-6 =>
            {
                self.give_up(network);
            }
            (Doing::Manifest, Event::Alarm) => {
                network.abort(self.flow);
                let escape = self.ask(policy, network, |session, policy, at| {
                    policy.handoff_rule().escape(at.sky.view()).filter(|_| session.seat().steers())
                });
                let open_s = escape.map_or(network.now_s, |satellite| network.hand_off(terminal, satellite));
                network.request_at(self.flow, MANIFEST_BYTES, open_s);
                network.set_alarm(
                    self.flow,
                    open_s + self.settings.behaviour.timeout_s.unwrap_or(self.settings.behaviour.give_up_s),
                );
            }
            (Doing::Blackout(request), _) => self.send(request, policy, network),
            (Doing::Fetching { bytes, .. }, Event::Arrived) => {
                if self.settings.transport == Transport::Pensieve {
                    self.ahead_s += self.settings.link.rtt().as_secs_f64();
                }
                let (now_s, satellite) = (network.now_s + self.ahead_s, network.satellite_name(terminal));
                let audio_bytes = self.audio_bytes;
                self.session().heard(audio_bytes);
                let wait_s = self.session().arrived(now_s, network.now_s, bytes, satellite);
                if self.session().is_finished() {
                    return self.finish(network, None);
                }
                self.doing = Doing::Waiting;
                if wait_s > 0.0 {
                    network.set_alarm(self.flow, network.now_s + wait_s)
                } else {
                    self.begin(policy, network)
                }
            }
            (Doing::Fetching { deadline_s, bytes }, Event::Alarm) => {
                let both = network.received_bytes(self.flow);
                let audio_share = self.audio_bytes as f64 / (bytes + self.audio_bytes) as f64;
                let heard = ((both as f64 * audio_share) as u64).min(self.audio_bytes);
                let received = both - heard;
                if network.now_s >= deadline_s {
                    self.question = Some(Question::Retry { received, heard });
                    return;
                }
                let next =
                    self.ask(policy, network, |session, policy, at| session.watch(policy, at, received));
                match (self.session().failure(policy).map(String::from), next) {
                    (Some(failure), _) => self.finish(network, Some(failure)),
                    (None, Some(request)) => {
                        self.audio_bytes -= heard;
                        self.abandon(network);
                        self.start(request, policy, network);
                    }
                    (None, None) => self.keep_watch(deadline_s, policy, network),
                }
            }
        }
    }

    fn begin(&mut self, policy: &dyn Policy, network: &mut Network<'_>) {
        let now_s = network.now_s + self.ahead_s;
        self.session().keep_up(now_s);
        let (state, seat) = (self.session().as_peer(now_s), self.session().seat());
        network.states[self.flow] = Some(state);
        if policy.peers() == Peers::FromServer {
            self.told = [std::mem::take(&mut self.told[1]), network.leaders(Some(seat.terminal))];
        }
        self.question = Some(Question::NextChunk);
    }

    fn start(&mut self, request: Request, policy: &dyn Policy, network: &mut Network<'_>) {
        let terminal = network.terminal_of(self.flow);
        let mut open_s = self.session().made_s(1);
        match request.satellite.filter(|&satellite| satellite != network.crowd.satellites[terminal]) {
            Some(satellite) => {
                if self.settings.behaviour.reconnect {
                    network.abort(self.flow);
                }
                open_s = open_s.max(network.hand_off(terminal, satellite));
            }
            None if open_s <= network.now_s => return self.send(request, policy, network),
            None => {}
        }
        self.doing = Doing::Blackout(request);
        network.set_alarm(self.flow, open_s);
    }

    fn send(&mut self, request: Request, policy: &dyn Policy, network: &mut Network<'_>) {
        let (now_s, ahead_s) = (network.now_s, self.ahead_s);
        let timeout_s = self.session().sent(now_s + ahead_s).map(|deadline_s| deadline_s - ahead_s);
        let bytes =
            self.settings.video.bytes(request.level, request.chunk).saturating_sub(request.offset).max(1);
        match self.settings.video.live() {
            Some(live) => self.request_parts(live, request, network),
            None => network.request(self.flow, bytes + self.audio_bytes),
        }
        // With no timeout, a request still cannot wait for ever on a link that is dead for good.
        let is_dead = || network.is_dead_for_good(self.flow, bytes + self.audio_bytes);
        let deadline_s = timeout_s.unwrap_or_else(|| {
            if is_dead() { now_s + self.settings.behaviour.give_up_s } else { f64::INFINITY }
        });
        self.doing = Doing::Fetching { deadline_s, bytes };
        self.keep_watch(deadline_s, policy, network);
    }

    /// The sound is spread over the parts that are left.
    fn request_parts(&mut self, live: Live, request: Request, network: &mut Network<'_>) {
        let video = &self.settings.video;
        let (chunk_s, bytes) = (video.duration_s(request.chunk), video.bytes(request.level, request.chunk));
        let (count, end) =
            (live.parts(chunk_s), |parts| live.bytes(chunk_s, bytes, parts).max(request.offset));
        self.kept_parts =
            (1..count).take_while(|&parts| request.offset > 0 && end(parts) == request.offset).count();
        self.landed_parts = 0;
        let audio_bytes = self.audio_bytes / (count - self.kept_parts) as u64;
        let parts = (self.kept_parts..count)
            .map(|part| (self.session().made_s(part + 1), (end(part + 1) - end(part) + audio_bytes).max(1)));
        let parts = parts.collect();
        network.request_parts(self.flow, parts);
    }

    fn keep_watch(&self, deadline_s: f64, policy: &dyn Policy, network: &mut Network<'_>) {
        let every_s = self.session.as_ref().and_then(|session| session.watch_every_s(policy));
        let watch_s = match every_s {
            None => f64::INFINITY,
            Some(every_s) if policy.watch_every_s().is_some() => network.now_s + every_s,
            // Only the dish listens, and it hears nothing before the next outage.
            Some(every_s) => {
                let sound_s = network.carries_until(self.flow, deadline_s) - network.now_s;
                network.now_s + (sound_s / every_s).ceil().max(1.0) * every_s
            }
        };
        network.set_alarm(self.flow, watch_s.min(deadline_s));
    }

    fn give_up(&mut self, network: &mut Network<'_>) {
        let error = self.session().gave_up();
        self.finish(network, Some(error));
    }

    fn finish(&mut self, network: &mut Network<'_>, error: Option<String>) {
        let Some(session) = self.session.take() else { return };
        let seat = session.seat();
        network.abort(self.flow);
        network.set_alarm(self.flow, f64::INFINITY);
        network.states[self.flow] = None;
        if seat.steers() {
            network.has_player[seat.terminal] = false;
            network.release(seat.terminal);
        }
        self.record =
            Some(session.conclude(network.now_s + self.ahead_s, network.logs[seat.terminal].clone(), error));
    }
}

pub(super) struct Browser {
    flow: usize,
    model: Background,
    bytes: u64,
}

impl Browser {
    pub fn new(flow: usize, model: Background, network: &mut Network<'_>) -> Self {
        let mut browser = Self { flow, model, bytes: 0 };
        browser.handle(Event::Arrived, network);
        browser
    }

    pub fn handle(&mut self, event: Event, network: &mut Network<'_>) {
        match event {
            Event::Alarm => network.request(self.flow, self.bytes),
            Event::Arrived => {
                let burst = self.model.next_burst();
                self.bytes = burst.bytes;
                network.abort(self.flow);
                network.set_alarm(self.flow, network.now_s + burst.wait_s);
            }
        }
    }
}
