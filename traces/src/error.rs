//! The error for bad input: where, what, and how to mend it.

use std::fmt;
use std::path::Path;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    pub file: Option<String>,
    /// Counts from 1.
    pub line: Option<u64>,
    pub cause: String,
    pub cure: String,
}

impl Error {
    pub fn new(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { file: None, line: None, cause: cause.into(), cure: cure.into() }
    }

    /// Names the line, unless one is named already.
    pub fn at(mut self, line: u64) -> Self {
        self.line.get_or_insert(line);
        self
    }

    /// Names the file, unless one is named already.
    pub fn in_file(mut self, path: &Path) -> Self {
        self.file.get_or_insert_with(|| path.display().to_string());
        self
    }

    pub fn json(error: &serde_json::Error, cure: &str) -> Self {
        let text = error.to_string();
        let cause = text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause);
        let cause = if error.is_eof() { "the JSON is cut short" } else { cause };
        Self::new(cause, cure).at(error.line().max(1) as u64)
    }

    pub fn toml(error: &toml::de::Error, text: &str, cure: &str) -> Self {
        let offset = error.span().map_or(0, |span| span.start);
        Self::new(error.message(), cure).at(line_of(text, offset))
    }
}

/// The line that holds byte `offset` of `text`.
pub(crate) fn line_of(text: &str, offset: usize) -> u64 {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count() as u64
}

/// A short, printable quotation of users' text.
pub(crate) fn quote(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(&text[..text.len().min(400)]);
    let short: String = text.trim().chars().take(60).collect();
    format!("{short:?}")
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{file}, line {line}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        write!(f, "{}; {}", self.cause, self.cure)
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        use std::io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
        let cure = match error.kind() {
            InvalidData | InvalidInput | UnexpectedEof => "the file is damaged: copy or download it again",
            _ => "check the path and its permissions",
        };
        Self::new(error.to_string(), cure)
    }
}
