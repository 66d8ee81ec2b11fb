//! The planner for video on demand.
//!
//! The satellite is the one that will carry the most over the next seconds, net of the handoff. The
//! level is the one with the most QoE to expect, counting what the buffer after it is worth. Four
//! times a second both questions are asked again about the download under way.

use std::collections::VecDeque;

use super::forecast::{Forecast, Path, RESTART_RTTS};
use super::tuning::Tuning;
use crate::qoe::STALL_WEIGHT;
use crate::{Decision, HandoffRule, Observation, Progress};

pub(super) const WATCH_EVERY_S: f64 = 0.25;
/// A download's own pace is measured over this many looks.
const PACE_LOOKS: usize = 3;

pub(super) struct OnDemandPlanner {
    forecast: Forecast,
    /// The current request's age and bytes at its last few looks.
    looks: VecDeque<(f64, u64)>,
}

impl OnDemandPlanner {
    pub fn new(
        seen: &Observation<'_>,
        tuning: Tuning,
        rule: Option<HandoffRule>,
        buffer_limit_s: f64,
    ) -> Self {
        Self {
            forecast: Forecast::new(seen.video, seen.timing.rtt_s, buffer_limit_s, tuning, rule),
            looks: VecDeque::new(),
        }
    }

    /// The QoE to expect from here on, if this chunk comes at `level` in `time_s` over `path`.
    fn value(&self, seen: &Observation<'_>, level: usize, time_s: f64, path: Path) -> f64 {
        let (video, left) = (seen.video, seen.video.chunks() - seen.chunk() - 1);
        let worth = self.forecast.worth(left, level, path);
        let after = |left_s| worth(left_s + seen.margin_s());
        video.reward(seen.chunk(), level, seen.last_level(), 0.0)
            + self.forecast.risks().expect(video.stall_weight(), time_s, seen.buffer_s, after)
    }

    /// The best of the levels below `limit`, fetched whole after `wait_s`, and its value.
    fn best_level(
        &self,
        seen: &Observation<'_>,
        limit: usize,
        wait_s: f64,
        path: Path,
        next: Option<Path>,
    ) -> (usize, f64) {
        let restart_s = seen.timing.blackout_s + RESTART_RTTS * seen.timing.rtt_s;
        let value = |level| {
            self.value(
                seen,
                level,
                wait_s + path.time_s(seen.video.mbit(level, seen.chunk()), next, restart_s),
                path,
            )
        };
        (0..limit)
            .map(|level| (level, value(level)))
            .fold((0, f64::MIN), |best, each| if each.1 > best.1 { each } else { best })
    }

    /// The request's Mbit/s over its last looks, once it is past its start.
    fn pace_mbps(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<f64> {
        // A request that is younger than the last look is a new one.
        if self.looks.back().is_some_and(|&(then_s, _)| then_s >= progress.request_s) {
            self.looks.clear();
        }
        if progress.request_s > RESTART_RTTS * seen.timing.rtt_s {
            self.looks.push_back((progress.request_s, progress.request_bytes));
        }
        let (then_s, then_bytes) = (self.looks.len() > PACE_LOOKS).then(|| self.looks.pop_front())??;
        Some(progress.request_bytes.saturating_sub(then_bytes) as f64 * 8e-6 / (progress.request_s - then_s))
    }

    pub fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        self.looks.clear();
        let (own, other) = self.forecast.paths(seen);
        let target = self.forecast.target(seen, own, other);
        let wait_s = seen.timing.rtt_s + target.map_or(0.0, |_| seen.timing.blackout_s);
        let (level, _) = self.best_level(seen, seen.video.levels(), wait_s, target.unwrap_or(own), other);
        Decision { level, satellite: target.map(|target| target.index) }
    }

    pub fn watch(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<Decision> {
        let ((mut own, other), pace_mbps) = (self.forecast.paths(seen), self.pace_mbps(seen, progress));
        let reopen_s = RESTART_RTTS * seen.timing.rtt_s;
        if progress.request_s < reopen_s {
            return None;
        }
        let bytes = seen.video.bytes(progress.level, seen.chunk());
        // A size that the manifest only estimated may already be passed.
        let left_mbit = bytes.saturating_sub(progress.received_bytes) as f64 * 8e-6;
        let restart_s = seen.timing.blackout_s + reopen_s;
        // The link is back, and TCP is still backing off: a new connection is quicker.
        let is_wedged = pace_mbps == Some(0.0)
            && progress.request_bytes > 0
            && progress.request_s > 2.0
            && own.mbps > 2.0 * seen.video.mbps(0);
        let reopened = own;
        own.mbps = pace_mbps.map_or(own.mbps, |pace| own.mbps.min((own.mbps + 3.0 * pace) / 2.0));
        let staying_s = own.time_s(left_mbit, other, restart_s + 1.0);
        let target = other.filter(|_| self.forecast.rule.is_none()).filter(|&other| {
            let saved_s = staying_s - other.time_s(left_mbit, Some(own), restart_s);
            let is_setting = own.stays_s < 2.0 * WATCH_EVERY_S && staying_s > own.stays_s;
            is_setting
                || self.forecast.is_worth_a_handoff(seen, own, other)
                    && saved_s > self.forecast.tuning.patience * reopen_s
        });
        let (path, wait_s) = match target {
            Some(target) => (target, restart_s),
            None if is_wedged => (reopened, reopen_s),
            None => (own, 0.0),
        };
        let kept = self.value(seen, progress.level, wait_s + path.time_s(left_mbit, other, restart_s), path);
        let (lower, dropped) = self.best_level(seen, progress.level, wait_s.max(reopen_s), path, other);
        let reluctance = self.forecast.tuning.reluctance * seen.video.stall_weight() / STALL_WEIGHT;
        let level = if path.mbps > 0.0 && dropped > kept + reluctance { lower } else { progress.level };
        let decision = (wait_s > 0.0 || level != progress.level)
            .then_some(Decision { level, satellite: target.map(|target| target.index) });
        decision.inspect(|_| self.looks.clear())
    }
}
