//! A link's queue: how much it holds, and which packets it drops.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::units;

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
