//! Sabre's network description: a JSON list of periods.

use serde::Deserialize;

use super::roles::Role;
use super::{Explanation, Network, checked, checked_rate, checked_time};
use crate::{Channel, Error, Result, Series};

#[derive(Deserialize)]
struct Written {
    duration_ms: f64,
    bandwidth_kbps: f64,
    latency_ms: Option<f64>,
}

/// Checked while parsing, so that an error has its line.
#[derive(Deserialize)]
#[serde(try_from = "Written")]
struct Period {
    duration_ns: u64,
    rate_mbps: f64,
    delay_ms: f64,
}

impl TryFrom<Written> for Period {
    type Error = String;

    fn try_from(written: Written) -> std::result::Result<Self, String> {
        let check = || -> Result<Self> {
            Ok(Self {
                duration_ns: checked_time(written.duration_ms / 1e3)?,
                rate_mbps: checked_rate(written.bandwidth_kbps / 1e3)?,
                // Sabre charges its latency once for each request, so it is a round trip.
                delay_ms: written
                    .latency_ms
                    .map_or(Ok(f64::NAN), |rtt| checked(Channel::DelayMs, rtt / 2.0))?,
            })
        };
        check().map_err(|error| error.cause)
    }
}

pub(super) fn read(text: &str, explanation: &mut Explanation) -> Result<Network> {
    const CURE: &str =
        "a Sabre network is a list of duration_ms, bandwidth_kbps and latency_ms, each 0 or more";
    let periods: Vec<Period> = serde_json::from_str(text).map_err(|error| Error::json(&error, CURE))?;
    if periods.is_empty() {
        return Err(Error::new("the list is empty", CURE).at(1));
    }
    let (mut rates, mut delays, mut time_ns) = (Series::default(), Series::default(), 0_u64);
    for period in periods.iter().filter(|period| period.duration_ns > 0) {
        rates.push(time_ns, period.rate_mbps);
        delays.push(time_ns, period.delay_ms);
        time_ns = time_ns.saturating_add(period.duration_ns);
    }
    let mut network = Network::single(rates, time_ns, "sabre");
    explanation.took("duration_ms", Role::Time, "ms", "the format");
    explanation.took("bandwidth_kbps", Role::Downlink, "kbit/s", "the format");
    if delays.mean(time_ns).is_some() {
        explanation.took("latency_ms", Role::RoundTrip, "ms", "the format");
        network.trace.satellites[0].channels.insert(Channel::DelayMs, delays);
    }
    Ok(network)
}
