//! OpenNetLab's traces: for a direction, a JSON list of periods in ms and kbit/s.

use serde::Deserialize;

use super::roles::Role;
use super::{Explanation, Network, checked, checked_rate, checked_time};
use crate::{Channel, Error, OneWay, Result, Series};

const CURE: &str =
    "a trace_pattern is a list of duration and capacity, and perhaps rtt and a loss from 0 to 1";

#[derive(Deserialize)]
struct Period {
    duration: f64,
    capacity: f64,
    loss: Option<f64>,
    rtt: Option<f64>,
    jitter: Option<f64>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Direction {
    trace_pattern: Vec<Period>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Document {
    downlink: Direction,
    uplink: Direction,
}

#[derive(Default)]
struct Played {
    rates_mbps: Series,
    delays_ms: Series,
    losses: Series,
    length_ns: u64,
}

impl Played {
    fn add(&mut self, period: &Period) -> Result<()> {
        let length_ns = checked_time(period.duration / 1e3)?;
        if length_ns > 0 {
            let delay_ms = period.rtt.map(|rtt| checked(Channel::DelayMs, rtt / 2.0)).transpose()?;
            self.rates_mbps.push(self.length_ns, checked_rate(period.capacity / 1e3)?);
            self.delays_ms.push(self.length_ns, delay_ms.unwrap_or(f64::NAN));
            self.losses.push(self.length_ns, checked(Channel::Loss, period.loss.unwrap_or(0.0))?);
            self.length_ns = checked_time(crate::seconds(self.length_ns + length_ns))?;
        }
        Ok(())
    }

    fn of(direction: &Direction) -> Result<Self> {
        let mut played = Self::default();
        for (number, period) in (1..).zip(&direction.trace_pattern) {
            played
                .add(period)
                .map_err(|error| Error::new(format!("in period {number}, {}", error.cause), CURE))?;
        }
        Ok(played)
    }
}

/// One direction alone is the link's capacity. The published traces have only an uplink.
pub(super) fn read(text: &str, explanation: &mut Explanation) -> Result<Network> {
    let document: Document = serde_json::from_str(text).map_err(|error| Error::json(&error, CURE))?;
    let both = [Played::of(&document.downlink)?, Played::of(&document.uplink)?];
    let played: Vec<&Played> = both.iter().filter(|played| played.length_ns > 0).collect();
    let main = played.first().ok_or_else(|| Error::new("it has no period", CURE).at(1))?;
    let mut network = Network::single(main.rates_mbps.clone(), main.length_ns, "opennetlab");
    explanation.took("duration", Role::Time, "ms", "the format");
    explanation.took("capacity", Role::Downlink, "kbit/s", "the format");
    if main.delays_ms.mean(main.length_ns).is_some() {
        explanation.took("rtt", Role::RoundTrip, "ms", "the format");
        network.trace.satellites[0].channels.insert(Channel::DelayMs, main.delays_ms.clone());
    }
    if let Some(up) = played.get(1) {
        explanation.took("the uplink's capacity", Role::Uplink, "kbit/s", "the format");
        network.trace.attach(Channel::UplinkMbps, &up.rates_mbps, up.length_ns)?;
    }
    let duration_ns = network.trace.duration_ns;
    for (which, own) in
        OneWay::LOSSES.into_iter().zip(&played).filter(|(_, own)| own.losses.values() != [0.0])
    {
        explanation.took("loss", Role::Loss, "0 to 1, in its own direction", "the format");
        network.directions.insert(
            "0",
            which,
            crate::trace::repeat(&own.losses, own.length_ns, duration_ns)?,
            duration_ns,
        );
    }
    let mut periods = document.downlink.trace_pattern.iter().chain(&document.uplink.trace_pattern);
    if periods.any(|period| period.jitter.is_some_and(|jitter| jitter > 0.0)) {
        network.notes.push("left out its jitter; --jitter sets one".into());
    }
    Ok(network)
}
