//! Delay and loss that differ between a link's two directions.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Channel, End, Result, Satellite, Series, Trace};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum OneWay {
    DownlinkDelayMs,
    UplinkDelayMs,
    DownlinkLoss,
    UplinkLoss,
}

impl OneWay {
    /// Each pair is the downlink's, and then the uplink's.
    pub const DELAYS: [Self; 2] = [Self::DownlinkDelayMs, Self::UplinkDelayMs];
    pub const LOSSES: [Self; 2] = [Self::DownlinkLoss, Self::UplinkLoss];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::DELAYS.into_iter().chain(Self::LOSSES)
    }

    /// The channel that counts wherever this one has no value.
    pub fn both_ways(self) -> Channel {
        if Self::DELAYS.contains(&self) { Channel::DelayMs } else { Channel::Loss }
    }

    /// The `<suffix>` of a `<satellite>:<suffix>` column.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::DownlinkDelayMs => "downlink_delay_ms",
            Self::UplinkDelayMs => "uplink_delay_ms",
            Self::DownlinkLoss => "downlink_loss",
            Self::UplinkLoss => "uplink_loss",
        }
    }
}

/// `series`, with `below`'s values wherever it has none.
pub(crate) fn or(series: &Series, below: &Series) -> Series {
    series.combine(below, |own, below| if own.is_nan() { below } else { own })
}

/// What goes with a [`Trace`] whose directions differ. In a loaded network, that trace's own delay is the mean of
/// the two, and its own loss is the downlink's.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Directions {
    /// The trace's, when these were last in step with it.
    duration_ns: u64,
    /// By satellite's id.
    series: BTreeMap<String, BTreeMap<OneWay, Series>>,
}

impl Directions {
    pub fn is_empty(&self) -> bool {
        self.series.values().all(BTreeMap::is_empty)
    }

    /// [`Trace::sha256`], with these too.
    pub fn sha256(&self, trace: &Trace) -> String {
        trace.sha256_with(|satellite| {
            self.of(satellite).map(|(which, series)| (which.suffix(), series)).collect()
        })
    }

    /// Those that a satellite has.
    pub fn of(&self, satellite: &Satellite) -> impl Iterator<Item = (OneWay, &Series)> + use<'_> {
        self.series.get(&satellite.id).into_iter().flatten().map(|(&which, series)| (which, series))
    }

    pub fn get(&self, satellite: &Satellite, which: OneWay) -> Option<&Series> {
        self.series.get(&satellite.id)?.get(&which)
    }

    /// A direction's values: its own, or else those of both.
    pub fn in_force(&self, satellite: &Satellite, which: OneWay) -> Series {
        let shared = satellite.channels.get(&which.both_ways()).cloned().unwrap_or_default();
        self.get(satellite, which).map_or(shared.clone(), |own| or(own, &shared))
    }

    /// `series` is for a trace that lasts `duration_ns`, as any others here must be.
    pub fn insert(&mut self, id: &str, which: OneWay, series: Series, duration_ns: u64) {
        self.duration_ns = duration_ns;
        self.series.entry(id.into()).or_default().insert(which, series);
    }

    pub(crate) fn remove(&mut self, which: &[OneWay]) {
        self.series.values_mut().for_each(|own| own.retain(|each, _| !which.contains(each)));
    }

    /// Follows a trace that has been cut or repeated.
    pub(crate) fn follow(&mut self, trace: &Trace) -> Result<()> {
        let period_ns = std::mem::replace(&mut self.duration_ns, trace.duration_ns);
        if period_ns != trace.duration_ns && trace.end != End::Hold {
            for series in self.series.values_mut().flat_map(BTreeMap::values_mut) {
                *series = crate::trace::repeat(series, period_ns, trace.duration_ns)?;
            }
        }
        Ok(())
    }

    /// Gives each direction all of its values, and `trace` the mean delay and the downlink's loss.
    /// `usual_ms` is the delay where nothing gives one.
    pub(crate) fn settle(&mut self, trace: &mut Trace, usual_ms: f64) {
        for satellite in &mut trace.satellites {
            for (pair, usual) in [(OneWay::DELAYS, usual_ms), (OneWay::LOSSES, 0.0)] {
                if pair.iter().all(|&which| self.get(satellite, which).is_none()) {
                    continue;
                }
                let [down, up] =
                    pair.map(|which| or(&self.in_force(satellite, which), &Series::constant(usual)));
                let mean = |down: f64, up: f64| (f64::midpoint(down, up) * 1e6).round() / 1e6;
                let shared = if pair == OneWay::DELAYS { down.combine(&up, mean) } else { down.clone() };
                satellite.channels.insert(pair[0].both_ways(), shared);
                self.insert(&satellite.id, pair[0], down, trace.duration_ns);
                self.insert(&satellite.id, pair[1], up, trace.duration_ns);
            }
        }
    }

    pub(crate) fn add_delay(&mut self, each_way_ms: f64) {
        for (which, series) in self.series.values_mut().flatten() {
            if OneWay::DELAYS.contains(which) {
                *series = series.map(|delay_ms| delay_ms + each_way_ms);
            }
        }
    }
}
