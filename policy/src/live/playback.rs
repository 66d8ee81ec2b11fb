//! A live player's playhead. It plays each part as soon as it has come, at the speed that its control gives.
//!
//! The player, the simulator and the origin's estimate all keep their time by it.

use std::collections::BTreeMap;

use super::record::{LiveChunk, LiveRecord, LiveWeights};
use super::settings::Live;
use super::speed::SpeedControl;

/// The speed is chosen again this often.
const STEP_S: f64 = 0.05;
/// The resolution of the percentile.
const BIN_S: f64 = 0.01;

#[derive(Debug, Clone, Copy)]
struct Head {
    live: Live,
    control: SpeedControl,
    /// When media time 0 was captured.
    epoch_s: f64,
    time_s: f64,
    position_s: f64,
    /// The media time up to which video has come.
    buffered_s: f64,
    has_started: bool,
    /// It has stalled, and does not speed up until half the target is buffered, as in dash.js.
    is_recovering: bool,
}

/// Integrals over some time of playback.
#[derive(Debug, Clone, Copy, Default)]
struct Sums {
    time_s: f64,
    stall_s: f64,
    off_speed_s: f64,
    latency: f64,
    speed_change: f64,
}

impl Sums {
    fn add(&mut self, more: &Self) {
        self.time_s += more.time_s;
        self.stall_s += more.stall_s;
        self.off_speed_s += more.off_speed_s;
        self.latency += more.latency;
        self.speed_change += more.speed_change;
    }
}

impl Head {
    fn latency_s(&self) -> f64 {
        self.time_s - self.epoch_s - self.position_s
    }

    fn buffer_s(&self) -> f64 {
        (self.buffered_s - self.position_s).max(0.0)
    }

    fn speed(&self) -> f64 {
        let speed = self.control.speed(self.latency_s() - self.live.target_s, self.buffer_s());
        if self.is_recovering && self.control.fixed.is_none() { speed.min(1.0) } else { speed }
    }

    /// Plays until `now_s`, and shows `each` every step.
    fn advance(&mut self, now_s: f64, mut each: impl FnMut(&Sums)) {
        while self.has_started && self.time_s < now_s {
            let until_s = now_s.min(self.time_s + STEP_S);
            let (time_s, speed, latency_s) = (until_s - self.time_s, self.speed(), self.latency_s());
            let played_s = time_s.min(self.buffer_s() / speed);
            (self.time_s, self.position_s) = (until_s, self.position_s + played_s * speed);
            self.is_recovering |= played_s < time_s;
            each(&Sums {
                time_s,
                stall_s: time_s - played_s,
                off_speed_s: if speed == 1.0 { 0.0 } else { played_s },
                latency: time_s * (latency_s + self.latency_s()) / 2.0,
                speed_change: played_s * (speed - 1.0).abs(),
            });
        }
        self.time_s = self.time_s.max(now_s);
    }
}

#[derive(Debug, Clone)]
pub(crate) struct LivePlayback {
    head: Head,
    started_s: Option<f64>,
    whole: Sums,
    /// Since the last chunk came.
    recent: Sums,
    skipped_s: f64,
    /// The time spent in each bin of latency.
    latencies: BTreeMap<i64, f64>,
    chunks: Vec<LiveChunk>,
}

impl LivePlayback {
    /// At `now_s` the encoder is capturing `edge_s`.
    pub fn new(live: Live, now_s: f64, edge_s: f64) -> Self {
        let head = Head {
            live,
            control: SpeedControl::default(),
            epoch_s: now_s - edge_s,
            time_s: now_s,
            position_s: 0.0,
            buffered_s: 0.0,
            has_started: false,
            is_recovering: false,
        };
        Self {
            head,
            started_s: None,
            whole: Sums::default(),
            recent: Sums::default(),
            skipped_s: 0.0,
            latencies: BTreeMap::new(),
            chunks: Vec::new(),
        }
    }

    /// When `media_s` is captured.
    pub fn time_of(&self, media_s: f64) -> f64 {
        self.head.epoch_s + media_s
    }

    pub fn edge_s(&self, now_s: f64) -> f64 {
        now_s - self.head.epoch_s
    }

    /// The buffer, the latency and the speed.
    pub fn state(&self, now_s: f64) -> (f64, f64, f64) {
        let mut head = self.head;
        head.advance(now_s, |_| {});
        (head.buffer_s(), head.latency_s(), head.speed())
    }

    pub fn advance(&mut self, now_s: f64) {
        self.head.advance(now_s, |step| {
            self.whole.add(step);
            self.recent.add(step);
            let bin = (step.latency / step.time_s / BIN_S).round() as i64;
            *self.latencies.entry(bin).or_default() += step.time_s;
        });
    }

    pub fn set_control(&mut self, now_s: f64, control: SpeedControl) {
        self.advance(now_s);
        self.head.control = control;
    }

    /// Moves the playhead without counting that as video skipped.
    pub fn place(&mut self, now_s: f64, position_s: f64) {
        self.advance(now_s);
        self.head.position_s = position_s;
    }

    pub fn jump(&mut self, now_s: f64, position_s: f64) {
        self.advance(now_s);
        self.skipped_s += (position_s - self.head.position_s).max(0.0);
        self.head.position_s = position_s.max(self.head.position_s);
    }

    /// Counts more of the time that has passed as stall.
    pub fn charge_stall(&mut self, stall_s: f64) {
        self.whole.stall_s += stall_s;
        self.recent.stall_s += stall_s;
    }

    /// Video up to `media_s` has come.
    pub fn append(&mut self, now_s: f64, media_s: f64) {
        self.advance(now_s);
        let head = &mut self.head;
        head.buffered_s = head.buffered_s.max(media_s);
        head.is_recovering &= head.buffer_s() <= head.live.target_s / 2.0;
        if !head.has_started && head.buffer_s() > 0.0 {
            (head.has_started, self.started_s) = (true, Some(now_s));
        }
    }

    /// Notes that a chunk is whole, and returns the stall that is charged to it. QoE leaves the first chunk out, so
    /// its stall goes to the second.
    pub fn close_chunk(&mut self, now_s: f64) -> f64 {
        self.advance(now_s);
        let Sums { time_s, stall_s, latency, speed_change, .. } = std::mem::take(&mut self.recent);
        self.chunks.push(match time_s > 0.0 {
            true => LiveChunk { latency_s: latency / time_s, speed_change: speed_change / time_s },
            false => LiveChunk { latency_s: self.head.latency_s(), speed_change: 0.0 },
        });
        if self.chunks.len() > 1 {
            return stall_s;
        }
        self.recent.stall_s = stall_s;
        0.0
    }

    pub fn chunks(&self) -> &[LiveChunk] {
        &self.chunks
    }

    /// When the first picture was shown.
    pub fn started_s(&self) -> Option<f64> {
        self.started_s
    }

    pub fn stall_s(&self) -> f64 {
        self.whole.stall_s
    }

    fn latency_p95_s(&self) -> Option<f64> {
        let mut above_s = 0.0;
        let reached = self.latencies.iter().rev().find(|(_, time_s)| {
            above_s += **time_s;
            above_s >= 0.05 * self.whole.time_s
        });
        reached.map(|(&bin, _)| bin as f64 * BIN_S)
    }

    pub fn record(&self, weights: LiveWeights) -> LiveRecord {
        let scored = self.chunks.get(1..).unwrap_or_default();
        let mean = |term: fn(&LiveWeights, &LiveChunk) -> f64| {
            scored.iter().fold(0.0, |sum, chunk| sum + term(&weights, chunk)) / scored.len().max(1) as f64
        };
        let (whole, last_s) = (&self.whole, self.head.latency_s());
        LiveRecord {
            live_target_s: self.head.live.target_s,
            live_latency_s: if whole.time_s > 0.0 { whole.latency / whole.time_s } else { last_s },
            live_latency_p95_s: self.latency_p95_s().unwrap_or(last_s),
            off_speed_s: whole.off_speed_s,
            skipped_s: self.skipped_s,
            latency_penalty: mean(LiveWeights::latency_penalty),
            speed_penalty: mean(LiveWeights::speed_penalty),
            live_chunks: self.chunks.clone(),
        }
    }
}
