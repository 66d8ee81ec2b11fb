//! One viewing session in real time.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::rc::Rc;
use std::time::Duration;

use leo_api::{Client, STEERING_LEASE_S, Sighting, Sky};
use leo_policy::results::{ChunkRecord, SessionRecord, SessionResult};
use leo_policy::session::{Moment, Request, Seat, Session};
use leo_policy::unfinished::INTERRUPTED;
use leo_policy::{HandoffRule, Peer, Peers, Policy};
use leo_video::{Piece, Resource};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use url::Url;

use crate::fetch::Http;
use crate::parts::{News, PartReader};
use crate::sound::Sound;
use crate::source::{Selection, Source};
use crate::states::StateServer;
use crate::{Error, Preferences};
use leo_policy::Behaviour;

/// A server that fails this often on one file ends the session.
const MOST_FAILURES: u32 = 4;
const FAILURE_PAUSE: Duration = Duration::from_millis(300);
/// A live segment that the server does not have yet is asked for again after this.
const EARLY_PAUSE: Duration = Duration::from_millis(50);

/// What a session reports as it goes.
pub enum Event<'a> {
    Chunk {
        number: usize,
        of: usize,
        record: &'a ChunkRecord,
    },
    /// A request was given up, and why.
    Retry {
        number: usize,
        cause: &'a str,
    },
}

pub struct Player<'a> {
    /// Speaks for the terminal that this thread is in.
    pub api: Client,
    pub url: Url,
    pub selection: Selection,
    pub policy: Box<dyn Policy>,
    pub habits: Behaviour,
    pub seat: Seat,
    pub report: &'a dyn Fn(Event<'_>),
}

/// How one request ended.
enum Outcome {
    Arrived,
    /// The manifest implied a last, short segment that the server does not have.
    Missing,
    TimedOut,
    Failed(Error),
    Replaced(Request),
}

/// A player with a stream open.
struct Playing<'a> {
    player: Player<'a>,
    http: Http,
    sound: Sound,
    /// Of the live chunk that is being fetched.
    parts: Rc<RefCell<PartReader>>,
    source: Source,
    session: Session,
    started: Instant,
    initialized: HashSet<Resource>,
    peers: Vec<Peer>,
    server: Option<StateServer>,
}

/// Keeps the hold on the terminal. It returns only if the daemon fails.
async fn keep_steering(api: &Client, rule: Option<HandoffRule>) -> Error {
    loop {
        sleep(Duration::from_secs_f64(STEERING_LEASE_S / 4.0)).await;
        let renewed = if let Some(rule) = rule { api.steer(rule).await } else { api.sky().await.map(drop) };
        if let Err(error) = renewed {
            return error.into();
        }
    }
}

/// Does `fetch` again for as long as a live stream's server has not made what it asks for.
async fn once_made<T>(
    is_live: bool,
    mut fetch: impl AsyncFnMut() -> Result<T, Error>,
    asks_again: impl Fn(),
) -> Result<T, Error> {
    loop {
        match fetch().await {
            Err(error) if is_live && error.is_too_early() => sleep(EARLY_PAUSE).await,
            result => return result,
        }
        asks_again();
    }
}

impl Player<'_> {
    /// Plays to the end, or until `interrupted` completes. Once the manifest is read, a failure
    /// is not an error: it ends the session, and is in the record with the results so far.
    pub async fn play(self, interrupted: impl Future<Output = ()>) -> Result<SessionRecord, Error> {
        self.play_by(Preferences::default(), interrupted).await.map(|result| result.record)
    }

    pub async fn play_by(
        self,
        preferences: Preferences<'_>,
        interrupted: impl Future<Output = ()>,
    ) -> Result<SessionResult, Error> {
        let (api, started) = (self.api.clone(), Instant::now());
        let rule = self.seat.steers().then(|| self.policy.handoff_rule());
        if let Some(rule) = rule {
            api.steer(rule).await?;
        }
        let first_sky = api.sky().await?;
        let mut stopped = std::pin::pin!(async {
            tokio::select! {
                error = keep_steering(&api, rule) => error,
                () = interrupted => Error::Ended(INTERRUPTED.into()),
            }
        });
        let play = async {
            let mut playing = tokio::select! {
                opened = self.open(&first_sky, started, preferences) => opened?,
                error = &mut stopped => return Err(error),
            };
            let error = tokio::select! {
                played = playing.play_all() => played.err(),
                error = &mut stopped => Some(error),
            };
            playing.hear_news();
            let now_s = playing.now_s();
            let count = api.sky().await.map_or(0, |sky| sky.handoffs - first_sky.handoffs);
            let mut log = api.handoffs().await.unwrap_or_default();
            let log = log.split_off(log.len().saturating_sub(count));
            Ok(playing.session.conclude(now_s, log, error.map(|error| error.to_string())))
        };
        let record = play.await;
        if rule.is_some() {
            // If this fails the daemon is gone, or the hold lapses by itself.
            let _ = api.release().await;
        }
        record
    }
}

impl<'a> Player<'a> {
    async fn open(
        mut self,
        sky: &Sky,
        started: Instant,
        preferences: Preferences<'_>,
    ) -> Result<Playing<'a>, Error> {
        let http = Http::for_session(&self.url, &preferences)?;
        let source =
            Source::open(&self.url, &self.selection, &preferences, async |resource: &Resource, most| {
                self.read(&http, resource, most).await
            })
            .await?;
        source.notes().iter().for_each(|note| (preferences.note)(note));
        self.policy.prepare(&source.video).map_err(Error::Ended)?;
        self.habits = (preferences.adapt)(self.habits, &source.video);
        let edge_s = source.joined.map_or(0.0, |(joined, edge_s)| edge_s - (joined - started).as_secs_f64());
        let session = Session::joining(source.video.clone(), self.habits, sky.timing, self.seat, 0.0, edge_s);
        let server = (self.policy.peers() == Peers::FromServer && self.seat.steers())
            .then(|| StateServer::new(sky.subnet.ground()))
            .transpose()?;
        Ok(Playing {
            server,
            player: self,
            http,
            sound: Sound::default(),
            parts: Rc::default(),
            source,
            session,
            started,
            initialized: HashSet::new(),
            peers: Vec::new(),
        })
    }

    /// Reads a manifest or an index. While nothing comes it tries other satellites, as it would for a chunk.
    async fn read(
        &self,
        http: &Http,
        resource: &Resource,
        most_bytes: usize,
    ) -> Result<(Vec<u8>, Url), Error> {
        let patience = Duration::from_secs_f64(self.habits.timeout_s.unwrap_or(self.habits.give_up_s));
        let (mut failures, mut silent) = (0, Duration::ZERO);
        loop {
            let received = Cell::new(0);
            let mut read = std::pin::pin!(http.read(resource, most_bytes, &received));
            let result = loop {
                let before = received.get();
                match timeout(patience, &mut read).await {
                    Err(_) if received.get() > before => {}
                    result => break result,
                }
            };
            match result {
                Ok(Err(Error::Transfer { .. })) if failures + 1 < MOST_FAILURES => {
                    failures += 1;
                    sleep(FAILURE_PAUSE).await;
                }
                Ok(result) => return result,
                Err(_) => {
                    silent += patience;
                    let sky = self.sky().await?;
                    if sky.ended || silent.as_secs_f64() >= self.habits.give_up_s {
                        return Err(Error::Ended(format!(
                            "gave up on {}: nothing arrived for {silent:?} on any satellite tried",
                            resource.url
                        )));
                    }
                    self.hand_off(
                        &sky,
                        self.policy.handoff_rule().escape(&sky.view()).filter(|_| self.seat.steers()),
                    )
                    .await?;
                }
            }
        }
    }

    /// The sky as this player's dish measures it.
    async fn sky(&self) -> Result<Sky, Error> {
        Ok(self.api.sky_through(self.policy.dish().blur).await?)
    }

    /// Returns whether there was a handoff. A satellite that has just set is no error.
    async fn hand_off(&self, sky: &Sky, satellite: Option<usize>) -> Result<bool, Error> {
        let Some(id) = satellite.and_then(|index| sky.id_of(index)) else { return Ok(false) };
        match self.api.handoff(id).await {
            Err(leo_api::Error::Refused { status: 409, .. }) => Ok(false),
            done => Ok(done.map(|()| true)?),
        }
    }
}

impl Playing<'_> {
    fn now_s(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    async fn play_all(&mut self) -> Result<(), Error> {
        while !self.session.is_finished() {
            let Some(wait_s) = self.play_chunk().await? else { continue };
            let chunks = self.session.chunks();
            (self.player.report)(Event::Chunk {
                number: chunks.len(),
                of: self.source.video.chunks(),
                record: &chunks[chunks.len() - 1],
            });
            if wait_s > 0.0 && !self.session.is_finished() {
                sleep(Duration::from_secs_f64(wait_s)).await;
            }
        }
        Ok(())
    }

    /// Tells the session what has become of a live download since it last heard.
    fn hear_news(&mut self) {
        for (time, news) in self.parts.borrow_mut().news.drain(..) {
            let time_s = (time - self.started).as_secs_f64();
            match news {
                News::AskedAgain => drop(self.session.sent(time_s)),
                News::Parts(parts) => self.session.received_parts(time_s, parts),
            }
        }
    }

    /// Asks the session something about the present sky, and times its answer.
    async fn ask<T>(
        &mut self,
        question: impl FnOnce(&mut Session, &mut dyn Policy, Moment<'_>) -> T,
    ) -> Result<(T, Sky), Error> {
        let sky = self.player.sky().await?;
        self.hear_news();
        let (sighting, asked) = (Sighting::of(&sky), Instant::now());
        let moment = Moment { now_s: self.now_s(), sky: &sighting, peers: &self.peers };
        let answer = question(&mut self.session, &mut *self.player.policy, moment);
        self.session.spent(asked.elapsed().as_secs_f64() * 1e6);
        match self.session.failure(&*self.player.policy) {
            Some(failure) => Err(Error::Ended(failure.into())),
            None => Ok((answer, sky)),
        }
    }

    /// Tells the others of this session, and learns what its policy may know of theirs.
    async fn trade_states(&mut self) -> Result<(), Error> {
        let (state, Player { api, seat, policy, .. }) = (self.session.as_peer(self.now_s()), &self.player);
        if policy.peers() == Peers::FromNetwork {
            self.peers = api.exchange_session(u8::try_from(seat.session).unwrap_or(u8::MAX), state).await?;
        } else if seat.steers() {
            // The network needs the state too, for prioritized sharing.
            api.exchange(&state).await?;
            self.peers = self.server.as_mut().map(|server| server.exchange(state)).unwrap_or_default();
        }
        Ok(())
    }

    /// Returns how long to wait before the next chunk; `None` if there was no such chunk.
    async fn play_chunk(&mut self) -> Result<Option<f64>, Error> {
        self.trade_states().await?;
        let (mut request, mut sky) = self.ask(|session, policy, at| session.begin(policy, at)).await?;
        let (mut failures, number) = (0, request.chunk + 1);
        self.sound.want(self.source.sounds(request.chunk)?);
        loop {
            if self.player.hand_off(&sky, request.satellite).await? && self.player.habits.reconnect {
                self.http = self.http.another(&self.player.url)?;
                self.sound.disconnect();
            }
            let received = Cell::new(0);
            let cause = match self.attempt(request, &received, &mut sky).await? {
                Outcome::Arrived => {
                    let (now_s, sky) = (self.now_s(), self.player.api.sky().await?);
                    return Ok(Some(self.session.arrived(
                        now_s,
                        sky.time_s,
                        received.get(),
                        sky.satellite.into(),
                    )));
                }
                Outcome::Missing => {
                    self.session.skip();
                    return Ok(None);
                }
                Outcome::Replaced(next) => {
                    request = next;
                    "it would have come too late".to_owned()
                }
                Outcome::TimedOut => {
                    let next;
                    (next, sky) =
                        self.ask(|session, policy, at| session.retry(policy, at, received.get())).await?;
                    request = match next {
                        _ if sky.ended => {
                            return Err(Error::Ended(format!(
                                "gave up on chunk {number}: the trace has stopped"
                            )));
                        }
                        next => next.ok_or_else(|| Error::Ended(self.session.gave_up()))?,
                    };
                    "it timed out".to_owned()
                }
                Outcome::Failed(error @ Error::Transfer { .. }) if failures + 1 < MOST_FAILURES => {
                    failures += 1;
                    sleep(FAILURE_PAUSE).await;
                    request = self.session.resume(self.now_s(), received.get());
                    error.to_string()
                }
                Outcome::Failed(error @ (Error::Status { .. } | Error::Transfer { .. })) => {
                    let read = async |index: &Resource, most| self.player.read(&self.http, index, most).await;
                    if !self.source.fall_back(request.chunk, read).await? {
                        return Err(error);
                    }
                    self.sound.want(self.source.sounds(request.chunk)?);
                    (request, failures) = (self.session.resume(self.now_s(), received.get()), 0);
                    format!("{error}; going on from a backup")
                }
                Outcome::Failed(error) => return Err(error),
            };
            (self.player.report)(Event::Retry { number, cause: &cause });
        }
    }

    /// Runs one request until it ends, times out, or the policy replaces it having seen `sky`.
    async fn attempt(
        &mut self,
        request: Request,
        received: &Cell<u64>,
        sky: &mut Sky,
    ) -> Result<Outcome, Error> {
        let is_live = self.source.joined.is_some();
        if is_live {
            sleep_until(self.started + Duration::from_secs_f64(self.session.made_s(1).max(0.0))).await;
        }
        if request.offset == 0 {
            self.parts.take();
        }
        let deadline = self
            .session
            .sent(self.now_s())
            .map(|deadline_s| self.started + Duration::from_secs_f64(deadline_s));
        let Piece { initialization, segment, may_be_missing } =
            self.source.picture(request.level, request.chunk)?;
        let initialization = initialization.filter(|resource| !self.initialized.contains(resource));
        let (http, parts, is_initialized) = (self.http.clone(), self.parts.clone(), Cell::new(false));
        let take = |block: &[u8]| {
            received.set(received.get() + block.len() as u64);
            is_live.then(|| parts.borrow_mut().read(block));
            Ok(())
        };
        let picture = async {
            if let Some(resource) = &initialization {
                http.count(resource, 0, &Cell::new(0)).await?;
                is_initialized.set(true);
            }
            let asked_again = || parts.borrow_mut().news.push((Instant::now(), News::AskedAgain));
            once_made(is_live, async || http.get(&segment, request.offset, take).await.map(drop), asked_again)
                .await
        };
        let (mut sound, url, pictures) =
            (std::mem::take(&mut self.sound), self.player.url.clone(), self.http.clone());
        let download = async {
            let sounds = once_made(is_live, async || sound.fetch(&pictures, &url).await, || {});
            tokio::try_join!(picture, sounds).map(|((), audio_bytes)| audio_bytes)
        };
        let outcome = self.watch(download, deadline, received, sky).await;
        self.hear_news();
        self.sound = sound;
        self.initialized.extend(initialization.filter(|_| is_initialized.get()));
        Ok(match outcome? {
            Outcome::Failed(error) if may_be_missing && error.is_not_found() => Outcome::Missing,
            outcome => outcome,
        })
    }

    /// Shows `download` to the policy as it runs. It gives the bytes of sound that it brought.
    async fn watch(
        &mut self,
        download: impl Future<Output = Result<u64, Error>>,
        deadline: Option<Instant>,
        received: &Cell<u64>,
        sky: &mut Sky,
    ) -> Result<Outcome, Error> {
        let mut download = std::pin::pin!(download);
        let every = self.session.watch_every_s(&*self.player.policy).map(Duration::from_secs_f64);
        loop {
            let wake = every.map(|every| Instant::now() + every).into_iter().chain(deadline).min();
            tokio::select! {
                biased;
                result = &mut download => {
                    let heard = result.map(|audio_bytes| self.session.heard(audio_bytes));
                    return Ok(heard.map_or_else(Outcome::Failed, |()| Outcome::Arrived));
                }
                () = sleep_until(wake.unwrap_or(self.started)), if wake.is_some() => {}
            }
            if wake == deadline {
                return Ok(Outcome::TimedOut);
            }
            let next;
            (next, *sky) = self.ask(|session, policy, at| session.watch(policy, at, received.get())).await?;
            if let Some(next) = next {
                return Ok(Outcome::Replaced(next));
            }
        }
    }
}
