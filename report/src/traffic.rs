//! A link's record that its caller samples. It has no delay and no queues, which a [`LinkReport`] has.

use leo_api::{Account, LinkHistory, LinkInterval, Offered, Status};
use leo_traces::link::{Link, LinkSettings};
use serde::Serialize;

use crate::TraceRecord;
use crate::link::FORMAT;
use crate::link::LinkReport;

/// About a second. Rates are of IP packets.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Interval {
    pub start_s: f64,
    pub length_s: f64,
    /// The terminal's satellite at the end.
    pub satellite: String,
    pub down_capacity_mbps: f64,
    pub down_mbps: f64,
    pub up_capacity_mbps: f64,
    pub up_mbps: f64,
    pub dropped: u64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Traffic {
    pub format: u32,
    pub version: &'static str,
    /// Empty for the user's shell.
    pub command: Vec<String>,
    pub trace: TraceRecord,
    pub link: serde_json::Value,
    pub congestion: String,
    pub warnings: Vec<String>,
    pub handoffs: usize,
    pub offered: Offered,
    pub down: Account,
    pub up: Account,
    pub intervals: Vec<Interval>,
}

impl Traffic {
    /// [`Self::of`], for a [`Link`].
    pub fn new(command: Vec<String>, trace: TraceRecord, link: &Link) -> Self {
        Self::of(command, trace, &link.into())
    }

    pub fn of(command: Vec<String>, trace: TraceRecord, link: &LinkSettings) -> Self {
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION"),
            command,
            trace,
            link: link.describe(),
            congestion: String::new(),
            warnings: Vec::new(),
            handoffs: 0,
            offered: Offered::default(),
            down: Account::default(),
            up: Account::default(),
            intervals: Vec::new(),
        }
    }

    /// Takes in the totals so far of the first terminal in `status`.
    pub fn add(&mut self, status: &Status, offered: Offered) {
        let terminal = &status.terminals[0];
        let length_s = offered.elapsed_s - self.offered.elapsed_s;
        let mbps = |mbit: f64| (mbit / length_s * 1e3).round() / 1e3;
        let carried = |now: Account, before: Account| {
            mbps((now.delivered_bytes - before.delivered_bytes) as f64 * 8e-6)
        };
        let dropped = |down: Account, up: Account| (down + up).dropped.total();
        self.intervals.push(Interval {
            start_s: self.offered.elapsed_s,
            length_s,
            satellite: terminal.satellite.clone(),
            down_capacity_mbps: mbps(offered.down_mbit - self.offered.down_mbit),
            down_mbps: carried(terminal.down, self.down),
            up_capacity_mbps: mbps(offered.up_mbit - self.offered.up_mbit),
            up_mbps: carried(terminal.up, self.up),
            dropped: dropped(terminal.down, terminal.up).saturating_sub(dropped(self.down, self.up)),
        });
        (self.offered, self.down, self.up) = (offered, terminal.down, terminal.up);
        self.handoffs = terminal.handoffs;
        self.congestion.clone_from(&status.congestion);
        self.warnings.clone_from(&status.warnings);
    }

    pub(crate) fn report(&self) -> LinkReport {
        let interval = |old: &Interval| {
            let mut new = LinkInterval::default();
            (new.start_s, new.length_s, new.satellite) = (old.start_s, old.length_s, old.satellite.clone());
            (new.down_capacity_mbps, new.down_mbps) = (old.down_capacity_mbps, old.down_mbps);
            (new.up_capacity_mbps, new.up_mbps, new.dropped) =
                (old.up_capacity_mbps, old.up_mbps, old.dropped);
            new
        };
        let mut history = LinkHistory::default();
        (history.link, history.congestion, history.warnings) =
            (self.link.clone(), self.congestion.clone(), self.warnings.clone());
        (history.handoffs, history.offered, history.down, history.up) =
            (self.handoffs, self.offered, self.down, self.up);
        history.intervals = self.intervals.iter().map(interval).collect();
        LinkReport::new(self.command.clone(), self.trace.clone(), history)
    }

    pub fn summary(&self) -> [String; 2] {
        self.report().summary()
    }
}
