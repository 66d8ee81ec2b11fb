//! Tables of times and rates: the native CSV, other wide and long CSV files, and Pensieve's two columns.

use std::collections::HashMap;
use std::io::Read;

use super::cells::Times;
pub(crate) use super::cells::{Numbers, Splitter, date_time};
use super::columns::{self, Layout, Role};
use super::link_comment;
use super::rows::{Column, Rows, Timeline};
use super::text::{Lines, is_filler, string, trim};
use super::{Gaps, Loaded, MODELLED_MARK, OUT_OF_VIEW_NS, OUTAGE_MARK, Options, checked, checked_rate};
use crate::error::quote;
use crate::link::LinkOptions;
use crate::{Channel, Error, Result, Satellite, Series, Trace};

const MAX_TITLE_LINES: usize = 50;
const MAX_SATELLITES: usize = 20_000;

/// The rows of a wide table, or one satellite's rows of a long one.
struct Group {
    id: Option<String>,
    rows: Rows,
    columns: Vec<Column>,
}

struct Table {
    layout: Layout,
    splitter: Splitter,
    header: Vec<u8>,
    groups: Vec<Group>,
    group_of: HashMap<Vec<u8>, usize>,
    numbers: Numbers,
    times: Times,
    cells: Vec<f64>,
    name: Vec<u8>,
    /// Columns up to here must be in every row.
    width: usize,
    has_empty_cell: bool,
}

impl Table {
    fn new(layout: Layout, splitter: Splitter, header: &[u8]) -> Self {
        Self {
            times: Times::new(layout.time_unit_ns),
            cells: vec![f64::NAN; layout.roles.len()],
            width: layout.roles.iter().rposition(|role| *role != Role::Ignored).map_or(0, |last| last + 1),
            layout,
            splitter,
            header: header.to_vec(),
            groups: Vec::new(),
            group_of: HashMap::new(),
            numbers: Numbers::default(),
            name: Vec::new(),
            has_empty_cell: false,
        }
    }

    fn add(&mut self, number: u64, line: &[u8]) -> Result<()> {
        let delimiter = self.splitter.delimiter;
        let is_blank = line.iter().all(|&byte| byte == delimiter || byte == b' ' || byte == b'"');
        if is_blank || is_filler(line) || trim(line) == trim(&self.header) {
            return Ok(());
        }
        let (roles, mut time_ns) = (&self.layout.roles, 0);
        let count = self.splitter.split(line, |index, cell| {
            match roles.get(index) {
                Some(Role::Value { channel, factor, .. }) => {
                    let value = self.numbers.read(cell, number)? * factor;
                    self.has_empty_cell |= value.is_nan() && channel.is_none();
                    self.cells[index] = match channel {
                        _ if value.is_nan() => value,
                        None | Some(Channel::UplinkMbps) => checked_rate(value)?,
                        Some(channel) => checked(*channel, value)?,
                    };
                }
                Some(Role::Time) => time_ns = self.times.read(cell, &mut self.numbers, number)?,
                Some(Role::SatelliteName) => cell.clone_into(&mut self.name),
                None if !cell.is_empty() => {
                    let cause = format!("the row has more cells than the header's {}", roles.len());
                    return Err(Error::new(
                        cause,
                        "name every column; decimal commas need semicolons between cells",
                    ));
                }
                Some(Role::Ignored) | None => {}
            }
            Ok(())
        })?;
        if count < self.width {
            let cause =
                format!("the row has {count} cells where {} are needed, so it may be cut short", self.width);
            return Err(Error::new(cause, "complete or remove it; an empty cell still needs its delimiter"));
        }
        let group = self.group()?;
        let group = &mut self.groups[group];
        let row = group.rows.len();
        group.columns.iter_mut().zip(&self.cells).for_each(|(column, &value)| column.set(row, value));
        group.rows.push(time_ns, number)
    }

    /// The group of the row just read.
    fn group(&mut self) -> Result<usize> {
        let known = if self.layout.is_long {
            self.group_of.get(&self.name).copied()
        } else {
            self.groups.len().checked_sub(1)
        };
        if let Some(group) = known {
            return Ok(group);
        }
        let id = self.layout.is_long.then(|| string(&self.name));
        if id.as_ref().is_some_and(|id| id.is_empty() || id.chars().any(char::is_control)) {
            return Err(Error::new(
                format!("{} is not a satellite's name", quote(&self.name)),
                "give it one",
            ));
        }
        if self.groups.len() == MAX_SATELLITES {
            return Err(Error::new(
                format!("it names over {MAX_SATELLITES} satellites"),
                "keep fewer in a file",
            ));
        }
        self.group_of.insert(self.name.clone(), self.groups.len());
        let columns = self.cells.iter().map(|_| Column::default()).collect();
        self.groups.push(Group { id, rows: Rows::default(), columns });
        Ok(self.groups.len() - 1)
    }

    fn add_all(&mut self, lines: &mut Lines<impl Read>) -> Result<()> {
        while let Some((number, line)) = lines.next()? {
            self.add(number, line).map_err(|error| error.at(number))?;
        }
        std::mem::take(&mut self.numbers).finish(self.splitter.delimiter)
    }

    /// Every time that has a row, in order.
    fn all_times_ns(&self) -> Vec<i64> {
        let mut times: Vec<i64> =
            self.groups.iter().flat_map(|group| group.rows.times_ns()).copied().collect();
        times.sort();
        times.dedup();
        times
    }

    fn into_trace(self, options: &Options) -> Result<Loaded> {
        let times_ns = self.all_times_ns();
        let gaps = options.gaps.unwrap_or(if self.times.from_clock { Gaps::Close } else { Gaps::Hold });
        let timeline = Timeline::new(&times_ns, gaps)?;
        let mut notes = self.layout.notes;
        let mut satellites: Vec<Satellite> = Vec::new();
        let mut index_of: HashMap<String, usize> = HashMap::new();
        for group in self.groups {
            let order = group.rows.order();
            let absent = absence(&group.rows, &times_ns, &timeline);
            if absent.is_some() && !notes.iter().any(|note| note == ABSENT_NOTE) {
                notes.push(ABSENT_NOTE.into());
            }
            for (role, column) in self.layout.roles.iter().zip(group.columns) {
                let Role::Value { id, channel, .. } = role else { continue };
                let mut series = Series::default();
                group.rows.changes(order.as_deref(), &column, options, |time, value| {
                    series.push(timeline.place(time), value)
                })?;
                if let Some(absent) = &absent {
                    series =
                        series.combine(absent, |value, absent| if absent == 1.0 { f64::NAN } else { value });
                }
                let id = group.id.as_ref().unwrap_or(id);
                let index = *index_of.entry(id.clone()).or_insert(satellites.len());
                if index == satellites.len() {
                    satellites.push(Satellite::new(id, Series::default()));
                }
                match channel {
                    Some(channel) => drop(satellites[index].channels.insert(*channel, series)),
                    None => satellites[index].downlink_mbps = series,
                }
            }
        }
        if gaps == Gaps::Outage {
            let mask = timeline.gap_mask();
            satellites.iter_mut().for_each(|satellite| satellite.black_out(&mask));
        }
        let format = match (self.layout.is_native && !self.times.from_clock, self.layout.is_long) {
            (true, _) => "native",
            (_, true) => "long csv",
            _ => "wide csv",
        };
        notes.extend(timeline.note);
        let trace = Trace::new(timeline.duration_ns, satellites);
        Ok(Loaded { notes, gaps_ns: timeline.gaps_ns, ..Loaded::new(trace, format) })
    }
}

const ABSENT_NOTE: &str = "a satellite is out of view wherever the others have rows and its own rows stop";

/// 1 where one satellite of a long table has no rows while others have; `None` if that never happens.
///
/// A row lasts until the satellite's next, unless that is more than 1.5 of its usual steps away.
fn absence(rows: &Rows, all_ns: &[i64], timeline: &Timeline) -> Option<Series> {
    let mut own: Vec<i64> = rows.times_ns().to_vec();
    own.sort();
    own.dedup();
    if own.len() == all_ns.len() {
        return None;
    }
    let mut own: Vec<u64> = own.into_iter().map(|time| timeline.place(time)).collect();
    let mut steps: Vec<u64> = own.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable();
    let usual = steps.get(steps.len().saturating_sub(1) / 2).copied().unwrap_or(timeline.usual_step_ns);
    own.push(timeline.duration_ns);
    let is_shared_gap = |pair: &[u64]| {
        let next = all_ns.partition_point(|&time| timeline.place(time) < pair[0] + usual);
        all_ns.get(next).is_none_or(|&time| timeline.place(time) >= pair[1])
    };
    let breaks = own.windows(2).filter(|pair| pair[1] - pair[0] > usual * 3 / 2 && !is_shared_gap(pair));
    let mask = Series::mask(breaks.map(|pair| (pair[0] + usual, pair[1])));
    (mask.len() > 1 || own[0] > 0).then_some(mask)
}

/// Zeros that last 30 s or more become out of view.
fn hide_long_zeros(rates: &Series, duration_ns: u64) -> Series {
    let is_long = |&(start, end, rate): &(u64, u64, f64)| rate == 0.0 && end - start >= OUT_OF_VIEW_NS;
    rates.spans(duration_ns).map(|span| (span.0, if is_long(&span) { f64::NAN } else { span.2 })).collect()
}

pub(super) fn read(lines: &mut Lines<impl Read>, options: &Options) -> Result<Loaded> {
    let (mut modelled, mut zeros_are_outages, mut link) = (None, false, LinkOptions::default());
    let mut above: Vec<(u64, Vec<u8>)> = Vec::new();
    // The header is the last line that names a time column before the first row of numbers.
    let (mut table, header_line) = loop {
        let Some((number, line)) = lines.next()?.filter(|_| above.len() < MAX_TITLE_LINES) else {
            return Err(no_header(&above, options));
        };
        let comment = string(trim(line)).trim_matches(['"', ',', ';', '\t']).to_owned();
        modelled = comment.strip_prefix(MODELLED_MARK).map(|how| how.trim().to_owned()).or(modelled);
        zeros_are_outages |= comment == OUTAGE_MARK;
        if let Some(settings) = comment.strip_prefix(link_comment::MARK) {
            link = link_comment::read(settings).map_err(|error| error.at(number))?.or(link);
        }
        if comment.is_empty() || is_filler(line) {
            continue;
        }
        let found = above.iter().rev().take(2).find_map(|(header_line, header)| {
            let mut splitter = Splitter::for_header(header);
            let names = splitter.strings(header);
            let time = columns::time_column(&names, options)?;
            let is_row = splitter
                .strings(line)
                .get(time)?
                .trim_start_matches(['-', '+', '.'])
                .starts_with(|c: char| c.is_ascii_digit());
            is_row.then_some((*header_line, header, splitter, names, time))
        });
        let Some((header_line, header, mut splitter, mut names, time)) = found else {
            above.push((number, line.to_vec()));
            continue;
        };
        // A second line between the header and the rows gives the columns' units, or is a bad row.
        if let Some((units_line, units)) = above.last().filter(|last| last.0 != header_line) {
            let units = splitter.strings(units);
            if units.iter().any(|unit| unit.contains(|c: char| c.is_ascii_digit())) {
                let cause = format!("{:?} is not a time", units.get(time).map_or("", String::as_str));
                return Err(Error::new(cause, "mend or remove the row").at(*units_line));
            }
            let with_unit = names
                .iter_mut()
                .zip(units)
                .filter(|(_, unit)| unit.contains(|c: char| c.is_alphabetic() || c == '%'));
            with_unit.for_each(|(name, unit)| *name = format!("{name} {unit}"));
        }
        let mut layout = columns::layout(&names, time, options).map_err(|error| error.at(header_line))?;
        if std::str::from_utf8(header).is_err() {
            layout.notes.push("the header is not UTF-8: read it as Windows-1252".into());
        }
        let mut table = Table::new(layout, splitter, header);
        table.add(number, line).map_err(|error| error.at(number))?;
        break (table, header_line);
    };
    table.add_all(lines)?;
    if table.groups.is_empty() {
        return Err(Error::new("there is no row under the header", "add one").at(header_line));
    }
    let hides_zeros = !table.has_empty_cell && !zeros_are_outages && options.gaps != Some(Gaps::Outage);
    let mut loaded = table.into_trace(options)?;
    loaded.trace.modelled = modelled;
    loaded.link = link;
    if hides_zeros {
        for satellite in &mut loaded.trace.satellites {
            satellite.downlink_mbps = hide_long_zeros(&satellite.downlink_mbps, loaded.trace.duration_ns);
        }
    }
    Ok(loaded)
}

fn no_header(lines: &[(u64, Vec<u8>)], options: &Options) -> Error {
    let names_time =
        |line: &[u8]| columns::time_column(&Splitter::for_header(line).strings(line), options).is_some();
    match (lines.iter().position(|line| names_time(&line.1)), &options.time_column) {
        (Some(header), _) => match lines.get(header + 1) {
            Some((number, row)) => {
                Error::new(format!("{} has no time", quote(row)), "start each row with seconds").at(*number)
            }
            None => Error::new("there is no row under the header", "add one").at(lines[header].0),
        },
        (None, Some(wanted)) => {
            Error::new(format!("there is no column {wanted:?}"), "check --time-column").at(1)
        }
        (None, None) => {
            let (number, first) = lines.first().map_or((1, &[][..]), |line| (line.0, &line.1));
            let cause =
                format!("it is in no known format: it begins {} and no header names a time", quote(first));
            Error::new(
                cause,
                "start it with a header such as time,A,B, or name the column with --time-column",
            )
            .at(number)
        }
    }
}

/// Seconds and Mbit/s with no header. A row's rate holds from the time of the row before to its own.
pub(super) fn pensieve(lines: &mut Lines<impl Read>, options: &Options) -> Result<Loaded> {
    let rate = Role::Value { id: "0".into(), channel: None, factor: options.unit_mbps.unwrap_or(1.0) };
    let layout = Layout {
        roles: vec![Role::Time, rate],
        time_unit_ns: None,
        is_long: false,
        is_native: false,
        notes: Vec::new(),
    };
    let mut table = Table::new(layout, Splitter::new(b' '), b"");
    while let Some((number, line)) = lines.next()? {
        if string(line).split_whitespace().all(|cell| cell.replace(',', ".").parse::<f64>().is_ok()) {
            table.add(number, line).map_err(|error| error.at(number))?;
        }
        if !table.groups.is_empty() {
            break;
        }
    }
    table.add_all(lines)?;
    let times_ns = table.all_times_ns();
    let ([group], [first, .., last]) = (&table.groups[..], &times_ns[..]) else {
        return Err(Error::new("a Pensieve trace needs two times or more", "add a row").at(1));
    };
    let (mut rates, mut before) = (Series::default(), 0);
    group.rows.changes(group.rows.order().as_deref(), &group.columns[1], options, |time, rate| {
        while times_ns[before + 1] < time {
            before += 1;
        }
        rates.push(times_ns[before].abs_diff(*first), rate);
    })?;
    Ok(Loaded::single(rates, last.abs_diff(*first), "pensieve"))
}
