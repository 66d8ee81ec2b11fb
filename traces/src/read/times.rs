//! The time of each row of a table, in nanoseconds from any origin.

use std::collections::HashMap;

use super::cells::Numbers;
use super::clock::{DAY_NS, Day, Stamp, compact, iso, nearest_day};
use super::roles::{Heading, Role};
use super::text::string;
use super::{DateOrder, Explanation, Instructions};
use crate::error::quote;
use crate::units::time_unit_name;
use crate::{Error, Result};

const SECOND_NS: i64 = 1_000_000_000;
const MAX_DATES: usize = 10_000;
/// Until the order of day and month is known, each date has this much room.
const DATE_ROOM_NS: i64 = 4 * DAY_NS;
/// 1970 to 2100, in a spreadsheet's days since 1900.
const SPREADSHEET_DAYS: std::ops::Range<i64> = 25_569..73_051;

/// How the times were written.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Number,
    TimeOfDay,
    Dated,
    /// With day and month in an order that only the whole file can show.
    Unordered,
}

pub(super) struct Times {
    /// Nanoseconds in one unit of a number, and how that is known; `None` is the usual seconds.
    unit: Option<(i64, &'static str)>,
    /// The times are dates, times of day or epoch times.
    pub from_clock: bool,
    previous: Option<(Form, i64)>,
    /// Each unordered date, with its number in order of appearance and its first line.
    dates: HashMap<Day, (i64, u64)>,
    odd_zone: Option<String>,
    /// The first line whose time of day is well before that of the line above.
    turned_back: Option<u64>,
    /// The first time, as it is written.
    first: String,
    /// The dates are a spreadsheet's numbers, and the times fractions of a day.
    has_serial_dates: bool,
}

fn whole_milliseconds(time_ns: i64) -> i64 {
    (time_ns + 500_000).div_euclid(1_000_000) * 1_000_000
}

/// The time of a spreadsheet's fraction of a day, on its number of a date.
fn serial(fraction: &[u8], date: &[u8]) -> Option<i64> {
    let whole = |cell| Numbers::loosely(cell).filter(|(_, rest)| rest.is_empty()).map(|(value, _)| value);
    let days =
        whole(date).filter(|days| days.fract() == 0.0 && SPREADSHEET_DAYS.contains(&(*days as i64)))?;
    let fraction = whole(fraction).filter(|fraction| (0.0..1.0).contains(fraction))?;
    Some(days as i64 * DAY_NS + whole_milliseconds((fraction * DAY_NS as f64) as i64))
}

/// Such as `2025.03.01_10.00.00`, which has more parts than any number.
#[inline]
fn is_parted_stamp(cell: &[u8]) -> bool {
    cell.len() >= "1.3.25 10.00".len()
        && cell.iter().filter(|byte| b".-_/".contains(byte)).count() >= 3
        && Stamp::whole(&string(cell)).is_some_and(|stamp| stamp.time_ns.is_some())
}

/// Whether whole numbers pass from 59 to 00 of the next hundred, and never have 60 to 99 there, as `hhmmss` does.
fn count_like_a_clock(numbers: &[i64]) -> bool {
    let turns_over = |pair: &[i64]| pair[1] / 100 > pair[0] / 100 && pair[1] % 100 < pair[0] % 100;
    numbers.iter().all(|number| number % 100 < 60 && number / 100 % 100 < 60)
        && numbers.windows(2).any(turns_over)
}

impl Times {
    pub fn new(heading: &Heading, instructions: Instructions<'_>) -> Self {
        // Epoch times in a column that says seconds still show their unit by their size.
        let stated = heading
            .time_unit_ns()
            .filter(|&unit_ns| unit_ns != SECOND_NS)
            .map(|unit_ns| (unit_ns, "its name"));
        let unit = instructions.hints.time_unit_ns.map(|unit_ns| (unit_ns, "--time-unit")).or(stated);
        Self {
            unit,
            from_clock: false,
            previous: None,
            dates: HashMap::new(),
            odd_zone: None,
            turned_back: None,
            first: String::new(),
            has_serial_dates: false,
        }
    }

    /// `date` is the cell of a date column, or empty.
    #[inline]
    pub fn read(&mut self, cell: &[u8], date: &[u8], numbers: &mut Numbers, line: u64) -> Result<i64> {
        if self.previous.is_none() {
            self.first = string(cell);
            self.has_serial_dates = self.unit.is_none() && serial(cell, date).is_some();
        }
        let read = if self.has_serial_dates {
            self.from_clock = true;
            serial(cell, date).map(|time_ns| (Form::Dated, time_ns))
        } else if !cell.is_empty() && !cell.contains(&b':') && !is_parted_stamp(cell) {
            let number = self.number(cell, numbers, line).map(|time_ns| (Form::Number, time_ns));
            number.or_else(|| {
                self.from_clock = true;
                Some((Form::Dated, compact(&string(cell))?))
            })
        } else {
            self.clock(cell, date, line)?
        };
        let Some(read) = read.filter(|read| self.previous.is_none_or(|previous| previous.0 == read.0)) else {
            let cause = format!("{} is not a time like the others", quote(&[date, b" ", cell].concat()));
            return Err(Error::new(
                cause,
                "write seconds, an epoch time, or an ISO time such as 2024-04-19 16:23:00",
            ));
        };
        self.previous = Some(read);
        Ok(read.1)
    }

    fn number(&mut self, cell: &[u8], numbers: &mut Numbers, line: u64) -> Option<i64> {
        let value = numbers.read(cell, line).ok()?;
        if self.previous.is_none() && self.unit.is_none() {
            // Epoch times since 1973 show their unit by their size.
            let by_size =
                [(1e17, 1), (1e14, 1_000), (1e11, 1_000_000)].into_iter().find(|size| value >= size.0);
            self.unit = by_size.map(|size| (size.1, "the size of its epoch times"));
        }
        let unit_ns = self.unit.map_or(SECOND_NS, |unit| unit.0);
        let time_ns = value * unit_ns as f64;
        if unit_ns == DAY_NS {
            self.from_clock |= time_ns >= 1e17;
            return (time_ns.abs() < 9e18).then(|| whole_milliseconds(time_ns as i64));
        }
        if time_ns < 1e17 {
            return (time_ns > -1e17).then(|| time_ns.round() as i64);
        }
        // A float cannot hold an epoch time to the nanosecond, so the two parts are read apart.
        self.from_clock = true;
        let text = std::str::from_utf8(cell).ok()?;
        let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
        let exact = || {
            let digits: i64 = if fraction.is_empty() { 0 } else { fraction.parse().ok()? };
            let fraction = digits as f64 / 10_f64.powi(fraction.len() as i32);
            whole
                .parse::<i64>()
                .ok()?
                .checked_mul(unit_ns)?
                .checked_add((fraction * unit_ns as f64).round() as i64)
        };
        (time_ns < 9e18).then(|| exact().unwrap_or(time_ns as i64))
    }

    fn clock(&mut self, cell: &[u8], date: &[u8], line: u64) -> Result<Option<(Form, i64)>> {
        self.from_clock = true;
        let (Ok(text), Ok(date)) = (std::str::from_utf8(cell), std::str::from_utf8(date)) else {
            return Ok(None);
        };
        if let Some(time) = iso(text) {
            return Ok(time
                .and_utc()
                .timestamp_nanos_opt()
                .filter(|&time_ns| time_ns >= 0)
                .map(|time_ns| (Form::Dated, time_ns)));
        }
        let Some(Stamp { day, time_ns: Some(time_ns), odd_zone, .. }) = Stamp::whole(text) else {
            return Ok(None);
        };
        if self.odd_zone.as_deref() != odd_zone && self.previous.is_some() {
            let cause = format!("the time zone changes at {}, by an amount that is not known", quote(cell));
            return Err(Error::new(cause, "write the times in UTC, or with offsets such as +01:00"));
        }
        self.odd_zone = self.odd_zone.take().or_else(|| odd_zone.map(str::to_owned));
        let day = match day {
            None if !date.is_empty() => Stamp::whole(date).and_then(|stamp| stamp.day).map(Some),
            day => Some(day),
        };
        Ok(match day {
            None => None,
            Some(None) => self.time_of_day(time_ns, line).map(|time_ns| (Form::TimeOfDay, time_ns)),
            Some(Some(Day::Known(days))) => Some((Form::Dated, days * DAY_NS + time_ns)),
            Some(Some(unordered)) => {
                let next = self.dates.len() as i64;
                let (number, _) = *self.dates.entry(unordered).or_insert((next, line));
                let fits = self.dates.len() <= MAX_DATES && (-DAY_NS..2 * DAY_NS).contains(&time_ns);
                fits.then_some((Form::Unordered, number * DATE_ROOM_NS + DAY_NS + time_ns))
            }
        })
    }

    fn time_of_day(&mut self, time_ns: i64, line: u64) -> Option<i64> {
        let Some((_, previous_ns)) = self.previous else { return Some(time_ns) };
        let time_ns = nearest_day(time_ns, previous_ns)?;
        if previous_ns - time_ns > 600 * SECOND_NS {
            self.turned_back.get_or_insert(line);
        }
        Some(time_ns)
    }

    /// The day of each unordered date.
    fn days(&self, instructions: Instructions<'_>, explanation: &mut Explanation) -> Result<Vec<i64>> {
        let mut dates: Vec<(i64, u64, Day)> =
            self.dates.iter().map(|(day, first)| (first.0, first.1, *day)).collect();
        dates.sort_by_key(|date| date.0);
        let in_order = |order| {
            let is_allowed = instructions.hints.date_order.is_none_or(|instructions| instructions == order);
            dates
                .iter()
                .map(|date| date.2.in_order(order).filter(|_| is_allowed))
                .collect::<Option<Vec<i64>>>()
        };
        let steps = |days: &[i64]| days.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<i64>>();
        let is_daily = |days: &[i64]| steps(days).iter().all(|step| step.abs() == 1);
        const CURE: &str = "say which comes first with --date-order dmy or mdy";
        match (in_order(DateOrder::Dmy), in_order(DateOrder::Mdy)) {
            (Some(days), None) | (None, Some(days)) => Ok(days),
            (Some(one), Some(other)) if steps(&one) == steps(&other) => Ok(one),
            (Some(one), Some(other)) if is_daily(&one) || is_daily(&other) => {
                let (first, days) = if is_daily(&one) { ("day", one) } else { ("month", other) };
                explanation.doubt(format!(
                    "took the {first} to come first in dates, since they are then a day apart; {CURE}"
                ));
                Ok(days)
            }
            (Some(_), Some(_)) => {
                Err(Error::new("the date is ambiguous: day and month may be in either order", CURE)
                    .at(dates[1].1))
            }
            (None, None) => {
                let is_odd = |date: &&(i64, u64, Day)| {
                    date.2.in_order(instructions.hints.date_order.unwrap_or(DateOrder::Dmy)).is_none()
                };
                let line = dates.iter().find(is_odd).map_or(dates[0].1, |date| date.1);
                Err(Error::new(
                    "this date does not exist, with day and month in the order of the others",
                    "mend it, or check --date-order",
                )
                .at(line))
            }
        }
    }

    /// Whether numbers that were read as seconds are a spreadsheet's days.
    fn are_days(first_ns: i64, step_ns: i64) -> bool {
        let step_s = step_ns as f64 * 86_400.0 / 1e9;
        let is_round = [1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 120.0, 300.0, 600.0, 900.0, 1800.0, 3600.0]
            .iter()
            .any(|round| (step_s / round - 1.0).abs() < 0.001);
        let is_dated = SPREADSHEET_DAYS.contains(&(first_ns / SECOND_NS));
        is_dated && step_ns < 500_000
            || is_round && step_ns % 10_000 != 0 && (is_dated || (0..SECOND_NS).contains(&first_ns))
    }

    /// Settles what only the whole column shows. `all` are the times that [`Self::read`] gave.
    pub fn settle(
        &mut self,
        all: &mut [&mut [i64]],
        instructions: Instructions<'_>,
        explanation: &mut Explanation,
    ) -> Result<()> {
        let leading = all.first().map_or(&[][..], |first| &first[..first.len().min(101)]);
        let mut steps: Vec<i64> =
            leading.windows(2).map(|pair| pair[1].saturating_sub(pair[0])).filter(|&step| step > 0).collect();
        steps.sort_unstable();
        let are_days = steps
            .get(steps.len().saturating_sub(1) / 2)
            .is_some_and(|&step| Self::are_days(leading[0], step));
        let mut change = |new: &dyn Fn(i64) -> i64| {
            all.iter_mut().flat_map(|times| times.iter_mut()).for_each(|time| *time = new(*time))
        };
        match self.previous.map(|previous| previous.0) {
            Some(Form::Unordered) => {
                let days = self.days(instructions, explanation)?;
                change(&|time_ns| {
                    days[(time_ns / DATE_ROOM_NS) as usize] * DAY_NS + time_ns % DATE_ROOM_NS - DAY_NS
                });
            }
            Some(Form::Number) if self.unit.is_none() && are_days => {
                change(&|time_ns| whole_milliseconds(time_ns.clamp(0, 100_000 * SECOND_NS) * 86_400));
                (self.unit, self.from_clock) = (Some((DAY_NS, "its values are a spreadsheet's days")), true);
            }
            _ => {}
        }
        if let Some(other) = all.first().and_then(|times_ns| self.other_reading(times_ns, instructions)) {
            explanation.doubt(format!("{other}; --step settles it"));
        }
        if let Some(line) = self.turned_back {
            explanation.doubt(format!(
                "the time of day goes back at line {line}, so the rows were sorted; if that is a later day, give --date-column or --step"
            ));
        }
        Ok(())
    }

    /// What else the way in which they are written may mean.
    fn other_reading(&self, times_ns: &[i64], instructions: Instructions<'_>) -> Option<String> {
        let (first, unit_ns) = (&self.first, self.unit.map_or(SECOND_NS, |unit| unit.0));
        let as_written = || times_ns.iter().map(|time_ns| time_ns / unit_ns).collect::<Vec<i64>>();
        let may_be_a_clock = [5, 6, 12].contains(&first.len())
            && first.bytes().all(|byte| byte.is_ascii_digit())
            && instructions.hints.time_unit_ns.is_none();
        match self.previous?.0 {
            Form::TimeOfDay if first.len() <= "hh:mm".len() => Some(format!(
                "took times such as {first:?} for hours and minutes, though they may be minutes and seconds"
            )),
            Form::Number
                if self.from_clock && first.contains(['e', 'E']) && first.len() <= "1.23456E+09".len() =>
            {
                Some(format!(
                    "times such as {first:?} have lost their last digits, as a spreadsheet rounds them"
                ))
            }
            Form::Number if may_be_a_clock && count_like_a_clock(&as_written()) => Some(format!(
                "took times such as {first:?} for numbers, though they may be a clock's with no colons"
            )),
            _ => None,
        }
    }

    /// Whether they are plain numbers that nothing gives a unit for.
    pub fn is_unit_guessed(&self, heading: &Heading) -> bool {
        self.unit.is_none() && !self.from_clock && heading.time_unit_ns().is_none()
    }

    /// `picked` is why `heading` is the time column.
    pub fn explain(&self, heading: &Heading, picked: &str, explanation: &mut Explanation) {
        let (unit, why) = match (self.previous.map(|previous| previous.0), self.unit) {
            (Some(Form::TimeOfDay), _) => ("time of day".into(), "its values"),
            (Some(Form::Dated | Form::Unordered), _) => ("date and time".into(), "its values"),
            (_, Some((unit_ns, why))) => (time_unit_name(unit_ns), why),
            _ if self.is_unit_guessed(heading) => ("s".into(), "default"),
            _ => ("s".into(), if self.from_clock { "the size of its epoch times" } else { "its name" }),
        };
        explanation.took(&heading.name, Role::Time, unit, format!("{picked}; unit by {why}"));
    }
}
