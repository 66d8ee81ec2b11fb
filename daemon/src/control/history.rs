//! Noting each second what the terminals' links have offered and carried.

use std::collections::VecDeque;

use leo_api::{Account, LinkHistory, LinkInterval, Offered, TerminalStatus};
use leo_ebpf::abi::Direction;
use leo_traces::{Channel, Directions, End, OneWay, nanos};

use super::lab::Lab;
use crate::kernel::clock::now_ns;
use crate::{LabSettings, Result};

/// Only the first terminals have a history. They share the intervals, and the oldest are forgotten.
pub(super) const MOST_TERMINALS: usize = 32;
const MOST_INTERVALS: usize = 200_000;
/// An interval's round trip is the mean over so many moments.
const MOMENTS: u32 = 50;

/// A terminal's totals at the end of its last whole interval, and its intervals.
#[derive(Default)]
struct Log {
    offered: Offered,
    accounts: [Account; 2],
    handoffs: usize,
    intervals: VecDeque<LinkInterval>,
    forgotten: usize,
}

pub(crate) struct Histories {
    directions: Directions,
    logs: Vec<Log>,
}

fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}

impl Histories {
    pub fn new(settings: &LabSettings) -> Self {
        let logs = settings.rules.iter().take(MOST_TERMINALS).map(|_| Log::default()).collect();
        Self { directions: settings.directions.clone(), logs }
    }

    fn rtt_ms(&self, lab: &Lab, index: usize, time_s: f64) -> f64 {
        let (trace, time_ns) = (&lab.constellation.trace, nanos(time_s.max(0.0)));
        let satellite = &trace.satellites[index];
        let at_ns = if trace.end == End::Loop {
            time_ns % trace.duration_ns
        } else {
            time_ns.min(trace.duration_ns - 1)
        };
        let one_way = |way: usize| {
            let own = self
                .directions
                .get(satellite, OneWay::DELAYS[way])
                .or(satellite.channels.get(&Channel::DelayMs));
            let traced = own.map(|delays| delays.at(at_ns)).filter(|delay_ms| !delay_ms.is_nan());
            let fixed = lab.fixed[index][way].delay.map(|delay| delay.as_secs_f64() * 1e3);
            fixed.or(traced).unwrap_or(lab.link.rtt().as_secs_f64() * 500.0)
        };
        one_way(0) + one_way(1)
    }

    /// From the end of the terminal's last whole interval until now.
    fn latest(&self, lab: &Lab, terminal: &TerminalStatus, offered: Offered) -> Result<LinkInterval> {
        let (log, satellite, time_s) =
            (&self.logs[terminal.id], lab.crowd.satellites[terminal.id], lab.time_s());
        let length_s = (offered.elapsed_s - log.offered.elapsed_s).max(1e-9);
        let mbps = |mbit: f64| rounded(mbit / length_s);
        let carried = |now: Account, before: Account| {
            mbps((now.delivered_bytes - before.delivered_bytes) as f64 * 8e-6)
        };
        let queue_ms = |way| {
            lab.shaper
                .queue_empties_ns(satellite, way)
                .map(|at_ns| rounded(at_ns.saturating_sub(now_ns()) as f64 / 1e6))
        };
        let moments_s =
            (0..MOMENTS).map(|moment| time_s - length_s * (f64::from(moment) + 0.5) / f64::from(MOMENTS));
        let [down, up] = log.accounts;

        let mut interval = LinkInterval::default();
        (interval.start_s, interval.length_s, interval.time_s) =
            (log.offered.elapsed_s, length_s, Some(rounded(time_s)));
        interval.satellite.clone_from(&terminal.satellite);
        interval.down_capacity_mbps = mbps(offered.down_mbit - log.offered.down_mbit);
        interval.up_capacity_mbps = mbps(offered.up_mbit - log.offered.up_mbit);
        (interval.down_mbps, interval.up_mbps) = (carried(terminal.down, down), carried(terminal.up, up));
        interval.dropped =
            (terminal.down + terminal.up).dropped.total().saturating_sub((down + up).dropped.total());
        interval.rtt_ms = Some(rounded(
            moments_s.map(|at_s| self.rtt_ms(lab, satellite, at_s)).sum::<f64>() / f64::from(MOMENTS),
        ));
        (interval.down_queue_ms, interval.up_queue_ms) =
            (Some(queue_ms(Direction::Down)?), Some(queue_ms(Direction::Up)?));
        interval.outage_s = Some(rounded(offered.outage_s - log.offered.outage_s));
        interval.handoffs = Some(terminal.handoffs - log.handoffs);
        Ok(interval)
    }

    /// How many terminals have one.
    pub(super) fn count(&self) -> usize {
        self.logs.len()
    }

    pub(super) fn close_interval(&mut self, lab: &mut Lab, terminal: &TerminalStatus) -> Result<()> {
        let (offered, most) = (lab.offered(terminal.id), MOST_INTERVALS / self.logs.len());
        let interval = self.latest(lab, terminal, offered)?;
        let log = &mut self.logs[terminal.id];
        (log.offered, log.accounts, log.handoffs) =
            (offered, [terminal.down, terminal.up], terminal.handoffs);
        if log.intervals.len() == most {
            log.intervals.pop_front();
            log.forgotten += 1;
        }
        log.intervals.push_back(interval);
        Ok(())
    }

    /// Without its congestion control and its warnings.
    pub(super) fn of(&self, lab: &mut Lab, terminal: &TerminalStatus, skip: usize) -> Result<LinkHistory> {
        let (log, mut history) = (&self.logs[terminal.id], LinkHistory::default());
        (history.link, history.offered) = (lab.link.describe(), lab.offered(terminal.id));
        history.skipped = skip.clamp(log.forgotten, log.forgotten + log.intervals.len());
        history.intervals = log.intervals.range(history.skipped - log.forgotten..).cloned().collect();
        history.intervals.push(self.latest(lab, terminal, history.offered)?);
        (history.handoffs, history.down, history.up) = (terminal.handoffs, terminal.down, terminal.up);
        Ok(history)
    }
}
