//! The answer to `status`: the sky, the terminals, every packet's fate, and how late the holder ran.

use leo_api::{
    Account, Dropped, HolderStatus, LinkHistory, ObservedSession, Queueing, SatelliteStatus, Status,
    TerminalStatus,
};
use leo_ebpf::abi::{Direction, Fate, Lateness, Rejections};
use leo_policy::Capacities;
use serde_json::json;

use super::history::MOST_TERMINALS;
use super::lab::Lab;
use super::running::{Control, locked};
use crate::network::holder::Holder;
use crate::{Node, Result};
use leo_origin::http::Refusal;

/// A run is spoilt if more than 1% of its packets are released this late.
const SPOILING_US: u64 = 4096;
const SPOILING_WORST_US: u64 = 100_000;

/// Packets that entered, and were dropped before they reached a link.
fn rejected(rejections: Rejections) -> Account {
    let Rejections { stray, multicast, oversize, not_ip } = rejections;
    let dropped = Dropped { stray, multicast, oversize, not_ip, ..Dropped::default() };
    Account { entered: dropped.total(), dropped, ..Account::default() }
}

/// `refused` of the packets that the link carried were not taken at its end.
fn account(
    lab: &Lab,
    holder: &Holder,
    terminal: usize,
    direction: Direction,
    refused: u64,
) -> Result<Account> {
    let head_dropped = holder.head_dropped(terminal, direction);
    let counters = lab.shaper.counters(terminal, direction)?;
    let packets = |fate: Fate| counters.packets[fate as usize];
    let dropped = Dropped {
        queue: packets(Fate::QueueFull) + head_dropped,
        blackout: packets(Fate::Blackout),
        out_of_view: packets(Fate::OutOfView),
        loss: packets(Fate::Lost),
        obstruction: packets(Fate::Obstructed),
        aqm: lab.shaper.signals(terminal, direction)?.dropped,
        refused: refused.min(packets(Fate::Delivered)),
        ..Dropped::default()
    };
    let delivered = packets(Fate::Delivered) - dropped.refused;
    let settled = delivered + dropped.total();
    // Counters move while they are read, so a packet's fate may be seen before its entry.
    let entered = packets(Fate::Entered).max(settled);
    let delivered_bytes = counters.bytes[Fate::Delivered as usize];
    let on_link = Account { entered, delivered, queued: entered - settled, dropped, delivered_bytes };
    Ok(on_link + rejected(lab.shaper.rejections(Some(terminal), direction)?))
}

/// An upper bound, in microseconds, on the lateness of `share` of the packets.
fn quantile_us(lateness: &Lateness, share: f64) -> u64 {
    let mut left = (lateness.buckets.iter().sum::<u64>() as f64 * share).ceil() as u64;
    let bucket = lateness.buckets.iter().position(|&count| {
        left = left.saturating_sub(count);
        left == 0
    });
    (1 << bucket.unwrap_or(0)).min(lateness.worst_ns.div_ceil(1000))
}

fn holder_status(lab: &Lab, holder: &Holder) -> Result<HolderStatus> {
    let lateness = lab.shaper.lateness()?;
    Ok(HolderStatus {
        kind: if holder.is_in_kernel { "fq" } else { "tap" }.into(),
        reason: holder.reason.into(),
        late_median_us: quantile_us(&lateness, 0.5),
        late_p99_us: quantile_us(&lateness, 0.99),
        late_worst_us: lateness.worst_ns.div_ceil(1000),
    })
}

fn warnings(holder: &HolderStatus, overrun: u64, excuse: &str) -> Vec<String> {
    let mut warnings = Vec::new();
    if holder.late_p99_us > SPOILING_US || holder.late_worst_us > SPOILING_WORST_US {
        let (p99_ms, worst_ms) = (holder.late_p99_us as f64 / 1e3, holder.late_worst_us as f64 / 1e3);
        let lateness = format!("p99 up to {p99_ms:.1} ms, worst {worst_ms:.1} ms");
        warnings.push(format!("the holder ran late ({lateness}), so delays were too long: {excuse}"));
    }
    if overrun > 0 {
        warnings.push(format!("the holder fell behind and lost {overrun} frames: {excuse}"));
    }
    warnings
}

async fn terminal_status(control: &Control, number: usize) -> Result<TerminalStatus> {
    let refused = control.holder.refused(number).await?;
    let lab = &*control.lab();
    let terminal = &lab.terminals[number];
    let (address, address6) = lab.subnet.addresses(Some(number));
    Ok(TerminalStatus {
        id: number,
        satellite: lab.id_of(lab.crowd.satellites[number]).into(),
        handoffs: terminal.handoffs,
        steered_by: terminal.steered_by(),
        weight: terminal.weight(),
        used_mbps: lab.crowd.used_mbps(number),
        address,
        address6,
        namespace: control.name.namespace(Node::Terminal(number)),
        down: account(lab, &control.holder, number, Direction::Down, refused)?,
        up: account(lab, &control.holder, number, Direction::Up, 0)?,
    })
}

/// The satellites, with what `terminals` use of each. A terminal is shown only the past of those in view.
fn satellites(control: &Control, terminals: &[TerminalStatus], only: Option<usize>) -> Vec<SatelliteStatus> {
    let lab = control.lab();
    let time_s = lab.time_s();
    let view = only.map(|own| lab.constellation.view(time_s, own, &lab.crowd));
    let mut satellites = Vec::new();
    for (index, downlink) in lab.constellation.downlinks.iter().enumerate() {
        let rate_mbps = match view.as_ref().map(|view| view.get(index)) {
            None => lab.constellation.rate_mbps(index, time_s),
            Some(Some(in_view)) => in_view.latest_mbps(),
            Some(None) => continue,
        };
        let users = terminals.iter().filter(|terminal| lab.crowd.satellites[terminal.id] == index);
        satellites.push(SatelliteStatus {
            id: lab.id_of(index).into(),
            visible: downlink.pass(time_s).is_some(),
            rate_mbps,
            used_mbps: users.fold(0.0, |sum, terminal| sum + terminal.used_mbps),
            namespace: control.name.namespace(Node::Satellite(index)),
        });
    }
    satellites
}

/// Those that the lab was given, and those about its attachments and its steering.
fn standing_warnings(control: &Control) -> Vec<String> {
    let mut all: Vec<String> = locked(&control.warnings).iter().map(ToString::to_string).collect();
    let failed = locked(&control.failed_detaches).clone();
    all.extend(
        failed.iter().map(|(terminal, why)| format!("terminal {terminal} could not be detached: {why}")),
    );
    all.extend(locked(&control.loans).iter().filter_map(|loan| loan.warning()));
    all.extend(control.records.warnings());
    all
}

/// With `only`, it is what that terminal may know.
pub(crate) async fn status(control: &Control, only: Option<usize>) -> Result<Status> {
    let overrun = control.holder.overrun().await?;
    let mut terminals = Vec::new();
    for number in only.map_or(0..control.terminals.len(), |own| own..own + 1) {
        terminals.push(terminal_status(control, number).await?);
    }
    let (satellites, given) = (satellites(control, &terminals, only), standing_warnings(control));
    let lab = control.lab();
    let mut packets =
        terminals.iter().fold(Account::default(), |sum, terminal| sum + terminal.down + terminal.up);
    if only.is_none() {
        packets = packets + rejected(lab.shaper.rejections(None, Direction::Down)?);
    }
    packets.dropped.overrun = overrun.min(packets.queued);
    packets.queued -= packets.dropped.overrun;
    let holder = holder_status(&lab, &control.holder)?;
    let mut marked = 0;
    for (terminal, direction) in terminals.iter().flat_map(|each| Direction::BOTH.map(|way| (each.id, way))) {
        marked += lab.shaper.signals(terminal, direction)?.marked;
    }
    Ok(Status {
        // When a change will end is the future.
        changes: if only.is_none() {
            lab.changes().into_iter().map(Into::into).collect()
        } else {
            Vec::new()
        },
        queueing: Queueing { aqm: lab.link.aqm, ecn: lab.link.ecn() },
        marked,
        attachments: control.attachments(),
        lab: control.name.to_string(),
        trace: control.trace_name.clone(),
        pid: std::process::id(),
        time_s: lab.time_s(),
        ended: lab.has_ended(),
        satellites,
        terminals,
        packets,
        congestion: control.endpoints.congestion.name.clone(),
        congestion_on_routes: control.endpoints.congestion.is_on_routes,
        warnings: [given, warnings(&holder, overrun, control.holder.excuse())].concat(),
        holder,
    })
}

/// The sessions that the origin has seen, each with the handoffs made while it downloaded.
pub(crate) fn sessions(control: &Control, only: Option<usize>, hears_audio: bool) -> Vec<ObservedSession> {
    let (mut sessions, lab) = (control.records.sessions(hears_audio), control.lab());
    sessions.retain(|session| only.is_none_or(|own| own == session.result.user));
    for ObservedSession { result, .. } in &mut sessions {
        let record = &mut result.record;
        let (terminal, from_s) = (&lab.terminals[record.user], record.chunks[0].start_s);
        let to_s = record.chunks.iter().map(|chunk| chunk.start_s + chunk.download_s).fold(from_s, f64::max);
        record.handoff_log = terminal
            .log
            .iter()
            .filter(|handoff| (from_s..=to_s).contains(&handoff.time_s))
            .cloned()
            .collect();
        let steerer = control
            .steering
            .clone()
            .or(terminal.rule.map(|rule| rule.to_string()))
            .unwrap_or("manual".into());
        (record.handoffs, record.policy) = (record.handoff_log.len(), format!("player under {steerer}"));
        record.trace.clone_from(&control.trace_name);
    }
    sessions
}

/// The trace as results record it, with its capacities during those sessions.
pub(crate) fn trace(control: &Control) -> serde_json::Value {
    let records: Vec<_> =
        control.records.sessions(true).into_iter().map(|session| session.result.record).collect();
    let (trace, capacities) = {
        let lab = control.lab();
        let blackout_s = lab.link.blackout().as_secs_f64();
        (lab.constellation.trace.clone(), Capacities::under(&lab.constellation, &records, blackout_s))
    };
    let sha256 = control.directions.sha256(&trace);
    json!({ "name": control.trace_name, "sha256": sha256, "modelled": trace.modelled, "capacities": capacities })
}

impl Control {
    pub async fn keep_histories(self: std::sync::Arc<Self>) {
        loop {
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
            let mut histories = self.histories.lock().await;
            for number in 0..histories.count() {
                let terminal = terminal_status(&self, number).await;
                // If it fails, the next interval covers this one too.
                let _ = terminal.and_then(|terminal| histories.close_interval(&mut self.lab(), &terminal));
            }
        }
    }

    pub(super) async fn history(
        &self,
        number: usize,
        skip: usize,
    ) -> std::result::Result<LinkHistory, Refusal> {
        if number >= MOST_TERMINALS {
            return Err(Refusal::new(
                404,
                format!("only the first {MOST_TERMINALS} terminals have a history; use one of those"),
            ));
        }
        let histories = self.histories.lock().await;
        let status = status(self, Some(number)).await?;
        let mut history = histories.of(&mut self.lab(), &status.terminals[0], skip)?;
        (history.congestion, history.warnings) = (status.congestion, status.warnings);
        Ok(history)
    }
}
