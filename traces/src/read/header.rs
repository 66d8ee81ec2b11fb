//! Finding a table's header among the titles and comments above its rows.

use std::io::Read;

use super::cells::{Numbers, Splitter};
use super::clock::Stamp;
use super::roles::{Heading, Role};
use super::text::{Lines, is_filler, string, trim};
use super::tools::{self, Tool};
use super::{Instructions, MODELLED_MARK, OUTAGE_MARK, link_comment};
use crate::error::quote;
use crate::link::LinkSettings;
use crate::output::plain_text;
use crate::{Error, Result};

const MAX_TITLE_LINES: usize = 50;

/// What the comments above a table say.
#[derive(Default)]
pub(super) struct Comments {
    pub modelled: Option<String>,
    pub zeros_are_outages: bool,
    pub link: LinkSettings,
    /// The first of the other comments, and the titles.
    pub remarks: Vec<String>,
}

impl Comments {
    fn take(&mut self, comment: &str) -> Result<()> {
        self.modelled =
            comment.strip_prefix(MODELLED_MARK).map(|how| how.trim().to_owned()).or(self.modelled.take());
        self.zeros_are_outages |= comment == OUTAGE_MARK;
        if let Some(settings) = comment.strip_prefix(link_comment::MARK) {
            self.link = link_comment::read(settings)?.or(&self.link);
        } else if comment.starts_with('#') && self.modelled.is_none() && self.remarks.len() < MAX_TITLE_LINES
        {
            self.remarks.push(comment.into());
        }
        Ok(())
    }
}

/// A line, and its number.
type Line = (u64, Vec<u8>);

pub(super) struct Header {
    /// Empty if the table has none.
    pub text: Vec<u8>,
    pub line: u64,
    pub headings: Vec<Heading>,
    /// The time column, and why it is that. With a step, there may be none.
    pub time: Option<(usize, &'static str)>,
    pub splitter: Splitter,
    pub tool: Option<&'static Tool>,
}

/// The column that a flag names, or numbers from 1.
pub(super) fn find(headings: &[Heading], wanted: &str) -> Result<usize> {
    let position =
        |test: &dyn Fn(&str) -> bool| headings.iter().position(|each| test(&each.name) || test(&each.bare));
    let numbered = || wanted.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < headings.len());
    let found =
        position(&|name| name == wanted).or_else(|| position(&|name| name.eq_ignore_ascii_case(wanted)));
    found.or_else(numbered).ok_or_else(|| {
        let known: Vec<String> = headings.iter().take(20).map(|each| format!("{:?}", each.name)).collect();
        Error::new(format!("there is no column {wanted:?}"), format!("choose from {}", known.join(", ")))
    })
}

const UNNAMED: &str = "it is first, and has no name";

/// One called `time`, else an interval's `start`, else the first whose name speaks of time, else a date, else an unnamed first one.
fn time_column(headings: &[Heading], instructions: Instructions<'_>) -> Option<(usize, &'static str)> {
    if let Some(wanted) = &instructions.options.time_column {
        return find(headings, wanted).ok().map(|index| (index, "--time-column"));
    }
    let named = |role| {
        (0..headings.len())
            .find(|&at| headings[at].role() == Some(role) && (headings[at].name.len() > 1 || at == 0))
    };
    let called = |name| headings.iter().position(|heading| heading.name.eq_ignore_ascii_case(name));
    // Beside `start` and `end`, as iperf3 has them, `seconds` is the interval's length.
    let has_no_other = || named(Role::Time).is_none_or(|time| headings[time].is_a_part_of_time());
    let exact = called("time").or_else(|| called("end").and(called("start")).filter(|_| has_no_other()));
    let by_name =
        exact.or_else(|| named(Role::Time)).or_else(|| named(Role::Date)).map(|index| (index, "its name"));
    let unnamed = headings
        .first()
        .filter(|first| first.name.is_empty() || first.name == "Unnamed: 0")
        .map(|_| (0, UNNAMED));
    by_name.or(unnamed).filter(|_| headings.iter().skip(1).any(|heading| !heading.name.is_empty()))
}

fn is_number(cell: &str) -> bool {
    Numbers::loosely(cell.as_bytes()).is_some_and(|(_, rest)| rest.is_empty())
}

fn is_time(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+', '.']).starts_with(|c: char| c.is_ascii_digit())
        || Stamp::whole(cell).is_some_and(|stamp| stamp.time_ns.is_some())
}

fn is_value(cell: &str) -> bool {
    is_number(cell) || Stamp::whole(cell).is_some()
}

impl Header {
    fn of((line, text): &Line, instructions: Instructions<'_>) -> Self {
        let mut splitter = Splitter::for_header(text);
        let mut headings: Vec<Heading> =
            splitter.names(text).iter().map(|name| Heading::new(plain_text(name))).collect();
        let tool = tools::of_header(&headings);
        if let Some(tool) = tool {
            headings = tool.interpret(headings);
        }
        Self {
            text: text.clone(),
            line: *line,
            time: time_column(&headings, instructions),
            headings,
            splitter,
            tool,
        }
    }

    fn is_above(&mut self, row: &[u8], instructions: Instructions<'_>) -> bool {
        let cells = self.splitter.strings(row);
        match self.time {
            Some((time, _)) => cells.get(time).is_some_and(|cell| is_time(cell)),
            None => {
                instructions.hints.step.is_some()
                    && cells.len() == self.headings.len()
                    && cells.iter().any(|cell| is_number(cell))
            }
        }
    }

    /// A second line between the header and the rows gives the columns' units, or is a bad row.
    fn take_units(&mut self, (line, text): &Line) -> Result<()> {
        let units = self.splitter.strings(text);
        if units.iter().any(|unit| unit.contains(|c: char| c.is_ascii_digit())) {
            let time = self.time.and_then(|(time, _)| units.get(time)).map_or("", String::as_str);
            return Err(Error::new(format!("{time:?} is not a time"), "mend or remove the row").at(*line));
        }
        for (heading, unit) in self.headings.iter_mut().zip(units) {
            if unit.contains(|c: char| c.is_alphabetic() || c == '%') {
                *heading = Heading::with_unit(&heading.bare, &unit);
            }
        }
        Ok(())
    }

    /// For a table whose first row is `row`. Its columns are called by their numbers.
    fn absent(row: &Line, above: &[Line], instructions: Instructions<'_>) -> Option<Self> {
        let mut splitter = Splitter::for_header(&row.1);
        // One decimal comma in each cell outnumbers the semicolons between them.
        if let Some(delimiter) = [b'\t', b';'].into_iter().find(|delimiter| row.1.contains(delimiter)) {
            splitter = Splitter::new(delimiter);
        }
        let cells = splitter.strings(&row.1);
        let has_names = above
            .last()
            .is_some_and(|title| splitter.names(&title.1).len() == cells.len() && cells.len() > 1);
        if let Some((tool, headings)) = tools::of_row(&cells).filter(|_| !has_names) {
            let time = time_column(&headings, instructions);
            let header = Self { text: Vec::new(), line: row.0, headings, time, splitter, tool: Some(tool) };
            return (time.is_some() || instructions.hints.step.is_some()).then_some(header);
        }
        let is_row =
            is_value(cells.first()?) && (cells[1..].iter().any(|cell| is_number(cell)) || cells.len() == 1);
        if has_names || !is_row || cells.len() == 1 && instructions.hints.step.is_none() {
            return None;
        }
        let mut headings: Vec<Heading> =
            (1..=cells.len()).map(|number| Heading::new(&number.to_string())).collect();
        let mut first = 0;
        if cells.len() > 2
            && Stamp::whole(&cells[0]).is_some_and(|stamp| stamp.time_ns.is_none())
            && cells[1].contains(':')
        {
            (headings[0], first) = (Heading::with_unit("1", "(date)"), 1);
        }
        let time = match &instructions.options.time_column {
            Some(wanted) => Some((find(&headings, wanted).ok()?, "--time-column")),
            None => (cells.len() > 1).then_some((first, "it is first")),
        };
        Some(Self { text: Vec::new(), line: row.0, headings, time, splitter, tool: None })
    }

    /// The header, if `row` is the first row. It is the last line above that names a time column.
    fn above(row: &Line, above: &[Line], instructions: Instructions<'_>) -> Result<Option<Self>> {
        let candidates = above.iter().rev().take(2).map(|line| Self::of(line, instructions));
        let mut fitting: Vec<Self> = candidates
            .filter_map(|mut header| header.is_above(&row.1, instructions).then_some(header))
            .collect();
        // A row with no time, or a row of units, looks like a header with no name for its time.
        fitting.sort_by_key(|header| {
            (header.time.is_none_or(|time| time.1 == UNNAMED), header.time.is_none().then_some(header.line))
        });
        let Some(mut header) = fitting.into_iter().next() else {
            return Ok(Self::absent(row, above, instructions));
        };
        if let Some(units) = above.last().filter(|last| last.0 != header.line) {
            header.take_units(units)?;
        }
        Ok(Some(header))
    }
}

/// Reads up to the first row, and returns that too.
pub(super) fn read(
    lines: &mut Lines<impl Read>,
    instructions: Instructions<'_>,
) -> Result<(Comments, Header, Line)> {
    let (mut comments, mut above) = (Comments::default(), Vec::<Line>::new());
    loop {
        let Some((number, line)) = lines.next_row()?.filter(|_| above.len() < MAX_TITLE_LINES) else {
            return Err(no_header(&above, instructions));
        };
        let comment = string(trim(line)).trim_matches(['"', ',', ';', '\t']).to_owned();
        comments.take(&comment).map_err(|error| error.at(number))?;
        if comment.is_empty() || is_filler(line) {
            continue;
        }
        let row = (number, line.to_vec());
        match Header::above(&row, &above, instructions)? {
            Some(header) => {
                let titles = above.iter().filter(|title| title.0 < header.line);
                comments.remarks.extend(titles.map(|title| string(&title.1)));
                return Ok((comments, header, row));
            }
            None => above.push(row),
        }
    }
}

fn no_header(lines: &[Line], instructions: Instructions<'_>) -> Error {
    let names_time = |line: &Line| Header::of(line, instructions).time.is_some();
    match (lines.iter().position(names_time), &instructions.options.time_column) {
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
            let cure = "name the time's column with --time-column, give the time between rows with --step, as in --step 1s, \
                or start it with a header such as time,A,B";
            Error::new(cause, cure).at(number)
        }
    }
}
