//! Writers for the native, Mahimahi and Pensieve formats.

use std::io::{self, Write};

pub use crate::compat::read::native_with_link;
use crate::link::LinkSettings;
use crate::output::spreadsheet_text;
use crate::read::{MODELLED_MARK, OUT_OF_VIEW_NS, OUTAGE_MARK, link_comment};
use crate::{Capacity, Channel, Directions, End, NS_PER_S, OneWay, Series, Trace, seconds};

/// Writes the native CSV, which reads back as the same trace.
pub fn native(trace: &Trace, out: &mut dyn Write) -> io::Result<()> {
    native_with_settings(trace, &LinkSettings::default(), out)
}

/// The same, with link settings that the file then brings wherever it is used.
pub fn native_with_settings(trace: &Trace, link: &LinkSettings, out: &mut dyn Write) -> io::Result<()> {
    native_with_directions(trace, &Directions::default(), link, out)
}

/// The same, with each direction's own delay and loss.
pub fn native_with_directions(
    trace: &Trace,
    directions: &Directions,
    link: &LinkSettings,
    out: &mut dyn Write,
) -> io::Result<()> {
    if let Some(how) = &trace.modelled {
        writeln!(out, "{MODELLED_MARK} {}", how.replace(['\r', '\n'], " "))?;
    }
    if let Some(comment) = link_comment::write(link) {
        writeln!(out, "{comment}")?;
    }
    let rates = || trace.satellites.iter().map(|satellite| &satellite.downlink_mbps);
    let mut outages = rates().flat_map(|series| series.stretches(trace.duration_ns, |rate| rate == 0.0));
    if outages.any(|(start, end)| end - start >= OUT_OF_VIEW_NS) {
        writeln!(out, "{OUTAGE_MARK}")?;
    }
    let mut header = vec!["time".to_owned()];
    let mut columns: Vec<&Series> = rates().collect();
    header.extend(trace.satellites.iter().map(|satellite| spreadsheet_text(&satellite.id)));
    for satellite in &trace.satellites {
        let has_own_losses = OneWay::LOSSES.iter().all(|&which| directions.get(satellite, which).is_some());
        let shared =
            satellite.channels.iter().filter(|(channel, _)| !(has_own_losses && **channel == Channel::Loss));
        let shared = shared.map(|(channel, series)| (channel.suffix(), series));
        for (suffix, series) in
            shared.chain(directions.of(satellite).map(|(which, series)| (which.suffix(), series)))
        {
            header.push(spreadsheet_text(&format!("{}:{suffix}", satellite.id)));
            columns.push(series);
        }
    }
    let mut table = csv::Writer::from_writer(out);
    table.write_record(&header)?;
    for time_ns in row_times(&columns, trace.duration_ns) {
        let cells = columns.iter().map(|series| series.at(time_ns));
        let cells = cells.map(|value| if value.is_nan() { String::new() } else { value.to_string() });
        table.write_record([seconds(time_ns).to_string()].into_iter().chain(cells))?;
    }
    table.flush()
}

/// Evenly spaced rows where that is compact. The last row lasts as long as the one before it.
fn row_times(columns: &[&Series], duration_ns: u64) -> Vec<u64> {
    let mut times = Series::union(columns.iter().copied());
    times.retain(|&time| time < duration_ns);
    let spacing = times.iter().copied().chain([duration_ns]).fold(NS_PER_S, greatest_common_divisor);
    let rows = duration_ns / spacing;
    if (2..=(4 * times.len() as u64).max(1000)).contains(&rows) {
        return (0..rows).map(|row| row * spacing).collect();
    }
    let last = times[times.len() - 1];
    if times.len() < 2 || duration_ns - last != last - times[times.len() - 2] {
        // Two equal halves; an odd nanosecond goes before them.
        let half = (duration_ns - last) / 2;
        times.extend(
            [duration_ns - 2 * half, duration_ns - half].into_iter().filter(|&time| time < duration_ns),
        );
        times.dedup();
    }
    times
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

/// Writes the millisecond at which each 1,500 bytes may leave. Out of view becomes an outage.
pub fn mahimahi(rates_mbps: &Series, duration_ns: u64, out: &mut dyn Write) -> io::Result<()> {
    const PACKET_MBIT: f64 = 0.012;
    let curve = Capacity::new(rates_mbps, duration_ns, End::Stop);
    let last_ms = duration_ns.div_ceil(1_000_000);
    let packets = (curve.mbit_until(seconds(duration_ns)) / PACKET_MBIT).round() as u64;
    for packet in 1..packets {
        let time_ms = (curve.time_of((packet as f64 - 1e-6) * PACKET_MBIT) * 1e3).ceil() as u64;
        writeln!(out, "{}", time_ms.clamp(1, last_ms))?;
    }
    // The format's last line is also its length.
    writeln!(out, "{last_ms}")
}

/// Writes seconds and Mbit/s, where a row's rate ends at its time. Out of view becomes an outage.
pub fn pensieve(rates_mbps: &Series, duration_ns: u64, out: &mut dyn Write) -> io::Result<()> {
    let rates =
        rates_mbps.spans(duration_ns).map(|(_, end, rate)| (end, if rate.is_nan() { 0.0 } else { rate }));
    let mut rates = rates.peekable();
    let first = rates.peek().map(|&(_, rate)| (0, rate));
    first.into_iter().chain(rates).try_for_each(|(end, rate)| writeln!(out, "{:?}\t{rate:?}", seconds(end)))
}
