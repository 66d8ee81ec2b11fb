//! Pensieve's traces: a time and a rate with no header. A row's rate holds from the time of the row before to its own.

use std::io::Read;

use super::cells::Splitter;
use super::header::Header;
use super::measures::explain_rate;
use super::plausible;
use super::roles::{Heading, Role};
use super::table::Table;
use super::text::{Lines, is_damaged_row, string};
use super::{Explanation, Hints, Instructions, Network, Options};
use crate::error::quote;
use crate::{Error, Result, Series};

/// The flags that it has a use for.
pub(super) const FLAGS: [&str; 3] = ["--time-unit", "--unit", "--repeats"];

/// The names in a title or a comment above the rows, which may give units.
fn headings_in(title: &str) -> Option<Vec<Heading>> {
    let title = title.trim_start_matches(['#', '/', ' ']).as_bytes();
    let headings: Vec<Heading> =
        Splitter::for_header(title).names(title).iter().map(|name| Heading::new(name)).collect();
    let roles: Vec<Option<Role>> = headings.iter().map(Heading::role).collect();
    matches!(roles[..], [Some(Role::Time), Some(Role::Downlink | Role::Uplink)]).then_some(headings)
}

pub(super) fn read(
    lines: &mut Lines<impl Read>,
    instructions: Instructions<'_>,
    explanation: &mut Explanation,
) -> Result<Network> {
    let too_short = || Error::new("a Pensieve trace needs two times or more", "add a row").at(1);
    let mut headings = vec![Heading::new("1"), Heading::new("2")];
    let (line, first_row) = loop {
        let (number, line) = lines.next()?.ok_or_else(too_short)?;
        let text = string(line);
        if !text.trim().is_empty()
            && text.split_whitespace().all(|cell| cell.replace(',', ".").parse::<f64>().is_ok())
        {
            break (number, line.to_vec());
        }
        if is_damaged_row(&text) {
            let cause = format!("{} is not a time and a rate", quote(line));
            return Err(Error::new(cause, "mend or remove the row; a title can start with #").at(number));
        }
        headings = headings_in(&text).unwrap_or(headings);
    };
    let options = Options {
        unit_mbps: instructions.options.unit_mbps,
        repeats: instructions.options.repeats,
        ..Options::default()
    };
    let instructions = Instructions {
        options: &options,
        hints: &Hints { time_unit_ns: instructions.hints.time_unit_ns, ..Hints::default() },
    };
    let header = Header {
        text: Vec::new(),
        line,
        headings,
        time: Some((0, "")),
        splitter: Splitter::new(b' '),
        tool: None,
    };
    let mut table = Table::new(header, (instructions, false), explanation)?;
    table.add(line, &first_row).map_err(|error| error.at(line))?;
    table.add_all(lines, instructions, explanation)?;

    let times_ns = table.all_times_ns();
    let ([group], [first, second, ..], Some(last)) = (&table.groups[..], &times_ns[..], times_ns.last())
    else {
        return Err(too_short());
    };
    let (mut rates, mut before) = (Series::default(), 0);
    group.rows.changes(group.rows.order().as_deref(), &group.columns[1], options.repeats, |time, rate| {
        while times_ns[before + 1] < time {
            before += 1;
        }
        rates.push(times_ns[before].abs_diff(*first), rate);
    })?;
    let [time, rate] = [&table.layout.headings[0], &table.layout.headings[1]];
    let network = Network::single(rates, last.abs_diff(*first), "pensieve");
    table.times.explain(time, "it is first", explanation);
    if table.times.is_unit_guessed(time) {
        let step_ns = (times_ns.len() > 3)
            .then(|| (last.abs_diff(*first) / (times_ns.len() as u64 - 1)).min(second.abs_diff(*first)));
        plausible::question_seconds(network.trace.duration_ns, step_ns, explanation);
    }
    if explain_rate(rate, Role::Downlink, ("it is second", options.unit_mbps), explanation) {
        plausible::question_megabits(&network.trace, explanation);
    }
    Ok(network)
}
