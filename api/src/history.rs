//! What a terminal's link has offered and carried, second by second.

use serde::{Deserialize, Serialize};

use crate::{Account, Offered};

/// About a second. Rates are of IP packets. Files of release dda2ed9 lack the optional figures.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkInterval {
    /// Since the lab came up.
    pub start_s: f64,
    pub length_s: f64,
    /// The terminal's satellite at the end.
    pub satellite: String,
    pub down_capacity_mbps: f64,
    pub down_mbps: f64,
    pub up_capacity_mbps: f64,
    pub up_mbps: f64,
    pub dropped: u64,
    /// The lab's clock at the end.
    pub time_s: Option<f64>,
    /// The mean, without the queues.
    pub rtt_ms: Option<f64>,
    /// At the end, how long each of the satellite's queues would take to empty.
    pub down_queue_ms: Option<f64>,
    pub up_queue_ms: Option<f64>,
    pub outage_s: Option<f64>,
    pub handoffs: Option<usize>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkHistory {
    /// The link's settings.
    pub link: serde_json::Value,
    pub congestion: String,
    pub warnings: Vec<String>,
    pub handoffs: usize,
    pub offered: Offered,
    pub down: Account,
    pub up: Account,
    /// How many intervals came before these.
    #[serde(default)]
    pub skipped: usize,
    /// The last ends now, and is still growing.
    pub intervals: Vec<LinkInterval>,
}

impl LinkHistory {
    /// How many intervals a later history need not repeat.
    pub fn finished(&self) -> usize {
        (self.skipped + self.intervals.len()).saturating_sub(1)
    }

    /// Takes in a history that skips those.
    pub fn extend(&mut self, later: Self) {
        let mut intervals = std::mem::take(&mut self.intervals);
        intervals.truncate(later.skipped.saturating_sub(self.skipped));
        intervals.extend(later.intervals);
        *self = Self { skipped: self.skipped, intervals, ..later };
    }
}
