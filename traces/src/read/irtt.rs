//! The JSON of `irtt client -o`, as a trace of delay and loss.

use serde::Deserialize;

use super::probes::{self, Probe, Run};
use super::roles::Role;
use super::{Explanation, Network, checked, documents};
use crate::{Channel, Error, OneWay, Result, Series};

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
    /// `true_up` or `true_down` if the direction of a loss is known.
    lost: serde_json::Value,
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
            probes.push(Probe { sent_s, delay_ms, count: 1 });
        }
        Ok(Run { length_s: probes.last().map_or(0.0, |last| last.sent_s + interval_s), probes })
    }
}

/// Gives each direction its own delay, from each trip and the time at which it began.
fn split_delay<'a>(network: &mut Network, trips: impl Iterator<Item = (f64, &'a RoundTrip)>) {
    let both = |(sent_s, trip): (f64, &RoundTrip)| {
        Some((sent_s, [trip.delay.receive? / 1e6, trip.delay.send? / 1e6]))
    };
    let ways: Vec<(f64, [f64; 2])> = trips.filter_map(both).collect();
    let floors_ms = [0, 1].map(|way| ways.iter().map(|each| each.1[way]).fold(f64::INFINITY, f64::min));
    if ways.is_empty() {
        return;
    }
    // No packet arrives before it leaves, so the two clocks differ.
    let offset_ms =
        if floors_ms[0].min(floors_ms[1]) < 0.0 { (floors_ms[1] - floors_ms[0]) / 2.0 } else { 0.0 };
    network.notes.push(match offset_ms == 0.0 {
        true => "each direction has its own delay, which is right only if the two clocks agreed".into(),
        false => format!(
            "its clocks differed by about {:.1} ms, so took both directions to have one least delay",
            offset_ms.abs()
        ),
    });
    for (way, shift_ms) in [offset_ms, -offset_ms].into_iter().enumerate() {
        let delay_ms =
            |each: &(f64, [f64; 2])| (each.1[way] + shift_ms).clamp(0.0, *Channel::DelayMs.range().end());
        let steps = ways.iter().map(|each| (crate::nanos(each.0), delay_ms(each)));
        let series: Series = [(0, delay_ms(&ways[0]))].into_iter().chain(steps).collect();
        network.directions.insert("0", OneWay::DELAYS[way], series, network.trace.duration_ns);
    }
}

/// Shares the scattered loss between the directions as irtt saw it, if it could tell.
fn split_loss(network: &mut Network, trips: &[&RoundTrip]) {
    let counts =
        ["true_down", "true_up"].map(|word| trips.iter().filter(|trip| trip.lost == word).count() as f64);
    let each_way = network.trace.satellites[0].channels.get(&Channel::Loss);
    let Some(each_way) = each_way.filter(|_| counts != [0.0; 2]) else { return };
    for (which, count) in OneWay::LOSSES.into_iter().zip(counts) {
        let part = 2.0 * count / (counts[0] + counts[1]);
        let own = each_way.map(|loss| if loss < 1.0 { 1.0 - (1.0 - loss).powf(part) } else { loss });
        network.directions.insert("0", which, own, network.trace.duration_ns);
    }
}

pub(super) fn read(text: &str, explanation: &mut Explanation) -> Result<Network> {
    let (documents, is_cut_short) = documents::read::<Document>(text, CURE)?;
    let runs = documents.iter().map(|(line, document)| document.run().map_err(|error| error.at(*line)));
    let runs = runs.collect::<Result<Vec<_>>>()?;
    let mut network = probes::trace(&runs, "irtt")?;
    explanation.took("timestamps.client.send", Role::Time, "ns", "the format");
    explanation.took("delay.send and delay.receive", Role::Delay, "ns", "the format");
    let trips: Vec<&RoundTrip> = documents.iter().flat_map(|(_, document)| &document.round_trips).collect();
    split_delay(&mut network, probes::joined(&runs).map(|probe| probe.sent_s).zip(trips.iter().copied()));
    split_loss(&mut network, &trips);
    network.notes.extend(is_cut_short.then(|| documents::CUT_SHORT.into()));
    Ok(network)
}
