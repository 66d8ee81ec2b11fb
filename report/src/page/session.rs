//! One session over time: the sky, the bitrate, the buffer, and a live one's latency.

use leo_policy::results::{ChunkRecord, SessionResult};
use plotters::prelude::*;

use super::figure::{COLOURS, FONT, GRID, label, span, svg};
use crate::results::Capacities;

/// A longer session is drawn up to here.
pub(super) const MOST_CHUNKS: usize = 600;
const FAINT: RGBColor = RGBColor(190, 190, 190);

fn end_s(chunk: &ChunkRecord) -> f64 {
    chunk.start_s + chunk.download_s
}

/// A satellite's capacity from `from_s` to `to_s`, as a line for each stretch in view.
fn lines(sky: &Capacities, rates: &[Option<f32>], from_s: f64, to_s: f64) -> Vec<Vec<(f64, f64)>> {
    let mut lines = vec![Vec::new()];
    for (step, rate) in rates.iter().enumerate() {
        let (start_s, stop_s) =
            ((step as f64 * sky.step_s).max(from_s), ((step + 1) as f64 * sky.step_s).min(to_s));
        match (rate, lines.last_mut()) {
            (Some(rate), Some(line)) if start_s < stop_s => {
                line.extend([(start_s, f64::from(*rate)), (stop_s, f64::from(*rate))])
            }
            (_, Some(line)) if line.is_empty() => {}
            _ => lines.push(Vec::new()),
        }
    }
    lines.retain(|line| !line.is_empty());
    lines
}

/// `session` has chunks.
pub(super) fn draw(session: &SessionResult, sky: Option<&Capacities>) -> std::io::Result<String> {
    let chunks = &session.chunks[..session.chunks.len().min(MOST_CHUNKS)];
    let time = span(chunks.iter().flat_map(|chunk| [chunk.start_s, end_s(chunk)]));
    let handoffs: Vec<_> = session
        .handoff_log
        .iter()
        .filter(|handoff| time.contains(&handoff.time_s))
        .take(MOST_CHUNKS)
        .collect();
    let satellites = sky.map_or(&[][..], |sky| &sky.satellites);
    let part = |rates, from_s, to_s| sky.map_or(Vec::new(), |sky| lines(sky, rates, from_s, to_s));
    let all: Vec<_> =
        satellites.iter().flat_map(|satellite| part(&satellite.1, time.start, time.end)).collect();
    let pace = |chunk: &ChunkRecord| {
        ((chunk.start_s + end_s(chunk)) / 2.0, chunk.bytes as f64 * 8e-6 / chunk.download_s.max(1e-6))
    };
    let bitrate = |chunk: &ChunkRecord| {
        [chunk.start_s, end_s(chunk)].map(|time_s| (time_s, f64::from(chunk.bitrate_kbps) / 1e3))
    };
    let mut buffer = vec![(chunks[0].start_s, 0.0)];
    for chunk in chunks {
        let (then_s, held_s) = buffer[buffer.len() - 1];
        if session.live.is_some() {
            // Its buffer fills a part at a time, and is known only as each chunk ends.
            buffer.push((end_s(chunk), chunk.buffer_s));
            continue;
        }
        let left_s = (held_s - (end_s(chunk) - then_s)).max(0.0);
        buffer.extend([
            ((then_s + held_s).min(end_s(chunk)), left_s),
            (end_s(chunk), left_s),
            (end_s(chunk), chunk.buffer_s),
        ]);
    }
    let rates: Vec<_> = all.iter().flatten().copied().chain(chunks.iter().map(pace)).collect();
    let mut panels = vec![
        ("capacity (Mbit/s)", rates),
        ("bitrate (Mbit/s)", chunks.iter().flat_map(bitrate).collect()),
        ("buffer (s)", buffer),
    ];
    if let Some(live) = &session.live {
        let each = chunks.iter().zip(&live.live_chunks);
        panels.push(("latency (s)", each.map(|(chunk, own)| (pace(chunk).0, own.latency_s)).collect()));
    }
    let (last, breaks): (usize, Vec<u32>) =
        (panels.len() - 1, (0..).map(|at| 240 + 125 * at).take(panels.len() - 1).collect());
    svg((860, breaks[last - 1] + 195), |area| {
        let keys = [
            (COLOURS[0], "satellite in use"),
            (FAINT, "others in view"),
            (BLACK, "chunk throughput"),
            (COLOURS[3], "handoff, blackout"),
            (COLOURS[1], "stall"),
        ];
        for (x, (colour, name)) in (70..).step_by(165).zip(keys) {
            area.draw(&Rectangle::new([(x, 8), (x + 12, 20)], colour.filled()))?;
            area.draw(&Text::new(name, (x + 18, 8), FONT))?;
        }
        let places = area.margin(26, 0, 0, 0).split_by_breakpoints([0_u32; 0], &breaks);
        for (number, (place, (axis, points))) in places.iter().zip(&panels).enumerate() {
            let height = span(points.iter().map(|point| point.1 * 1.08).chain([0.0]));
            let mut builder = ChartBuilder::on(place);
            builder.margin(8).y_label_area_size(55).x_label_area_size(if number == last { 42 } else { 0 });
            let mut chart = builder.build_cartesian_2d(time.clone(), height.clone())?;
            chart
                .configure_mesh()
                .max_light_lines(0)
                .bold_line_style(GRID)
                .y_labels(5)
                .label_style(FONT)
                .x_desc("time (s)")
                .y_desc(*axis)
                .draw()?;
            let band = |from_s: f64, to_s: f64, style: RGBAColor| {
                Rectangle::new(
                    [(from_s, 0.0), (to_s.max(from_s + (time.end - time.start) / 700.0), height.end)],
                    style.filled(),
                )
            };
            if number > 0 {
                let stalled = chunks.iter().skip(1).filter(|chunk| chunk.stall_s > 0.0);
                chart
                    .draw_series(stalled.map(|chunk| {
                        band(end_s(chunk) - chunk.stall_s, end_s(chunk), COLOURS[1].mix(0.5))
                    }))?;
                chart.draw_series(LineSeries::new(points.iter().copied(), COLOURS[2].stroke_width(2)))?;
                continue;
            }
            chart.draw_series(all.iter().map(|line| PathElement::new(line.clone(), FAINT)))?;
            let blackout_s = sky.map_or(0.0, |sky| sky.blackout_s);
            chart.draw_series(
                handoffs
                    .iter()
                    .map(|handoff| band(handoff.time_s, handoff.time_s + blackout_s, COLOURS[3].mix(0.8))),
            )?;
            let starts = [(time.start, &chunks[0].satellite)]
                .into_iter()
                .chain(handoffs.iter().map(|handoff| (handoff.time_s, &handoff.satellite)));
            for ((from_s, id), to_s) in
                starts.zip(handoffs.iter().map(|handoff| handoff.time_s).chain([time.end]))
            {
                let own = satellites
                    .iter()
                    .filter(|satellite| *satellite.0 == **id)
                    .flat_map(|satellite| part(&satellite.1, from_s, to_s));
                chart.draw_series(own.map(|line| PathElement::new(line, COLOURS[0].stroke_width(3))))?;
                let fits = (to_s - from_s) / (time.end - time.start) > 0.01 * (id.len() + 1) as f64;
                chart.draw_series(
                    fits.then(|| EmptyElement::at((from_s, height.end)) + Text::new(label(id), (5, 2), FONT)),
                )?;
            }
            chart.draw_series(chunks.iter().map(|chunk| Circle::new(pace(chunk), 2, BLACK.filled())))?;
        }
        Ok(())
    })
}
