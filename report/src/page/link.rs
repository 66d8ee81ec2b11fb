//! The page of one link or several: rates, delay, queues and drops, with outages and handoffs marked.

use std::io::{Result, Write};
use std::ops::Range;

use leo_api::LinkInterval;
use plotters::prelude::*;

use super::figure::{COLOURS, FONT, GRID, span, svg};
use super::{escaped, figure};
use crate::link::LinkReport;

/// A longer record is drawn as means of several intervals.
const MOST_STEPS: usize = 1200;
const OFFERED: RGBColor = RGBColor(150, 150, 150);
const OUTAGE: RGBColor = RGBColor(250, 218, 200);
const HANDOFF: RGBColor = COLOURS[2];

type Figure = fn(&LinkInterval) -> Option<f64>;

/// Each panel's axis, what the link has of itself, and what the traffic made of it.
const PANELS: [(&str, Figure, Figure); 4] = [
    ("down (Mbit/s)", |each| Some(each.down_capacity_mbps), |each| Some(each.down_mbps)),
    ("up (Mbit/s)", |each| Some(each.up_capacity_mbps), |each| Some(each.up_mbps)),
    (
        "round trip (ms)",
        |each| each.rtt_ms,
        |each| Some(each.rtt_ms? + each.down_queue_ms? + each.up_queue_ms?),
    ),
    ("dropped packets/s", |_| None, |each| Some(each.dropped as f64 / each.length_s)),
];

fn groups(intervals: &[LinkInterval]) -> impl Iterator<Item = (Range<f64>, &[LinkInterval])> {
    intervals.chunks(intervals.len().div_ceil(MOST_STEPS).max(1)).map(|group| {
        (group[0].start_s..group[0].start_s + group.iter().map(|each| each.length_s).sum::<f64>(), group)
    })
}

/// The corners of a line that holds each step's mean.
fn steps(intervals: &[LinkInterval], value: Figure) -> Vec<(f64, f64)> {
    let corners = |(time, group): (Range<f64>, &[LinkInterval])| {
        let mean = group.iter().map(|each| Some(value(each)? * each.length_s)).sum::<Option<f64>>()?
            / (time.end - time.start);
        [time.start, time.end, mean]
            .iter()
            .all(|number| number.abs() < 1e12)
            .then_some([(time.start, mean), (time.end, mean)])
    };
    groups(intervals).filter_map(corners).flatten().collect()
}

/// The steps that have an outage, and those that have a handoff. An older record shows only the plain ones.
fn marks(intervals: &[LinkInterval]) -> [Vec<Range<f64>>; 2] {
    let (mut outages, mut handoffs, mut last) = (Vec::new(), Vec::new(), intervals.first());
    for (time, group) in groups(intervals).filter(|(time, _)| time.start.abs().max(time.end.abs()) < 1e12) {
        let is_out = |each: &LinkInterval| {
            each.outage_s.map_or(each.down_capacity_mbps == 0.0, |outage_s| outage_s > 0.0)
        };
        let has_moved = |each: &LinkInterval| {
            each.handoffs.map_or(last.is_some_and(|last| last.satellite != each.satellite), |count| count > 0)
        };
        outages.extend(group.iter().any(is_out).then(|| time.clone()));
        handoffs.extend(group.iter().any(has_moved).then_some(time));
        last = group.last();
    }
    [outages, handoffs]
}

/// The axes fit `all`, so that they can be compared.
fn draw(intervals: &[LinkInterval], all: &[(&str, &LinkReport)]) -> Result<String> {
    let corners =
        |value: Figure| all.iter().flat_map(move |(_, report)| steps(&report.history.intervals, value));
    let (time, [outages, handoffs]) = (span(corners(PANELS[0].2).map(|corner| corner.0)), marks(intervals));
    svg((if all.len() == 1 { 860 } else { 560 }, 720), |area| {
        let keys = [
            (OFFERED, "the link alone"),
            (COLOURS[0], "with traffic"),
            (OUTAGE, "outage"),
            (HANDOFF, "handoff"),
        ];
        for (x, (colour, name)) in (40..).step_by(130).zip(keys) {
            area.draw(&Rectangle::new([(x, 8), (x + 12, 20)], colour.filled()))?;
            area.draw(&Text::new(name, (x + 18, 8), FONT))?;
        }
        for (place, (axis, offered, used)) in
            area.margin(26, 0, 0, 0).split_evenly((PANELS.len(), 1)).iter().zip(PANELS)
        {
            let height = span(corners(offered).chain(corners(used)).map(|corner| corner.1).chain([0.0, 1.0]));
            let mut builder = ChartBuilder::on(place);
            builder.margin(8).y_label_area_size(70).x_label_area_size(42);
            let mut chart = builder.build_cartesian_2d(time.clone(), height.clone())?;
            chart.draw_series(outages.iter().map(|at| {
                Rectangle::new([(at.start, height.start), (at.end, height.end)], OUTAGE.filled())
            }))?;
            let mut mesh = chart.configure_mesh();
            mesh.max_light_lines(0).bold_line_style(GRID).y_labels(5).label_style(FONT);
            mesh.x_desc("time (s)").y_desc(axis).draw()?;
            let upright = |at_s: f64| {
                PathElement::new([(at_s, height.start), (at_s, height.end)], HANDOFF.stroke_width(2))
            };
            chart.draw_series(handoffs.iter().map(|at| upright(f64::midpoint(at.start, at.end))))?;
            chart.draw_series(LineSeries::new(steps(intervals, offered), OFFERED.stroke_width(4)))?;
            chart.draw_series(LineSeries::new(steps(intervals, used), COLOURS[0].stroke_width(2)))?;
        }
        Ok(())
    })
}

fn write_method(out: &mut dyn Write, report: &LinkReport) -> Result<()> {
    writeln!(
        out,
        "<p>From leo-netem {}. The trace's SHA-256 is {}.</p>",
        escaped(&report.version),
        escaped(&report.trace.sha256)
    )?;
    if let Some(how) = &report.trace.modelled {
        writeln!(out, "<p>The trace is modelled. {}.</p>", escaped(how))?;
    }
    if report.history.intervals.iter().any(|each| each.rtt_ms.is_none()) {
        writeln!(out, "<p>This record has no delay and no queues.</p>")?;
    }
    if report.history.skipped > 0 {
        writeln!(
            out,
            "<p>The lab had forgotten its first {} intervals. The totals include them.</p>",
            report.history.skipped
        )?;
    }
    let lines: Vec<String> =
        serde_json::to_string_pretty(&report.history.link)?.lines().map(escaped).collect();
    writeln!(out, "<pre>{}</pre>", lines.join("\n"))
}

/// Each report has a name, which may be empty.
pub fn write(out: &mut dyn Write, all: &[(&str, &LinkReport)]) -> Result<()> {
    writeln!(out, "{}<div style=\"display:flex;flex-wrap:wrap;gap:1em\">", include_str!("page.html"))?;
    for (name, report) in all {
        let [bytes, events] = report.summary().map(|line| escaped(&line));
        let heading = if name.is_empty() { String::new() } else { format!("<h2>{}</h2>", escaped(name)) };
        writeln!(
            out,
            "<section style=\"flex:1 1 24em;min-width:0\">{heading}<p><code>{}</code></p>",
            escaped(&report.command.join(" "))
        )?;
        writeln!(out, "<p>{bytes}<br>{events}</p>")?;
        for warning in &report.history.warnings {
            writeln!(out, "<p class=\"warning\">{}</p>", escaped(warning))?;
        }
        figure(out, "link", &draw(&report.history.intervals, all)?)?;
        write_method(out, report)?;
        writeln!(out, "</section>")?;
    }
    let method = "Rates and bytes are of IP packets. The round trip with traffic adds what both queues held at the end of each second.";
    writeln!(out, "</div><p>{method}</p></html>")
}
