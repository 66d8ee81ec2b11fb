//! Running real players: one thread for each terminal, inside that terminal's namespace.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::Result;
use leo_api::Client;
use leo_daemon::netns::Namespace;
use leo_player::{Event, Player, Selection, make_background_traffic};
use leo_policy::background::Background;
use leo_policy::results::SessionRecord;
use leo_policy::session::{Habits, Seat};
use leo_policy::{Policy, PolicyName};
use leo_report::table::printable;
use url::Url;

use crate::commands::block_on;
use crate::{interrupt, output};

/// One terminal's sessions.
pub struct Viewer {
    pub name: PolicyName,
    pub terminal: usize,
    pub policies: Vec<Box<dyn Policy>>,
    pub url: Url,
    pub selection: Selection,
    pub habits: Habits,
    /// What starts each line of progress; `None` shows none.
    pub label: Option<String>,
}

pub fn origin_manifest(subnet: leo_api::Subnet) -> Url {
    Url::parse(&format!("http://{}/video.mpd", subnet.ground())).expect("the URL is well formed")
}

fn show(label: &str, event: &Event<'_>) {
    let line = match event {
        Event::Chunk { number, of, record } => format!(
            "chunk {number:>2}/{of}  satellite {:<4} {:>5} kbit/s  download {:5.2} s  buffer {:4.1} s{}",
            record.satellite,
            record.bitrate_kbps,
            record.download_s,
            record.buffer_s,
            if record.stall_s > 0.0 { format!("  stall {:.2} s", record.stall_s) } else { String::new() }
        ),
        Event::Retry { number, cause } => format!("chunk {number:>2} is asked for again: {cause}"),
    };
    output::tell(printable(&format!("{label}{line}")));
}

impl Viewer {
    /// Plays every session at once. The calling thread must be inside the terminal.
    pub async fn play(self) -> Result<Vec<SessionRecord>> {
        let Self { name, terminal, policies, url, selection, habits, label } = self;
        let (api, sessions) = (Client::inside_terminal()?, policies.len());
        let report = |event: Event<'_>| label.iter().for_each(|label| show(label, &event));
        let players = policies.into_iter().enumerate().map(|(session, policy)| {
            let seat = Seat { terminal, session, sessions };
            Player {
                api: api.clone(),
                url: url.clone(),
                selection: selection.clone(),
                policy,
                habits,
                seat,
                report: &report,
            }
            .play(interrupt::comes())
        });
        let records =
            futures_util::future::join_all(players).await.into_iter().enumerate().map(|(session, played)| {
                let failed = |error: leo_player::Error| SessionRecord {
                    user: terminal,
                    session,
                    error: Some(error.to_string()),
                    ..SessionRecord::default()
                };
                SessionRecord { policy: name.to_string(), ..played.unwrap_or_else(failed) }
            });
        Ok(records.collect())
    }
}

pub enum Tenant {
    Viewer(Box<Viewer>),
    Background(Box<Background>),
}

/// Puts each tenant in its namespace, calls `prepare` once all are in, and then starts them together.
/// Background users stop when the last viewer has.
pub fn play_together(
    tenants: Vec<(Namespace, Tenant)>,
    prepare: impl FnOnce() -> Result<()>,
) -> Result<Vec<SessionRecord>> {
    let (gate, may_start) = (Barrier::new(tenants.len() + 1), AtomicBool::new(false));
    let playing =
        AtomicUsize::new(tenants.iter().filter(|tenant| matches!(tenant.1, Tenant::Viewer(_))).count());
    let live = |(namespace, tenant): (Namespace, Tenant)| -> Result<Vec<SessionRecord>> {
        let entered = namespace.enter_with_this_thread();
        gate.wait();
        gate.wait();
        match tenant {
            _ if !may_start.load(Ordering::Relaxed) => Ok(Vec::new()),
            Tenant::Viewer(viewer) => {
                let played = entered.map_err(Into::into).and_then(|()| block_on(viewer.play())?);
                playing.fetch_sub(1, Ordering::Relaxed);
                played
            }
            Tenant::Background(model) => {
                entered?;
                block_on(async {
                    let mut traffic = std::pin::pin!(make_background_traffic(*model));
                    while playing.load(Ordering::Relaxed) > 0 {
                        let _ = tokio::time::timeout(2 * interrupt::POLL, &mut traffic).await;
                    }
                    Vec::new()
                })
            }
        }
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = tenants.into_iter().map(|tenant| scope.spawn(|| live(tenant))).collect();
        gate.wait();
        let prepared = prepare();
        may_start.store(prepared.is_ok(), Ordering::Relaxed);
        gate.wait();
        let played = threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        let records = played.collect::<Result<Vec<_>>>()?;
        prepared.map(|()| records.concat())
    })
}
