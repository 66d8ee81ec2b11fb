//! The facts that `trace info` shows.

use serde::Serialize;

use crate::{Capacity, Channel, NS_PER_S, Series, Trace, seconds};

/// The paper's obstruction is a rate under the 25th percentile for over this long.
const OBSTRUCTION_NS: u64 = 10 * NS_PER_S;

#[derive(Debug, Serialize)]
pub struct Summary {
    pub duration_s: f64,
    pub sha256: String,
    pub modelled: Option<String>,
    /// The 25th percentile of every satellite's one-second means while in view.
    pub obstruction_below_mbps: f64,
    pub satellites: Vec<SatelliteSummary>,
}

#[derive(Debug, Serialize)]
pub struct SatelliteSummary {
    pub id: String,
    /// Over the time in view; 0 if there is none.
    pub mean_mbps: f64,
    pub in_view_s: f64,
    pub passes: usize,
    pub longest_outage_s: f64,
    pub obstructions: Vec<Window>,
    pub mean_uplink_mbps: Option<f64>,
    pub mean_delay_ms: Option<f64>,
    pub channels: Vec<&'static str>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Window {
    pub start_s: f64,
    pub end_s: f64,
}

/// A satellite's mean rate in each `bin_ns`, with no value for a bin whose middle is out of view.
pub fn binned(trace: &Trace, satellite: usize, bin_ns: u64) -> Series {
    let curve = Capacity::downlink(trace, satellite);
    let mean = |start: u64| {
        let (from, to) = (seconds(start), seconds((start + bin_ns).min(trace.duration_ns)));
        let pass = curve.pass((from + to) / 2.0);
        // Rounding keeps a steady rate steady.
        pass.map_or(f64::NAN, |(rise, set)| {
            (curve.mean_mbps(from.max(rise), to.min(set)) * 1e6).round() / 1e6
        })
    };
    // Only a bin that holds a change, or follows one, can differ from the bin before it.
    let changes =
        trace.satellites[satellite].downlink_mbps.starts_ns().iter().map(|start| start / bin_ns * bin_ns);
    let mut bins: Vec<u64> = changes.collect();
    bins.dedup();
    let mut bins: Vec<u64> = bins.into_iter().flat_map(|bin| [bin, bin + bin_ns]).collect();
    bins.dedup();
    bins.into_iter().filter(|&bin| bin < trace.duration_ns).map(|bin| (bin, mean(bin))).collect()
}

impl Summary {
    pub fn of(trace: &Trace) -> Self {
        let end = trace.duration_ns;
        let each_second = (0..trace.satellites.len())
            .map(|index| crate::Satellite::new("", binned(trace, index, NS_PER_S)));
        let each_second = Trace::new(end, each_second.collect());
        let threshold = each_second.rate_quantile(0.25, |_| true).unwrap_or(0.0);
        let satellites = trace.satellites.iter().zip(&each_second.satellites).map(|(satellite, smooth)| {
            let rates = &satellite.downlink_mbps;
            let passes = rates.stretches(end, |rate| !rate.is_nan());
            let outages = rates.stretches(end, |rate| rate == 0.0);
            let low = smooth.downlink_mbps.stretches(end, |rate| rate < threshold || rate == 0.0);
            let mean_of = |channel| satellite.mean(channel, end);
            SatelliteSummary {
                id: satellite.id.clone(),
                mean_mbps: rates.mean(end).unwrap_or(0.0),
                in_view_s: seconds(passes.iter().map(|(rise, set)| set - rise).sum()),
                passes: passes.len(),
                longest_outage_s: seconds(outages.iter().map(|(start, end)| end - start).max().unwrap_or(0)),
                obstructions: (low.into_iter().filter(|(start, end)| end - start > OBSTRUCTION_NS))
                    .map(|(start, end)| Window { start_s: seconds(start), end_s: seconds(end) })
                    .collect(),
                mean_uplink_mbps: mean_of(Channel::UplinkMbps),
                mean_delay_ms: mean_of(Channel::DelayMs),
                channels: satellite.channels.keys().map(|channel| channel.suffix()).collect(),
            }
        });
        Self {
            duration_s: trace.duration_s(),
            sha256: trace.sha256(),
            modelled: trace.modelled.clone(),
            obstruction_below_mbps: threshold,
            satellites: satellites.collect(),
        }
    }
}
