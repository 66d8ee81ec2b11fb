//! The page that `shell --out` writes: each direction's capacity, and the traffic under it.

use std::io::{Result, Write};

use plotters::prelude::*;

use super::figure::{COLOURS, FONT, GRID, span, svg};
use super::{escaped, figure};
use crate::traffic::{Interval, Traffic};

/// A longer record is drawn as means of several intervals.
const MOST_STEPS: usize = 1200;
const CAPACITY: RGBColor = RGBColor(150, 150, 150);

/// The corners of a line that holds each step's mean of `value`.
fn steps(intervals: &[Interval], value: fn(&Interval) -> f64) -> Vec<(f64, f64)> {
    let mut corners = Vec::new();
    for step in intervals.chunks(intervals.len().div_ceil(MOST_STEPS).max(1)) {
        let length_s: f64 = step.iter().map(|interval| interval.length_s).sum();
        let mean = step.iter().map(|interval| value(interval) * interval.length_s).sum::<f64>() / length_s;
        corners.extend([(step[0].start_s, mean), (step[0].start_s + length_s, mean)]);
    }
    corners
}

struct Panel {
    axis: &'static str,
    capacity: Vec<(f64, f64)>,
    traffic: Vec<(f64, f64)>,
}

fn draw(intervals: &[Interval]) -> Result<String> {
    let line = |value| steps(intervals, value);
    let panels = [
        Panel {
            axis: "down (Mbit/s)",
            capacity: line(|each| each.down_capacity_mbps),
            traffic: line(|each| each.down_mbps),
        },
        Panel {
            axis: "up (Mbit/s)",
            capacity: line(|each| each.up_capacity_mbps),
            traffic: line(|each| each.up_mbps),
        },
        Panel {
            axis: "dropped packets/s",
            capacity: Vec::new(),
            traffic: line(|each| each.dropped as f64 / each.length_s),
        },
    ];
    let time = span(panels[0].traffic.iter().map(|corner| corner.0));
    svg((860, 600), |area| {
        for (x, (colour, name)) in (70..).step_by(165).zip([(CAPACITY, "capacity"), (COLOURS[0], "traffic")])
        {
            area.draw(&Rectangle::new([(x, 8), (x + 12, 20)], colour.filled()))?;
            area.draw(&Text::new(name, (x + 18, 8), FONT))?;
        }
        for (place, panel) in area.margin(26, 0, 0, 0).split_evenly((3, 1)).iter().zip(&panels) {
            let height =
                span(panel.capacity.iter().chain(&panel.traffic).map(|corner| corner.1).chain([0.0, 1.0]));
            let mut builder = ChartBuilder::on(place);
            builder.margin(8).y_label_area_size(70).x_label_area_size(42);
            let mut chart = builder.build_cartesian_2d(time.clone(), height)?;
            let mut mesh = chart.configure_mesh();
            mesh.max_light_lines(0).bold_line_style(GRID).y_labels(5).label_style(FONT);
            mesh.x_desc("time (s)").y_desc(panel.axis).draw()?;
            chart.draw_series(LineSeries::new(panel.capacity.clone(), CAPACITY.stroke_width(4)))?;
            chart.draw_series(LineSeries::new(panel.traffic.clone(), COLOURS[0].stroke_width(2)))?;
        }
        Ok(())
    })
}

pub(crate) fn write(out: &mut dyn Write, traffic: &Traffic) -> Result<()> {
    let program = if traffic.command.is_empty() { "A shell".to_owned() } else { traffic.command.join(" ") };
    let [bytes, events] = traffic.summary().map(|line| escaped(&line));
    writeln!(out, "{}<p><code>{}</code></p>", include_str!("page.html"), escaped(&program))?;
    writeln!(out, "<p>{bytes}<br>{events}</p>")?;
    for warning in &traffic.warnings {
        writeln!(out, "<p class=\"warning\">{}</p>", escaped(warning))?;
    }
    figure(out, "link", &draw(&traffic.intervals)?)?;
    writeln!(
        out,
        "<h2>Method</h2><p>Rates and bytes are of IP packets, from leo-netem {}.</p>",
        traffic.version
    )?;
    if let Some(how) = &traffic.trace.modelled {
        writeln!(out, "<p>The trace is modelled. {}.</p>", escaped(how))?;
    }
    let settings = serde_json::to_string_pretty(&traffic.link)?;
    let lines: Vec<String> = settings.lines().map(escaped).collect();
    writeln!(
        out,
        "<p>The trace's SHA-256 is {}.</p><pre>{}</pre></html>",
        traffic.trace.sha256,
        lines.join("\n")
    )
}
