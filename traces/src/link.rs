//! How the links behave besides their capacity: delay, blackouts, queues and loss.

use std::time::Duration;

use rand::Rng;
use serde::{Deserialize, Deserializer, Serialize};

use crate::units::{self, field};
use crate::{Channel, End, Error, NS_PER_S, Result, Series, Trace};

const MAX_RTT: Duration = Duration::from_secs(20);
const MAX_BLACKOUT: Duration = Duration::from_secs(60);
pub const MAX_QUEUE_BYTES: u64 = 1 << 30;
const MIN_AUTO_QUEUE_BYTES: f64 = 64_000.0;
/// The size of a full IP packet.
pub const MTU_BYTES: u64 = 1500;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Queue {
    /// One bandwidth-delay product at the link's mean rate, and at least 64 kB.
    Auto,
    Bytes(u64),
    Packets(u64),
    /// As much as the link will carry in this time.
    Time(Duration),
}

impl Queue {
    /// Reads `64000`, `64kB`, `1500p`, `100ms` or `auto`.
    pub fn parse(text: &str) -> std::result::Result<Self, String> {
        let wrong =
            || format!("{text:?} is not a queue limit; write bytes (64kB), packets (1500p) or time (100ms)");
        if text == "auto" {
            return Ok(Self::Auto);
        }
        let (number, unit) = units::split(text).ok_or_else(wrong)?;
        let bytes = |factor: f64| Self::Bytes((number * factor) as u64);
        let queue = match unit.to_ascii_lowercase().as_str() {
            "" | "b" | "bytes" => bytes(1.0),
            "k" | "kb" => bytes(1e3),
            "m" | "mb" => bytes(1e6),
            "kib" => bytes(1024.0),
            "mib" => bytes(1_048_576.0),
            "p" | "pkt" | "pkts" | "packets" => Self::Packets(number as u64),
            _ => Self::Time(units::duration(text).map_err(|_| wrong())?),
        };
        let fits = match queue {
            Self::Auto => true,
            Self::Bytes(bytes) => (MTU_BYTES..=MAX_QUEUE_BYTES).contains(&bytes),
            Self::Packets(packets) => (1..=500_000).contains(&packets),
            Self::Time(time) => (Duration::from_millis(1)..=Duration::from_secs(60)).contains(&time),
        };
        let limits = "1500 bytes to 1 GiB, 1 to 500000 packets, or 1ms to 60s";
        if fits { Ok(queue) } else { Err(format!("a queue of {text:?} is outside the limits: {limits}")) }
    }

    /// The limit for full packets on a link whose mean rate is `mean_mbps`.
    pub fn typical_bytes(self, mean_mbps: f64, rtt: Duration) -> u64 {
        let carried = |time: Duration| mean_mbps * 125_000.0 * time.as_secs_f64();
        let bytes = match self {
            Self::Auto => carried(rtt).max(MIN_AUTO_QUEUE_BYTES) as u64,
            Self::Bytes(bytes) => bytes,
            Self::Packets(packets) => packets * MTU_BYTES,
            Self::Time(time) => carried(time) as u64,
        };
        bytes.min(MAX_QUEUE_BYTES)
    }
}

impl std::fmt::Display for Queue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Bytes(bytes) => write!(f, "{bytes}"),
            Self::Packets(packets) => write!(f, "{packets}p"),
            Self::Time(time) => write!(f, "{time:?}"),
        }
    }
}

/// Which packet a full queue drops.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DropFrom {
    /// The one that arrives.
    Tail,
    /// The one that has waited longest.
    Head,
}

/// How an active queue tells senders to slow down before it is full.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Aqm {
    /// RFC 8289.
    Codel,
    /// RFC 8033.
    Pie,
}

/// What happens to packets during a handoff's blackout.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BlackoutMode {
    Drop,
    Hold,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    #[default]
    Paper,
    Starlink,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Link {
    /// Used wherever the trace gives no delay.
    pub rtt: Duration,
    pub blackout: Duration,
    pub blackout_mode: BlackoutMode,
    pub queue: Queue,
    pub uplink_queue: Queue,
    pub drop: DropFrom,
    /// The mean number of packets lost in a row; 1 makes losses independent.
    pub loss_burst: f64,
    pub seed: u64,
}

impl Link {
    /// The settings as results record them, in the flags' own spelling.
    pub fn describe(&self) -> serde_json::Value {
        serde_json::json!({
            "rtt_s": self.rtt.as_secs_f64(),
            "blackout_s": self.blackout.as_secs_f64(),
            "blackout_mode": self.blackout_mode,
            "queue": self.queue.to_string(),
            "uplink_queue": self.uplink_queue.to_string(),
            "drop": self.drop,
            "loss_burst": self.loss_burst,
            "seed": self.seed,
        })
    }
}

impl Default for Link {
    fn default() -> Self {
        Preset::Paper.link()
    }
}

impl Preset {
    fn link(self) -> Link {
        let paper = Link {
            rtt: Duration::from_millis(80),
            blackout: Duration::from_millis(200),
            blackout_mode: BlackoutMode::Drop,
            queue: Queue::Auto,
            uplink_queue: Queue::Auto,
            drop: DropFrom::Tail,
            loss_burst: 1.0,
            seed: 0,
        };
        match self {
            Self::Paper => paper,
            Self::Starlink => Link {
                rtt: Duration::from_millis(40),
                blackout: Duration::from_millis(100),
                blackout_mode: BlackoutMode::Hold,
                queue: Queue::Packets(1500),
                drop: DropFrom::Head,
                ..paper
            },
        }
    }
}

/// Link settings as flags or a scenario's `[link]` table give them: whatever is unset falls through.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LinkOptions {
    pub preset: Option<Preset>,
    #[serde(deserialize_with = "field::duration")]
    pub rtt: Option<Duration>,
    #[serde(deserialize_with = "field::duration")]
    pub blackout: Option<Duration>,
    pub blackout_mode: Option<BlackoutMode>,
    #[serde(deserialize_with = "queue_field")]
    pub queue: Option<Queue>,
    #[serde(deserialize_with = "queue_field")]
    pub uplink_queue: Option<Queue>,
    pub drop: Option<DropFrom>,
    #[serde(deserialize_with = "field::share")]
    pub loss: Option<f64>,
    #[serde(deserialize_with = "field::positive")]
    pub loss_burst: Option<f64>,
    /// Whether every link falls silent for a moment each 15 s.
    pub reconfiguration: Option<bool>,
    pub end: Option<End>,
    pub seed: Option<u64>,
}

fn queue_field<'de, D: Deserializer<'de>>(input: D) -> std::result::Result<Option<Queue>, D::Error> {
    field::parsed(input, Queue::parse)
}

impl LinkOptions {
    /// These settings, with `other`'s wherever these are unset.
    pub fn or(self, other: Self) -> Self {
        Self {
            preset: self.preset.or(other.preset),
            rtt: self.rtt.or(other.rtt),
            blackout: self.blackout.or(other.blackout),
            blackout_mode: self.blackout_mode.or(other.blackout_mode),
            queue: self.queue.or(other.queue),
            uplink_queue: self.uplink_queue.or(other.uplink_queue),
            drop: self.drop.or(other.drop),
            loss: self.loss.or(other.loss),
            loss_burst: self.loss_burst.or(other.loss_burst),
            reconfiguration: self.reconfiguration.or(other.reconfiguration),
            end: self.end.or(other.end),
            seed: self.seed.or(other.seed),
        }
    }

    /// These settings over those that a trace brings, which are only defaults: a preset replaces all that
    /// a preset has, and a queue limit is for both directions.
    pub(crate) fn over_trace(self, brought: Self) -> Self {
        let LinkOptions { loss, loss_burst, end, seed, .. } = brought;
        self.or(match (self.preset, self.queue) {
            (Some(_), _) => Self { loss, loss_burst, end, seed, ..Self::default() },
            (None, Some(_)) => Self { uplink_queue: None, ..brought },
            (None, None) => brought,
        })
    }

    /// Fills the unset settings from the preset, and writes into `trace` those that vary with time.
    pub fn apply(self, trace: &mut Trace) -> Result<Link> {
        let preset = self.preset.unwrap_or_default();
        let base = preset.link();
        let link = Link {
            rtt: self.rtt.unwrap_or(base.rtt),
            blackout: self.blackout.unwrap_or(base.blackout),
            blackout_mode: self.blackout_mode.unwrap_or(base.blackout_mode),
            queue: self.queue.unwrap_or(base.queue),
            uplink_queue: self.uplink_queue.or(self.queue).unwrap_or(base.uplink_queue),
            drop: self.drop.unwrap_or(base.drop),
            loss_burst: self.loss_burst.unwrap_or(base.loss_burst),
            seed: self.seed.unwrap_or(base.seed),
        };
        for (name, time, limit) in
            [("round-trip time", link.rtt, MAX_RTT), ("blackout", link.blackout, MAX_BLACKOUT)]
        {
            if time > limit {
                let cause = format!("a {name} of {time:?} is over the limit of {limit:?}");
                return Err(Error::new(cause, "a bare number is seconds: write it like 80ms"));
            }
        }
        if !(1.0..=10_000.0).contains(&link.loss_burst) {
            return Err(Error::new("the loss burst is a mean number of packets", "give one from 1 to 10000"));
        }
        trace.end = self.end.unwrap_or(trace.end);
        if let Some(loss) = self.loss {
            for satellite in &mut trace.satellites {
                let series = satellite.channels.entry(Channel::Loss).or_default();
                *series =
                    series.combine(&Series::constant(loss), |own, all| if own.is_nan() { all } else { own });
            }
        }
        if self.reconfiguration.unwrap_or(preset == Preset::Starlink) {
            add_reconfiguration_gaps(trace, link.seed)?;
        }
        Ok(link)
    }
}

/// Adds Starlink's reconfiguration gap: an outage of 59 to 135 ms at 12 s, and every 15 s after.
fn add_reconfiguration_gaps(trace: &mut Trace, seed: u64) -> Result<()> {
    const PERIOD_NS: u64 = 15 * NS_PER_S;
    // Enough laps to vary the gaps and, where up to 15 more can do it, to keep the rhythm across the loop.
    let least = (120 * NS_PER_S).div_ceil(trace.duration_ns);
    let mut lengths = (least..least + 15).map(|laps| laps * trace.duration_ns);
    let in_rhythm = lengths.find(|length| length % PERIOD_NS == 0).filter(|_| trace.end == End::Loop);
    trace.extend(in_rhythm.unwrap_or(least * trace.duration_ns))?;

    let mut random = crate::random(seed, 15);
    let starts = (12 * NS_PER_S..trace.duration_ns.saturating_sub(NS_PER_S / 5)).step_by(PERIOD_NS as usize);
    let mask =
        Series::mask(starts.map(|start| (start, start + random.random_range(59..=135_u64) * 1_000_000)));
    trace.satellites.iter_mut().for_each(|satellite| satellite.black_out(&mask));
    Ok(())
}
