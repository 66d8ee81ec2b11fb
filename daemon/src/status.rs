//! The answer to `status`: the sky, the terminals, every packet's fate, and how late the holder ran.

use leo_api::{Account, Dropped, HolderStatus, SatelliteStatus, Status, TerminalStatus};
use leo_ebpf::abi::{Direction, Fate, Lateness};

use leo_policy::results::SessionRecord;

use crate::control::Control;
use crate::holder::Holder;
use crate::lab::Lab;
use crate::{Node, Result};

/// A run is spoilt if more than 1% of its packets are released this late.
const SPOILING_US: u64 = 4096;
const SPOILING_WORST_US: u64 = 100_000;

fn account(lab: &Lab, holder: &Holder, terminal: usize, direction: Direction) -> Result<Account> {
    let head_dropped = holder.head_dropped(terminal, direction);
    let counters = lab.shaper.counters(terminal, direction)?;
    let packets = |fate: Fate| counters.packets[fate as usize];
    let dropped = Dropped {
        queue: packets(Fate::QueueFull) + head_dropped,
        blackout: packets(Fate::Blackout),
        out_of_view: packets(Fate::OutOfView),
        loss: packets(Fate::Lost),
        obstruction: packets(Fate::Obstructed),
        overrun: 0,
    };
    let settled = packets(Fate::Delivered) + dropped.total();
    // Counters move while they are read, so a packet's fate may be seen before its entry.
    let entered = packets(Fate::Entered).max(settled);
    Ok(Account {
        entered,
        delivered: packets(Fate::Delivered),
        queued: entered - settled,
        dropped,
        delivered_bytes: counters.bytes[Fate::Delivered as usize],
    })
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

fn warnings(holder: &HolderStatus, overrun: u64) -> Vec<String> {
    const CURE: &str = "free a core, or lower the rate";
    let mut warnings = Vec::new();
    if holder.late_p99_us > SPOILING_US || holder.late_worst_us > SPOILING_WORST_US {
        let [p99_ms, worst_ms] =
            [holder.late_p99_us, holder.late_worst_us].map(|late_us| late_us as f64 / 1e3);
        warnings.push(format!("the holder ran late (p99 up to {p99_ms:.1} ms, worst {worst_ms:.1} ms), so delays were too long; {CURE}"));
    }
    if overrun > 0 {
        warnings.push(format!("the holder fell behind and lost {overrun} frames; {CURE}"));
    }
    warnings
}

/// With `only`, it is what that terminal may know: itself, and the past of the satellites in view.
pub(crate) fn status(control: &Control, overrun: u64, only: Option<usize>) -> Result<Status> {
    let (name, lab, holder) = (&control.name, &*control.lab.borrow(), &control.holder);
    let time_s = lab.time_s();
    let numbers = || (0..lab.terminals.len()).filter(|&number| only.is_none_or(|own| own == number));
    let view = only.map(|own| lab.constellation.view(time_s, own, &lab.crowd));
    let satellite = |index: usize| {
        Some(SatelliteStatus {
            id: lab.id_of(index).into(),
            visible: lab.constellation.downlinks[index].pass(time_s).is_some(),
            rate_mbps: match &view {
                Some(view) => view.get(index)?.latest_mbps(),
                None => lab.constellation.rate_mbps(index, time_s),
            },
            used_mbps: numbers()
                .filter(|&number| lab.crowd.satellites[number] == index)
                .fold(0.0, |sum, number| sum + lab.crowd.used_mbps(number)),
            namespace: name.namespace(Node::Satellite(index)),
        })
    };
    let terminal = |number: usize| {
        let (terminal, (address, address6)) = (&lab.terminals[number], lab.subnet.addresses(Some(number)));
        Ok(TerminalStatus {
            id: number,
            satellite: lab.id_of(lab.crowd.satellites[number]).into(),
            handoffs: terminal.handoffs,
            steered_by: terminal.steered_by(),
            weight: terminal.weight(),
            used_mbps: lab.crowd.used_mbps(number),
            address,
            address6,
            namespace: name.namespace(Node::Terminal(number)),
            down: account(lab, holder, number, Direction::Down)?,
            up: account(lab, holder, number, Direction::Up)?,
        })
    };
    let terminals = numbers().map(terminal).collect::<Result<Vec<_>>>()?;
    let mut packets =
        terminals.iter().fold(Account::default(), |sum, terminal| sum + terminal.down + terminal.up);
    packets.dropped.overrun = overrun.min(packets.queued);
    packets.queued -= packets.dropped.overrun;
    let lateness = lab.shaper.lateness()?;
    let holder = HolderStatus {
        kind: if holder.is_in_kernel { "fq" } else { "tap" }.into(),
        reason: holder.reason.into(),
        late_median_us: quantile_us(&lateness, 0.5),
        late_p99_us: quantile_us(&lateness, 0.99),
        late_worst_us: lateness.worst_ns.div_ceil(1000),
    };
    Ok(Status {
        lab: name.to_string(),
        trace: control.trace_name.clone(),
        pid: std::process::id(),
        time_s,
        ended: lab.has_ended(),
        satellites: (0..lab.constellation.downlinks.len()).filter_map(satellite).collect(),
        terminals,
        packets,
        warnings: warnings(&holder, overrun),
        holder,
    })
}

/// The sessions that the origin has seen, each with the handoffs made while it downloaded.
pub(crate) fn sessions(control: &Control, only: Option<usize>) -> Vec<SessionRecord> {
    let (lab, mut records) = (control.lab.borrow(), control.sessions.records());
    records.retain(|record| only.is_none_or(|own| own == record.user));
    for record in &mut records {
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
    records
}
