//! The closed form of the results document. Each method does what its namesake in [`Document`] does.

use std::io::{self, Write};
use std::path::Path;

use leo_policy::results::SessionRecord;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Document, PolicySummary, TraceRecord};

/// A [`Document`] without what only live sessions have.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Results {
    pub format: u32,
    pub version: String,
    pub source: String,
    pub settings: Value,
    pub traces: Vec<TraceRecord>,
    pub warnings: Vec<String>,
    pub summary: Vec<PolicySummary>,
    pub sessions: Vec<SessionRecord>,
}

impl From<Document> for Results {
    fn from(document: Document) -> Self {
        let Document { format, version, source, settings, traces, warnings, summary, sessions } = document;
        let summary = summary.into_iter().map(|summary| summary.means).collect();
        let sessions = sessions.into_iter().map(|session| session.record).collect();
        Self { format, version, source, settings, traces, warnings, summary, sessions }
    }
}

impl From<&Results> for Document {
    fn from(results: &Results) -> Self {
        let Results { format, version, source, settings, traces, warnings, summary, sessions } =
            results.clone();
        let summary = summary.into_iter().map(Into::into).collect();
        let sessions = sessions.into_iter().map(Into::into).collect();
        Self { format, version, source, settings, traces, warnings, summary, sessions }
    }
}

impl Results {
    pub fn new(
        source: &str,
        settings: Value,
        traces: Vec<TraceRecord>,
        warnings: Vec<String>,
        sessions: Vec<SessionRecord>,
    ) -> Self {
        Document::new(source, settings, traces, warnings, sessions.into_iter().map(Into::into).collect())
            .into()
    }

    pub fn read(path: &Path) -> leo_traces::Result<Self> {
        Document::read(path).map(Into::into)
    }

    pub fn side_by_side(named: Vec<(String, Self)>) -> Self {
        Document::side_by_side(named.into_iter().map(|(name, results)| (name, (&results).into())).collect())
            .into()
    }

    pub fn write_json_with(&self, remarks: &[impl Serialize], out: &mut dyn Write) -> io::Result<()> {
        Document::from(self).write_json_with(remarks, out)
    }

    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        Document::from(self).write_json(out)
    }

    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        Document::from(self).write_csv(out)
    }

    pub fn save(&self, folder: &Path) -> leo_traces::Result<()> {
        Document::from(self).save(folder)
    }

    pub fn save_with(&self, remarks: &[impl Serialize], folder: &Path) -> leo_traces::Result<()> {
        Document::from(self).save_with(remarks, folder)
    }
}

pub mod html {
    pub use crate::page::write_links;

    /// [`Document::write_html`](crate::Document::write_html).
    pub fn write(out: &mut dyn std::io::Write, results: &super::Results) -> std::io::Result<()> {
        crate::Document::from(results).write_html(out)
    }
}

pub mod latex {
    /// [`Document::write_latex`](crate::Document::write_latex).
    pub fn write(out: &mut dyn std::io::Write, results: &super::Results) -> std::io::Result<()> {
        crate::Document::from(results).write_latex(out)
    }
}
