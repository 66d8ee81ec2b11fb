//! The figures that tell Starlink from a constant pipe, from rows of a time and a value.

use std::collections::BTreeMap;
use std::path::Path;

pub type Rows = Vec<(f64, f64)>;

pub const OF_RATES: [&str; 7] =
    ["median", "p10", "p90", "change in 1 s", "change in 15 s", "share under a tenth", "its mean spell"];
pub const OF_ROUND_TRIPS: [&str; 6] =
    ["median", "p95", "p99", "spread in a slot", "step between slots", "spike at a boundary"];

/// Each CSV file in a folder.
pub fn read_runs(folder: &Path) -> Vec<Rows> {
    let row = |line: &str| {
        let (time, value) = line.split_once(',').unwrap();
        (time.parse().unwrap(), value.parse().unwrap())
    };
    let files =
        std::fs::read_dir(folder).unwrap().map(|entry| std::fs::read_to_string(entry.unwrap().path()));
    files.map(|text| text.unwrap().lines().skip(1).map(row).collect()).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

pub fn percentile(values: &[f64], percent: usize) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[values.len() * percent / 100]
}

/// The values, by the number that `key` gives their time.
fn grouped(rows: &Rows, key: impl Fn(f64) -> f64) -> BTreeMap<i64, Vec<f64>> {
    let mut groups = BTreeMap::<i64, Vec<f64>>::new();
    for &(time, value) in rows {
        groups.entry(key(time).floor() as i64).or_default().push(value);
    }
    groups
}

pub fn each_second(rows: &Rows) -> Vec<f64> {
    grouped(rows, |time| time).values().map(|second| mean(second)).collect()
}

pub fn of_rates(runs: &[Rows]) -> Vec<f64> {
    let runs: Vec<Vec<f64>> = runs.iter().map(each_second).collect();
    let all = runs.concat();
    let median = percentile(&all, 50);
    let change = |lag: usize| {
        let pairs = runs.iter().flat_map(|run| run.windows(lag + 1));
        percentile(&pairs.map(|pair| (pair[lag] - pair[0]).abs()).collect::<Vec<_>>(), 50) / median
    };
    let between_highs = runs.iter().flat_map(|run| run.split(|&rate| rate >= median / 10.0));
    let spells: Vec<f64> =
        between_highs.map(|lows| lows.len() as f64).filter(|&length| length > 0.0).collect();
    let share = spells.iter().sum::<f64>() / all.len() as f64;
    vec![
        median,
        percentile(&all, 10),
        percentile(&all, 90),
        change(1),
        change(15),
        share + 0.0,
        mean(&spells) + 0.0,
    ]
}

/// Where in 15 s the round trips are highest, to a tenth of a second.
pub fn boundary_s(rows: &Rows) -> f64 {
    let tenths = grouped(rows, |time| time % 15.0 * 10.0);
    *tenths.iter().max_by(|a, b| mean(a.1).total_cmp(&mean(b.1))).unwrap().0 as f64 / 10.0
}

pub fn of_round_trips(runs: &[Rows]) -> Vec<f64> {
    let (mut spreads, mut steps, mut spikes) = (Vec::new(), Vec::new(), Vec::new());
    for rows in runs {
        let boundary_s = boundary_s(rows);
        let slots: Vec<Vec<f64>> = grouped(rows, |time| (time - boundary_s) / 15.0).into_values().collect();
        let whole = &slots[1..slots.len() - 1];
        steps.extend(whole.windows(2).map(|pair| (percentile(&pair[0], 5) - percentile(&pair[1], 5)).abs()));
        for slot in whole {
            spreads.push(percentile(slot, 75) - percentile(slot, 25));
            let ends = slot.iter().take(20).chain(slot.iter().rev().take(20));
            spikes.push(ends.copied().fold(0.0, f64::max) - percentile(slot, 50));
        }
    }
    let all: Vec<f64> = runs.iter().flatten().map(|row| row.1).collect();
    let mut figures = [50, 95, 99].map(|percent| percentile(&all, percent)).to_vec();
    figures.extend([spreads, steps, spikes].map(|each| percentile(&each, 50)));
    figures
}

/// The probes in the output of `ping -D`, timed from when the first one left.
pub fn of_ping(output: &str) -> Rows {
    let probe = |line: &str| {
        let replied_s: f64 = line.strip_prefix('[')?.split(']').next()?.parse().ok()?;
        let round_trip_ms: f64 = line.split("time=").nth(1)?.split(' ').next()?.parse().ok()?;
        Some((replied_s - round_trip_ms / 1e3, round_trip_ms))
    };
    let probes: Rows = output.lines().filter_map(probe).collect();
    probes.iter().map(|&(sent_s, round_trip_ms)| (sent_s - probes[0].0, round_trip_ms)).collect()
}

/// The intervals of an iperf3 report, in Mbit/s.
pub fn of_iperf(report: &serde_json::Value) -> Rows {
    let sums = report["intervals"].as_array().unwrap().iter().map(|interval| &interval["sum"]);
    let whole = sums.filter(|sum| sum["seconds"].as_f64().unwrap() > 0.5);
    whole
        .map(|sum| (sum["start"].as_f64().unwrap().round(), sum["bits_per_second"].as_f64().unwrap() / 1e6))
        .collect()
}
