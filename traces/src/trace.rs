//! The trace type.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{Error, NS_PER_S, Result, Series, seconds};

/// 100 Gbit/s. The shaper's 64-bit arithmetic is exact up to here.
pub const MAX_RATE_MBPS: f64 = 100_000.0;
/// 31 days.
pub const MAX_DURATION_S: f64 = 31.0 * 86_400.0;
/// The most steps that repeating a series may make.
const MAX_REPEATED_STEPS: u64 = 20_000_000;
/// The most that repeating a whole trace to reach an obstruction may make.
const MAX_REACHING_STEPS: u64 = 4_000_000;
/// So many steps take 16 MB.
const CHEAP_STEPS: u64 = 1_000_000;

/// What a trace may say about a satellite besides its downlink capacity.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Channel {
    UplinkMbps,
    /// One way. [`crate::Directions`] may give each direction its own, as they may of the loss.
    DelayMs,
    /// The share of packets lost, from 0 to 1.
    Loss,
    ElevationDeg,
    AzimuthDeg,
    RangeKm,
    SnrDb,
    /// 0 clear, 1 cloud, 2 rain.
    Weather,
}

impl Channel {
    pub const ALL: [Self; 8] = [
        Self::UplinkMbps,
        Self::DelayMs,
        Self::Loss,
        Self::ElevationDeg,
        Self::AzimuthDeg,
        Self::RangeKm,
        Self::SnrDb,
        Self::Weather,
    ];

    /// The `<suffix>` of a `<satellite>:<suffix>` column.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::UplinkMbps => "uplink",
            Self::DelayMs => "delay_ms",
            Self::Loss => "loss",
            Self::ElevationDeg => "elevation",
            Self::AzimuthDeg => "azimuth",
            Self::RangeKm => "range_km",
            Self::SnrDb => "snr_db",
            Self::Weather => "weather",
        }
    }

    pub fn range(self) -> std::ops::RangeInclusive<f64> {
        match self {
            Self::UplinkMbps => 0.0..=MAX_RATE_MBPS,
            Self::DelayMs => 0.0..=10_000.0,
            Self::Loss => 0.0..=1.0,
            Self::ElevationDeg => -90.0..=90.0,
            Self::AzimuthDeg => -360.0..=360.0,
            Self::RangeKm => 0.0..=1e6,
            Self::SnrDb => -200.0..=200.0,
            Self::Weather => 0.0..=2.0,
        }
    }
}

/// What follows the last row.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum End {
    /// The trace starts again.
    #[default]
    Loop,
    /// The last row lasts for ever.
    Hold,
    /// Every satellite goes out of view for good.
    Stop,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Satellite {
    pub id: String,
    /// NaN is out of view; 0 is an outage.
    pub downlink_mbps: Series,
    pub channels: BTreeMap<Channel, Series>,
}

impl Satellite {
    pub fn new(id: impl Into<String>, downlink_mbps: Series) -> Self {
        Self { id: id.into(), downlink_mbps, channels: BTreeMap::new() }
    }

    /// The uplink capacity: the downlink's wherever the trace gives none.
    pub fn uplink_mbps(&self) -> Series {
        match self.channels.get(&Channel::UplinkMbps) {
            Some(uplink) => self
                .downlink_mbps
                .combine(uplink, |down, up| if down.is_nan() || up.is_nan() { down } else { up }),
            None => self.downlink_mbps.clone(),
        }
    }

    /// The mean of a channel up to `end_ns`, if it has a value.
    pub fn mean(&self, channel: Channel, end_ns: u64) -> Option<f64> {
        self.channels.get(&channel)?.mean(end_ns)
    }

    pub fn series(&self) -> impl Iterator<Item = &Series> {
        [&self.downlink_mbps].into_iter().chain(self.channels.values())
    }

    pub(crate) fn series_mut(&mut self) -> impl Iterator<Item = &mut Series> {
        [&mut self.downlink_mbps].into_iter().chain(self.channels.values_mut())
    }

    fn rates_mut(&mut self) -> impl Iterator<Item = &mut Series> {
        [&mut self.downlink_mbps].into_iter().chain(self.channels.get_mut(&Channel::UplinkMbps))
    }

    /// Makes an outage, in both directions, wherever `mask` is 1.
    pub fn black_out(&mut self, mask: &Series) {
        for rates in self.rates_mut() {
            *rates =
                rates.combine(mask, |rate, masked| if masked == 1.0 && !rate.is_nan() { 0.0 } else { rate });
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Trace {
    pub duration_ns: u64,
    pub satellites: Vec<Satellite>,
    pub end: End,
    /// For generated data, how it was modelled.
    pub modelled: Option<String>,
}

impl Trace {
    pub fn new(duration_ns: u64, satellites: Vec<Satellite>) -> Self {
        Self { duration_ns, satellites, end: End::Loop, modelled: None }
    }

    /// Satellites `0`, `1`, ... that are always in view at one rate.
    pub fn constant(satellites: usize, rate_mbps: f64) -> Self {
        let each =
            (0..satellites).map(|index| Satellite::new(index.to_string(), Series::constant(rate_mbps)));
        Self::new(NS_PER_S, each.collect())
    }

    pub fn duration_s(&self) -> f64 {
        seconds(self.duration_ns)
    }

    /// The index of the satellite called `id`.
    pub fn find(&self, id: &str) -> Result<usize> {
        self.satellites.iter().position(|satellite| satellite.id == id).ok_or_else(|| {
            let mut known: Vec<&str> =
                self.satellites.iter().take(12).map(|known| known.id.as_str()).collect();
            known.extend((self.satellites.len() > known.len()).then_some("..."));
            Error::new(format!("there is no satellite {id:?}"), format!("choose from {}", known.join(", ")))
        })
    }

    /// Where `time_s` of a lab's clock falls in the trace.
    pub fn position_ns(&self, time_s: f64) -> u64 {
        let time_ns = crate::nanos(time_s);
        match self.end {
            End::Loop => time_ns % self.duration_ns,
            End::Hold | End::Stop => time_ns.min(self.duration_ns - 1),
        }
    }

    pub fn channel_at(&self, satellite: usize, channel: Channel, time_s: f64) -> Option<f64> {
        let series = self.satellites[satellite].channels.get(&channel)?;
        Some(series.at(self.position_ns(time_s))).filter(|value| !value.is_nan())
    }

    /// Multiplies every rate, up and down.
    pub fn scale(&mut self, factor: f64) -> Result<()> {
        for rates in self.satellites.iter_mut().flat_map(Satellite::rates_mut) {
            *rates = rates.map(|rate| rate * factor);
            if rates.values().iter().any(|&rate| rate > MAX_RATE_MBPS) {
                let cause = format!("scaling by {factor} passes the limit of 100 Gbit/s");
                return Err(Error::new(cause, "use a smaller --scale"));
            }
        }
        Ok(())
    }

    /// Repeats the trace until it lasts `duration_ns`.
    pub fn unroll(&mut self, duration_ns: u64) -> Result<()> {
        let period_ns = self.duration_ns;
        for series in self.satellites.iter_mut().flat_map(Satellite::series_mut) {
            *series = repeat(series, period_ns, duration_ns)?;
        }
        self.duration_ns = duration_ns;
        Ok(())
    }

    /// The steps of all its series that are not constant.
    fn changes(&self) -> u64 {
        let series =
            self.satellites.iter().flat_map(|each| each.channels.values().chain([&each.downlink_mbps]));
        series.map(|series| series.len() as u64).filter(|&steps| steps > 1).sum()
    }

    /// How far it can be extended in little memory.
    pub(crate) fn cheap_extent_ns(&self) -> u64 {
        let laps = CHEAP_STEPS.checked_div(self.changes()).filter(|_| self.end == End::Loop);
        laps.map_or(u64::MAX, |laps| laps.max(1).saturating_mul(self.duration_ns))
    }

    /// [`Self::extend`], within a lower limit, for a time that the user has only named.
    pub(crate) fn reach(&mut self, time_ns: u64) -> Result<()> {
        if self.end == End::Loop {
            check_repetition(self.changes(), self.duration_ns, time_ns, MAX_REACHING_STEPS)?;
        }
        self.extend(time_ns)
    }

    /// Makes the trace last at least `duration_ns` without changing what a lab would see.
    pub fn extend(&mut self, duration_ns: u64) -> Result<()> {
        match self.end {
            _ if duration_ns <= self.duration_ns => {}
            End::Loop => self.unroll(duration_ns.next_multiple_of(self.duration_ns))?,
            End::Hold => self.duration_ns = duration_ns,
            End::Stop => {}
        }
        Ok(())
    }

    /// Gives every satellite `series`, looped over `period_ns`, as `channel`. The shorter of the
    /// trace and the series is repeated to the length of the longer.
    pub fn attach(&mut self, channel: Channel, series: &Series, period_ns: u64) -> Result<()> {
        if series.len() > 1 && self.end == End::Loop {
            self.extend(period_ns)?;
        }
        let series = repeat(series, period_ns, self.duration_ns)?;
        for satellite in &mut self.satellites {
            satellite.channels.insert(channel, series.clone());
        }
        Ok(())
    }

    /// The time-weighted `share` quantile of the downlink rates that pass `test`.
    pub fn rate_quantile(&self, share: f64, test: impl Fn(f64) -> bool) -> Option<f64> {
        let spans =
            self.satellites.iter().flat_map(|satellite| satellite.downlink_mbps.spans(self.duration_ns));
        let mut rates: Vec<(f64, u64)> = spans
            .filter(|span| !span.2.is_nan() && test(span.2))
            .map(|span| (span.2, span.1 - span.0))
            .collect();
        rates.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut left = share * rates.iter().map(|rate| rate.1 as f64).sum::<f64>();
        let found = rates.iter().find(|rate| {
            left -= rate.1 as f64;
            left < 0.0
        });
        found.or(rates.last()).map(|rate| rate.0)
    }

    /// SHA-256 of the content, in hex: equal traces have equal hashes, whatever file they came from.
    pub fn sha256(&self) -> String {
        self.sha256_with(|_| Vec::new())
    }

    /// The same, with `more` of each satellite's series and their names.
    pub(crate) fn sha256_with<'a>(
        &self,
        more: impl Fn(&Satellite) -> Vec<(&'static str, &'a Series)>,
    ) -> String {
        let mut hash = Sha256::new();
        hash.update(self.duration_ns.to_le_bytes());
        hash.update([self.end as u8]);
        for satellite in &self.satellites {
            hash.update((satellite.id.len() as u64).to_le_bytes());
            hash.update(&satellite.id);
            satellite.channels.keys().for_each(|channel| hash.update(channel.suffix()));
            satellite.series().for_each(|series| hash_series(&mut hash, series));
            for (suffix, series) in more(satellite) {
                hash.update(suffix);
                hash_series(&mut hash, series);
            }
        }
        format!("{:x}", hash.finalize())
    }
}

fn hash_series(hash: &mut Sha256, series: &Series) {
    hash.update((series.len() as u64).to_le_bytes());
    for (start, value) in series.steps() {
        hash.update(start.to_le_bytes());
        hash.update(if value.is_nan() { [0xff; 8] } else { (value + 0.0).to_le_bytes() });
    }
}

pub(crate) fn repeat(series: &Series, period_ns: u64, end_ns: u64) -> Result<Series> {
    check_repetition(series.len() as u64, period_ns, end_ns, MAX_REPEATED_STEPS)?;
    Ok(series.repeated(period_ns, end_ns))
}

/// Twice what a file has is never too much.
fn check_repetition(steps: u64, period_ns: u64, end_ns: u64, most: u64) -> Result<()> {
    if steps > 1 && end_ns.div_ceil(period_ns).saturating_mul(steps) > most.max(2 * steps) {
        let cause = format!("repeating the trace for {} s needs over {most} steps", seconds(end_ns));
        return Err(Error::new(cause, "use a shorter time or a coarser trace"));
    }
    Ok(())
}
