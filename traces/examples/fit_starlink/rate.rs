//! Fitting one direction's rate, and its spells.

use leo_traces::generate::starlink::{DishModel, RateModel, SpellModel};
use leo_traces::{Capacity, End, NS_PER_S};

use crate::Run;
use crate::numbers::{closest, mean, median_change, quantile, quantiles, rounded, sorted, twentieths};

const TRIAL_SLOTS: usize = 480;
/// A spell counts only the seconds that it fills to nine tenths, so it is this much longer than it is measured.
const UNSEEN_S: f64 = 0.8;
const OUTAGE_LENGTHS: usize = 6;

fn each_second(run: &Run, overhead: f64) -> Vec<f64> {
    let seconds = run.chunk_by(|a, b| a.time_s.floor() == b.time_s.floor());
    seconds.map(|rows| overhead * mean(&rows.iter().map(|row| row.value).collect::<Vec<_>>())).collect()
}

/// The run with NaN for each second that a spell, or the measuring program's start, has touched.
fn clear_seconds(run: &[f64], low_mbps: f64) -> Vec<f64> {
    let is_clear =
        |at: usize| at > 0 && run[at - 1..run.len().min(at + 2)].iter().all(|&rate| rate >= low_mbps);
    (0..run.len()).map(|at| if is_clear(at) { run[at] } else { f64::NAN }).collect()
}

/// The seconds that each spell lasts. One that begins a run is the measuring program's.
fn spell_lengths(run: &[f64], low_mbps: f64) -> Vec<f64> {
    let stretches = run.chunk_by(|a, b| (*a < low_mbps) == (*b < low_mbps)).skip(1);
    stretches.filter(|stretch| stretch[0] < low_mbps).map(|stretch| stretch.len() as f64).collect()
}

/// Its lengths are the means of equal parts of those measured, so their own mean is the measured one.
fn fit_spells(lengths_s: &[f64], parts: usize, measured_s: f64) -> SpellModel {
    let (lengths_s, parts) = (sorted(lengths_s), parts.min(lengths_s.len()));
    let repeated: Vec<f64> = lengths_s.iter().flat_map(|&length_s| vec![length_s; parts]).collect();
    let count = lengths_s.len().max(1);
    SpellModel {
        every_s: rounded(measured_s / count as f64),
        lengths_s: repeated.chunks(count).map(|part| rounded(mean(part) + UNSEEN_S)).collect(),
    }
}

fn modelled_seconds(model: &RateModel) -> Vec<f64> {
    let (rates, length_s) =
        (model.generate(TRIAL_SLOTS, &mut leo_traces::random(0, 0)), TRIAL_SLOTS as u32 * 15);
    let curve = Capacity::new(&rates, u64::from(length_s) * NS_PER_S, End::Stop);
    (0..length_s).map(|second| curve.mean_mbps(second.into(), f64::from(second + 1))).collect()
}

fn fit_clear(runs: &[Vec<f64>]) -> RateModel {
    let rates: Vec<f64> = runs.iter().flatten().copied().filter(|rate| !rate.is_nan()).collect();
    let (mbps, mut candidates) = (quantiles(&rates, 40), Vec::new());
    for within_share in twentieths() {
        candidates.extend(twentieths().map(|slot_memory| RateModel {
            mbps: mbps.clone(),
            within_share,
            slot_memory,
        }));
    }
    closest(candidates.into_iter(), |model| {
        let modelled = [modelled_seconds(model)];
        let error = |lag: usize| (median_change(&modelled, lag) / median_change(runs, lag)).ln().powi(2);
        error(1) + error(15)
    })
}

/// `overhead` turns the measured payload into IP bytes.
pub fn fit(runs: &[Run], overhead: f64) -> DishModel {
    let runs: Vec<Vec<f64>> = runs.iter().map(|run| each_second(run, overhead)).collect();
    let all = runs.concat();
    let (low_mbps, measured_s) = (quantile(&all, 0.5) / 10.0, all.len() as f64);
    let spells = runs.iter().flat_map(|run| spell_lengths(run, low_mbps));
    let (fades, outages): (Vec<f64>, Vec<f64>) = spells.partition(|&length_s| length_s == 1.0);
    DishModel {
        downlink: fit_clear(&runs.iter().map(|run| clear_seconds(run, low_mbps)).collect::<Vec<_>>()),
        fades: fit_spells(&fades, 1, measured_s),
        outages: fit_spells(&outages, OUTAGE_LENGTHS, measured_s),
    }
}
