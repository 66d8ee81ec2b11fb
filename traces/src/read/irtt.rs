//! The JSON of `irtt client -o`, as a trace of delay and loss.

use serde::Deserialize;

use super::probes::{self, Probe, Run};
use super::roles::Role;
use super::{Explanation, Network, checked, documents};
use crate::{Channel, Error, Result};

const CURE: &str = "give the JSON that `irtt client -o` writes";

/// All times are in nanoseconds.
#[derive(Deserialize, Default)]
#[serde(default)]
struct Delay {
    rtt: Option<f64>,
    send: Option<f64>,
    receive: Option<f64>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Clock {
    wall: Option<i64>,
    monotonic: Option<i64>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Client {
    send: Clock,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Timestamps {
    client: Client,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct RoundTrip {
    timestamps: Timestamps,
    delay: Delay,
}

#[derive(Deserialize)]
struct Document {
    #[serde(default)]
    config: serde_json::Value,
    round_trips: Vec<RoundTrip>,
}

impl RoundTrip {
    fn sent_ns(&self) -> Option<i64> {
        self.timestamps.client.send.monotonic.or(self.timestamps.client.send.wall)
    }

    /// The mean of the two directions, in which an offset between the clocks cancels.
    fn delay_ms(&self) -> Option<f64> {
        let Delay { rtt, send, receive } = self.delay;
        rtt.or_else(|| Some(send? + receive?)).map(|both_ns| both_ns / 2e6)
    }
}

impl Document {
    fn run(&self) -> Result<Run> {
        let trips = &self.round_trips;
        let (first_ns, last_ns) =
            (trips.first().and_then(RoundTrip::sent_ns), trips.last().and_then(RoundTrip::sent_ns));
        let mean_ns = first_ns
            .zip(last_ns)
            .map(|(first, last)| last.saturating_sub(first) as f64 / (trips.len() as f64 - 1.0));
        let interval_ns =
            self.config["params"]["interval"].as_f64().or(mean_ns).filter(|&interval| interval > 0.0);
        let interval_s =
            interval_ns.ok_or_else(|| Error::new("it gives no interval and no times", CURE))? / 1e9;
        let mut probes: Vec<Probe> = Vec::new();
        for trip in trips {
            let own_s =
                trip.sent_ns().zip(first_ns).map(|(own, first)| own.saturating_sub(first) as f64 / 1e9);
            let sent_s =
                probes.last().map_or(0.0, |last| own_s.unwrap_or(last.sent_s + interval_s).max(last.sent_s));
            let delay_ms = trip.delay_ms().map(|delay_ms| checked(Channel::DelayMs, delay_ms)).transpose()?;
            probes.push(Probe { sent_s, delay_ms });
        }
        Ok(Run { length_s: probes.last().map_or(0.0, |last| last.sent_s + interval_s), probes })
    }
}

pub(super) fn read(text: &str, explanation: &mut Explanation) -> Result<Network> {
    let (documents, is_cut_short) = documents::read::<Document>(text, CURE)?;
    let runs = documents.iter().map(|(line, document)| document.run().map_err(|error| error.at(*line)));
    let mut network = probes::trace(&runs.collect::<Result<Vec<_>>>()?, "irtt")?;
    explanation.took("timestamps.client.send", Role::Time, "ns", "the format");
    explanation.took("delay.send and delay.receive", Role::Delay, "ns", "the format");
    let trips = documents.iter().flat_map(|(_, document)| &document.round_trips);
    let ways: Vec<(f64, f64)> = trips.filter_map(|trip| trip.delay.send.zip(trip.delay.receive)).collect();
    if !ways.is_empty() {
        let mean_ms =
            |way: fn(&(f64, f64)) -> f64| ways.iter().map(way).sum::<f64>() / ways.len() as f64 / 1e6;
        let (up_ms, down_ms) = (mean_ms(|way| way.0), mean_ms(|way| way.1));
        network.notes.push(format!("the delay was {up_ms:.1} ms up and {down_ms:.1} ms down on average; a link has one delay, which is their mean"));
    }
    network.notes.extend(is_cut_short.then(|| documents::CUT_SHORT.into()));
    Ok(network)
}
