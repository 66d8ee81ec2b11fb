//! Fitting the delay to round trips, whose times count from a whole minute.

use leo_traces::generate::starlink::{DelayModel, FIRST_BOUNDARY_NS, SLOT_NS};
use leo_traces::seconds;

use crate::numbers::{mean, median_change, quantile, quantiles, rounded};
use crate::{Row, Run};

/// A spike begins this long before its boundary, and is over within `SPIKE_S`.
const LEAD_S: f64 = 0.1;
const SPIKE_S: f64 = 0.3;
/// A slot with fewer probes had a gap in its record. In a sparse log, so had one with under half the usual number.
const LEAST_PROBES: f64 = 500.0;

struct Slot {
    floor_ms: f64,
    spread_ms: f64,
    spike_ms: f64,
    /// Each probe after the spike, above the floor, in units of the spread.
    jitter: Vec<f64>,
}

/// Slots since the one that began before the minute did, with a fraction.
fn place(row: &Row) -> f64 {
    (row.time_s + LEAD_S + seconds(SLOT_NS - FIRST_BOUNDARY_NS)) / seconds(SLOT_NS)
}

fn describe(rows: &[Row], least_probes: f64) -> Option<Slot> {
    let (mut spike, mut rest) = (Vec::new(), Vec::new());
    for row in rows {
        let part = if place(row).fract() * seconds(SLOT_NS) < SPIKE_S { &mut spike } else { &mut rest };
        part.push(row.value);
    }
    let peak_ms = spike.into_iter().reduce(f64::max).filter(|_| rest.len() as f64 >= least_probes)?;
    let (floor_ms, spread_ms) = (quantile(&rest, 0.05), quantile(&rest, 0.75) - quantile(&rest, 0.25));
    let jitter = rest.iter().map(|round_trip_ms| (round_trip_ms - floor_ms) / spread_ms).collect();
    Some(Slot { floor_ms, spread_ms, spike_ms: peak_ms - floor_ms, jitter })
}

fn slots(run: &Run) -> Vec<Slot> {
    let slots = || run.chunk_by(|a, b| place(a).floor() == place(b).floor());
    let usual = quantile(&slots().map(|rows| rows.len() as f64).collect::<Vec<_>>(), 0.5);
    slots().filter_map(|rows| describe(rows, LEAST_PROBES.min(usual / 2.0))).collect()
}

fn floor_step(runs: &[Vec<Slot>]) -> f64 {
    let floors = |run: &Vec<Slot>| run.iter().map(|slot| slot.floor_ms).collect();
    median_change(&runs.iter().map(floors).collect::<Vec<_>>(), 1)
}

/// The correlation of probes that are two apart, which is about 20 ms.
fn memory(jitter: &[f64]) -> f64 {
    let middle = mean(jitter);
    let product = |lag: usize| -> f64 {
        jitter.iter().zip(&jitter[lag..]).map(|(a, b)| (a - middle) * (b - middle)).sum()
    };
    product(2) / product(0)
}

pub fn fit(runs: &[Run]) -> DelayModel {
    let runs: Vec<Vec<Slot>> = runs.iter().map(slots).collect();
    let each = |figure: fn(&Slot) -> f64| runs.iter().flatten().map(figure).collect::<Vec<_>>();
    let jitter: Vec<f64> = runs.iter().flatten().flat_map(|slot| &slot.jitter).copied().collect();
    DelayModel {
        floor_ms: quantiles(&each(|slot| slot.floor_ms), 16),
        floor_step_ms: rounded(floor_step(&runs)),
        spread_ms: quantiles(&each(|slot| slot.spread_ms), 16),
        jitter: quantiles(&jitter, 100),
        jitter_memory: rounded(quantile(&each(|slot| memory(&slot.jitter)), 0.5)),
        spike_ms: quantiles(&each(|slot| slot.spike_ms), 16),
    }
}
