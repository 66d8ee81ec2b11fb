//! Dates and times of day, as loggers and spreadsheets write them.

use chrono::{DateTime, NaiveDate, NaiveDateTime};

use super::DateOrder;

pub(super) const DAY_NS: i64 = 86_400_000_000_000;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
/// Minutes east of UTC. Some of these names are used in other places too, which matters only if the zone changes.
const ZONES: [(&str, i64); 12] = [
    ("z utc gmt ut wet", 0),
    ("cet bst west mez", 60),
    ("cest eet mesz", 120),
    ("eest", 180),
    ("aest", 600),
    ("aedt", 660),
    ("adt", -180),
    ("edt ast", -240),
    ("est cdt", -300),
    ("cst mdt", -360),
    ("mst pdt", -420),
    ("pst akdt", -480),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Day {
    /// Since 1970.
    Known(i64),
    /// Day and month in either order, and the year.
    Unordered(u32, u32, i32),
}

fn days_since_1970(year: i32, month: u32, day: u32) -> Option<i64> {
    let date = NaiveDate::from_ymd_opt(year, month, day).filter(|_| (1970..2200).contains(&year))?;
    Some((date - DateTime::UNIX_EPOCH.date_naive()).num_days())
}

impl Day {
    pub fn in_order(self, order: DateOrder) -> Option<i64> {
        match (self, order) {
            (Self::Known(days), _) => Some(days),
            (Self::Unordered(day, month, year), DateOrder::Dmy)
            | (Self::Unordered(month, day, year), DateOrder::Mdy) => days_since_1970(year, month, day),
        }
    }
}

/// A date, a time of day, or both.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Stamp<'a> {
    pub day: Option<Day>,
    /// Since midnight in UTC, where the zone is known.
    pub time_ns: Option<i64>,
    pub has_fraction: bool,
    /// A zone whose offset is not known.
    pub odd_zone: Option<&'a str>,
}

/// Text that is being read from its start.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take(&mut self, test: impl Fn(char) -> bool) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.find(|letter| !test(letter)).unwrap_or(self.0.len()));
        taken
    }

    fn digits(&mut self) -> &'a str {
        self.take(|letter| letter.is_ascii_digit())
    }

    /// Passes one of `marks`, if a digit follows it.
    fn passes(&mut self, marks: &[char]) -> bool {
        let rest = self
            .0
            .strip_prefix(marks)
            .filter(|rest| rest.starts_with(|letter: char| letter.is_ascii_digit()));
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }

    /// After the hours: `:MM[:SS][.fff]`, with any of `marks` for the colon. With a fraction and no seconds it is a
    /// spreadsheet's `MM:SS.f`.
    fn time_of_day(&mut self, first: &str, marks: &[char]) -> Option<(i64, bool)> {
        let (first, second): (i64, i64) =
            (first.parse().ok().filter(|&first| first < 10_000)?, self.digits().parse().ok()?);
        let third: Option<i64> = if self.passes(marks) { Some(self.digits().parse().ok()?) } else { None };
        let fraction = if self.passes(&['.', ',', ':']) { self.digits() } else { "" };
        let digits = &fraction[..fraction.len().min(9)];
        let nanos = digits.parse().unwrap_or(0) * 10_i64.pow(9 - digits.len() as u32);
        if second > 59 || third.is_some_and(|seconds| seconds > 60) {
            return None;
        }
        let seconds = match third {
            None if !fraction.is_empty() => first * 60 + second,
            _ => (first * 60 + second) * 60 + third.unwrap_or(0),
        };
        Some((seconds * 1_000_000_000 + nanos, !fraction.is_empty()))
    }

    /// `+01:00`, `-0600` or `+1`, in minutes.
    fn offset(&mut self) -> Option<i64> {
        let sign = if self.0.starts_with('-') { -1 } else { 1 };
        self.passes(&['+', '-']).then_some(())?;
        let digits = self.digits();
        let number: i64 = digits.parse().ok().filter(|_| digits.len() <= 4)?;
        let minutes = if self.passes(&[':']) {
            self.digits().parse().ok().filter(|&minutes| minutes < 60)?
        } else {
            0
        };
        Some(sign * if digits.len() > 2 { number / 100 * 60 + number % 100 } else { number * 60 + minutes })
    }
}

/// The parts of a date, in the order written.
#[derive(Default)]
struct DateParts<'a> {
    numbers: [&'a str; 3],
    count: usize,
    month: Option<u32>,
}

impl<'a> DateParts<'a> {
    fn push(&mut self, number: &'a str) -> Option<()> {
        *self.numbers.get_mut(self.count)? = number;
        self.count += 1;
        Some(())
    }

    fn day(&self, has_dots: bool) -> Option<Day> {
        let year = |text: &str| {
            text.parse::<i32>().ok().map(|year| if text.len() <= 2 { 2000 + year } else { year })
        };
        let known = |y: &str, month: u32, day: &str| {
            days_since_1970(year(y)?, month, day.parse().ok()?).map(Day::Known)
        };
        match (&self.numbers[..self.count], self.month) {
            ([first, second], Some(month)) if first.len() == 4 => known(first, month, second),
            ([day, y], Some(month)) => known(y, month, day),
            // A system log gives no year.
            ([day], Some(month)) => known("2024", month, day),
            ([whole], None) if whole.len() == 8 => known(&whole[..4], whole[4..6].parse().ok()?, &whole[6..]),
            ([y, month, day], None) if y.len() == 4 => known(y, month.parse().ok()?, day),
            ([day, month, y], None) if has_dots => known(y, month.parse().ok()?, day),
            ([first, second, y], None) => {
                Some(Day::Unordered(first.parse().ok()?, second.parse().ok()?, year(y)?))
            }
            _ => None,
        }
    }
}

fn place_among(word: &str, names: &[&str]) -> Option<usize> {
    names.iter().position(|name| word.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(name)))
}

impl<'a> Stamp<'a> {
    /// The stamp at the start of `text`, and what follows it.
    pub fn leading(text: &'a str) -> Option<(Self, &'a str)> {
        let (mut cursor, mut date, mut has_dots) = (Cursor(text), DateParts::default(), false);
        let mut stamp = Self::default();
        while stamp.time_ns.is_none() {
            let marks = cursor.take(|letter| " \t-/.,_[(".contains(letter));
            has_dots |= marks == "." && date.count == 1;
            let (digits, rest) = (cursor.digits(), cursor.0);
            // Loggers that also name files after the time avoid the colon.
            let marks: &[char] = if date.count == 3 { &[':', '.', '-', '_'] } else { &[':'] };
            if !digits.is_empty() && cursor.passes(marks) {
                let (time_ns, has_fraction) = cursor.time_of_day(digits, marks)?;
                (stamp.time_ns, stamp.has_fraction) = (Some(time_ns), has_fraction);
            } else if !digits.is_empty() {
                date.push(digits)?;
            } else {
                let word = cursor.take(char::is_alphabetic);
                date.month = place_among(word, &MONTHS).map(|at| at as u32 + 1).or(date.month);
                if word != "T" && place_among(word, &MONTHS).or(place_among(word, &WEEKDAYS)).is_none() {
                    return Some((Self { day: Some(date.day(has_dots)?), ..stamp }, rest));
                }
            }
        }
        let rest = stamp.read_after_time(cursor, &mut date);
        stamp.day = if date.count == 0 { None } else { Some(date.day(has_dots)?) };
        Some((stamp, rest))
    }

    /// AM or PM, a zone, and the year that `date` prints last.
    fn read_after_time(&mut self, mut cursor: Cursor<'a>, date: &mut DateParts<'a>) -> &'a str {
        let (mut time_ns, mut east_minutes) = (self.time_ns.unwrap_or(0), 0);
        let rest = loop {
            let rest = cursor.0;
            cursor.take(char::is_whitespace);
            if let Some(minutes) = cursor.offset() {
                east_minutes = minutes;
                continue;
            }
            let word = cursor.take(|letter| letter.is_alphabetic() || "/_".contains(letter));
            let is_named = |names: &str| names.split(' ').any(|name| name.eq_ignore_ascii_case(word));
            if is_named("am pm") {
                time_ns = time_ns % (DAY_NS / 2) + if is_named("pm") { DAY_NS / 2 } else { 0 };
            } else if let Some((_, minutes)) = ZONES.iter().find(|zone| is_named(zone.0)) {
                east_minutes = if east_minutes == 0 { *minutes } else { east_minutes };
            } else if word.contains('/')
                || (3..=5).contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_uppercase())
            {
                self.odd_zone = Some(word).filter(|_| east_minutes == 0);
            } else {
                let digits = cursor.digits();
                let is_year = word.is_empty() && digits.len() == 4 && date.month.is_some() && date.count == 1;
                if !is_year || date.push(digits).is_none() {
                    break rest;
                }
            }
        };
        self.time_ns = Some(time_ns - east_minutes * 60_000_000_000);
        rest
    }

    /// Text that is a stamp and nothing else.
    pub fn whole(text: &'a str) -> Option<Self> {
        Self::leading(text)
            .filter(|(_, rest)| rest.trim_matches([' ', ']', ')']).is_empty())
            .map(|(stamp, _)| stamp)
    }
}

/// A time of day falls on the day that puts it nearest the time before it.
pub(super) fn nearest_day(time_ns: i64, previous_ns: i64) -> Option<i64> {
    let days = previous_ns.checked_sub(time_ns)?.checked_add(DAY_NS / 2)?.div_euclid(DAY_NS);
    days.checked_mul(DAY_NS)?.checked_add(time_ns)
}

/// The quick way for RFC 3339, with or without a zone.
#[inline]
pub(super) fn iso(text: &str) -> Option<NaiveDateTime> {
    // The parser wants a zone, so a time that has none borrows one.
    let mut zoned = [b'Z'; 48];
    let zoned = zoned.get_mut(..=text.len())?;
    zoned[..text.len()].copy_from_slice(text.as_bytes());
    let zoned = std::str::from_utf8(zoned).ok()?;
    DateTime::parse_from_rfc3339(zoned)
        .or_else(|_| DateTime::parse_from_rfc3339(text))
        .ok()
        .map(|time| time.naive_utc())
}

/// Nanoseconds since 1970 of a stamp such as `20240501120000` or `20240501T120000.5Z`.
#[cold]
pub(super) fn compact(text: &str) -> Option<i64> {
    let (date, time) = text.split_at_checked("yyyymmdd".len())?;
    let time = time.strip_prefix(['T', '_', '-', ' ']).unwrap_or(time);
    let (hours, rest) = time.split_at_checked(2)?;
    let (minutes, rest) = rest.split_at_checked(2)?;
    date_time(&format!("{date} {hours}:{minutes}:{rest}"))?.and_utc().timestamp_nanos_opt()
}

/// A date with a time, in UTC. One with no zone is taken as UTC.
pub(crate) fn date_time(text: &str) -> Option<NaiveDateTime> {
    iso(text).or_else(|| match Stamp::whole(text)? {
        Stamp { day: Some(Day::Known(days)), time_ns: Some(time_ns), odd_zone: None, .. } => {
            Some(DateTime::from_timestamp_nanos(days * DAY_NS + time_ns).naive_utc())
        }
        _ => None,
    })
}
