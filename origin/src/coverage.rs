//! Which bytes of a segment have reached a player, over however many requests.

use std::ops::Range;

/// Progress is noted in steps of at least this share.
const STEP: f64 = 1.0 / 32.0;

pub(crate) struct Coverage {
    whole: Range<u64>,
    /// In order, and apart.
    come: Vec<Range<u64>>,
    /// When it was first asked for, on the origin's clock and on the lab's.
    pub asked_s: f64,
    pub lab_s: f64,
    /// Times, and the share that had come by each with no hole before it.
    pub progress: Vec<(f64, f64)>,
}

impl Coverage {
    pub fn new(whole: Range<u64>, asked_s: f64, lab_s: f64) -> Self {
        Self { whole, come: Vec::new(), asked_s, lab_s, progress: Vec::new() }
    }

    /// How many bytes have come from its start on.
    fn leading_bytes(&self) -> u64 {
        self.come
            .first()
            .filter(|first| first.start == self.whole.start)
            .map_or(0, |first| first.end - first.start)
    }

    pub fn leading_share(&self) -> f64 {
        self.leading_bytes() as f64 / (self.whole.end - self.whole.start) as f64
    }

    pub fn is_whole(&self) -> bool {
        self.leading_bytes() == self.whole.end - self.whole.start
    }

    /// `bytes` of the file have come by `time_s`.
    pub fn add(&mut self, bytes: &Range<u64>, time_s: f64) {
        let mut new = bytes.start.max(self.whole.start)..bytes.end.min(self.whole.end);
        if new.is_empty() {
            return;
        }
        let first = self.come.partition_point(|known| known.end < new.start);
        let last = self.come.partition_point(|known| known.start <= new.end);
        for known in self.come.drain(first..last) {
            new = known.start.min(new.start)..known.end.max(new.end);
        }
        self.come.insert(first, new);
        let share = self.leading_share();
        if share < 1.0 && share >= self.progress.last().map_or(0.0, |last| last.1) + STEP {
            self.progress.push((time_s, share));
        }
    }
}

#[test]
fn a_segment_is_whole_only_when_no_hole_is_left() {
    let mut coverage = Coverage::new(100..200, 0.0, 0.0);
    for (bytes, leading) in [(190..300, 0), (0..120, 20), (130..190, 20), (110..125, 25), (125..130, 100)] {
        assert!(!coverage.is_whole());
        coverage.add(&bytes, 1.0);
        assert_eq!(coverage.leading_bytes(), leading);
    }
    assert!(coverage.is_whole());
    assert_eq!(coverage.progress, [(1.0, 0.2), (1.0, 0.25)]);
}
