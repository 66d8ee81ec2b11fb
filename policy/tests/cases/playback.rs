//! A session's buffer and retries, and the origin's estimate of someone else's.

use leo_policy::abr::Replay;
use leo_policy::estimator::{Delivery, PlaybackEstimator};
use leo_policy::results::SessionRecord;
use leo_policy::session::{Moment, Request, Seat, Session};
use leo_policy::sky::SkyView;

use crate::{TIMING, assert_close, sky, steady, video};
use leo_policy::Behaviour;

/// A session that starts at 10 s, and plays the levels that it is given.
struct Played {
    session: Session,
    levels: Replay,
    sky: SkyView,
}

impl Played {
    fn new(habits: Behaviour, levels: &[usize]) -> Self {
        let session = Session::new(video(levels.len()).into(), habits, TIMING, Seat::alone(3), 10.0);
        Self { session, levels: Replay(levels.into()), sky: sky([steady(0, 4.0), steady(1, 4.0)]) }
    }

    fn begin(&mut self, now_s: f64) -> Request {
        let request = self.session.begin(&mut self.levels, Moment { now_s, sky: &self.sky, peers: &[] });
        self.session.sent(now_s);
        request
    }

    fn retry(&mut self, now_s: f64, bytes: u64) -> Option<Request> {
        self.session.retry(&mut self.levels, Moment { now_s, sky: &self.sky, peers: &[] }, bytes)
    }

    /// Returns how long it then waits.
    fn fetch(&mut self, from_s: f64, to_s: f64) -> f64 {
        let request = self.begin(from_s);
        self.session.arrived(to_s, to_s + 100.0, 250_000 << request.level, "A".into())
    }
}

fn column(record: &SessionRecord, value: fn(&leo_policy::results::ChunkRecord) -> f64) -> Vec<f64> {
    record.chunks.iter().map(value).collect()
}

#[test]
fn the_buffer_drains_from_the_first_chunk_and_a_late_chunk_stalls() {
    let mut played = Played::new(Behaviour::PAPER, &[2, 2, 1]);
    for (from_s, to_s) in [(10.5, 11.0), (11.0, 12.0), (12.0, 16.0)] {
        assert_eq!(played.fetch(from_s, to_s), 0.0);
    }
    let peer = played.session.as_peer(16.5);
    assert_eq!(
        (peer.terminal, peer.chunk, peer.level, peer.buffer_s, peer.throughput_mbps),
        (3, 3, 1, 1.5, 1.0)
    );
    let record = played.session.finish(30.0, Vec::new(), None);
    // No policy chooses the first chunk. The second leaves 3 s, and the third takes 4.
    assert_eq!(column(&record, |chunk| chunk.bitrate_kbps.into()), [1000.0, 4000.0, 2000.0]);
    assert_eq!(column(&record, |chunk| chunk.buffer_s), [2.0, 3.0, 2.0]);
    assert_eq!(column(&record, |chunk| chunk.start_s), [110.5, 111.0, 112.0]);
    assert_eq!((record.user, record.startup_s, record.stall_s), (3, 1.0, 1.0));
    assert_close(record.qoe, ((4.0 - 3.0) + (2.0 - 2.0 - 4.3)) / 2.0);
}

#[test]
fn a_full_buffer_makes_the_player_wait_and_pensieve_waits_in_steps() {
    for (habits, wait_s, first_stall_s) in [(Behaviour::PAPER, 0.75, 0.0), (Behaviour::PENSIEVE, 1.0, 0.5)] {
        let mut played = Played::new(Behaviour { buffer_limit_s: 3.0, ..habits }, &[0; 2]);
        played.fetch(10.0, 10.5);
        assert_eq!(played.fetch(10.5, 10.75), wait_s);
        let record = played.session.finish(11.0, Vec::new(), None);
        assert_eq!(
            (record.chunks[1].buffer_s, record.chunks[0].stall_s, record.stall_s),
            (3.75 - wait_s, first_stall_s, 0.0)
        );
    }
}

#[test]
fn the_first_retry_starts_over_elsewhere_and_later_ones_keep_what_has_come() {
    let mut played = Played::new(Behaviour::PAPER, &[0, 2]);
    played.fetch(10.0, 11.0);
    played.begin(11.0);
    assert_eq!(played.session.sent(11.0), Some(21.0));
    let again = |level, offset| Some(Request { chunk: 1, level, satellite: Some(1), offset });
    assert_eq!(played.retry(21.0, 900), again(2, 0));
    assert_eq!(played.retry(31.0, 900), again(0, 0));
    assert_eq!(played.retry(41.0, 900), again(0, 900));
    assert_eq!(
        played.session.resume(42.0, 100),
        Request { chunk: 1, level: 0, satellite: None, offset: 1000 }
    );
    played.session.arrived(43.0, 43.0, 249_000, "B".into());
    let chunk = &played.session.chunks()[1];
    assert_eq!((chunk.bytes, chunk.retries, chunk.download_s, chunk.stall_s), (250_000, 4, 32.0, 30.0));
}

#[test]
fn a_session_gives_up_a_minute_after_anything_last_came() {
    let mut played = Played::new(Behaviour::PAPER, &[0, 0]);
    played.fetch(10.0, 11.0);
    played.begin(11.0);
    assert!(played.retry(21.0, 1).is_some() && played.retry(80.9, 0).is_some());
    assert_eq!(played.retry(81.0, 0), None);
    assert!(played.session.gave_up().contains("chunk 2"));
    assert_eq!(played.session.finish(81.0, Vec::new(), None).stall_s, 68.0);
}

pub fn deliver(estimator: &mut PlaybackEstimator, chunk: usize, level: usize, arrived_s: f64) {
    let (asked_s, satellite) = (arrived_s - 0.5, "A".into());
    estimator.delivered(Delivery {
        chunk,
        level,
        asked_s,
        arrived_s,
        start_s: asked_s,
        satellite,
        decision_us: 0.0,
    });
}

#[test]
fn the_onlooker_sees_the_same_stall_as_the_player() {
    let mut estimator = PlaybackEstimator::new(video(3).into(), 3, 10.0);
    assert_eq!(estimator.record(), None);
    for (chunk, level, arrived_s) in [(0, 0, 11.0), (1, 2, 12.0), (2, 1, 16.0)] {
        deliver(&mut estimator, chunk, level, arrived_s);
    }
    let record = estimator.record().unwrap();
    assert_eq!((record.user, record.estimated, record.startup_s, record.stall_s), (3, true, 1.0, 1.0));
    assert_eq!(column(&record, |chunk| chunk.buffer_s), [2.0, 3.0, 2.0]);
    assert_close(record.qoe, -1.65);
    // After a seek, the oldest sample stands in for the chunks that were skipped.
    let throughputs = |chunk| {
        estimator.history(chunk).map(|all| all.iter().map(|each| each.throughput_mbps).collect::<Vec<_>>())
    };
    assert_eq!(
        [throughputs(0), throughputs(2), throughputs(4)],
        [None, Some(vec![16.0, 8.0]), Some(vec![4.0, 4.0, 16.0, 8.0])]
    );
}

#[test]
fn a_chunk_out_of_order_adds_to_the_buffer_and_one_fetched_again_counts_if_it_is_in_time() {
    let mut estimator = PlaybackEstimator::new(video(3).into(), 0, 0.0);
    for (chunk, arrived_s) in [(0, 1.0), (2, 1.5), (1, 2.0)] {
        deliver(&mut estimator, chunk, 0, arrived_s);
    }
    assert_eq!(estimator.buffer_s(2.0), 5.0);
    // At 4.5 s the second chunk is three quarters played, and the third has yet to start.
    deliver(&mut estimator, 1, 2, 4.5);
    deliver(&mut estimator, 2, 2, 4.5);
    let record = estimator.record().unwrap();
    assert_eq!(column(&record, |chunk| chunk.bitrate_kbps.into()), [1000.0, 1000.0, 4000.0]);
    assert_eq!(column(&record, |chunk| chunk.retries.into()), [0.0, 1.0, 1.0]);
}
