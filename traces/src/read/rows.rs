//! From a table's rows, in any order, to series: sorting, repeated times and gaps.

use super::{Gaps, Repeats, checked_time};
use crate::series::same;
use crate::{Error, NS_PER_S, Result, Series};

const MAX_ROWS: usize = 50_000_000;

/// Values in the order of the file, as `(first row, value)` runs.
#[derive(Default)]
pub(super) struct Column(Vec<(u32, f64)>);

impl Column {
    #[inline]
    pub fn set(&mut self, row: usize, value: f64) {
        if !self.0.last().is_some_and(|last| same(last.1, value)) {
            self.0.push((row as u32, value));
        }
    }

    pub fn runs(&self) -> usize {
        self.0.len()
    }

    /// Each value once for each run of it.
    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.0.iter().map(|run| run.1)
    }

    pub fn get(&self, row: u32) -> f64 {
        self.0.partition_point(|run| run.0 <= row).checked_sub(1).map_or(f64::NAN, |run| self.0[run].1)
    }
}

/// The times of the rows, in the order of the file.
#[derive(Default)]
pub(super) struct Rows {
    times_ns: Vec<i64>,
    /// `(row, line)` wherever lines stop counting up with rows.
    lines: Vec<(u32, u64)>,
}

impl Rows {
    pub fn len(&self) -> usize {
        self.times_ns.len()
    }

    #[inline]
    pub fn push(&mut self, time_ns: i64, line: u64) -> Result<()> {
        let row = self.len() as u32;
        if self.len() == MAX_ROWS {
            return Err(Error::new("it passes the limit of 50 million rows", "cut it into parts"));
        }
        if self.lines.last().is_none_or(|&(from, first)| first + u64::from(row - from) != line) {
            self.lines.push((row, line));
        }
        self.times_ns.push(time_ns);
        Ok(())
    }

    pub fn line(&self, row: u32) -> u64 {
        let (from, first) = self.lines[self.lines.partition_point(|entry| entry.0 <= row) - 1];
        first + u64::from(row - from)
    }

    /// The rows by time; `None` if the file has them so, with no time repeated.
    pub fn order(&self) -> Option<Vec<u32>> {
        (!self.times_ns.is_sorted_by(|a, b| a < b)).then(|| {
            let mut order: Vec<u32> = (0..self.len() as u32).collect();
            order.sort_by_key(|&row| self.times_ns[row as usize]);
            order
        })
    }

    /// Calls `each` with the time and the value of `column` at every change, in order of time.
    pub fn changes(
        &self,
        order: Option<&[u32]>,
        column: &Column,
        repeats: Option<Repeats>,
        mut each: impl FnMut(i64, f64),
    ) -> Result<()> {
        let time = |row: u32| self.times_ns[row as usize];
        let Some(order) = order else {
            column.0.iter().for_each(|&(row, value)| each(time(row), value));
            return Ok(());
        };
        for rows in order.chunk_by(|&a, &b| time(a) == time(b)) {
            let first = column.get(rows[0]);
            let value = match (rows[1..].iter().find(|&&row| !same(column.get(row), first)), repeats) {
                (None, _) | (_, Some(Repeats::First)) => first,
                (_, Some(Repeats::Last)) => column.get(rows[rows.len() - 1]),
                (_, Some(Repeats::Mean)) => {
                    let known = || rows.iter().map(|&row| column.get(row)).filter(|value| !value.is_nan());
                    known().sum::<f64>() / known().count() as f64
                }
                (Some(&other), None) => {
                    let cause =
                        format!("it repeats the time of line {} with another value", self.line(rows[0]));
                    let cure = "remove one of the rows, or choose with --repeats first, last or mean";
                    return Err(Error::new(cause, cure).at(self.line(other)));
                }
            };
            each(time(rows[0]), value);
        }
        Ok(())
    }

    pub fn times_ns(&self) -> &[i64] {
        &self.times_ns
    }

    pub fn times_ns_mut(&mut self) -> &mut [i64] {
        &mut self.times_ns
    }
}

/// The rows of a wide table, or one satellite's rows of a long one.
pub(super) struct Group {
    pub id: Option<String>,
    pub rows: Rows,
    pub columns: Vec<Column>,
}

/// Maps the file's times to the trace's, which start at 0 and leave out closed gaps.
pub(super) struct Timeline {
    /// `(time in the file, time in the trace)` where each unbroken stretch starts.
    anchors: Vec<(i64, u64)>,
    pub duration_ns: u64,
    pub usual_step_ns: u64,
    pub gaps_ns: Vec<(u64, u64)>,
    /// The length of all the gaps in the file.
    pub missing_ns: u64,
    pub is_regular: bool,
    pub note: Option<String>,
}

impl Timeline {
    /// `times_ns` rise strictly, and there is at least one.
    pub fn new(times_ns: &[i64], treatment: Gaps) -> Result<Self> {
        let steps = || times_ns.windows(2).map(|pair| pair[1].abs_diff(pair[0]));
        let mut sample: Vec<u64> = steps().step_by(times_ns.len() / 10_000 + 1).collect();
        sample.sort_unstable();
        let usual = sample.get(sample.len().saturating_sub(1) / 2).copied().unwrap_or(NS_PER_S);
        checked_time(crate::seconds(usual))?;
        let is_regular =
            sample.iter().filter(|step| step.abs_diff(usual) * 10 <= usual).count() * 5 >= sample.len() * 4;
        // Plain seconds that are spaced unevenly are rows meant to hold, not a log with gaps.
        let longest = match (is_regular, treatment) {
            (true, _) => usual * 3 / 2,
            (false, Gaps::Hold) => u64::MAX,
            (false, _) => usual * 10,
        };
        let mut line = Self {
            anchors: vec![(times_ns[0], 0)],
            duration_ns: 0,
            usual_step_ns: usual,
            gaps_ns: Vec::new(),
            missing_ns: 0,
            is_regular: is_regular && times_ns.len() > 3,
            note: None,
        };
        let (mut now, mut last_step, mut widest) = (0, usual, 0);
        for (step, &time) in steps().zip(&times_ns[1..]) {
            last_step = step;
            if step > longest {
                widest = widest.max(step - usual);
                line.missing_ns = line.missing_ns.saturating_add(step - usual);
                last_step = if treatment == Gaps::Close { usual } else { step };
                line.gaps_ns.push((now + usual, now.saturating_add(last_step)));
                line.anchors.push((time, now.saturating_add(last_step)));
            }
            now = now.saturating_add(last_step);
            if now > crate::nanos(crate::MAX_DURATION_S) {
                checked_time(crate::seconds(now))?;
            }
        }
        line.duration_ns = now + last_step;
        if !line.gaps_ns.is_empty() {
            let done = match treatment {
                Gaps::Hold => "the row before each holds through it",
                Gaps::Close => "each is cut out",
                Gaps::Outage => "each is an outage",
            };
            let (count, widest, all) =
                (line.gaps_ns.len(), crate::seconds(widest), crate::seconds(line.missing_ns));
            line.note = Some(format!(
                "{count} gaps in time, of up to {widest:.1} s and {all:.1} s in all: {done} (--gaps hold, close or outage)"
            ));
        }
        Ok(line)
    }

    #[inline]
    pub fn place(&self, time_ns: i64) -> u64 {
        let (from, start) = self.anchors[self.anchors.partition_point(|anchor| anchor.0 <= time_ns) - 1];
        start + time_ns.abs_diff(from)
    }

    pub fn gap_mask(&self) -> Series {
        Series::mask(self.gaps_ns.iter().copied())
    }
}
