//! Running real players: one thread for each terminal, inside that terminal's namespace.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use leo_api::Client;
use leo_daemon::netns::Namespace;
use leo_daemon::user::User;
use leo_player::{Event, Options, Player, Selection, make_background_traffic};
use leo_policy::background::Background;
use leo_policy::results::SessionRecord;
use leo_policy::session::{Habits, Seat};
use leo_policy::{Policy, PolicyName, Video};
use leo_video::Tracks;
use url::Url;

use crate::observer::{POLL, interrupted};
use crate::{Error, Observer, Result, Who};

/// Runs a future on the calling thread, so that its sockets are in that thread's namespace.
pub fn block_on<T>(work: impl Future<Output = T>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    Ok(runtime.map_err(Error::doing("start a runtime"))?.block_on(work))
}

/// Waits for a thread, and passes on its panic.
pub(crate) fn join<T>(thread: std::thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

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
    pub selection: Selection,
    pub tracks: Tracks,
    pub habits: Habits,
    pub adaptation: fn(Habits, &Video) -> Habits,
}

impl Viewer {
    /// Plays every session at once. The calling thread must be inside the terminal.
    pub async fn play(mut self, observer: &dyn Observer) -> Result<Vec<SessionRecord>> {
        let api = Client::inside_terminal()?;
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
    ) -> SessionRecord {
        let who = Who { policy: self.name, terminal: seat.terminal, session: seat.session };
        let player = Player {
            api,
            url: self.url.clone(),
            selection: self.selection.clone(),
            policy,
            habits: self.habits,
            seat,
            report: &|event: Event<'_>| observer.played(who, &event),
        };
        let note = |note: &str| observer.note(self.url.as_str(), note);
        let options = Options { tracks: self.tracks.clone(), adapt: self.adaptation, note: &note };
        let record =
            player.play_with(options, interrupted(observer)).await.unwrap_or_else(|error| SessionRecord {
                user: seat.terminal,
                session: seat.session,
                error: Some(error.to_string()),
                ..SessionRecord::default()
            });
        SessionRecord { policy: self.name.to_string(), ..record }
    }
}

pub(crate) enum Role {
    Viewer(Box<Viewer>),
    Background(Box<Background>),
}

/// Whoever uses one terminal.
pub(crate) struct Tenant {
    pub namespace: Namespace,
    pub role: Role,
}

/// What the tenants' threads share.
struct House<'a> {
    user: &'a User,
    observer: &'a dyn Observer,
    /// Passed twice: when all are in their namespaces, and when they may start.
    gate: Barrier,
    may_start: AtomicBool,
    viewers_playing: AtomicUsize,
}

impl House<'_> {
    fn live(&self, tenant: Tenant) -> Result<Vec<SessionRecord>> {
        let entered = tenant.namespace.enter_with_this_thread();
        self.gate.wait();
        self.gate.wait();
        if !self.may_start.load(Ordering::Relaxed) {
            return Ok(Vec::new());
        }
        let settled = entered.and_then(|()| self.user.become_in_this_thread()).map_err(Error::from);
        match tenant.role {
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

/// Puts each tenant in its namespace, calls `prepare` once all are in, and then starts them together as `user`.
/// Background users stop when the last viewer has.
pub(crate) fn play_together(
    tenants: Vec<Tenant>,
    user: &User,
    observer: &dyn Observer,
    prepare: impl FnOnce() -> Result<()>,
) -> Result<Vec<SessionRecord>> {
    let viewers = tenants.iter().filter(|tenant| matches!(tenant.role, Role::Viewer(_))).count();
    let house = House {
        user,
        observer,
        gate: Barrier::new(tenants.len() + 1),
        may_start: AtomicBool::new(false),
        viewers_playing: AtomicUsize::new(viewers),
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = tenants.into_iter().map(|tenant| scope.spawn(|| house.live(tenant))).collect();
        house.gate.wait();
        let prepared = prepare();
        house.may_start.store(prepared.is_ok(), Ordering::Relaxed);
        house.gate.wait();
        let records = threads.into_iter().map(join).collect::<Result<Vec<_>>>()?;
        prepared.map(|()| records.concat())
    })
}
