//! The JSON bodies of the control API.

use std::net::{Ipv4Addr, Ipv6Addr};

use leo_policy::sky::{SatelliteView, SkyView};
use leo_policy::{HandoffRule, Timing};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Status {
    pub lab: String,
    /// The name of its trace.
    pub trace: String,
    pub pid: u32,
    pub time_s: f64,
    /// The trace has stopped, and no satellite will come into view again.
    pub ended: bool,
    pub satellites: Vec<SatelliteStatus>,
    pub terminals: Vec<TerminalStatus>,
    /// Both directions of every terminal listed.
    pub packets: Account,
    pub holder: HolderStatus,
    /// The TCP congestion control of the lab's sockets.
    #[serde(default)]
    pub congestion: String,
    /// It is set on routes, where it overrides a choice that a program makes before it connects.
    #[serde(default)]
    pub congestion_on_routes: bool,
    /// What stands in for the trace, oldest first. A terminal is not told.
    #[serde(default)]
    pub changes: Vec<crate::Change>,
    #[serde(default)]
    pub queueing: crate::Queueing,
    /// The packets that an active queue marked in place of dropping them.
    #[serde(default)]
    pub marked: u64,
    #[serde(default)]
    pub attachments: Vec<crate::Attachment>,
    /// Reasons to distrust measurements made so far.
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SatelliteStatus {
    pub id: String,
    pub visible: bool,
    /// The downlink's capacity now; from inside a terminal, its mean over the last second.
    pub rate_mbps: f64,
    /// What its terminals received over the last two seconds.
    pub used_mbps: f64,
    pub namespace: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TerminalStatus {
    pub id: usize,
    pub satellite: String,
    pub handoffs: usize,
    /// `player`, `manual`, or a rule.
    pub steered_by: String,
    pub weight: f64,
    pub used_mbps: f64,
    pub address: Ipv4Addr,
    pub address6: Ipv6Addr,
    pub namespace: String,
    pub down: Account,
    pub up: Account,
}

/// What a terminal's satellites have offered since the lab came up, whoever used it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Offered {
    /// Unlike the lab's clock, it does not jump with a seek.
    pub elapsed_s: f64,
    pub down_mbit: f64,
    pub up_mbit: f64,
    /// Spells of 0.15 s or more with no capacity on the downlink. A handoff's blackout is not one.
    pub outages: usize,
    pub outage_s: f64,
}

/// IP packets: `entered` = `delivered` + `queued` + all of `dropped`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    pub entered: u64,
    pub delivered: u64,
    /// Waiting in a queue, or in flight.
    pub queued: u64,
    pub dropped: Dropped,
    pub delivered_bytes: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dropped {
    pub queue: u64,
    pub blackout: u64,
    pub out_of_view: u64,
    pub loss: u64,
    pub obstruction: u64,
    /// Lost because the holder could not keep up. Known for the whole lab only.
    pub overrun: u64,
    /// Sent by the ground to an address that no terminal has. Known for the whole lab only.
    #[serde(default)]
    pub stray: u64,
    /// Multicast or broadcast. The ground's are known for the whole lab only.
    #[serde(default)]
    pub multicast: u64,
    /// Over the link's MTU.
    #[serde(default)]
    pub oversize: u64,
    #[serde(default)]
    pub not_ip: u64,
    /// Carried, and then not taken by the terminal, whose own link is down or has a smaller MTU.
    #[serde(default)]
    pub refused: u64,
    /// By an active queue, before it was full.
    #[serde(default)]
    pub aqm: u64,
}

impl Dropped {
    /// Each cause's name and count.
    pub fn by_cause(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("queue", self.queue),
            ("blackout", self.blackout),
            ("out of view", self.out_of_view),
            ("loss", self.loss),
            ("obstruction", self.obstruction),
            ("overrun", self.overrun),
            ("stray", self.stray),
            ("multicast", self.multicast),
            ("oversize", self.oversize),
            ("not IP", self.not_ip),
            ("refused", self.refused),
            ("AQM", self.aqm),
        ]
    }

    /// The causes that dropped any, as in `queue 3, loss 1`.
    pub fn causes(&self) -> String {
        let some = self.by_cause().into_iter().filter(|&(_, count)| count > 0);
        some.map(|(cause, count)| format!("{cause} {count}")).collect::<Vec<_>>().join(", ")
    }

    pub fn total(&self) -> u64 {
        self.by_cause().into_iter().map(|(_, count)| count).sum()
    }
}

impl std::ops::Add for Account {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (a, b) = (self.dropped, other.dropped);
        Self {
            entered: self.entered + other.entered,
            delivered: self.delivered + other.delivered,
            queued: self.queued + other.queued,
            delivered_bytes: self.delivered_bytes + other.delivered_bytes,
            dropped: Dropped {
                queue: a.queue + b.queue,
                blackout: a.blackout + b.blackout,
                out_of_view: a.out_of_view + b.out_of_view,
                loss: a.loss + b.loss,
                obstruction: a.obstruction + b.obstruction,
                overrun: a.overrun + b.overrun,
                stray: a.stray + b.stray,
                multicast: a.multicast + b.multicast,
                oversize: a.oversize + b.oversize,
                not_ip: a.not_ip + b.not_ip,
                refused: a.refused + b.refused,
                aqm: a.aqm + b.aqm,
            },
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct HolderStatus {
    /// `tap` or `fq`.
    pub kind: String,
    pub reason: String,
    /// How late packets were released. The two quantiles are upper bounds, at powers of two.
    pub late_median_us: u64,
    pub late_p99_us: u64,
    pub late_worst_us: u64,
}

/// All that a terminal may know.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sky {
    pub time_s: f64,
    pub terminal: usize,
    /// The terminal's satellite, which may be out of view, and its place in the trace.
    pub satellite: String,
    pub satellite_index: usize,
    pub handoffs: usize,
    /// What is left of a blackout that is under way.
    pub blackout_left_s: f64,
    #[serde(flatten)]
    pub timing: Timing,
    /// The lab's IPv4 addresses.
    pub subnet: crate::Subnet,
    pub ended: bool,
    /// The terminal's satellite is out of view, or has carried nothing for 0.15 s.
    #[serde(default)]
    pub silent: bool,
    pub satellites: Vec<SkySatellite>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SkySatellite {
    pub id: String,
    #[serde(flatten)]
    pub view: SatelliteView,
}

impl Sky {
    pub fn view(&self) -> SkyView {
        let satellites = self.satellites.iter().map(|satellite| satellite.view.clone()).collect();
        SkyView { time_s: self.time_s, serving: self.satellite_index, satellites }
    }

    pub fn id_of(&self, index: usize) -> Option<&str> {
        self.satellites
            .iter()
            .find(|satellite| satellite.view.index == index)
            .map(|satellite| satellite.id.as_str())
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Handoff {
    pub satellite: String,
}

/// A player's hold on its terminal's handoffs.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Hold {
    /// What the network does if the satellite sets before the player has left it.
    pub rule: HandoffRule,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Failover {
    /// The network moves the terminal off a satellite that is silent.
    pub on: bool,
}

/// The state of one of a terminal's sessions.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SessionState {
    /// From 0, which is the one that steers.
    pub session: u8,
    pub state: leo_policy::Peer,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Weight {
    pub weight: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Seek {
    pub time_s: f64,
    /// Also puts each terminal where it would have started, with no blackout.
    #[serde(default)]
    pub restart: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Obstruct {
    pub satellite: String,
    pub duration_s: f64,
}

/// Where the origin serves a video that a terminal has given it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Served {
    pub url: String,
}

/// The body of every response whose status is not 200.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Failure {
    pub error: String,
}

/// A session of someone's player, as the origin worked it out.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Observed {
    #[serde(flatten)]
    pub record: leo_policy::results::SessionRecord,
    #[serde(flatten)]
    pub remarks: Remarks,
}

/// The same, with what only a live session has.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ObservedSession {
    #[serde(flatten)]
    pub result: leo_policy::results::SessionResult,
    #[serde(flatten)]
    pub remarks: Remarks,
}

impl ObservedSession {
    pub fn new(result: leo_policy::results::SessionResult, remarks: Remarks) -> Self {
        Self { result, remarks }
    }
}

/// What the origin knows of a session besides its figures.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Remarks {
    /// Its path at the origin.
    pub manifest: String,
    /// How many chunks the whole video has.
    pub video_chunks: usize,
    /// The player's `User-Agent`, and its CMCD `sid`.
    pub agent: String,
    pub sid: Option<String>,
    /// How long the sound played over a frozen picture, which the player does not count as a stall.
    pub frozen_s: f64,
    /// Why the stall and the QoE are not known; empty if they are.
    pub unknown: Vec<leo_policy::estimator::Doubt>,
}

/// What terminals have asked of the origin.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Requests {
    /// Oldest first.
    pub requests: Vec<LoggedRequest>,
    /// How many earlier ones are no longer kept.
    pub forgotten: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct LoggedRequest {
    /// When it left the terminal, on the lab's clock.
    pub time_s: f64,
    pub terminal: usize,
    pub method: String,
    /// The path and the query.
    pub url: String,
    pub range: Option<String>,
    pub status: u16,
    /// The body's length, and how much of it the terminal has received.
    pub length: u64,
    pub bytes: u64,
    /// Until the last byte came, or the connection closed; `None` while it is under way.
    pub duration_s: Option<f64>,
    /// The one that carried the last byte.
    pub satellite: String,
    /// From the query or the headers, decoded.
    pub cmcd: Option<String>,
    /// `manifest`, `video` or `audio`; `None` if no manifest lists these bytes as a segment.
    pub kind: Option<String>,
}

/// What the origin serves.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Manifests {
    /// The likeliest first.
    pub paths: Vec<String>,
    /// Why it cannot recognise the segments of some.
    pub faults: Vec<String>,
}
