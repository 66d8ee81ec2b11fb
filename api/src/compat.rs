//! The messages of earlier releases, which cannot gain a field. Each converts from today's.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::LinkChange;

/// A part of a [`LinkChange`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Change {
    /// `None` is every satellite.
    pub satellite: Option<String>,
    /// The downlink's, and the uplink's too where the trace has none of its own.
    pub rate_mbps: Option<f64>,
    pub uplink_mbps: Option<f64>,
    pub rtt_s: Option<f64>,
    /// In each direction.
    pub loss: Option<f64>,
    /// `None` is until it is reset. In a status, it is what is left.
    pub duration_s: Option<f64>,
}

impl From<LinkChange> for Change {
    fn from(LinkChange { satellite, rate_mbps, uplink_mbps, link, duration_s }: LinkChange) -> Self {
        Self {
            satellite,
            rate_mbps,
            uplink_mbps,
            rtt_s: link.rtt.map(|rtt| rtt.as_secs_f64()),
            loss: link.loss,
            duration_s,
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut change = LinkChange::default();
        (change.satellite, change.duration_s) = (self.satellite.clone(), self.duration_s);
        (change.rate_mbps, change.uplink_mbps, change.link.loss) =
            (self.rate_mbps, self.uplink_mbps, self.loss);
        change.link.rtt = self.rtt_s.and_then(|rtt_s| std::time::Duration::try_from_secs_f64(rtt_s).ok());
        change.fmt(f)
    }
}

/// A [`Hold`](crate::Hold), by one of the paper's rules.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Steering {
    pub rule: leo_policy::Rule,
}
