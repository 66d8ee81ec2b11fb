//! The cells of a table: splitting a row, and reading numbers.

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
        } else if memchr::memchr(b'"', line).is_some() {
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
            for cell in line.split(|&byte| byte == delimiter) {
                count += 1;
                each(count - 1, trim(cell))?;
            }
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

    /// The cells of a header. Between spaces, a unit in brackets belongs to the name before it.
    pub fn names(&mut self, line: &[u8]) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        for cell in self.strings(line) {
            match names.last_mut() {
                Some(last) if self.delimiter == b' ' && cell.starts_with(['(', '[']) => {
                    *last += &format!(" {cell}")
                }
                _ => names.push(cell),
            }
        }
        names
    }
}

/// What nearly every cell is: up to 15 digits, and perhaps a point. Both those digits and a power of ten are then
/// exact as floats, so their quotient is the nearest float, as a full parser would find.
#[inline(always)]
fn short_decimal(cell: &[u8]) -> Option<(f64, bool)> {
    const POWERS: [f64; 15] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    if cell.len() > POWERS.len() || !cell.first()?.is_ascii_digit() {
        return None;
    }
    let (mut digits, mut places) = (0_i64, None);
    for (at, &byte) in cell.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = 10 * digits + i64::from(byte - b'0'),
            b'.' if places.is_none() => places = Some(cell.len() - 1 - at),
            _ => return None,
        }
    }
    Some((digits as f64 / POWERS[places.unwrap_or(0)], places.is_some()))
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
    #[inline(always)]
    pub fn read(&mut self, cell: &[u8], line: u64) -> Result<f64> {
        match short_decimal(cell) {
            Some((value, has_point)) if self.point.is_some() || !has_point => Ok(value),
            _ => self.read_any(cell, line),
        }
    }

    fn read_any(&mut self, cell: &[u8], line: u64) -> Result<f64> {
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

    /// A number and what follows it, without a say in the file's decimal mark.
    #[inline]
    pub fn loosely(cell: &[u8]) -> Option<(f64, &[u8])> {
        let (mut value, mut used) = fast_float2::parse_partial::<f64, _>(cell).ok()?;
        if cell.get(used) == Some(&b',') {
            let pointed: Vec<u8> = cell.iter().map(|&byte| if byte == b',' { b'.' } else { byte }).collect();
            (value, used) = fast_float2::parse_partial(pointed).ok()?;
        }
        value.is_finite().then(|| (value, trim(&cell[used..])))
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

#[cfg(test)]
mod tests {
    use rand::Rng;

    #[test]
    fn a_short_decimal_is_the_float_that_the_standard_library_reads() {
        let mut random = crate::random(1, 0);
        for _ in 0..100_000 {
            let mut text =
                (random.random_range(0..100_000_000_000_000_u64) >> random.random_range(0..44)).to_string();
            text.insert(random.random_range(1..=text.len()), '.');
            assert_eq!(super::short_decimal(text.as_bytes()), Some((text.parse().unwrap(), true)));
        }
    }
}
