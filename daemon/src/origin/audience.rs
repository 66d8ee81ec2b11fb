//! Following each request from a terminal until its response has come, and telling the ledger of it.

use std::ops::Range;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use leo_api::{Client, LoggedRequest, Sky};
use leo_video::{Catalog, Media, Part};

use super::agents;
use super::cmcd::Cmcd;
use super::delivery::Meter;
use super::helm::Helms;
use super::ledger::{Ledger, Player};
use super::viewing::{Arrival, Mishaps};

const POLL: Duration = Duration::from_millis(10);
/// A response of which nothing more comes is looked at less often, and in the end is given up.
const SLOW_POLL: Duration = Duration::from_millis(40);
const SLOW_PREFLIGHT_S: f64 = 0.3;
const PATIENCE_S: f64 = 600.0;

pub(super) struct Audience {
    /// `None` if no manifest could be read.
    pub catalog: Option<Catalog>,
    pub ledger: Ledger,
    pub daemon: Client,
    pub helms: Option<Rc<Helms>>,
}

/// A request, and the answer that it is about to get.
pub(super) struct Exchange {
    /// Without its times, its bytes, its satellite and its kind.
    pub logged: LoggedRequest,
    /// The file that is sent, if one is, and which of its bytes.
    pub file: Option<(String, Range<u64>)>,
    /// The length of the response's head, or a little less.
    pub head_bytes: u64,
    pub agent: String,
    pub cmcd: Option<Cmcd>,
}

/// A response that is on its way.
struct Transfer {
    terminal: usize,
    /// Its number in the log, and the viewing that it belongs to.
    number: u64,
    viewing: Option<u64>,
    path: String,
    bytes: Range<u64>,
    /// The segments among those bytes, in order.
    parts: Vec<Part>,
    /// What the connection will have delivered when the body starts.
    body_from: u64,
    /// When the request left the terminal, on the origin's clock and on the lab's.
    asked_s: f64,
    lab_s: f64,
    /// A request takes half a round trip to come, and so does an acknowledgement.
    delay_s: f64,
    decision_us: f64,
}

fn kind_of(part: &Part) -> String {
    if matches!(part.media, Media::Picture { .. }) { "video" } else { "audio" }.into()
}

impl Audience {
    fn daemon_of(&self, terminal: usize) -> Client {
        self.daemon.clone().terminal(Some(terminal))
    }

    async fn look(&self, terminal: usize) -> Option<(Sky, Mishaps)> {
        let daemon = self.daemon_of(terminal);
        let (sky, offered) = (daemon.sky().await.ok()?, daemon.offered().await.ok()?);
        let mishaps = Mishaps { outage_s: offered.outage_s, handoffs: sky.handoffs };
        Some((sky, mishaps))
    }

    /// Enters the request in the ledger.
    fn enter(&self, exchange: Exchange, heard_s: f64, sky: &Sky, mishaps: Mishaps) -> Transfer {
        let Exchange { mut logged, file, agent, cmcd, .. } = exchange;
        let (terminal, delay_s) = (logged.terminal, sky.timing.rtt_s / 2.0);
        let (asked_s, lab_s) = (heard_s - delay_s, (sky.time_s - delay_s).max(0.0));
        let player =
            Player { terminal, agent: &agent, sid: cmcd.as_ref().and_then(|cmcd| cmcd.session.as_ref()) };
        let (mut book, mut viewing, mut parts) = (self.ledger.open(), None, Vec::new());
        let (path, bytes) = file.unwrap_or((String::new(), 0..logged.length));
        if let Some(catalog) = &self.catalog {
            let manifest = catalog.manifests.iter().position(|manifest| manifest == Path::new(&path));
            let listed = catalog.parts(Path::new(&path), &bytes);
            let own = match manifest.filter(|_| bytes.start == 0) {
                Some(presentation) => Some(book.begin(player, catalog, presentation, asked_s)),
                None => book.place(player, catalog, &listed, asked_s),
            };
            if let Some(own) = own {
                parts = own.own(&listed);
                own.began(asked_s, parts.first(), cmcd.as_ref(), (mishaps, sky.timing.blackout_s));
                parts.first().inspect(|part| own.reached(part, asked_s));
                viewing = Some(own.id);
            }
            logged.kind = manifest.map(|_| "manifest".into()).or(parts.first().map(kind_of));
        }
        let number = book.log(LoggedRequest { time_s: lab_s, satellite: sky.satellite.clone(), ..logged });
        Transfer {
            terminal,
            number,
            viewing,
            path,
            bytes,
            parts,
            body_from: 0,
            asked_s,
            lab_s,
            delay_s,
            decision_us: 0.0,
        }
    }

    /// Notes the request, makes any handoff, and returns the `CMSD-Dynamic` header, if one is due.
    pub async fn serve(self: Rc<Self>, exchange: Exchange, meter: Rc<Meter>) -> Option<String> {
        let (heard_s, body_from) = (self.ledger.now_s(), meter.read().bytes + exchange.head_bytes);
        let (sky, mishaps) = self.look(exchange.logged.terminal).await?;
        let (cmcd, is_ours) = (exchange.cmcd.clone(), agents::is_ours(&exchange.agent));
        let mut transfer = Transfer { body_from, ..self.enter(exchange, heard_s, &sky, mishaps) };
        let is_picture =
            transfer.parts.first().is_some_and(|part| matches!(part.media, Media::Picture { .. }));
        let order = match (&self.helms, transfer.viewing) {
            (Some(helms), Some(viewing)) if is_picture && !is_ours => {
                helms.asked(transfer.terminal, viewing, cmcd.as_ref().and_then(|cmcd| cmcd.buffer_s), &sky)
            }
            _ => None,
        };
        let (daemon, mut header, mut target) = (self.daemon_of(transfer.terminal), None, None);
        if let Some(order) = order {
            transfer.decision_us = order.decision_us;
            target = order.satellite.and_then(|index| sky.id_of(index));
            // The rest of the head goes before the body too.
            header = cmcd
                .is_some()
                .then_some(order.header)
                .inspect(|header| transfer.body_from += header.len() as u64);
        }
        // It is followed apart from the connection's task, which ends if the player hangs up.
        tokio::task::spawn_local(self.follow(transfer, meter));
        if let Some(satellite) = target {
            // A satellite that has just set is refused, and the terminal stays where it is.
            let _ = daemon.handoff(satellite).await;
        }
        header
    }

    /// Passes on that the body has come up to byte `end` of its file. `next` is the first segment that is not over.
    async fn advance(
        &self,
        transfer: &Transfer,
        end: u64,
        next: &mut (usize, f64),
        time_s: f64,
    ) -> Option<()> {
        let is_over = |part: &Part| part.segment.range.end.min(transfer.bytes.end) <= end;
        let mut satellite = String::new();
        if transfer.parts.get(next.0).is_some_and(is_over) {
            satellite = self.daemon_of(transfer.terminal).sky().await.ok()?.satellite;
        }
        let mut book = self.ledger.open();
        if let Some(logged) = book.request(transfer.number) {
            logged.bytes = end - transfer.bytes.start;
        }
        let viewing = book.viewing(transfer.terminal, transfer.viewing?)?;
        while let Some(part) = transfer.parts.get(next.0) {
            let (asked_s, bytes) = (next.1, transfer.bytes.start..end);
            let (path, lab_s) = (&transfer.path, transfer.lab_s + asked_s - transfer.asked_s);
            let decision_us = if next.0 == 0 { transfer.decision_us } else { 0.0 };
            viewing.received(
                part,
                &Arrival { path, bytes, time_s, asked_s, lab_s, satellite: &satellite, decision_us },
            );
            if !is_over(part) {
                break;
            }
            *next = (next.0 + 1, time_s);
            transfer.parts.get(next.0).inspect(|part| viewing.reached(part, time_s));
        }
        Some(())
    }

    async fn follow(self: Rc<Self>, transfer: Transfer, meter: Rc<Meter>) {
        let (mut end, mut next, mut grown_s) =
            (transfer.bytes.start, (0, transfer.asked_s), transfer.asked_s);
        let ended_s = loop {
            let so_far = meter.read();
            let late_s = if so_far.is_by_acknowledgement { transfer.delay_s } else { 0.0 };
            let time_s = (self.ledger.now_s() - late_s).max(grown_s);
            let come = transfer.bytes.start + so_far.bytes.saturating_sub(transfer.body_from);
            if come.min(transfer.bytes.end) > end {
                (end, grown_s) = (come.min(transfer.bytes.end), time_s);
                self.advance(&transfer, end, &mut next, time_s).await;
            }
            let is_done = end == transfer.bytes.end && so_far.bytes >= transfer.body_from;
            if is_done || !so_far.may_grow || time_s - grown_s > PATIENCE_S {
                break time_s;
            }
            tokio::time::sleep(if time_s - grown_s < 1.0 { POLL } else { SLOW_POLL }).await;
        };
        drop(meter);
        let looked = self.look(transfer.terminal).await;
        let mut book = self.ledger.open();
        if let Some(logged) = book.request(transfer.number) {
            logged.duration_s = Some(ended_s - transfer.asked_s);
            looked.as_ref().inspect(|(sky, _)| logged.satellite.clone_from(&sky.satellite));
        }
        if let Some(viewing) = transfer.viewing.and_then(|id| book.viewing(transfer.terminal, id)) {
            // A browser works out its CMCD headers before it asks whether it may send them.
            if transfer.path.is_empty() && ended_s - transfer.asked_s > SLOW_PREFLIGHT_S {
                viewing.distrust_until(ended_s + SLOW_PREFLIGHT_S);
            }
            viewing.ended(
                ended_s,
                transfer.parts.get(next.0),
                looked.map(|looked| looked.1).unwrap_or_default(),
            );
        }
    }
}
