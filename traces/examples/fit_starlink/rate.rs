//! Fitting one direction's rate, and its spells.

use leo_traces::generate::starlink::{DishModel, Quantiles, RateModel, SpellModel};
use leo_traces::{Capacity, End, NS_PER_S};

use crate::Run;
use crate::numbers::{mean, median_change, quantile, quantiles, rounded, sorted};

/// The generator must match the median change over each of these.
const LAGS_S: [usize; 2] = [1, 15];
const PARTS: usize = 40;
const TRIAL_SLOTS: usize = 480;
/// A spell counts only the seconds that it fills to nine tenths, so it is this much longer than it is measured.
const UNSEEN_S: f64 = 0.8;
const OUTAGE_LENGTHS: usize = 4;

fn each_second(run: &Run, overhead: f64) -> Vec<f64> {
    let seconds = run.chunk_by(|a, b| a.time_s.floor() == b.time_s.floor());
    seconds.map(|rows| overhead * mean(&rows.iter().map(|row| row.value).collect::<Vec<_>>())).collect()
}

/// The run with NaN for each second of a spell, and for the first, in which the measuring program starts.
fn clear_seconds(run: &[f64], low_mbps: f64) -> Vec<f64> {
    (0..run.len()).map(|at| if at > 0 && run[at] >= low_mbps { run[at] } else { f64::NAN }).collect()
}

/// The seconds that each spell lasts, after the measuring program's first.
fn spell_lengths(run: &[f64], low_mbps: f64) -> Vec<f64> {
    let lows = run[1..].split(|&rate| rate >= low_mbps).filter(|lows| !lows.is_empty());
    lows.map(|lows| lows.len() as f64).collect()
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

/// The model of these rates that changes most nearly as `runs` do.
fn fit_changes(mbps: &Quantiles, runs: &[Vec<f64>]) -> RateModel {
    let changes = LAGS_S.map(|lag| median_change(runs, lag));
    let error = |model: &RateModel| -> f64 {
        let modelled = [modelled_seconds(model)];
        LAGS_S
            .iter()
            .zip(changes)
            .map(|(&lag, change)| (median_change(&modelled, lag) / change).ln().powi(2))
            .sum()
    };
    let mut trials = Vec::new();
    for within in 1..20 {
        for step in 1..15 {
            let (within_share, level_step) =
                (rounded((f64::from(within) / 20.0).powi(2)), f64::from(step) / 10.0);
            let model = RateModel { mbps: mbps.clone(), within_share, level_step };
            trials.push((error(&model), model));
        }
    }
    trials.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).expect("there are trials").1
}

pub fn fit_clear(runs: &[Vec<f64>]) -> RateModel {
    let rates: Vec<f64> = runs.iter().flatten().copied().filter(|rate| !rate.is_nan()).collect();
    let measured = quantiles(&rates, PARTS);
    // A second's mean lies nearer the middle than its steps do, so the steps are spread out by as much.
    let narrowed = quantiles(&modelled_seconds(&fit_changes(&measured, runs)), PARTS);
    let widened = measured.0.iter().zip(narrowed.0).map(|(wanted, got)| rounded(wanted * wanted / got));
    fit_changes(&Quantiles(sorted(&widened.collect::<Vec<_>>())), runs)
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
