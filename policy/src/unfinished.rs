//! The score of a session that ends before its video does. It must be below that of any session that waits.
//!
//! Each missing chunk counts as no quality and a timeout's worth of stall. On top of that comes the wait
//! that the session spared itself.

use crate::Behaviour;
use crate::Video;
pub use crate::compat::Programme;
use crate::constellation::Constellation;
use crate::predict::PAYLOAD;
use crate::qoe::Terms;
use crate::results::{SessionRecord, SessionResult};

/// The error of a session that its user stopped. It is scored on the chunks that came.
pub const INTERRUPTED: &str = "interrupted";
/// The error of a session whose policy failed starts so.
pub const POLICY_FAILED: &str = "the policy failed";
/// A missing chunk is charged this much stall, or the timeout if that is longer.
const MISSING_CHUNK_S: f64 = 10.0;
/// The wait for a link that never comes back. It is fixed, so that giving up sooner gains nothing.
const ENDLESS_WAIT_S: f64 = 60.0;

/// What a session was to play.
#[derive(Clone, Copy)]
pub struct Scoring<'a> {
    pub video: &'a Video,
    pub habits: Behaviour,
}

/// The stall that was under way when the session ended.
fn last_stall_s(record: &SessionRecord) -> f64 {
    let ended_stalls_s: f64 = record.chunks.iter().skip(1).map(|chunk| chunk.stall_s).sum();
    (record.stall_s - ended_stalls_s).max(0.0)
}

impl Scoring<'_> {
    /// The chunks that `record` is charged for.
    fn missing(&self, record: &SessionRecord) -> std::ops::Range<usize> {
        let planned = self.video.chunks().min(self.habits.most_chunks.unwrap_or(usize::MAX));
        let has_failed = record.error.as_deref().is_some_and(|error| error != INTERRUPTED);
        record.chunks.len()..if has_failed { planned } else { 0 }
    }

    fn charge(&self, record: &mut SessionRecord, wait_s: f64) {
        let (video, missing) = (self.video, self.missing(record).len());
        let each_s =
            MISSING_CHUNK_S.max(self.habits.timeout_s.unwrap_or(0.0)) + wait_s / missing.max(1) as f64;
        let came = record.chunks.iter().enumerate();
        let came = came.map(|(at, chunk)| (video.quality_at(chunk.bitrate_kbps, at), chunk.stall_s));
        let no_quality = video.qualities(0).iter().copied().fold(0.0, f64::min);
        let charged = came.chain(std::iter::repeat_n((no_quality, each_s), missing));
        record.qoe_terms = Terms::weighted(video.stall_weight(), charged);
        record.qoe_terms.quality *= video.quality_weight();
        record.qoe = record.qoe_terms.qoe();
    }

    /// Scores `record` by the video's measure. With no trace to go by, a failed one's wait is the one that it sat through.
    pub fn score(&self, record: &mut SessionRecord) {
        self.charge(record, last_stall_s(record));
    }

    /// [`Self::score_under`], for a session that may be live.
    pub fn rescore(&self, sky: &Constellation, sessions: usize, result: &mut SessionResult) {
        if !self.missing(result).is_empty() {
            let SessionResult { mut record, live } = std::mem::take(result);
            self.score_under(sky, sessions, &mut record);
            *result = SessionResult::charged(record, live);
        }
    }

    /// As [`Self::score`], with a wait until the fastest satellite could have brought the missing chunks, at the
    /// lowest level, to each of so many `sessions`.
    pub fn score_under(&self, sky: &Constellation, sessions: usize, record: &mut SessionRecord) {
        let missing = self.missing(record);
        if missing.is_empty() {
            return;
        }
        let dry_s = record.chunks.last().map_or(0.0, |last| last.start_s + last.download_s + last.buffer_s);
        let ended_s = dry_s + last_stall_s(record);
        let missing_mbit: f64 = missing.map(|chunk| self.video.mbit(0, chunk)).sum();
        let fastest = sky.envelope();
        let done_s = fastest.time_of(fastest.mbit_until(ended_s) + sessions as f64 * missing_mbit / PAYLOAD);
        self.charge(record, if done_s.is_finite() { done_s - dry_s } else { ENDLESS_WAIT_S });
    }
}
