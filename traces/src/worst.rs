//! A trace's worst stretches, and starting a lab just before one.

use std::str::FromStr;
use std::time::Duration;

use serde::Serialize;

use crate::summary::binned;
use crate::{Capacity, Channel, NS_PER_S, Satellite, Series, Trace, seconds, units};

/// A program has this long to start before the stretch.
const LEAD_NS: u64 = 3 * NS_PER_S;
const BIN_NS: u64 = NS_PER_S / 4;
/// A stretch is a time below the first of these parts of the median rate that the trace ever falls below.
const DEPTHS: [f64; 3] = [0.1, 0.5, 1.0];
/// Each is compared with every satellite, so only so many of the worst are tried.
const MOST_TRIED: usize = 10_000;

#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stretch {
    pub satellite: String,
    pub start_s: f64,
    pub length_s: f64,
    /// Of the downlink, less what it loses.
    pub mean_mbps: f64,
}

/// Each satellite's rate less its loss, in bins.
fn delivered(trace: &Trace) -> Trace {
    let kept = |satellite: &Satellite| {
        let losses = satellite.channels.get(&Channel::Loss).cloned().unwrap_or_default();
        Satellite::new(
            "",
            satellite.downlink_mbps.combine(&losses, |mbps, loss| mbps * (1.0 - loss.max(0.0))),
        )
    };
    let kept = Trace::new(trace.duration_ns, trace.satellites.iter().map(kept).collect());
    let smooth = (0..kept.satellites.len()).map(|index| Satellite::new("", binned(&kept, index, BIN_NS)));
    Trace::new(trace.duration_ns, smooth.collect())
}

/// The `most` worst, by length and depth. Only those count that a terminal would meet: their satellite was the fastest
/// just before.
pub fn stretches(trace: &Trace, most: usize) -> Vec<Stretch> {
    let smooth = delivered(trace);
    let median = smooth.rate_quantile(0.5, |mbps| mbps > 0.0).unwrap_or(1.0);
    let curves: Vec<Capacity> =
        (0..smooth.satellites.len()).map(|index| Capacity::downlink(&smooth, index)).collect();
    let rates = || smooth.satellites.iter().map(|satellite| &satellite.downlink_mbps);
    let below = |depth: f64| {
        let mut found = Vec::new();
        for (index, own) in rates().enumerate() {
            for (start_ns, end_ns) in own.stretches(trace.duration_ns, |mbps| mbps < depth * median) {
                let mean_mbps = curves[index].mean_mbps(seconds(start_ns), seconds(end_ns)).max(0.0);
                let harm = seconds(end_ns - start_ns) * (1.0 - mean_mbps / median).powi(2);
                found.push((harm, index, start_ns, end_ns, mean_mbps));
            }
        }
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let is_met = |own: &Series, at_ns: u64| {
            !own.at(at_ns).is_nan() && !rates().any(|other| other.at(at_ns) > own.at(at_ns))
        };
        let met = found
            .into_iter()
            .take(MOST_TRIED)
            .filter(|each| is_met(&smooth.satellites[each.1].downlink_mbps, each.2.saturating_sub(LEAD_NS)));
        let stretch = |(_, index, start_ns, end_ns, mean_mbps): (f64, usize, u64, u64, f64)| Stretch {
            satellite: trace.satellites[index].id.clone(),
            start_s: seconds(start_ns),
            length_s: seconds(end_ns - start_ns),
            mean_mbps,
        };
        met.take(most).map(stretch).collect::<Vec<_>>()
    };
    DEPTHS.into_iter().map(below).find(|found| !found.is_empty()).unwrap_or_default()
}

/// Where in its trace a lab begins: at a time, or `worst`.
#[derive(Debug, Clone, PartialEq)]
pub struct Start {
    text: String,
    time: Option<Duration>,
}

impl FromStr for Start {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let time = (text != "worst").then(|| units::duration(text)).transpose();
        Ok(Self { text: text.into(), time: time.map_err(|error| format!("{error}, or worst"))? })
    }
}

impl Start {
    /// As it was written.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// `None` for the worst stretch of a trace that is steady.
    pub fn time_s(&self, trace: &Trace) -> Option<f64> {
        let before_worst = || Some((stretches(trace, 1).first()?.start_s - seconds(LEAD_NS)).max(0.0));
        self.time.map(|time| time.as_secs_f64()).or_else(before_worst)
    }
}
