//! From a table's rows to a trace, with an account of each column.

use super::false_rates::{SAMPLE, are_delays, is_a_clock};
use std::collections::{BTreeMap, BTreeSet};

use super::columns::Link;
use super::header;
use super::header::Comments;
use super::measures::{Measured, explain_rate, rate_factor};
use super::roles::Role;
use super::rows::Timeline;
use super::satellites::{Made, Source};
use super::table::Table;
use super::text::Lines;
use super::{Explanation, Gaps, Instructions, Network, OUT_OF_VIEW_NS, ambiguity, plausible};
use crate::{Error, NS_PER_S, Result, Series, Trace, seconds};
use std::io::Read;

/// Zeros that last 30 s or more become out of view.
fn hide_long_zeros(rates: &mut Series, duration_ns: u64) {
    let is_long = |&(start, end, rate): &(u64, u64, f64)| rate == 0.0 && end - start >= OUT_OF_VIEW_NS;
    if rates.values().contains(&0.0) {
        *rates = rates
            .spans(duration_ns)
            .map(|span| (span.0, if is_long(&span) { f64::NAN } else { span.2 }))
            .collect();
    }
}

struct Assembly<'a> {
    table: Table,
    instructions: Instructions<'a>,
    explanation: &'a mut Explanation,
    notes: Vec<String>,
    /// By measured column: what its values are multiplied by.
    factors: BTreeMap<usize, f64>,
    /// Why a column that had a role has lost it.
    dropped: BTreeMap<usize, &'static str>,
}

impl Assembly<'_> {
    /// Takes their roles from columns whose values belie their names.
    fn drop_false_rates(&mut self) -> Result<()> {
        let Table { layout, contents, groups, .. } = &mut self.table;
        let (is_picked, mut first_text) = (!self.instructions.options.columns.is_empty(), None);
        for link in &mut layout.links {
            let Some(rate) = link.rate else { continue };
            let heading = &layout.headings[rate];
            let why = if let Some(error) = &contents[rate].text {
                if is_picked {
                    return Err(error.clone());
                }
                first_text.get_or_insert(error.clone());
                "it holds text"
            } else if layout.are_rates_unnamed
                && !link.delays.is_empty()
                && link.exact.is_empty()
                && is_a_clock(&groups[0], rate)
            {
                "it rises with the time"
            } else if !is_picked
                && heading.rate_unit().is_none()
                && self.instructions.options.unit_mbps.is_none()
                && are_delays(&groups[0], link)
            {
                self.explanation.doubt_rates(format!(
                    "took {:?} and its uplink for delays, since they add up to the round trip; if they are rates, give --unit",
                    heading.name
                ));
                self.dropped.extend(link.uplink.map(|uplink| (uplink, "it is a part of the round trip")));
                "it is a part of the round trip"
            } else {
                continue;
            };
            self.dropped.insert(rate, why);
            (link.rate, link.uplink) = (None, None);
        }
        if layout.links[0].amount.is_some() {
            return Ok(());
        }
        if layout.links.iter().any(|link| link.rate.is_some()) {
            layout.links.retain(|link| link.rate.is_some());
            return Ok(());
        }
        layout.links.truncate(1);
        let has_delay = layout.links[0].delays.iter().any(|delay| contents[delay.0].has_number);
        match first_text {
            Some(error) if !has_delay || !layout.are_rates_unnamed => Err(error),
            None if !has_delay => Err(Error::new(
                "it has no rate, and its column of delays has no number",
                "name a column with --column or --rtt-column",
            )
            .at(1)),
            _ => Ok(()),
        }
    }

    /// Settles the unit of a measured column. It is left out if it has no number, or if `unit` gives none.
    fn measure(
        &mut self,
        column: usize,
        is_flagged: bool,
        unit: impl FnOnce(&Measured<'_>, &mut Explanation) -> Option<f64>,
    ) -> Result<()> {
        if self.factors.contains_key(&column) || self.dropped.contains_key(&column) {
            return Ok(());
        }
        let (heading, content) = (&self.table.layout.headings[column], &self.table.contents[column]);
        if content.has_mixed_suffixes {
            let cause = format!("the cells of {:?} are in different units", heading.name);
            return Err(Error::new(
                cause,
                "write them in one, or leave the column out with a flag such as --rtt-column none",
            ));
        }
        let all = || {
            self.table
                .groups
                .iter()
                .flat_map(|group| group.columns[column].values())
                .filter(|value| !value.is_nan())
        };
        let mut values: Vec<f64> = all().take(SAMPLE).chain(all().reduce(f64::max)).collect();
        values.sort_by(f64::total_cmp);
        if values.is_empty() {
            self.dropped.insert(column, "it has no number");
        } else if let Some(factor) =
            unit(&Measured { heading, content, values, is_flagged }, self.explanation)
        {
            self.factors.insert(column, factor);
            if content.has_empty_cell {
                self.notes.push(format!(
                    "where {:?} has no number, it keeps the one before, or at the start the first",
                    heading.name
                ));
            }
        } else {
            self.dropped.insert(column, "it may count packets");
        }
        Ok(())
    }

    /// Returns whether any rate's unit is a mere default.
    fn measure_all(&mut self, links: &[Link]) -> Result<bool> {
        let (instructions, hints, mut is_default) = (self.instructions, self.instructions.hints, false);
        let picked = match (instructions.options.columns.is_empty(), self.table.layout.are_rates_unnamed) {
            (false, _) => "--column",
            (true, true) => "its name is no other role's",
            (true, false) => "its name",
        };
        for link in links {
            let mut down_factor = 1.0;
            if let Some(heading) = link.rate.map(|rate| &self.table.layout.headings[rate]) {
                is_default |= explain_rate(
                    heading,
                    Role::Downlink,
                    (picked, instructions.options.unit_mbps),
                    self.explanation,
                );
                down_factor = rate_factor(heading, instructions.options.unit_mbps).0;
            }
            for (channel, column) in link.native_columns() {
                self.explanation.took_channel(&self.table.layout.headings[column].name, channel);
            }
            if let Some(column) = link.uplink {
                self.measure(column, hints.uplink_column.is_some(), |own, said| {
                    Some(own.uplink_factor(down_factor, instructions, said))
                })?;
            }
            for &(column, role) in &link.delays {
                let is_flagged = hints.delay_column.is_some() || hints.rtt_column.is_some();
                self.measure(column, is_flagged, |own, said| {
                    Some(own.delay_factor(role, instructions, said))
                })?;
            }
            if let Some(column) = link.loss {
                self.measure(column, hints.loss_column.is_some(), |own, said| {
                    own.loss_factor(instructions, said)
                })?;
            }
        }
        Ok(is_default)
    }

    /// Lists the columns that have no role. Returns whether there are any.
    fn list_left_out(&mut self, links: &[Link]) -> bool {
        let layout = &self.table.layout;
        let mut used: BTreeSet<usize> = self
            .factors
            .keys()
            .copied()
            .chain(layout.time)
            .chain(layout.date)
            .chain(layout.satellite)
            .collect();
        used.extend(
            links.iter().flat_map(|link| link.native_columns().map(|exact| exact.1).chain(link.rate)),
        );
        used.extend(
            links[0].amount.iter().flat_map(|amount| amount.length.into_iter().chain([amount.column])),
        );
        let mut names = Vec::new();
        for (index, heading) in layout
            .headings
            .iter()
            .enumerate()
            .filter(|(index, each)| !used.contains(index) && !each.name.is_empty())
        {
            let unused = if heading.role().is_some() {
                "another column or a flag has its role"
            } else {
                "its name gives it no role"
            };
            self.explanation.left(&heading.name, self.dropped.get(&index).unwrap_or(&unused));
            names.push(format!("{:?}", heading.name));
        }
        if !names.is_empty() && self.table.tool.is_none() && self.instructions.options.columns.is_empty() {
            self.notes.push(format!("not read as rates: {} (--column picks the rates)", names.join(", ")));
        }
        !names.is_empty()
    }

    fn timeline(&mut self, times_ns: &[i64]) -> Result<(Timeline, Gaps)> {
        let Table { layout, times, time_picked, .. } = &self.table;
        let gaps =
            self.instructions.options.gaps.unwrap_or(if times.from_clock { Gaps::Close } else { Gaps::Hold });
        let timeline = Timeline::new(times_ns, gaps)?;
        match (self.instructions.hints.step, layout.time.map(|time| &layout.headings[time])) {
            (None, Some(heading)) => {
                times.explain(heading, time_picked, self.explanation);
                if times.is_unit_guessed(heading) {
                    let step_ns = timeline.is_regular.then_some(timeline.usual_step_ns);
                    plausible::question_seconds(timeline.duration_ns, step_ns, self.explanation);
                }
            }
            (step, _) => self.explanation.took(
                "each row",
                Role::Time,
                format!("{:?}", step.unwrap_or_default()),
                "--step",
            ),
        }
        for (column, role) in [(layout.date, Role::Date), (layout.satellite, Role::Satellite)] {
            column.inspect(|&column| {
                self.explanation.took(&layout.headings[column].name, role, "", "its name, or a flag")
            });
        }
        let (kept_s, missing_s) = (seconds(timeline.duration_ns), seconds(timeline.missing_ns));
        (self.explanation.gaps, self.explanation.gaps_s) = (timeline.gaps_ns.len(), missing_s);
        let is_unit_stated = self.instructions.hints.step.is_none()
            && self.instructions.hints.time_unit_ns.is_none()
            && layout.time.is_some_and(|time| !times.is_unit_guessed(&layout.headings[time]));
        let whole_s = if gaps == Gaps::Close { kept_s + missing_s } else { kept_s };
        if self.instructions.options.gaps.is_none()
            && missing_s > whole_s / 2.0
            && (gaps == Gaps::Close || times_ns.len() > 20)
        {
            let cause =
                format!("{:.1}% of its {whole_s:.1} s is in gaps between rows", 100.0 * missing_s / whole_s);
            if timeline.usual_step_ns < NS_PER_S / 200 && missing_s > 0.9 * whole_s {
                let cure = "if the rows were written in bunches, give their true spacing with --step; otherwise choose --gaps hold, close or outage";
                return Err(Error::new(cause, cure));
            }
            let done = if gaps == Gaps::Close {
                format!("cut out, which leaves {kept_s:.1} s")
            } else {
                "held through".into()
            };
            self.explanation
                .doubt(format!("{cause}, and was {done}; --gaps hold, close or outage settles it"));
        } else if kept_s < 0.1 && is_unit_stated {
            self.explanation.doubt(format!(
                "it lasts only {kept_s} s; if its times are not those of the measurements, give --step"
            ));
        }
        self.notes.extend(timeline.note.clone());
        Ok((timeline, gaps))
    }
}

fn trace(
    table: Table,
    comments: &Comments,
    instructions: Instructions<'_>,
    explanation: &mut Explanation,
) -> Result<Network> {
    let times_ns = table.all_times_ns();
    let (factors, dropped) = (BTreeMap::new(), BTreeMap::new());
    let mut assembly = Assembly { table, instructions, explanation, notes: Vec::new(), factors, dropped };
    assembly.drop_false_rates()?;
    let links = std::mem::take(&mut assembly.table.layout.links);
    let (timeline, gaps) = assembly.timeline(&times_ns)?;
    let is_unit_default = assembly.measure_all(&links)?;
    let has_left_out = assembly.list_left_out(&links);

    let Assembly { table, explanation, mut notes, factors, .. } = assembly;
    let repeats = instructions.options.repeats.or(table.tool.and_then(|tool| tool.repeats));
    let Made { mut satellites, directions, outages, notes: more } =
        Source { table: &table, factors: &factors, repeats }.satellites(
            &links,
            &times_ns,
            &timeline,
            explanation,
        )?;
    notes.extend(more);
    let caveat = table.tool.and_then(|tool| tool.traffic_caveat);
    let gap_mask = if gaps == Gaps::Outage { timeline.gap_mask() } else { Series::constant(0.0) };
    let outages = outages.unwrap_or(Series::constant(0.0)).combine(&gap_mask, f64::max);
    let rates: Vec<usize> = links.iter().filter_map(|link| link.rate).collect();
    ambiguity::question(&table, (&timeline, &rates), &comments.remarks, instructions, explanation);
    let has_empty_rate = rates.iter().any(|&rate| table.contents[rate].has_empty_cell);
    for satellite in &mut satellites {
        if gaps == Gaps::Outage {
            satellite.black_out(&gap_mask);
        } else if !has_empty_rate && !comments.zeros_are_outages && table.tool.is_none() {
            hide_long_zeros(&mut satellite.downlink_mbps, timeline.duration_ns);
        }
    }
    let trace = Trace::new(timeline.duration_ns, satellites);
    if is_unit_default {
        plausible::question_megabits(&trace, explanation);
    }
    if let Some(caveat) = caveat {
        explanation.doubt_rates(caveat);
    } else if !table.has_header && table.layout.are_rates_unnamed && table.layout.headings.len() > 1 {
        explanation.doubt("it has no header, so took the columns after the time for rates; --time-column and --column take numbers from 1");
    }
    let is_native = table.has_header
        && table.layout.are_rates_unnamed
        && !has_left_out
        && factors.is_empty()
        && !table.times.from_clock;
    let format = match (table.layout.satellite, table.tool) {
        (Some(_), _) => "long csv",
        (None, Some(tool)) => tool.format,
        (None, None) if is_native => "native",
        (None, None) => "wide csv",
    };
    Ok(Network {
        notes,
        directions,
        gaps_ns: timeline.gaps_ns,
        delay_only: links[0].rate.is_none() && links[0].amount.is_none(),
        outages_in_traffic: caveat.map(|_| outages),
        ..Network::new(trace, format)
    })
}

/// With `wants_delay`, a table's rates are left out.
pub(super) fn read(
    lines: &mut Lines<impl Read>,
    instructions: Instructions<'_>,
    wants_delay: bool,
    explanation: &mut Explanation,
) -> Result<Network> {
    let (comments, header, (number, first_row)) = header::read(lines, instructions)?;
    let (header_line, is_utf8) = (header.line, std::str::from_utf8(&header.text).is_ok());
    let mut table = Table::new(header, (instructions, wants_delay), explanation)?;
    table.add(number, &first_row).map_err(|error| error.at(number))?;
    table.add_all(lines, instructions, explanation)?;
    if table.groups.is_empty() {
        return Err(Error::new("there is no row under the header", "add one").at(header_line));
    }
    let mut network = trace(table, &comments, instructions, explanation)?;
    network.notes.extend((!is_utf8).then(|| "the header is not UTF-8: read it as Windows-1252".into()));
    network.trace.modelled = comments.modelled;
    network.trace_link = comments.link;
    Ok(network)
}
