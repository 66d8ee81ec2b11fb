//! Signs that a table means something other than what it was read as. Each doubt names the flag that settles it.

use super::roles::{Heading, Role};
use super::rows::Group;
use super::rows::Timeline;
use super::table::Table;
use super::text::string;
use super::{Explanation, Instructions};
use crate::units::{RateUnit, rate_unit_name, time_unit_name};
use crate::{NS_PER_S, seconds};

/// Fewer rows than these may be out of order, or rise all the way, by chance.
const ROWS_TO_SHOW_DISORDER: usize = 5;
const ROWS_TO_SHOW_A_TOTAL: usize = 10;

/// `remarks` are the titles and comments above the table, and `rates` the columns that were read as rates.
pub(super) fn question(
    table: &Table,
    (timeline, rates): (&Timeline, &[usize]),
    remarks: &[String],
    instructions: Instructions<'_>,
    explanation: &mut Explanation,
) {
    let (headings, remarks) = (&table.layout.headings, remarks.iter().map(|remark| Heading::new(remark)));
    let mut doubts = Vec::new();
    if let Some(time) = table.layout.time.filter(|_| instructions.hints.step.is_none()) {
        if instructions.options.time_column.is_none() {
            doubts.extend(time_in_parts(headings, time));
            doubts.extend(table.groups.iter().find_map(|group| disorder(group, timeline, &headings[time])));
        }
        if table.times.is_unit_guessed(&headings[time]) {
            let stated_ns = remarks.clone().find_map(|remark| remark.unit_after_time_ns());
            doubts.extend(stated_ns.filter(|&unit_ns| unit_ns != NS_PER_S as i64).map(|unit_ns| {
                let unit = time_unit_name(unit_ns);
                format!("took the times for seconds, though a line above the table says {unit}; --time-unit settles it")
            }));
        }
    }
    if instructions.hints.satellite_column.is_none() {
        doubts.extend(mixed_rows(table));
    }
    doubts.drain(..).for_each(|doubt| explanation.doubt(doubt));
    let has_no_unit =
        |&rate: &usize| instructions.options.unit_mbps.is_none() && headings[rate].rate_unit().is_none();
    if let Some(rate) = rates.iter().copied().find(has_no_unit) {
        let in_cells = table.contents.iter().flat_map(|content| &content.labels);
        let in_cells = in_cells.filter_map(|label| RateUnit::parse(&string(label)));
        let mut stated = in_cells.chain(remarks.filter_map(|remark| remark.rate_unit()));
        doubts.extend(stated.find(|unit| unit.is_per_second && unit.mbps != 1.0).map(|unit| {
            let unit = rate_unit_name(unit.mbps);
            format!("took the rates for Mbit/s, though the file says {unit} elsewhere; --unit settles it")
        }));
        doubts.extend(running_total(&table.groups[0], rate, &headings[rate]));
    }
    doubts.into_iter().for_each(|doubt| explanation.doubt_rates(doubt));
}

/// As in `hour,minute,second` or `sec,usec`.
fn time_in_parts(headings: &[Heading], time: usize) -> Option<String> {
    let is_part = |&index: &usize| headings[index].is_a_part_of_time();
    let other = (0..headings.len()).filter(is_part).find(|&other| other != time && is_part(&time))?;
    Some(format!(
        "took {:?} alone for the time, though {:?} may be a part of it; give --step, or join them in a column and give --time-column",
        headings[time].name, headings[other].name
    ))
}

/// A log whose rows were only shuffled is evenly spaced once they are sorted. Durations, and runs end to end, are not.
fn disorder(group: &Group, timeline: &Timeline, time: &Heading) -> Option<String> {
    let times_ns = group.rows.times_ns();
    let is_in_an_order = || times_ns.is_sorted() || times_ns.iter().rev().is_sorted();
    if timeline.is_regular || times_ns.len() < ROWS_TO_SHOW_DISORDER || is_in_an_order() {
        return None;
    }
    let span_ns = times_ns.iter().max()?.abs_diff(*times_ns.iter().min()?);
    let is_far_back = |pair: &[i64]| pair[1] < pair[0] && pair[0].abs_diff(pair[1]) > span_ns / 4;
    let row = times_ns.windows(2).position(is_far_back)? + 1;
    Some(format!(
        "{:?} goes back by {:.3} s at line {}, so the rows were sorted; if it holds durations, give --time-column, and if a new run starts there, --step",
        time.name,
        seconds(times_ns[row].abs_diff(times_ns[row - 1])),
        group.rows.line(row as u32)
    ))
}

/// As where a column `direction` has both `up` and `down`.
fn mixed_rows(table: &Table) -> Option<String> {
    let mut columns = table.layout.headings.iter().zip(&table.contents);
    let (heading, content) = columns.find(|(_, content)| content.labels.len() > 1)?;
    let (name, one, other) = (&heading.name, string(&content.labels[0]), string(&content.labels[1]));
    Some(format!(
        "read all rows as one link, though {name:?} has both {one:?} and {other:?}; keep the rows of one, or give --satellite-column {name:?} or none"
    ))
}

/// As `rx` is in a link's counters.
fn running_total(group: &Group, rate: usize, heading: &Heading) -> Option<String> {
    let column = &group.columns[rate];
    let may_be_total = heading.role() == Some(Role::Downlink) && column.runs() >= ROWS_TO_SHOW_A_TOTAL;
    (may_be_total && column.values().is_sorted()).then(|| {
        format!("{:?} never falls, so it may be a running total; if it is a rate, give --unit", heading.name)
    })
}
