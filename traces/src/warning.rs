//! A reason to distrust a result. Programs go by its kind, and people by its message.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WarningKind {
    /// A file's rates may be in another unit, or may not be a capacity. A rate that the user gives settles it.
    Rates,
    /// Any other guess about a file.
    Reading,
    /// The simulator leaves out something that a lab would apply.
    Unmodelled,
    /// This flag changes nothing in the run that it is given to.
    IdleFlag(String),
    /// A caller of the API gave it to a lab.
    Remark,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    pub kind: WarningKind,
    pub message: String,
}

impl Warning {
    pub fn new(kind: WarningKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// The same, with the name of what it is about before it.
    pub fn about(self, subject: impl fmt::Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}
