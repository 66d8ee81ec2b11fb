//! How a file was read: every guess, and those that are in doubt.

use serde::Serialize;

use super::roles::Role;
use crate::link::LinkOptions;
use crate::{Warning, WarningKind};

/// What a column or a field was taken for.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Taken {
    pub column: String,
    pub role: &'static str,
    pub unit: String,
    pub why: String,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LeftOut {
    pub column: String,
    pub why: &'static str,
}

#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    pub columns: Vec<Taken>,
    pub left_out: Vec<LeftOut>,
    /// Times with no rows, and how long they last in the file, whatever became of them.
    pub gaps: usize,
    pub gaps_s: f64,
    /// What may well be wrong, each with the flag that settles it.
    pub warnings: Vec<String>,
    /// One for each of the warnings.
    #[serde(skip)]
    kinds: Vec<WarningKind>,
    /// The link settings of a scenario, and those that its trace or any other brings. Only the functions that return a
    /// [`Loaded`](super::Loaded) fill them in; a [`Network`](crate::Network) has its own.
    #[serde(skip)]
    pub scenario_link: LinkOptions,
    #[serde(skip)]
    pub trace_link: LinkOptions,
}

impl Explanation {
    pub(crate) fn took(&mut self, column: &str, role: Role, unit: impl Into<String>, why: impl Into<String>) {
        self.columns.push(Taken {
            column: column.into(),
            role: role.name(),
            unit: unit.into(),
            why: why.into(),
        });
    }

    /// For one of the native form's own columns.
    pub(crate) fn took_channel(&mut self, column: &str, channel: crate::Channel) {
        self.columns.push(Taken {
            column: column.into(),
            role: channel.suffix(),
            unit: String::new(),
            why: "its name".into(),
        });
    }

    pub(crate) fn left(&mut self, column: &str, why: &'static str) {
        self.left_out.push(LeftOut { column: column.into(), why });
    }

    /// The warnings, with their kinds.
    pub fn doubts(&self) -> impl Iterator<Item = Warning> {
        self.kinds.iter().zip(&self.warnings).map(|(kind, message)| Warning::new(kind.clone(), message))
    }

    fn warn(&mut self, warning: Warning) {
        if !self.warnings.contains(&warning.message) {
            self.warnings.push(warning.message);
            self.kinds.push(warning.kind);
        }
    }

    pub(crate) fn doubt(&mut self, doubt: impl Into<String>) {
        self.warn(Warning::new(WarningKind::Reading, doubt));
    }

    pub(crate) fn doubt_rates(&mut self, doubt: impl Into<String>) {
        self.warn(Warning::new(WarningKind::Rates, doubt));
    }

    /// Drops the doubts of one kind, which the user has answered.
    pub(crate) fn settle(&mut self, kind: &WarningKind) {
        let open: Vec<Warning> = self.doubts().filter(|doubt| doubt.kind != *kind).collect();
        (self.kinds, self.warnings) = open.into_iter().map(|doubt| (doubt.kind, doubt.message)).unzip();
    }

    /// Adds that of a file that was read beside this one.
    pub(crate) fn include(&mut self, file: &std::path::Path, other: &Self) {
        let named = |taken: &Taken| Taken {
            column: format!("{}: {}", file.display(), taken.column),
            ..taken.clone()
        };
        self.columns.extend(other.columns.iter().map(named));
        other.doubts().for_each(|doubt| self.warn(doubt.about(file.display())));
    }
}
