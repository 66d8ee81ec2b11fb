//! The score of a session that gives up.

use leo_policy::Behaviour;
use leo_policy::results::{ChunkRecord, SessionRecord};
use leo_policy::unfinished::Scoring;

use crate::{assert_close, video};

#[test]
fn each_missing_chunk_costs_10_s_and_the_wait_is_charged_once() {
    // Two chunks of 2 Mbit/s came, and three did not after a wait of 6 s.
    let chunk = ChunkRecord {
        satellite: "A".into(),
        bitrate_kbps: 2000,
        bytes: 500_000,
        download_s: 1.0,
        stall_s: 0.0,
        buffer_s: 2.0,
        decision_us: 0.0,
        start_s: 0.0,
        retries: 0,
    };
    let (chunks, error) = (vec![chunk; 2], Some("nothing came".into()));
    let mut record = SessionRecord { chunks, error, stall_s: 6.0, ..SessionRecord::default() };
    Scoring { video: &video(5), habits: Behaviour::PAPER }.score(&mut record);
    // Over the four that count: 2 of quality, 36 s of stall, and one fall of 2.
    assert_close(record.qoe, (2.0 - 4.3 * 36.0 - 2.0) / 4.0);
}
