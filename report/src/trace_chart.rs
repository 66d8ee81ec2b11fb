//! A trace's summary and a small chart of it, for a terminal.

use leo_traces::read::Explanation;
use leo_traces::summary::{SatelliteSummary, Summary};
use leo_traces::worst::Stretch;
use leo_traces::{Capacity, Channel, Network, OneWay, Trace};

use crate::statistics::grouped;
use crate::table::{aligned, printable};

const WIDTH: usize = 60;
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// The mean rate in each of the chart's columns; `None` where the satellite is out of view.
fn columns(trace: &Trace, satellite: usize) -> Vec<Option<f64>> {
    let (curve, column_s) = (Capacity::downlink(trace, satellite), trace.duration_s() / WIDTH as f64);
    let mean = |from_s: f64| {
        (curve.next_in_view(from_s) < from_s + column_s).then(|| curve.mean_mbps(from_s, from_s + column_s))
    };
    (0..WIDTH).map(|column| mean(column as f64 * column_s)).collect()
}

pub fn describe(format: &str, trace: &Trace, summary: &Summary) -> String {
    let mut text = format!(
        "format      {format}\nduration    {} s\nsatellites  {}\n",
        (summary.duration_s * 1e3).round() / 1e3,
        summary.satellites.len()
    );
    text.extend(summary.modelled.iter().map(|how| format!("modelled    {}\n", printable(how))));
    let optional = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.2}"));
    let row = |satellite: &SatelliteSummary| {
        [
            satellite.id.clone(),
            format!("{:.3}", satellite.mean_mbps),
            optional(satellite.mean_uplink_mbps),
            optional(satellite.mean_delay_ms),
            satellite.passes.to_string(),
            format!("{:.3}", satellite.longest_outage_s),
            satellite.obstructions.len().to_string(),
        ]
    };
    let header =
        ["satellite", "mean Mbit/s", "uplink", "delay ms", "passes", "longest outage s", "obstructions"];
    text += &format!("\n{}", aligned(header, summary.satellites.iter().map(row)));
    text += &format!(
        "an obstruction is over 10 s below the 25th percentile, {:.3} Mbit/s\n\n",
        summary.obstruction_below_mbps
    );

    let all: Vec<Vec<Option<f64>>> =
        (0..trace.satellites.len()).map(|satellite| columns(trace, satellite)).collect();
    let top_mbps = all.iter().flatten().flatten().fold(0.0, |top: f64, &rate| top.max(rate));
    let bar = |rate: &Option<f64>| match *rate {
        None => ' ',
        Some(rate) if rate < 1e-9 => 'x',
        Some(rate) => BARS[((rate / top_mbps * BARS.len() as f64 - 1e-6) as usize).min(BARS.len() - 1)],
    };
    for (satellite, rates) in trace.satellites.iter().zip(&all) {
        text +=
            &format!("{:<16.16} |{}|\n", printable(&satellite.id), rates.iter().map(bar).collect::<String>());
    }
    text + &format!("█ is {top_mbps:.3} Mbit/s, x is an outage, and a blank is out of view\n")
}

/// Each direction's mean delay and loss, for the satellites that lose packets or whose directions differ.
pub fn directions(network: &Network) -> String {
    let has_any = |satellite: &&leo_traces::Satellite| {
        satellite.channels.contains_key(&Channel::Loss) || network.directions.of(satellite).next().is_some()
    };
    let row = |satellite: &leo_traces::Satellite| {
        let mean = |which, unit: f64| {
            let mean = network.directions.in_force(satellite, which).mean(network.trace.duration_ns);
            mean.map_or("-".into(), |mean| format!("{:.3}", mean * unit))
        };
        let ([down_ms, up_ms], [down, up]) =
            (OneWay::DELAYS.map(|way| mean(way, 1.0)), OneWay::LOSSES.map(|way| mean(way, 100.0)));
        [satellite.id.clone(), down_ms, up_ms, down, up]
    };
    let rows: Vec<_> = network.trace.satellites.iter().filter(has_any).map(row).collect();
    let header = ["satellite", "delay down ms", "up ms", "loss down %", "up %"];
    if rows.is_empty() { String::new() } else { format!("\n{}", aligned(header, rows)) }
}

pub fn worst(stretches: &[Stretch]) -> String {
    let row = |each: &Stretch| {
        [
            each.satellite.clone(),
            format!("{:.2}", each.start_s),
            format!("{:.2}", each.length_s),
            format!("{:.3}", each.mean_mbps),
        ]
    };
    let table = aligned(["worst stretches", "start s", "length s", "mean Mbit/s"], stretches.iter().map(row));
    if stretches.is_empty() { String::new() } else { format!("\n{table}") }
}

/// A few names, and how many more there are.
fn listed<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    const SHOWN: usize = 6;
    let more =
        names.len().checked_sub(SHOWN + 1).map_or(String::new(), |more| format!(" and {} more", more + 1));
    names
        .take(SHOWN)
        .map(|name| if name.is_empty() { "(unnamed)" } else { name })
        .collect::<Vec<_>>()
        .join(", ")
        + &more
}

/// Which column was taken for what and why, what was left out, and the time in gaps.
pub fn explain(explanation: &Explanation) -> String {
    let mut lines = Vec::new();
    for (_, alike) in grouped(&explanation.columns, |taken| (taken.role, &taken.unit, &taken.why)) {
        let unit = if alike[0].unit.is_empty() { String::new() } else { format!(", {}", alike[0].unit) };
        let names = listed(alike.iter().map(|taken| &taken.column));
        lines.push(format!("{:<14}{names}{unit} ({})", alike[0].role, alike[0].why));
    }
    for (why, alike) in grouped(&explanation.left_out, |left| left.why) {
        lines.push(format!("{:<14}{} ({why})", "left out", listed(alike.iter().map(|left| &left.column))));
    }
    if lines.is_empty() {
        return String::new();
    }
    lines.push(match explanation.gaps {
        0 => format!("{:<14}none", "gaps"),
        count => format!("{:<14}{count}, of {:.3} s in all", "gaps", explanation.gaps_s),
    });
    lines.iter().fold("\n".into(), |text, line| text + &printable(line) + "\n")
}
