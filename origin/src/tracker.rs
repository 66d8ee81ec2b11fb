//! Following each request from a terminal until its response has come, and telling the records of it.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use leo_api::{LoggedRequest, Sky};
use leo_video::{Catalog, Media, Part};

use crate::agents;
use crate::cmcd::Cmcd;
use crate::records::{Entries, Player, Records};
use crate::steerer::Steerer;
use crate::viewing::{Arrival, Interruptions, LiveShown, Viewing};
use crate::{Lab, Meter};

const POLL: Duration = Duration::from_millis(10);
/// A response of which nothing more comes is looked at less often, and in the end is given up.
const SLOW_POLL: Duration = Duration::from_millis(40);
const SLOW_PREFLIGHT_S: f64 = 0.3;
const PATIENCE_S: f64 = 600.0;

/// It is empty until a manifest has been read. An upstream's are added as they pass.
#[derive(Clone, Default)]
pub(crate) struct SharedCatalog(Arc<Mutex<Option<Arc<Catalog>>>>);

impl SharedCatalog {
    pub fn get(&self) -> Option<Arc<Catalog>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set(&self, catalog: Catalog) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(catalog.into());
    }
}

/// The file that a response sends: which of its bytes, and how many it has.
#[derive(Clone)]
pub(crate) struct Sent {
    pub path: String,
    pub bytes: Range<u64>,
    pub length: u64,
    pub live: Option<LiveSent>,
}

/// A live channel's manifest, or some of its media.
#[derive(Clone)]
pub(crate) struct LiveSent {
    /// A manifest has none.
    pub parts: Vec<Part>,
    /// The media time that was being captured when the request came.
    pub edge_s: f64,
}

pub(crate) struct Tracker {
    pub catalog: SharedCatalog,
    /// The lab's own channel.
    pub live: Option<LiveShown>,
    pub records: Records,
    pub lab: Arc<dyn Lab>,
    pub steerer: Option<Arc<Steerer>>,
}

/// A request, and the answer that it is about to get.
pub(crate) struct Exchange {
    /// Without its times, its bytes, its satellite and its kind.
    pub logged: LoggedRequest,
    pub file: Option<Sent>,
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

impl Tracker {
    fn look(&self, terminal: usize) -> (Sky, Interruptions) {
        let sky = self.lab.sky(terminal);
        let interruptions = Interruptions { outage_s: self.lab.outage_s(terminal), handoffs: sky.handoffs };
        (sky, interruptions)
    }

    /// The viewing that a request for `sent` belongs to, the parts that it may be of, and whether it is a manifest.
    fn place<'a>(
        &self,
        entries: &'a mut Entries,
        player: Player<'_>,
        sent: &Sent,
        (asked_s, rtt_s): (f64, f64),
    ) -> (Option<&'a mut Viewing>, Vec<Part>, bool) {
        if let Some(LiveSent { parts, edge_s }) = &sent.live {
            let shown = self.live.as_ref().filter(|_| !sent.path.starts_with("terminals/"));
            let viewing = shown.map(|shown| {
                let start =
                    |id| Viewing::live(id, player.terminal, shown, rtt_s, asked_s, edge_s - rtt_s / 2.0);
                entries.place_live(player, parts.is_empty(), asked_s, start)
            });
            return (viewing, parts.clone(), parts.is_empty());
        }
        let Some(catalog) = self.catalog.get() else { return (None, Vec::new(), false) };
        let manifest = catalog.manifests.iter().position(|manifest| manifest == Path::new(&sent.path));
        let mut listed = catalog.parts(Path::new(&sent.path), &sent.bytes);
        for part in listed.iter_mut().filter(|part| part.segment.range.end == Catalog::UNKNOWN_END) {
            part.segment.range.end = sent.length;
        }
        let viewing = match manifest.filter(|_| sent.bytes.start == 0) {
            Some(presentation) => Some(entries.begin(player, &catalog, presentation, asked_s)),
            None => entries.place(player, &catalog, &listed, asked_s),
        };
        (viewing, listed, manifest.is_some())
    }

    /// Enters the request in the records.
    fn enter(&self, exchange: Exchange, heard_s: f64, sky: &Sky, interruptions: Interruptions) -> Transfer {
        let Exchange { mut logged, file, agent, cmcd, .. } = exchange;
        let (terminal, delay_s) = (logged.terminal, sky.timing.rtt_s / 2.0);
        let (asked_s, lab_s) = (heard_s - delay_s, (sky.time_s - delay_s).max(0.0));
        let player =
            Player { terminal, agent: &agent, sid: cmcd.as_ref().and_then(|cmcd| cmcd.session.as_ref()) };
        let (mut entries, mut viewing, mut parts) = (self.records.open(), None, Vec::new());
        let sent =
            file.unwrap_or(Sent { path: String::new(), bytes: 0..logged.length, length: 0, live: None });
        let (own, listed, is_manifest) = self.place(&mut entries, player, &sent, (asked_s, sky.timing.rtt_s));
        if let Some(own) = own {
            parts = own.own(&listed);
            own.began((asked_s, lab_s), parts.first(), cmcd.as_ref(), (interruptions, sky.timing.blackout_s));
            parts.first().inspect(|part| own.reached(part, asked_s));
            viewing = Some(own.id);
        }
        logged.kind = is_manifest.then(|| "manifest".into()).or(parts.first().map(kind_of));
        let Sent { path, bytes, .. } = sent;
        let number = entries.log(LoggedRequest { time_s: lab_s, satellite: sky.satellite.clone(), ..logged });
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
    pub async fn serve(self: Arc<Self>, exchange: Exchange, meter: Meter) -> Option<String> {
        let (heard_s, body_from) = (self.records.now_s(), meter().bytes + exchange.head_bytes);
        let (sky, interruptions) = self.look(exchange.logged.terminal);
        let (cmcd, is_ours) = (exchange.cmcd.clone(), agents::is_ours(&exchange.agent));
        let mut transfer = Transfer { body_from, ..self.enter(exchange, heard_s, &sky, interruptions) };
        let is_picture =
            transfer.parts.first().is_some_and(|part| matches!(part.media, Media::Picture { .. }));
        let order = match (&self.steerer, transfer.viewing) {
            (Some(steerer), Some(viewing)) if is_picture && !is_ours => {
                steerer
                    .asked((transfer.terminal, viewing), cmcd.as_ref().and_then(|cmcd| cmcd.buffer_s))
                    .await
            }
            _ => None,
        };
        let (mut header, mut handoff) = (None, None);
        if let Some(order) = order {
            transfer.decision_us = order.decision_us;
            handoff = order.satellite.map(|satellite| self.lab.hand_off(transfer.terminal, satellite));
            // The rest of the head goes before the body too.
            header = cmcd
                .is_some()
                .then_some(order.header)
                .inspect(|header| transfer.body_from += header.len() as u64);
        }
        tokio::spawn(self.follow(transfer, meter));
        if let Some(handoff) = handoff {
            handoff.await;
        }
        header
    }

    /// Passes on that the body has come up to byte `end` of its file. `next` is the first segment that is not over.
    fn advance(&self, transfer: &Transfer, end: u64, next: &mut (usize, f64), time_s: f64) -> Option<()> {
        let is_over = |part: &Part| part.segment.range.end.min(transfer.bytes.end) <= end;
        let looked = transfer.parts.get(next.0).is_some_and(is_over).then(|| self.look(transfer.terminal));
        let (satellite, interruptions) = looked.map(|(sky, link)| (sky.satellite, link)).unwrap_or_default();
        let mut entries = self.records.open();
        if let Some(logged) = entries.request(transfer.number) {
            logged.bytes = end - transfer.bytes.start;
        }
        let viewing = entries.viewing(transfer.terminal, transfer.viewing?)?;
        while let Some(part) = transfer.parts.get(next.0) {
            let (asked_s, bytes) = (next.1, transfer.bytes.start..end);
            let (path, lab_s) = (&transfer.path, transfer.lab_s + asked_s - transfer.asked_s);
            let decision_us = if next.0 == 0 { transfer.decision_us } else { 0.0 };
            viewing.received(
                part,
                &Arrival {
                    path,
                    bytes,
                    time_s,
                    asked_s,
                    lab_s,
                    satellite: &satellite,
                    decision_us,
                    interruptions,
                },
            );
            if !is_over(part) {
                break;
            }
            *next = (next.0 + 1, time_s);
            transfer.parts.get(next.0).inspect(|part| viewing.reached(part, time_s));
        }
        Some(())
    }

    async fn follow(self: Arc<Self>, transfer: Transfer, meter: Meter) {
        let (mut end, mut next, mut grown_s) =
            (transfer.bytes.start, (0, transfer.asked_s), transfer.asked_s);
        let ended_s = loop {
            let so_far = meter();
            let late_s = if so_far.is_by_acknowledgement { transfer.delay_s } else { 0.0 };
            let time_s = (self.records.now_s() - late_s).max(grown_s);
            let come = transfer.bytes.start + so_far.bytes.saturating_sub(transfer.body_from);
            if come.min(transfer.bytes.end) > end {
                (end, grown_s) = (come.min(transfer.bytes.end), time_s);
                self.advance(&transfer, end, &mut next, time_s);
            }
            let is_done = end == transfer.bytes.end && so_far.bytes >= transfer.body_from;
            if is_done || !so_far.may_grow || time_s - grown_s > PATIENCE_S {
                break time_s;
            }
            tokio::time::sleep(if time_s - grown_s < 1.0 { POLL } else { SLOW_POLL }).await;
        };
        drop(meter);
        let (sky, interruptions) = self.look(transfer.terminal);
        let mut entries = self.records.open();
        if let Some(logged) = entries.request(transfer.number) {
            logged.duration_s = Some(ended_s - transfer.asked_s);
            logged.satellite = sky.satellite;
        }
        if let Some(viewing) = transfer.viewing.and_then(|id| entries.viewing(transfer.terminal, id)) {
            // A browser works out its CMCD headers before it asks whether it may send them.
            if transfer.path.is_empty() && ended_s - transfer.asked_s > SLOW_PREFLIGHT_S {
                viewing.distrust_until(ended_s + SLOW_PREFLIGHT_S);
            }
            viewing.ended(ended_s, transfer.parts.get(next.0), interruptions);
        }
    }
}
