//! Each kind of link as a whole: its rates, each direction's delay and loss, and its queues.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{DelayModel, FIRST_BOUNDARY_NS, LossModel, Model, Profile, RateModel, SLOT_NS, link_settings};
use crate::generate::rounded;
use crate::link::{LinkSettings, Queue};
use crate::{Channel, Network, OneWay, Satellite, Series, Trace};

/// The parts count time from a boundary, and a trace starts within their first slot.
const LEAD_NS: u64 = SLOT_NS - FIRST_BOUNDARY_NS;
/// The uplink's part of a boundary's spike: 74 ms (Casparsen et al., arXiv 2601.08439) of the measured 86.
const SPIKE_UPWARD: f64 = 0.85;
/// A spike lies between these times around its boundary.
const SPIKE_NS: [u64; 2] = [60_000_000, 400_000_000];
/// On a drive, no ping of 9,234 was answered after longer than this.
const OUTAGE_HOLD: Duration = Duration::from_millis(500);
/// Linux's own limit, which a real server has too. With more, BBR overflows the queue whenever the rate falls.
const TCP_BUFFER_BYTES: u64 = 4 << 20;
/// Chosen so that BBR's loaded round trip and its retransmissions are those of the measured uploads.
const HOME_UPLINK_QUEUE_BYTES: u64 = 190_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LinkKind {
    /// A fixed dish with a clear sky.
    Home,
    /// A dish on a car, under trees and bridges.
    Driving,
    /// A fixed dish that reaches its ground station over laser links.
    Laser,
    Oneweb,
    /// A geostationary satellite, with no proxy.
    Geo,
}

impl From<Profile> for LinkKind {
    fn from(profile: Profile) -> Self {
        if profile == Profile::Home { Self::Home } else { Self::Driving }
    }
}

impl LinkKind {
    pub const ALL: &[Self] = &[Self::Home, Self::Driving, Self::Laser, Self::Oneweb, Self::Geo];

    /// The name of its sample.
    pub fn sample(self) -> &'static str {
        match self {
            Self::Home => "starlink-home",
            Self::Driving => "starlink-driving",
            Self::Laser => "starlink-laser",
            Self::Oneweb => "oneweb",
            Self::Geo => "geo",
        }
    }

    fn sources(self) -> &'static str {
        match self {
            Self::Home => {
                "both rates and the loss are fitted to a fixed dish in 2026; the delay to one in Victoria (Canada) in 2024"
            }
            Self::Driving => {
                "both rates and the loss are fitted to a drive through Maine in 2024; the delay to a fixed dish in Victoria (Canada) in 2024"
            }
            Self::Laser => {
                "the delay and the loss are fitted to pings through Lagos in 2023; the rates and the queues are assumed to be those of starlink-home"
            }
            Self::Oneweb => {
                "the delay is fitted to pings from Iowa; assumed: 100 Mbit/s down and 20 up; no loss; slots of 15 s"
            }
            Self::Geo => {
                "nothing is fitted; assumed from published figures: 50 Mbit/s down and 5 up; a round trip of 600 ms; no loss; no proxy"
            }
        }
    }

    fn settings(self) -> LinkSettings {
        let of_starlink = LinkSettings {
            outage_hold: Some(OUTAGE_HOLD),
            tcp_buffer: Some(TCP_BUFFER_BYTES),
            ..link_settings()
        };
        match self {
            Self::Home | Self::Laser => {
                LinkSettings { uplink_queue: Some(Queue::Bytes(HOME_UPLINK_QUEUE_BYTES)), ..of_starlink }
            }
            Self::Driving => of_starlink,
            Self::Oneweb | Self::Geo => LinkSettings::default(),
        }
    }
}

/// The parameters beside the [`Model`]'s. Losses are of the downlink, and then the uplink.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Paths {
    pub home_uplink: RateModel,
    pub home_loss: [LossModel; 2],
    pub driving_loss: [LossModel; 2],
    pub laser_loss: [LossModel; 2],
    pub laser_delay: DelayModel,
    pub oneweb_delay: DelayModel,
}

impl Paths {
    pub fn fitted() -> Self {
        serde_json::from_str(include_str!("paths.json")).expect("the fitting program wrote the file")
    }
}

/// The downlink's delay and the uplink's, from their mean. They differ only in the spikes.
fn split(mean_ms: &Series) -> [Series; 2] {
    let downward = |(start_ns, delay_ms): (u64, f64)| {
        let since_ns = (start_ns + LEAD_NS + SPIKE_NS[0]) % SLOT_NS;
        let before_ms = mean_ms.at(start_ns.saturating_sub(since_ns));
        let spike_ms =
            if since_ns < SPIKE_NS[0] + SPIKE_NS[1] { (delay_ms - before_ms).max(0.0) } else { 0.0 };
        (start_ns, rounded(delay_ms - (2.0 * SPIKE_UPWARD - 1.0) * spike_ms, 1))
    };
    let down_ms: Series = mean_ms.steps().map(downward).collect();
    let up_ms = mean_ms.combine(&down_ms, |mean_ms, down_ms| rounded(2.0 * mean_ms - down_ms, 1));
    [down_ms, up_ms]
}

fn steady(down_mbps: f64, up_mbps: f64, delay_ms: Series) -> Satellite {
    let mut satellite = Satellite::new("dish", Series::constant(down_mbps));
    satellite
        .channels
        .extend([(Channel::UplinkMbps, Series::constant(up_mbps)), (Channel::DelayMs, delay_ms)]);
    satellite
}

/// A link of one satellite, with its settings. With the same seed, a longer one begins as a shorter one does.
pub fn generate(kind: LinkKind, duration_ns: u64, seed: u64) -> Network {
    let (paths, slots) = (Paths::fitted(), (LEAD_NS + duration_ns).div_ceil(SLOT_NS) as usize);
    let cut = |series: Series| series.slice(LEAD_NS, LEAD_NS + duration_ns);
    let stream = |part: u64| crate::random(seed, 1000 * (kind as u64 + 1) + part);
    let dish = |profile| Model::fitted().generate(profile, duration_ns, seed).satellites.remove(0);
    let (mut satellite, losses) = match kind {
        LinkKind::Home => (dish(Profile::Home), Some(paths.home_loss)),
        LinkKind::Driving => (dish(Profile::Driving), Some(paths.driving_loss)),
        LinkKind::Laser => (dish(Profile::Home), Some(paths.laser_loss)),
        LinkKind::Oneweb => {
            (steady(100.0, 20.0, cut(paths.oneweb_delay.generate(slots, &mut stream(0)))), None)
        }
        LinkKind::Geo => (steady(50.0, 5.0, Series::constant(300.0)), None),
    };
    if kind == LinkKind::Laser {
        satellite.channels.insert(Channel::DelayMs, cut(paths.laser_delay.generate(slots, &mut stream(0))));
    }
    if matches!(kind, LinkKind::Home | LinkKind::Laser) {
        satellite
            .channels
            .insert(Channel::UplinkMbps, cut(paths.home_uplink.generate(slots, &mut stream(1))));
    }
    let mut network = Network::new(Trace::new(duration_ns, Vec::new()), "generated");
    if let Some([down, up]) = losses {
        let losses = [cut(down.generate(slots, &mut stream(2))), cut(up.generate(slots, &mut stream(3)))];
        for (which, series) in
            OneWay::all().zip(split(&satellite.channels[&Channel::DelayMs]).into_iter().chain(losses))
        {
            network.directions.insert(&satellite.id, which, series, duration_ns);
        }
    }
    network.trace.satellites.push(satellite);
    network.trace.modelled = Some(format!("{} (seed {seed}): {}", kind.sample(), kind.sources()));
    Network { trace_link: kind.settings(), ..network }
}
