//! The planner for live video. It plays each choice out part by part, ten times a second, and sets the speed.
//!
//! What comes after the chunk is valued as on demand. A live buffer of b can wait for a chunk as long as one of
//! b + chunk - part does there, since all but the last part play before the chunk is whole.

use std::collections::VecDeque;

use super::forecast::{Forecast, Path, RESTART_RTTS};
use super::gaps::Gaps;
use super::tuning::LiveTuning;
use crate::dish::LISTEN_EVERY_S;
use crate::live::{Live, Playhead, SpeedControl};
use crate::{Decision, HandoffRule, Observation, Progress, Video};

pub(super) const WATCH_EVERY_S: f64 = LISTEN_EVERY_S;
/// A download's own pace is measured over this much of its busy time. TCP holds back what comes after a lost packet
/// for about half a second, which over less would pass for a failing satellite.
const PACE_S: f64 = 1.0;
/// A live stream has no end to plan for, so it always plans for this many chunks more.
const PLANNED_CHUNKS: usize = 12;
/// It never plays slower than 0.8.
const MOST_SLOWER: f64 = 0.2;
/// A longer target raises the buffer at which it slows down no further, or it would seldom hold that target.
const AMPLE_BUFFER_S: f64 = 1.5;
/// It gains buffer for a gap that is this near, and no more than such a time gives.
const FORESIGHT_S: f64 = 8.0;
/// A chunk is played out in this many steps at most.
const MOST_STEPS: usize = 8;

pub(super) struct LivePlanner {
    tuning: LiveTuning,
    /// With parts no shorter than a step.
    live: Live,
    /// The start of the stream, with the stall weight that it plans by.
    video: Video,
    forecast: Forecast,
    gaps: Gaps,
    /// The request's busy time and bytes at its last few looks.
    looks: VecDeque<(f64, u64)>,
    extra_latency_s: f64,
}

/// One way to get the rest of the chunk.
#[derive(Clone, Copy)]
struct Choice {
    level: usize,
    path: Path,
    /// Until its first byte can come.
    wait_s: f64,
    /// How much of the chunk it need not fetch.
    kept_s: f64,
}

/// What a choice is judged in.
#[derive(Clone, Copy)]
struct Situation<'a> {
    seen: &'a Observation<'a>,
    playhead: &'a Playhead,
    /// Where the chunk goes on if its satellite sets.
    fallback: Option<Path>,
}

impl LivePlanner {
    pub fn new(seen: &Observation<'_>, live: Live, tuning: LiveTuning, rule: Option<HandoffRule>) -> Self {
        let start = seen.video.first(PLANNED_CHUNKS).unwrap_or_else(|| seen.video.clone());
        let video = start.with_stall_weight(tuning.stall_aversion * seen.video.stall_weight());
        let fullest_s = live.target_s + seen.margin_s() - live.part_s;
        Self {
            forecast: Forecast::new(&video, seen.timing.rtt_s, fullest_s, tuning.planner, rule),
            live: Live::new(live.target_s, live.part_s.max(seen.margin_s() / MOST_STEPS as f64)),
            video,
            tuning,
            gaps: Gaps::default(),
            looks: VecDeque::new(),
            extra_latency_s: 0.0,
        }
    }

    pub fn speed_control(&self) -> SpeedControl {
        let usual_s = (self.live.target_s - self.live.part_s).min(AMPLE_BUFFER_S);
        SpeedControl {
            extra_latency_s: self.extra_latency_s,
            most_slower: MOST_SLOWER,
            slow_below_s: self.tuning.slow_below * usual_s,
            fast_above_s: self.tuning.fast_above * usual_s,
            ..SpeedControl::default()
        }
    }

    /// The present satellite and the best other. It also notes what latency the next gap will need.
    fn look(&mut self, seen: &Observation<'_>) -> (Path, Option<Path>) {
        let ((own, other), time_s) = (self.forecast.paths(seen), seen.sky.view().time_s);
        self.gaps.note(time_s, seen.sky.is_silent());
        let handoff_s = if own.stays_s < FORESIGHT_S { seen.timing.blackout_s } else { 0.0 };
        let gap_s = self.gaps.foreseen_s(time_s, FORESIGHT_S).max(handoff_s);
        let needed_s = gap_s + RESTART_RTTS * seen.timing.rtt_s + 2.0 * self.live.part_s;
        let lacking_s = if gap_s > 0.0 { needed_s - self.live.target_s } else { 0.0 };
        self.extra_latency_s = lacking_s.clamp(0.0, MOST_SLOWER * FORESIGHT_S);
        (own, other)
    }

    /// The stall and the buffer left, if the download takes `factor` times as long as planned after a setback.
    fn play_out(&self, now: Situation<'_>, choice: Choice, factor: f64, mut setback_s: f64) -> (f64, f64) {
        let Situation { seen, playhead, fallback } = now;
        let (chunk_s, timing) = (seen.margin_s(), seen.timing);
        let mbit_per_s = factor * seen.video.mbit(choice.level, seen.chunk()) / chunk_s;
        let buffered_s = seen.video.live().map_or(0.0, |live| live.length_s(chunk_s, playhead.parts));
        let (mut path, mut time_s, mut dry_s, mut stall_s) = (choice.path, choice.wait_s, seen.buffer_s, 0.0);
        for part in 0..self.live.parts(chunk_s) {
            let [from_s, to_s] = [part, part + 1].map(|parts| self.live.length_s(chunk_s, parts));
            if to_s <= choice.kept_s {
                continue;
            }
            let made_s = to_s - playhead.captured_s + timing.rtt_s / 2.0;
            time_s = time_s.max(made_s) + std::mem::take(&mut setback_s);
            let mbit = mbit_per_s * (to_s - from_s.max(choice.kept_s));
            let remaining = Path { stays_s: (path.stays_s - time_s).max(0.0), ..path };
            time_s += remaining.time_s(mbit, fallback, timing.blackout_s + RESTART_RTTS * timing.rtt_s);
            if time_s > path.stays_s {
                path = Path { stays_s: f64::INFINITY, ..fallback.unwrap_or(path) };
            }
            if to_s > buffered_s {
                stall_s += (time_s - dry_s).max(0.0);
                dry_s = dry_s.max(time_s) + to_s - from_s.max(buffered_s);
            }
        }
        (stall_s, dry_s - time_s)
    }

    /// The QoE to expect from here on.
    fn value(&self, now: Situation<'_>, choice: Choice) -> f64 {
        let worth = self.forecast.worth(self.video.chunks(), choice.level, choice.path);
        let of_case = |(chance, factor, setback_s): (f64, f64, f64)| {
            let (stall_s, buffer_s) = self.play_out(now, choice, factor, setback_s);
            let after = worth(buffer_s.max(0.0) + now.seen.margin_s() - self.live.part_s);
            chance * (after - self.video.stall_weight() * stall_s)
        };
        let risked: f64 = self.forecast.risks().cases().into_iter().map(of_case).sum();
        now.seen.video.reward(now.seen.chunk(), choice.level, now.seen.last_level(), 0.0) + risked
    }

    pub fn decide(&mut self, seen: &Observation<'_>, playhead: &Playhead) -> Decision {
        self.looks.clear();
        let (own, other) = self.look(seen);
        let target = self.forecast.target(seen, own, other);
        let now = Situation { seen, playhead, fallback: if target.is_some() { Some(own) } else { other } };
        let wait_s = seen.timing.rtt_s + target.map_or(0.0, |_| seen.timing.blackout_s);
        let value =
            |level| self.value(now, Choice { level, path: target.unwrap_or(own), wait_s, kept_s: 0.0 });
        let values = (0..seen.video.levels()).map(|level| (level, value(level)));
        let level = values.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0);
        Decision { level, satellite: target.map(|target| target.index) }
    }

    /// The request's Mbit/s of late, while it was not waiting for the encoder.
    fn pace_mbps(&mut self, busy_s: f64, bytes: u64) -> Option<f64> {
        if self.looks.back().is_some_and(|look| look.0 > busy_s || look.1 > bytes) {
            self.looks.clear();
        }
        self.looks.push_back((busy_s, bytes));
        while self.looks.get(1).is_some_and(|look| busy_s - look.0 >= PACE_S) {
            self.looks.pop_front();
        }
        let (then_s, then_bytes) = self.looks[0];
        (busy_s - then_s >= PACE_S).then(|| (bytes - then_bytes) as f64 * 8e-6 / (busy_s - then_s))
    }

    pub fn watch(
        &mut self,
        seen: &Observation<'_>,
        progress: &Progress,
        playhead: &Playhead,
    ) -> Option<Decision> {
        let ((offered, other), reopen_s) = (self.look(seen), RESTART_RTTS * seen.timing.rtt_s);
        if progress.request_s < reopen_s {
            self.looks.clear();
            return None;
        }
        let pace_mbps = self.pace_mbps(playhead.busy_s, progress.request_bytes);
        let slowed_mbps =
            pace_mbps.map_or(0.0, |pace| self.tuning.pace_weight * (offered.mbps - pace).max(0.0));
        let own =
            Path { mbps: if seen.sky.is_silent() { 0.0 } else { offered.mbps - slowed_mbps }, ..offered };
        let share = progress.received_bytes as f64 / seen.video.bytes(progress.level, seen.chunk()) as f64;
        let (now, chunk_s) = (Situation { seen, playhead, fallback: other }, seen.margin_s());
        // The chunk's true size is not known, so some of it is always taken to be left.
        let kept_s = share.min(0.95) * chunk_s;

        let mut restarts = Vec::with_capacity(2);
        if !seen.sky.is_silent() {
            // Where TCP is still backing off after an outage, a new connection has all of the link.
            let path = if pace_mbps == Some(0.0) { offered } else { own };
            restarts.push((path, reopen_s, self.tuning.planner.reluctance));
        }
        let is_better =
            |other: &Path| own.stays_s < chunk_s || self.forecast.is_worth_a_handoff(seen, own, *other);
        if let Some(other) = other.filter(|_| self.forecast.rule.is_none()).filter(is_better) {
            restarts.push((other, seen.timing.blackout_s + reopen_s, self.tuning.planner.patience));
        }
        let staying = Choice { level: progress.level, path: own, wait_s: 0.0, kept_s };
        let mut best = (None, self.value(now, staying));
        for (path, wait_s, least_gain) in restarts {
            for level in 0..=progress.level {
                let kept_s = if level == progress.level { kept_s } else { 0.0 };
                let gain = least_gain * seen.video.stall_weight();
                let value = self.value(now, Choice { level, path, wait_s, kept_s }) - gain;
                if value > best.1 {
                    let satellite = (path.index != own.index).then_some(path.index);
                    best = (Some(Decision { level, satellite }), value);
                }
            }
        }
        best.0
    }
}
