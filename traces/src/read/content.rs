//! What one column of a table has held so far, which tells what it is.

use super::cells::Numbers;
use super::checked_rate;
use crate::{Error, Result};

/// What a column has held so far.
#[derive(Default, Clone)]
pub(super) struct Content {
    pub has_number: bool,
    pub has_empty_cell: bool,
    /// The complaint about its first text, which is made if it turns out to hold numbers.
    pub text: Option<Error>,
    /// The unit after its numbers, as in `40 ms`.
    pub suffix: Option<Vec<u8>>,
    pub has_mixed_suffixes: bool,
    /// The first two different labels.
    pub labels: Vec<Vec<u8>>,
}

/// Such as `12 Mbps` or `1,234.5`, and not an address, a date or a time.
fn is_mistyped_number(cell: &[u8]) -> bool {
    let is_separator = |byte: &&u8| b".:-/".contains(byte);
    cell.first().is_some_and(u8::is_ascii_digit)
        && cell.iter().filter(is_separator).count() < 2
        && !cell.contains(&b':')
}

impl Content {
    /// A rate. Text is let pass for as long as the column has held nothing else.
    #[inline(always)]
    pub fn rate(&mut self, cell: &[u8], factor: f64, numbers: &mut Numbers, line: u64) -> Result<f64> {
        match numbers.read(cell, line) {
            Ok(value) if value.is_nan() => {
                self.has_empty_cell = true;
                Ok(value)
            }
            Ok(value) => {
                self.has_number = true;
                self.text.as_ref().map_or_else(|| checked_rate(value * factor), |error| Err(error.clone()))
            }
            Err(error) if self.has_number || is_mistyped_number(cell) => Err(error),
            Err(error) => {
                self.text.get_or_insert(error.at(line));
                Ok(f64::NAN)
            }
        }
    }

    #[inline]
    pub fn loose(&mut self, cell: &[u8]) -> f64 {
        let Some((value, suffix)) = Numbers::loosely(cell).filter(|(value, _)| *value >= 0.0) else {
            self.has_empty_cell = true;
            return f64::NAN;
        };
        self.has_number = true;
        if !suffix.is_empty() {
            self.has_mixed_suffixes |= self.suffix.get_or_insert_with(|| suffix.to_vec()) != suffix;
        }
        value + 0.0
    }

    pub fn label(&mut self, cell: &[u8]) {
        if self.labels.len() < 2 && !cell.is_empty() && self.labels.iter().all(|label| label != cell) {
            self.labels.push(cell.into());
        }
    }
}
