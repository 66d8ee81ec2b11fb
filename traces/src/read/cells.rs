//! The cells of a table: splitting a row, and reading numbers and times.

use chrono::{DateTime, NaiveDateTime, NaiveTime};

use super::text::{string, trim};
use crate::error::quote;
use crate::{Error, Result};

/// Splits rows at one delimiter. A space stands for any run of spaces.
pub(crate) struct Splitter {
    pub delimiter: u8,
    quoted: csv::ByteRecord,
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        Self { delimiter, quoted: csv::ByteRecord::new() }
    }

    /// For the delimiter that parts `header` into the most cells.
    pub fn for_header(header: &[u8]) -> Self {
        let count = |delimiter: &u8| Self::new(*delimiter).strings(header).len();
        let best =
            [b',', b'|', b';', b'\t'].into_iter().max_by_key(count).filter(|delimiter| count(delimiter) > 1);
        Self::new(best.unwrap_or(b' '))
    }

    /// Calls `each` with the index and the trimmed text of every cell, and returns their number.
    #[inline]
    pub fn split(&mut self, line: &[u8], mut each: impl FnMut(usize, &[u8]) -> Result<()>) -> Result<usize> {
        let mut count = 0;
        let mut visit = |cell: &[u8]| {
            count += 1;
            each(count - 1, trim(cell))
        };
        let delimiter = self.delimiter;
        if delimiter == b' ' {
            line.split(u8::is_ascii_whitespace).filter(|cell| !cell.is_empty()).try_for_each(&mut visit)?;
        } else if line.contains(&b'"') {
            // A quotation mark opens a cell only as its first byte, so spaces before one must go.
            let (mut is_quoted, mut is_start) = (false, true);
            let keeps = |&byte: &u8| {
                let is_padding = is_start && byte == b' ';
                is_quoted ^= byte == b'"';
                is_start = is_padding || byte == delimiter && !is_quoted;
                !is_padding
            };
            let line: Vec<u8> = line.iter().copied().filter(keeps).collect();
            let mut reader = csv::ReaderBuilder::new();
            reader.has_headers(false).delimiter(delimiter).buffer_capacity(line.len() + 1);
            (reader.from_reader(&line[..]).read_byte_record(&mut self.quoted))
                .map_err(|error| Error::new(error.to_string(), "mend the quotation marks"))?;
            self.quoted.iter().try_for_each(&mut visit)?;
        } else {
            line.split(|&byte| byte == delimiter).try_for_each(&mut visit)?;
        }
        Ok(count)
    }

    pub fn strings(&mut self, line: &[u8]) -> Vec<String> {
        let mut cells = Vec::new();
        let split = self.split(line, |_, cell| {
            cells.push(string(cell));
            Ok(())
        });
        split.map_or_else(|_| Vec::new(), |_| cells)
    }
}

/// Reads the numbers of one file, which must agree on the decimal mark.
#[derive(Default)]
pub(crate) struct Numbers {
    /// The first line with a decimal point.
    point: Option<u64>,
    /// The first line with a comma, and whether any comma cannot be a thousands separator.
    comma: Option<(u64, String)>,
    comma_is_decimal: bool,
}

impl Numbers {
    /// A finite number; NaN for an empty cell.
    #[inline]
    pub fn read(&mut self, cell: &[u8], line: u64) -> Result<f64> {
        if cell.is_empty() {
            return Ok(f64::NAN);
        }
        match fast_float2::parse::<f64, _>(cell) {
            Ok(value) if value.is_finite() => {
                if self.point.is_none() && cell.contains(&b'.') {
                    self.point = Some(line);
                }
                Ok(value)
            }
            Ok(_) => Err(Error::new(
                format!("{} is not a finite number", quote(cell)),
                "write 0 for an outage, or leave the cell empty for out of view",
            )),
            Err(_) => self.read_with_comma(cell, line),
        }
    }

    #[cold]
    fn read_with_comma(&mut self, cell: &[u8], line: u64) -> Result<f64> {
        let text = string(cell);
        let value = text.replacen(',', ".", 1).parse::<f64>().ok().filter(|value| value.is_finite());
        let (Some(value), Some((whole, fraction))) = (value, text.split_once(',')) else {
            let cure = "write a plain number with no unit or thousands separator, or leave the cell empty; --column picks a trace's rates";
            return Err(Error::new(format!("{} is not a number", quote(cell)), cure));
        };
        self.comma_is_decimal |= fraction.len() != 3 || whole.len() > 3 || whole.starts_with('0');
        self.comma.get_or_insert((line, text));
        Ok(value)
    }

    /// Refuses a file whose commas may separate thousands.
    pub fn finish(self, delimiter: u8) -> Result<()> {
        let Some((line, text)) = self.comma else { return Ok(()) };
        let cause = match self.point {
            Some(point) => {
                format!("{text:?} has a comma and line {point} has a point, so the decimal mark is ambiguous")
            }
            None if self.comma_is_decimal || delimiter == b';' => return Ok(()),
            None => format!("{text:?} is ambiguous: its comma may mark decimals or thousands"),
        };
        Err(Error::new(cause, "save the numbers with a decimal point and no thousands separator").at(line))
    }
}

/// Reads the time column into nanoseconds from any origin.
pub(super) struct Times {
    /// Nanoseconds in one unit, if the header gave one or an epoch time showed it.
    unit_ns: Option<i64>,
    /// The times are dates, times of day or epoch times.
    pub from_clock: bool,
    /// Whether the first time was a number, and the last time read.
    previous: Option<(bool, i64)>,
}

const DAY_NS: i64 = 86_400_000_000_000;

impl Times {
    pub fn new(unit_ns: Option<i64>) -> Self {
        Self { unit_ns, from_clock: false, previous: None }
    }

    #[inline]
    pub fn read(&mut self, cell: &[u8], numbers: &mut Numbers, line: u64) -> Result<i64> {
        let is_number = !cell.is_empty() && !cell.contains(&b':');
        let time_ns = if is_number { self.number(cell, numbers, line) } else { self.clock(cell) };
        let time_ns = time_ns
            .filter(|_| self.previous.is_none_or(|previous| previous.0 == is_number))
            .ok_or_else(|| {
                let cause = if cell.contains(&b'/') || cell.iter().filter(|&&byte| byte == b'.').count() > 1 {
                    format!("the date {} is ambiguous: day and month may be in either order", quote(cell))
                } else {
                    format!("{} is not a time like the others", quote(cell))
                };
                Error::new(cause, "write seconds, an epoch time, or an ISO time such as 2024-04-19 16:23:00")
            })?;
        self.previous = Some((is_number, time_ns));
        Ok(time_ns)
    }

    fn number(&mut self, cell: &[u8], numbers: &mut Numbers, line: u64) -> Option<i64> {
        let value = numbers.read(cell, line).ok()?;
        // Epoch times since 1973 show their unit by their size.
        let by_size =
            || [(1e17, 1), (1e14, 1_000), (1e11, 1_000_000)].into_iter().find(|size| value >= size.0);
        let unit_ns = *self.unit_ns.get_or_insert_with(|| by_size().map_or(1_000_000_000, |size| size.1));
        let time_ns = value * unit_ns as f64;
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

    fn clock(&mut self, cell: &[u8]) -> Option<i64> {
        self.from_clock = true;
        let text = std::str::from_utf8(cell).ok()?;
        if let Some(time) = date_time(text) {
            return time.and_utc().timestamp_nanos_opt().filter(|&time_ns| time_ns >= 0);
        }
        // A time of day falls on the day that puts it nearest the row before.
        let time_ns = (text.parse::<NaiveTime>().ok()? - NaiveTime::MIN).num_nanoseconds()?;
        let days = self.previous.map_or(0, |previous| (previous.1 - time_ns + DAY_NS / 2).div_euclid(DAY_NS));
        days.checked_mul(DAY_NS)?.checked_add(time_ns)
    }
}

/// An ISO 8601 time, in UTC. One with no zone is taken as UTC.
pub(crate) fn date_time(text: &str) -> Option<NaiveDateTime> {
    // The fast parser wants a zone, so a time that has none borrows one.
    let mut zoned = [b'Z'; 48];
    let zoned = zoned.get_mut(..=text.len())?;
    zoned[..text.len()].copy_from_slice(text.as_bytes());
    let zoned = std::str::from_utf8(zoned).ok()?;
    if let Ok(time) = DateTime::parse_from_rfc3339(zoned).or_else(|_| DateTime::parse_from_rfc3339(text)) {
        return Some(time.naive_utc());
    }
    let text = text.replace('/', "-").replace(',', ".").replacen('T', " ", 1);
    let text = text.trim_end_matches("UTC").trim_end_matches('Z').trim_end();
    text.split_once('-').filter(|(year, _)| year.len() == 4)?;
    let with_zone =
        DateTime::parse_from_str(text, "%Y-%m-%d %H:%M:%S%.f%#z").map(|time| time.naive_utc()).ok();
    let plain = |format| NaiveDateTime::parse_from_str(text, format).ok();
    with_zone.or_else(|| ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M"].into_iter().find_map(plain))
}
