//! The figures that compare policies.

use std::io::Result;
use std::ops::Range;

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::figure::{Area, COLOURS, Drawn, FONT, GRID, label, span, svg};
use crate::comparison::Entry;
use crate::statistics::quantile;

const WIDTH: u32 = 860;
const CDF_POINTS: usize = 60;

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// A figure with a named row for each policy. Row n is centred on -n.
fn by_row(
    entries: &[Entry<'_>],
    axis: &str,
    range: Range<f64>,
    draw: impl FnOnce(&mut Chart<'_, '_>, &Area<'_>) -> Drawn,
) -> Result<String> {
    svg((WIDTH, 85 + 26 * entries.len() as u32), |area| {
        let left = range.start;
        let mut builder = ChartBuilder::on(area);
        builder.margin(12).margin_top(30).margin_left(270).x_label_area_size(42);
        let mut chart = builder.build_cartesian_2d(range, 0.5 - entries.len() as f64..0.5)?;
        chart
            .configure_mesh()
            .disable_y_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .label_style(FONT)
            .x_desc(axis)
            .draw()?;
        for (row, entry) in entries.iter().enumerate() {
            let (x, y) = chart.backend_coord(&(left, -(row as f64)));
            let style = TextStyle::from(FONT.into_font()).pos(Pos::new(HPos::Right, VPos::Center));
            area.draw(&Text::new(label(&entry.summary.policy), (x - 8, y), style))?;
        }
        draw(&mut chart, area)
    })
}

pub(super) fn boxes(entries: &[Entry<'_>]) -> Result<String> {
    let marks = |entry: &Entry<'_>| {
        let sorted = entry.sorted_qoe();
        [0.05, 0.25, 0.5, 0.75, 0.95].map(|share| quantile(&sorted, share))
    };
    let all: Vec<[f64; 5]> = entries.iter().map(marks).collect();
    let range = span(all.iter().flatten().copied().chain(entries.iter().map(|entry| entry.summary.qoe)));
    by_row(entries, "QoE of a session: 5%, quartiles, 95%; the dot is the mean", range, |chart, _| {
        for (row, (entry, &[low, first, median, third, high])) in entries.iter().zip(&all).enumerate() {
            let y = -(row as f64);
            chart.draw_series([PathElement::new([(low, y), (high, y)], BLACK)])?;
            chart
                .draw_series([Rectangle::new([(first, y - 0.32), (third, y + 0.32)], COLOURS[5].filled())])?;
            chart.draw_series([PathElement::new(
                [(median, y - 0.32), (median, y + 0.32)],
                BLACK.stroke_width(2),
            )])?;
            chart.draw_series([Circle::new((entry.summary.qoe, y), 3, COLOURS[1].filled())])?;
        }
        Ok(())
    })
}

pub(super) fn terms(entries: &[Entry<'_>]) -> Result<String> {
    let edges = |entry: &Entry<'_>| {
        let own = &entry.summary;
        let (both, live) = (own.stall_penalty + own.smoothness_penalty, entry.live.unwrap_or_default());
        [own.quality, 0.0, -own.stall_penalty, -both, -both - live.latency_penalty - live.speed_penalty]
    };
    by_row(entries, "mean QoE per chunk", span(entries.iter().flat_map(edges)), |chart, area| {
        let live = entries.iter().any(|entry| entry.live.is_some()).then_some("latency and speed");
        for (term, name) in
            ["quality", "rebuffer penalty", "smoothness penalty"].into_iter().chain(live).enumerate()
        {
            let (colour, x) = (COLOURS[[0, 1, 3, 2][term]].filled(), 160 + 170 * term as i32);
            let bar = |(row, entry)| {
                Rectangle::new(
                    [(edges(entry)[term], -(row as f64) - 0.32), (edges(entry)[term + 1], 0.32 - row as f64)],
                    colour,
                )
            };
            chart.draw_series(entries.iter().enumerate().map(bar))?;
            area.draw(&Rectangle::new([(x, 8), (x + 12, 20)], colour))?;
            area.draw(&Text::new(name, (x + 18, 8), FONT))?;
        }
        Ok(())
    })
}

pub(super) fn distribution(entries: &[Entry<'_>]) -> Result<String> {
    let sorted: Vec<Vec<f64>> = entries.iter().map(Entry::sorted_qoe).collect();
    svg((WIDTH, 340.max(40 + 20 * entries.len() as u32)), |area| {
        let mut builder = ChartBuilder::on(area);
        builder.margin(12).margin_right(290).x_label_area_size(42).y_label_area_size(55);
        let mut chart = builder.build_cartesian_2d(span(sorted.iter().flatten().copied()), 0.0..100.0)?;
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .bold_line_style(GRID)
            .label_style(FONT)
            .x_desc("QoE of a session")
            .y_desc("sessions at or below (%)")
            .draw()?;
        for (number, (entry, scores)) in entries.iter().zip(&sorted).enumerate() {
            // Colours come round again, each time on a thicker line.
            let style = COLOURS[number % COLOURS.len()].stroke_width(1 + 2 * (number / COLOURS.len()) as u32);
            let steps = scores.len().min(CDF_POINTS);
            let rise = |step: usize| {
                [step, step + 1].map(|top| {
                    (
                        scores[((step + 1) * scores.len()).div_ceil(steps) - 1],
                        100.0 * top as f64 / steps as f64,
                    )
                })
            };
            chart.draw_series(LineSeries::new((0..steps).flat_map(rise), style))?;
            let (x, y) = (WIDTH as i32 - 280, 16 + 20 * number as i32);
            area.draw(&PathElement::new([(x, y + 6), (x + 20, y + 6)], style))?;
            area.draw(&Text::new(label(&entry.summary.policy), (x + 26, y), FONT))?;
        }
        Ok(())
    })
}
