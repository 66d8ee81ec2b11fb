//! The statistics that the fits share.

use leo_traces::generate::starlink::Quantiles;

pub fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn sorted(values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    values
}

pub fn quantile(values: &[f64], share: f64) -> f64 {
    sorted(values)[(share * values.len() as f64) as usize]
}

pub fn quantiles(values: &[f64], parts: usize) -> Quantiles {
    let values = sorted(values);
    Quantiles((0..parts).map(|part| rounded(values[(2 * part + 1) * values.len() / (2 * parts)])).collect())
}

/// The median distance between values that are `lag` apart in a run. A value of NaN is left out.
pub fn median_change(runs: &[Vec<f64>], lag: usize) -> f64 {
    let pairs = runs.iter().flat_map(|run| run.iter().zip(run.iter().skip(lag)));
    let changes: Vec<f64> = pairs.map(|(a, b)| (a - b).abs()).filter(|change| !change.is_nan()).collect();
    quantile(&changes, 0.5)
}
