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
        let parts = [
            self.rate_mbps.map(|mbps| format!("rate {mbps} Mbit/s")),
            self.uplink_mbps.map(|mbps| format!("uplink {mbps} Mbit/s")),
            self.rtt_s.map(|rtt_s| format!("round trip {} ms", (rtt_s * 1e6).round() / 1e3)),
            self.loss.map(|loss| format!("loss {}%", (loss * 1e8).round() / 1e6)),
        ];
        write!(f, "{}", parts.into_iter().flatten().collect::<Vec<_>>().join(", "))?;
        match &self.satellite {
            Some(id) => write!(f, " on satellite {id}")?,
            None => f.write_str(" on every satellite")?,
        }
        self.duration_s.map_or(Ok(()), |left_s| write!(f, ", for {left_s:.1} s more"))
    }
}

/// A [`Hold`](crate::Hold), by one of the paper's rules.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Steering {
    pub rule: leo_policy::Rule,
}
