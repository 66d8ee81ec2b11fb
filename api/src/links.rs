//! The messages that change a running lab's links, watch them, and lend them out.

use std::fmt;
use std::net::Ipv4Addr;

use leo_traces::link::{Aqm, LinkSettings};
use serde::{Deserialize, Serialize};

/// Values that stand in for the trace's. Whatever is `None` stays as it is.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkChange {
    /// `None` is every satellite.
    pub satellite: Option<String>,
    /// The downlink's, and the uplink's too where the trace has none of its own.
    pub rate_mbps: Option<f64>,
    pub uplink_mbps: Option<f64>,
    /// Only those that are [changeable](LinkSettings::CHANGEABLE).
    #[serde(flatten)]
    pub link: LinkSettings,
    /// `None` is until it is reset. In a status, it is what is left.
    pub duration_s: Option<f64>,
}

impl fmt::Display for LinkChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let link = &self.link;
        let rates = [("rate", self.rate_mbps), ("uplink", self.uplink_mbps)];
        let times = [
            ("round trip", link.rtt),
            ("downlink delay", link.downlink_delay),
            ("uplink delay", link.uplink_delay),
        ];
        let losses =
            [("loss", link.loss), ("downlink loss", link.downlink_loss), ("uplink loss", link.uplink_loss)];
        let parts = (rates.into_iter().filter_map(|(name, mbps)| Some(format!("{name} {} Mbit/s", mbps?))))
            .chain(
                times
                    .into_iter()
                    .filter_map(|(name, time)| Some(format!("{name} {} ms", time?.as_micros() as f64 / 1e3))),
            )
            .chain(
                losses
                    .into_iter()
                    .filter_map(|(name, loss)| Some(format!("{name} {}%", (loss? * 1e8).round() / 1e6))),
            );
        write!(f, "{}", parts.collect::<Vec<_>>().join(", "))?;
        match &self.satellite {
            Some(id) => write!(f, " on satellite {id}")?,
            None => f.write_str(" on every satellite")?,
        }
        self.duration_s.map_or(Ok(()), |left_s| write!(f, ", for {left_s:.1} s more"))
    }
}

/// Whose changes to take back.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Reset {
    /// `None` is every satellite.
    pub satellite: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Queueing {
    /// `None` is a plain queue, which drops only when it is full.
    pub aqm: Option<Aqm>,
    /// It marks the packets that allow it, in place of dropping them, and the lab's TCP allows it.
    pub ecn: bool,
}

/// The ends of a link at which packets are recorded. Only `Both` also has a copy of each as it is dropped.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    #[default]
    Both,
    Terminal,
    Ground,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Capture {
    /// `None` is until the connection is closed.
    pub duration_s: Option<f64>,
    pub side: Side,
}

/// What is put behind a terminal's dish.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Guest {
    /// A process's network namespace, which gets the terminal's link.
    Pid(u32),
    /// Another terminal, which gets the link beside its own.
    Into(usize),
    /// The devices on one of the host's links. The terminal becomes their router.
    Link(String),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Attachment {
    pub terminal: usize,
    #[serde(flatten)]
    pub guest: Guest,
    /// The name and the address that the moved link has now.
    pub name: String,
    pub address: Ipv4Addr,
}

impl fmt::Display for Attachment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { terminal, guest, name, address } = self;
        match guest {
            Guest::Pid(pid) => {
                write!(f, "process {pid} has terminal {terminal}'s link, as {name} at {address}")
            }
            Guest::Into(other) => {
                write!(f, "terminal {other} has terminal {terminal}'s link, as {name} at {address}")
            }
            Guest::Link(link) => write!(f, "terminal {terminal} is the router on {link}, at {address}"),
        }
    }
}
