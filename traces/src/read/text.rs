//! From the bytes of a file to its lines: gzip, byte-order marks, UTF-16 and line ends.

use std::fs::File;
use std::io::{Cursor, Read};
use std::ops::Range;
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE};

use crate::{Error, Result};

const HEAD_BYTES: usize = 256 * 1024;
const MAX_LINE_BYTES: usize = 16 << 20;
const MAX_ROW_LINES: u64 = 100;
const MAX_FILE_BYTES: u64 = 2 << 30;
/// JSON, XML and TOML are parsed whole.
const MAX_DOCUMENT_BYTES: u64 = 256 << 20;

pub(crate) fn open(path: &Path) -> Result<Box<dyn Read>> {
    let file = File::open(path)?;
    if file.metadata()?.len() > MAX_FILE_BYTES {
        return Err(too_long("2 GiB"));
    }
    decode(file)
}

/// The text of a small file, however it was saved.
pub fn read_to_string(path: &Path) -> Result<String> {
    open(path).and_then(|input| Lines::new(input).rest()).map_err(|error| error.in_file(path))
}

/// The same, of a file that is in memory.
pub fn decode_to_string(bytes: &[u8]) -> Result<String> {
    Lines::new(decode(bytes)?).rest()
}

/// Parses a TOML file.
pub fn read_toml<T: serde::de::DeserializeOwned>(path: &Path, cure: &str) -> Result<T> {
    let text = read_to_string(path)?;
    toml::from_str(&text).map_err(|error| Error::toml(&error, &text, cure).in_file(path))
}

fn too_long(limit: &str) -> Error {
    Error::new(format!("it is longer than the limit of {limit}"), "cut it into parts")
}

/// The first bytes of `input`, and a reader that starts over.
fn peek<'a>(mut input: impl Read + 'a) -> Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

pub(crate) fn decode<'a>(input: impl Read + 'a) -> Result<Box<dyn Read + 'a>> {
    let (mut start, mut input) = peek(input)?;
    if start.starts_with(&[0x1f, 0x8b]) {
        (start, input) = peek(flate2::read::MultiGzDecoder::new(input))?;
    }
    let encoding = match start[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => {
            return Err(Error::new("it is UTF-32", "save it as UTF-8"));
        }
        [b'P', b'K', 3, 4] => {
            return Err(Error::new("it is a zip file or a workbook", "unpack it, or save it as CSV"));
        }
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255] => UTF_16BE,
        [0xef, 0xbb, 0xbf, ..] => {
            input.read_exact(&mut [0; 3])?;
            return Ok(input);
        }
        _ => return Ok(input),
    };
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    Ok(Box::new(decoder.encoding(Some(encoding)).strip_bom(true).build(input)))
}

/// Splits text at LF, CRLF or CR, without holding more than a block of it.
pub(crate) struct Lines<R> {
    input: R,
    buffer: Vec<u8>,
    start: usize,
    number: u64,
    total: u64,
    ended: bool,
    /// The latest row that was on several lines.
    joined: Vec<u8>,
}

impl<R: Read> Lines<R> {
    pub fn new(input: R) -> Self {
        Self { input, buffer: Vec::new(), start: 0, number: 0, total: 0, ended: false, joined: Vec::new() }
    }

    fn fill(&mut self) -> Result<()> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let added = self.input.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut self.buffer)?;
        self.ended = added < HEAD_BYTES;
        self.total += added as u64;
        if self.total > MAX_FILE_BYTES {
            return Err(too_long("2 GiB"));
        }
        if self.buffer.len() > MAX_LINE_BYTES {
            return Err(too_long("16 MiB a line").at(self.number + 1));
        }
        Ok(())
    }

    /// The start of the text, before any line is taken.
    pub fn head(&mut self) -> Result<&[u8]> {
        if self.total == 0 {
            self.fill()?;
        }
        if self.buffer.contains(&0) {
            return Err(Error::new("it is not text", "give a text file, gzipped or not").at(1));
        }
        Ok(&self.buffer)
    }

    /// The next line and its number.
    #[inline]
    pub fn next(&mut self) -> Result<Option<(u64, &[u8])>> {
        Ok(self.advance()?.map(|line| (self.number, &self.buffer[line])))
    }

    /// The next row of a table, and its first line's number. A line end inside quotation marks becomes a space.
    #[inline]
    pub fn next_row(&mut self) -> Result<Option<(u64, &[u8])>> {
        let Some(line) = self.advance()? else { return Ok(None) };
        let number = self.number;
        if !ends_in_quotes(&self.buffer[line.clone()]) {
            return Ok(Some((number, &self.buffer[line])));
        }
        self.joined = self.buffer[line].to_vec();
        while self.number - number < MAX_ROW_LINES
            && let Some(line) = self.advance()?
        {
            self.joined.push(b' ');
            self.joined.extend_from_slice(&self.buffer[line]);
            if !ends_in_quotes(&self.joined) {
                return Ok(Some((number, &self.joined)));
            }
        }
        Err(Error::new("a quotation mark is never closed", "close it, or remove the row").at(number))
    }

    /// Where the next line is in the buffer.
    #[inline]
    fn advance(&mut self) -> Result<Option<Range<usize>>> {
        let (length, ending) = loop {
            let rest = &self.buffer[self.start..];
            let is_end = |byte: &u8| *byte == b'\n' || *byte == b'\r';
            // Most lines of a packet trace are too short to repay a vector search.
            let near = rest.iter().take(8).position(is_end);
            match near.or_else(|| memchr::memchr2(b'\n', b'\r', rest)) {
                Some(end) if end + 1 < rest.len() || self.ended => {
                    break (end, if rest[end..].starts_with(b"\r\n") { 2 } else { 1 });
                }
                None if self.ended && rest.is_empty() => return Ok(None),
                None if self.ended => break (rest.len(), 0),
                _ => self.fill()?,
            }
        };
        let line = self.start..self.start + length;
        self.start += length + ending;
        self.number += 1;
        Ok(Some(line))
    }

    /// All the text that no line has taken, with LF line ends.
    pub fn rest(&mut self) -> Result<String> {
        self.head()?;
        let mut bytes = self.buffer.split_off(self.start);
        if self.input.by_ref().take(MAX_DOCUMENT_BYTES).read_to_end(&mut bytes)? as u64 == MAX_DOCUMENT_BYTES
        {
            return Err(too_long("256 MiB"));
        }
        let text = String::from_utf8(bytes).unwrap_or_else(|error| string(error.as_bytes()));
        Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text })
    }
}

/// UTF-8 if it is that, and otherwise Windows-1252, in which any bytes are text.
pub(crate) fn string(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned(),
    }
}

/// A line that a tool printed. Pasting it through a web page or a mail may have made some spaces no-break ones.
pub(crate) fn printed(bytes: &[u8]) -> String {
    string(bytes).replace(['\u{a0}', '\u{2007}', '\u{202f}'], " ")
}

/// Without spaces, no-break spaces or a DOS end-of-file mark at either end.
#[inline]
pub(crate) fn trim(mut bytes: &[u8]) -> &[u8] {
    // Most cells and lines are bare, and this tells so sooner than the patterns below.
    if bytes.first().is_some_and(u8::is_ascii_graphic) && bytes.last().is_some_and(u8::is_ascii_graphic) {
        return bytes;
    }
    loop {
        bytes = match bytes {
            [b' ' | b'\t' | 0x1a, rest @ ..] | [0xc2, 0xa0, rest @ ..] | [0xef, 0xbb, 0xbf, rest @ ..] => {
                rest
            }
            [rest @ .., b' ' | b'\t' | 0x1a] | [rest @ .., 0xc2, 0xa0] => rest,
            _ => return bytes,
        };
    }
}

/// Whether a line is blank or a comment.
#[inline]
pub(crate) fn is_filler(line: &[u8]) -> bool {
    matches!(trim(line), [] | [b'#', ..] | [b'/', b'/', ..] | [b'"', b'#', ..])
}

/// Whether a row's last cell opens with a quotation mark that is not closed.
#[inline]
fn ends_in_quotes(row: &[u8]) -> bool {
    if memchr::memchr(b'"', row).is_none() || is_filler(row) {
        return false;
    }
    // A doubled mark closes the quotation and opens it again.
    let (mut is_quoted, mut may_open) = (false, true);
    for &byte in row {
        if byte == b'"' && (is_quoted || may_open) {
            (is_quoted, may_open) = (!is_quoted, true);
        } else {
            may_open = b",;\t|".contains(&byte) || may_open && byte == b' ';
        }
    }
    is_quoted
}

/// Whether a line above bare numbers is a row of them with a slip in it, and not a title.
pub(super) fn is_damaged_row(line: &str) -> bool {
    let is_mostly_digits = |cell: &&str| {
        2 * cell.chars().filter(|&letter| letter.is_ascii_digit() || letter == '.').count()
            >= cell.chars().count()
    };
    let cells: Vec<&str> = line.split_whitespace().collect();
    let is_date = super::clock::Stamp::whole(line.trim()).is_some();
    (1..=2).contains(&cells.len())
        && cells.iter().all(is_mostly_digits)
        && !is_filler(line.as_bytes())
        && !is_date
}
