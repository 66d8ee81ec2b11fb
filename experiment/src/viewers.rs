//! Running real players: one thread for each terminal, inside that terminal's namespace.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use leo_api::Client;
use leo_daemon::netns::Namespace;
use leo_daemon::user::User;
use leo_player::{Event, Player, Preferences, Selection, make_background_traffic};
use leo_policy::Behaviour;
use leo_policy::background::Background;
use leo_policy::qoe::Measure;
use leo_policy::results::{SessionRecord, SessionResult};
use leo_policy::session::Seat;
use leo_policy::{Policy, PolicyName, Video};
use leo_run::{Observer, Who};
use leo_video::Tracks;
use url::Url;

use crate::waiting::{POLL, block_on, interrupted, join};
use crate::{Error, Result};

pub(crate) fn origin_manifest(subnet: leo_api::Subnet) -> Url {
    Url::parse(&format!("http://{}/video.mpd", subnet.ground())).expect("the URL is well formed")
}

/// One terminal's sessions.
pub(crate) struct Viewer {
    pub name: PolicyName,
    pub terminal: usize,
    /// One for each session.
    pub policies: Vec<Box<dyn Policy>>,
    pub url: Url,
    /// In its place, a live video for the origin to start as the sessions do.
    pub live_video: Option<Video>,
    pub live_latency_s: Option<f64>,
    pub selection: Selection,
    pub tracks: Tracks,
    pub behaviour: Behaviour,
    pub adaptation: fn(Behaviour, &Video) -> Behaviour,
    pub measure: Measure,
    pub headers: Vec<(String, String)>,
    pub certificates: Option<Vec<u8>>,
}

impl Viewer {
    /// Plays every session at once. The calling thread must be inside the terminal.
    pub async fn play(mut self, observer: &dyn Observer) -> Result<Vec<SessionResult>> {
        let api = Client::inside_terminal()?;
        if let Some(video) = self.live_video.take() {
            self.url = api.serve(&video).await?.url.parse().expect("the daemon gives a URL");
            self.selection.chunks = Some(video.chunks());
        }
        let policies = std::mem::take(&mut self.policies);
        let sessions = policies.len();
        let each = policies.into_iter().enumerate().map(|(session, policy)| {
            self.play_one(api.clone(), Seat { terminal: self.terminal, session, sessions }, policy, observer)
        });
        Ok(futures_util::future::join_all(each).await)
    }

    async fn play_one(
        &self,
        api: Client,
        seat: Seat,
        policy: Box<dyn Policy>,
        observer: &dyn Observer,
    ) -> SessionResult {
        let who = Who { policy: self.name, terminal: seat.terminal, session: seat.session };
        let player = Player {
            api,
            url: self.url.clone(),
            selection: self.selection.clone(),
            policy,
            habits: self.behaviour,
            seat,
            report: &|event: Event<'_>| observer.played(who, &event),
        };
        let note = |note: &str| observer.note(self.url.as_str(), note);
        let mut preferences = Preferences::default();
        (preferences.tracks, preferences.measure) = (self.tracks.clone(), self.measure.clone());
        preferences.live_latency_s = self.live_latency_s;
        (preferences.adapt, preferences.note) = (self.adaptation, &note);
        (preferences.headers, preferences.certificates) = (self.headers.clone(), self.certificates.clone());
        let mut result = player.play_by(preferences, interrupted(observer)).await.unwrap_or_else(|error| {
            let (user, session, error) = (seat.terminal, seat.session, Some(error.to_string()));
            SessionRecord { user, session, error, ..SessionRecord::default() }.into()
        });
        result.policy = self.name.to_string();
        result
    }
}

pub(crate) enum Role {
    Viewer(Box<Viewer>),
    Background(Box<Background>),
}

/// Whoever uses one terminal.
pub(crate) struct TerminalUser {
    pub namespace: Namespace,
    pub role: Role,
}

/// What the terminals' threads share.
struct Start<'a> {
    account: &'a User,
    observer: &'a dyn Observer,
    /// Passed twice: when all are in their namespaces, and when they may start.
    gate: Barrier,
    may_start: AtomicBool,
    viewers_playing: AtomicUsize,
}

impl Start<'_> {
    fn live(&self, user: TerminalUser) -> Result<Vec<SessionResult>> {
        let entered = user.namespace.enter_with_this_thread();
        self.gate.wait();
        self.gate.wait();
        if !self.may_start.load(Ordering::Relaxed) {
            return Ok(Vec::new());
        }
        let settled = entered.and_then(|()| self.account.become_in_this_thread()).map_err(Error::from);
        match user.role {
            Role::Viewer(viewer) => {
                let played = settled.and_then(|()| block_on(viewer.play(self.observer))?);
                self.viewers_playing.fetch_sub(1, Ordering::Relaxed);
                played
            }
            Role::Background(model) => {
                settled.and_then(|()| block_on(self.browse(*model))).map(|()| Vec::new())
            }
        }
    }

    async fn browse(&self, model: Background) {
        let mut traffic = std::pin::pin!(make_background_traffic(model));
        while self.viewers_playing.load(Ordering::Relaxed) > 0 {
            let _ = tokio::time::timeout(2 * POLL, &mut traffic).await;
        }
    }
}

/// Puts each user in its namespace, calls `prepare` once all are in, and then starts them together as `account`.
/// Background users stop when the last viewer has.
pub(crate) fn play_together(
    users: Vec<TerminalUser>,
    account: &User,
    observer: &dyn Observer,
    prepare: impl FnOnce() -> Result<()>,
) -> Result<Vec<SessionResult>> {
    let viewers = users.iter().filter(|each| matches!(each.role, Role::Viewer(_))).count();
    let start = Start {
        account,
        observer,
        gate: Barrier::new(users.len() + 1),
        may_start: AtomicBool::new(false),
        viewers_playing: AtomicUsize::new(viewers),
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = users.into_iter().map(|each| scope.spawn(|| start.live(each))).collect();
        start.gate.wait();
        let prepared = prepare();
        start.may_start.store(prepared.is_ok(), Ordering::Relaxed);
        start.gate.wait();
        let records = threads.into_iter().map(join).collect::<Result<Vec<_>>>()?;
        prepared.map(|()| records.concat())
    })
}
