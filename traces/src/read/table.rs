//! Reading the rows of a table: the native CSV, other wide and long CSV files, and Pensieve's two columns.
//!
//! `header` finds the header, `columns` gives its columns their roles, and `assemble` makes a trace of the rows.

use std::collections::HashMap;
use std::io::Read;

use super::cells::{Numbers, Splitter};
use super::columns::Layout;
use super::content::Content;
use super::header::Header;
use super::measures::{self, rate_factor};
use super::roles::Heading;
use super::rows::{Column, Group, Rows};
use super::text::{Lines, is_filler, string, trim};
use super::times::Times;
use super::tools::{self, Tool};
use super::{Explanation, Instructions, checked, checked_rate};
use crate::error::quote;
use crate::{Channel, Error, Result};

const MAX_SATELLITES: usize = 20_000;

/// How a column's cells are read.
#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Ignored,
    Time,
    Date,
    SatelliteName,
    /// Times this, it is Mbit/s.
    Rate(f64),
    Exact(Channel, f64),
    /// A measurement beside the rate. What is no number was not measured.
    Loose,
    /// Bytes, or the time in which they came.
    Amount,
    /// It has no role, and names a kind of row.
    Label,
}

pub(super) struct Table {
    pub layout: Layout,
    pub groups: Vec<Group>,
    pub contents: Vec<Content>,
    pub times: Times,
    /// Why the time column is that.
    pub time_picked: &'static str,
    pub has_header: bool,
    pub tool: Option<&'static Tool>,
    kinds: Vec<Cell>,
    splitter: Splitter,
    header: Vec<u8>,
    step_ns: Option<i64>,
    group_of: HashMap<Vec<u8>, usize>,
    numbers: Numbers,
    /// Of the row that is being read.
    cells: Vec<f64>,
    texts: [Vec<u8>; 3],
    /// Columns up to here must be in every row.
    width: usize,
}

fn kinds_of(layout: &Layout, instructions: Instructions<'_>) -> Vec<Cell> {
    let unused = |heading: &Heading| if heading.is_a_kind() { Cell::Label } else { Cell::Ignored };
    let mut kinds: Vec<Cell> = layout.headings.iter().map(unused).collect();
    for link in &layout.links {
        for index in link.delays.iter().map(|delay| delay.0).chain(link.uplink).chain(link.loss) {
            kinds[index] = Cell::Loose;
        }
        for index in link.amount.iter().flat_map(|amount| amount.length.into_iter().chain([amount.column])) {
            kinds[index] = Cell::Amount;
        }
        let factor = link
            .rate
            .map_or(1.0, |rate| rate_factor(&layout.headings[rate], instructions.options.unit_mbps).0);
        link.rate.inspect(|&rate| kinds[rate] = Cell::Rate(factor));
        for (channel, index) in link.native_columns() {
            kinds[index] = Cell::Exact(channel, measures::exact_factor(channel, factor, instructions));
        }
    }
    let time = layout.time.filter(|_| instructions.hints.step.is_none());
    for (index, kind) in
        [(time, Cell::Time), (time.and(layout.date), Cell::Date), (layout.satellite, Cell::SatelliteName)]
    {
        index.inspect(|&index| kinds[index] = kind);
    }
    kinds
}

impl Table {
    pub fn new(
        header: Header,
        (instructions, wants_delay): (Instructions<'_>, bool),
        explanation: &mut Explanation,
    ) -> Result<Self> {
        let Header { text, line, headings, time, splitter, tool } = header;
        tools::refuse_summaries(&headings).map_err(|error| error.at(line))?;
        let times = Times::new(&time.map_or(Heading::new(""), |time| headings[time.0].clone()), instructions);
        let is_dish = tool.is_some_and(|tool| tool.format == tools::DISH);
        let layout = Layout::new(headings, time.map(|time| time.0), (instructions, wants_delay), explanation)
            .map_err(|error| error.at(line))?;
        let kinds = kinds_of(&layout, instructions);
        // A dish that cannot be reached gets a short row.
        let is_needed = |kind: &Cell| match kind {
            Cell::Ignored | Cell::Loose | Cell::Label => false,
            Cell::Rate(_) => !is_dish,
            _ => true,
        };
        Ok(Self {
            times,
            time_picked: time.map_or("", |time| time.1),
            has_header: !text.is_empty(),
            tool,
            cells: vec![f64::NAN; kinds.len()],
            contents: vec![Content::default(); kinds.len()],
            width: kinds.iter().rposition(is_needed).map_or(0, |last| last + 1),
            step_ns: instructions.hints.step.map(|step| step.as_nanos() as i64),
            layout,
            kinds,
            splitter,
            header: text,
            groups: Vec::new(),
            group_of: HashMap::new(),
            numbers: Numbers::default(),
            texts: Default::default(),
        })
    }

    pub fn is_dish(&self) -> bool {
        self.tool.is_some_and(|tool| tool.format == tools::DISH)
    }

    /// Reads the cells of a row, and returns how many it has.
    #[inline]
    fn split(&mut self, number: u64, line: &[u8]) -> Result<usize> {
        let (kinds, [time, date, name]) = (&self.kinds, &mut self.texts);
        self.splitter.split(line, |index, cell| {
            match kinds.get(index) {
                Some(Cell::Rate(factor)) => {
                    self.cells[index] = self.contents[index].rate(cell, *factor, &mut self.numbers, number)?
                }
                Some(Cell::Exact(channel, factor)) => {
                    let value = self.numbers.read(cell, number)? * factor;
                    self.cells[index] = match channel {
                        _ if value.is_nan() => value,
                        Channel::UplinkMbps => checked_rate(value)?,
                        _ => checked(*channel, value)?,
                    };
                }
                Some(Cell::Amount) => self.cells[index] = self.numbers.read(cell, number)?,
                Some(Cell::Loose) => self.cells[index] = self.contents[index].loose(cell),
                Some(Cell::Label) => self.contents[index].label(cell),
                Some(Cell::Time) => cell.clone_into(time),
                Some(Cell::Date) => cell.clone_into(date),
                Some(Cell::SatelliteName) => cell.clone_into(name),
                None if !cell.is_empty() && self.tool.is_none() => {
                    let cause = format!("the row has more cells than the header's {}", kinds.len());
                    return Err(Error::new(
                        cause,
                        "name every column; decimal commas need semicolons between cells",
                    ));
                }
                Some(Cell::Ignored) | None => {}
            }
            Ok(())
        })
    }

    pub fn add(&mut self, number: u64, line: &[u8]) -> Result<()> {
        let delimiter = self.splitter.delimiter;
        let is_blank = line.iter().all(|&byte| byte == delimiter || byte == b' ' || byte == b'"');
        if is_blank || is_filler(line) || trim(line) == trim(&self.header) {
            return Ok(());
        }
        let count = self.split(number, line)?;
        if count < self.width {
            let cause =
                format!("the row has {count} cells where {} are needed, so it may be cut short", self.width);
            return Err(Error::new(cause, "complete or remove it; an empty cell still needs its delimiter"));
        }
        self.cells.iter_mut().skip(count).for_each(|cell| *cell = f64::NAN);
        let group = self.group()?;
        let group = &mut self.groups[group];
        let row = group.rows.len();
        let time_ns = match self.step_ns {
            Some(step_ns) => step_ns.saturating_mul(row as i64),
            None => self.times.read(&self.texts[0], &self.texts[1], &mut self.numbers, number)?,
        };
        group.columns.iter_mut().zip(&self.cells).for_each(|(column, &value)| column.set(row, value));
        group.rows.push(time_ns, number)
    }

    /// The group of the row just read.
    fn group(&mut self) -> Result<usize> {
        let (is_long, name) = (self.layout.satellite.is_some(), &self.texts[2]);
        let known = if is_long { self.group_of.get(name).copied() } else { self.groups.len().checked_sub(1) };
        if let Some(group) = known {
            return Ok(group);
        }
        let id = is_long.then(|| string(name));
        if id.as_ref().is_some_and(|id| id.is_empty() || id.chars().any(char::is_control)) {
            return Err(Error::new(format!("{} is not a satellite's name", quote(name)), "give it one"));
        }
        if self.groups.len() == MAX_SATELLITES {
            return Err(Error::new(
                format!("it names over {MAX_SATELLITES} satellites"),
                "keep fewer in a file",
            ));
        }
        self.group_of.insert(name.clone(), self.groups.len());
        let columns = self.cells.iter().map(|_| Column::default()).collect();
        self.groups.push(Group { id, rows: Rows::default(), columns });
        Ok(self.groups.len() - 1)
    }

    /// Reads the rest of the rows.
    pub fn add_all(
        &mut self,
        lines: &mut Lines<impl Read>,
        instructions: Instructions<'_>,
        explanation: &mut Explanation,
    ) -> Result<()> {
        while let Some((number, line)) = lines.next_row()? {
            self.add(number, line).map_err(|error| error.at(number))?;
        }
        std::mem::take(&mut self.numbers).finish(self.splitter.delimiter)?;
        let mut all: Vec<&mut [i64]> =
            self.groups.iter_mut().map(|group| group.rows.times_ns_mut()).collect();
        self.times.settle(&mut all, instructions, explanation)
    }

    /// Every time that has a row, in order.
    pub fn all_times_ns(&self) -> Vec<i64> {
        let mut times: Vec<i64> =
            self.groups.iter().flat_map(|group| group.rows.times_ns()).copied().collect();
        times.sort();
        times.dedup();
        times
    }
}
