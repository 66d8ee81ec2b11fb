//! The record of a viewing session, as stored in results files (format 1).

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::live::LiveRecord;
use crate::qoe::Terms;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ChunkRecord {
    /// The satellite that carried the last byte.
    pub satellite: Arc<str>,
    pub bitrate_kbps: u32,
    pub bytes: u64,
    /// From the decision to the last byte, with any blackout and retries.
    pub download_s: f64,
    pub stall_s: f64,
    /// When the next chunk is decided.
    pub buffer_s: f64,
    pub decision_us: f64,
    /// When it was decided, on the lab's clock.
    #[serde(default)]
    pub start_s: f64,
    /// Requests given up before the one that finished it.
    #[serde(default)]
    pub retries: u32,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct HandoffRecord {
    /// When the blackout began, on the lab's clock.
    pub time_s: f64,
    pub satellite: Arc<str>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct SessionRecord {
    pub policy: String,
    pub trace: String,
    /// The terminal.
    pub user: usize,
    /// Which of the terminal's sessions; session 0 decides handoffs.
    #[serde(default)]
    pub session: usize,
    pub qoe: f64,
    #[serde(default)]
    pub qoe_terms: Terms,
    pub startup_s: f64,
    /// After the start; in an unfinished session, with the stall that ended it.
    pub stall_s: f64,
    pub handoffs: usize,
    /// Why the session ended early. [`crate::unfinished`] says how it is scored then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The origin worked it out from requests; the player did not report it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub estimated: bool,
    /// Its place in an experiment.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cell: Option<Arc<Cell>>,
    #[serde(default)]
    pub handoff_log: Vec<HandoffRecord>,
    pub chunks: Vec<ChunkRecord>,
}

impl SessionRecord {
    /// The record of an estimated session, with `stall_s` more of stall. It is charged to the last chunk.
    pub fn with_more_stall(mut self, stall_s: f64) -> Self {
        self.stall_s += stall_s;
        if let Some(last) = self.chunks.last_mut() {
            last.stall_s += stall_s;
        }
        self.scored()
    }

    /// The record with its QoE worked out from its chunks, by the paper's measure.
    pub(crate) fn scored(self) -> Self {
        let qoe_terms =
            Terms::of(self.chunks.iter().map(|chunk| (f64::from(chunk.bitrate_kbps) / 1e3, chunk.stall_s)));
        Self { qoe: qoe_terms.qoe(), qoe_terms, ..self }
    }
}

/// All that is known of a session. It is stored as one object, with the fields of both its parts.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SessionResult {
    #[serde(flatten)]
    pub record: SessionRecord,
    /// `None` for a video on demand.
    #[serde(flatten)]
    pub live: Option<LiveRecord>,
}

impl SessionResult {
    /// Adds the live terms to a `record` that has been scored without them.
    pub(crate) fn charged(mut record: SessionRecord, live: Option<LiveRecord>) -> Self {
        record.qoe -= live.as_ref().map_or(0.0, |live| live.latency_penalty + live.speed_penalty);
        Self { record, live }
    }
}

impl From<SessionRecord> for SessionResult {
    fn from(record: SessionRecord) -> Self {
        Self { record, live: None }
    }
}

impl Deref for SessionResult {
    type Target = SessionRecord;

    fn deref(&self) -> &SessionRecord {
        &self.record
    }
}

impl DerefMut for SessionResult {
    fn deref_mut(&mut self) -> &mut SessionRecord {
        &mut self.record
    }
}

/// The settings under which policies are compared with each other.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cell {
    pub experiment: String,
    pub dataset: String,
    pub users: usize,
    /// It ran in a real lab.
    pub emulated: bool,
    pub seed: u64,
}
