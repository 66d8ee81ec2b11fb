//! `joint-rescue`: it watches each download as it runs, and plans to the end of the video.
//!
//! The satellite is the one that will carry the most over the next seconds, net of the handoff. The
//! level is the one with the most QoE to expect, counting what the buffer after it is worth. Four
//! times a second both questions are asked again about the download under way.

mod bottleneck;
mod estimate;
mod outlook;
mod tuning;

use std::collections::VecDeque;
use std::sync::Arc;

use crate::qoe::STALL_WEIGHT;
use crate::sky::SatelliteView;
use crate::{Behaviour, Decision, HandoffRule, Observation, Policy, Progress, Rule};
use estimate::Estimates;
use outlook::Outlook;
pub use tuning::Tuning;

const WATCH_EVERY_S: f64 = 0.25;
/// A download's own pace is measured over this many looks.
const PACE_LOOKS: usize = 3;
/// A new connection's handshake, request and slow start cost about this many round trips.
const RESTART_RTTS: f64 = 3.0;
/// A satellite that is slower than the long-run rate is taken to stay so for this long.
const SLUMP_S: f64 = 8.0;

pub struct Rescue {
    tuning: Tuning,
    /// Under a calm sky, and under a rough one.
    outlook: Option<Arc<[Outlook; 2]>>,
    estimates: Estimates,
    /// The current request's age and bytes at its last few looks.
    looks: VecDeque<(f64, u64)>,
    /// With one, it picks levels alone.
    rule: Option<HandoffRule>,
    buffer_limit_s: f64,
}

/// A satellite, and the Mbit/s of video to expect from it.
#[derive(Clone, Copy)]
struct Path {
    index: usize,
    mbps: f64,
    recovered_mbps: f64,
    stays_s: f64,
}

impl Path {
    /// The time for `mbit`, if the satellite never set.
    fn carrying_s(self, mbit: f64) -> f64 {
        let early_mbit = self.mbps * SLUMP_S;
        if mbit < early_mbit {
            mbit / self.mbps
        } else {
            SLUMP_S + (mbit - early_mbit) / self.mbps.max(self.recovered_mbps)
        }
    }

    /// The time for `mbit`. What a setting satellite leaves undone goes through `next` after `restart_s`.
    fn time_s(self, mbit: f64, next: Option<Self>, restart_s: f64) -> f64 {
        let time_s = self.carrying_s(mbit);
        if time_s <= self.stays_s {
            return time_s;
        }
        self.stays_s + restart_s + next.unwrap_or(self).carrying_s(mbit - self.mbps * self.stays_s)
    }
}

impl Rescue {
    pub fn new(tuning: Tuning) -> Self {
        Self {
            tuning,
            outlook: None,
            estimates: Estimates::new(&tuning),
            looks: VecDeque::new(),
            rule: None,
            buffer_limit_s: Behaviour::PAPER.buffer_limit_s,
        }
    }

    /// The same planner of levels, with `rule` picking the satellite between chunks.
    pub fn following(self, rule: HandoffRule) -> Self {
        Self { rule: Some(rule), ..self }
    }

    pub fn under(self, rule: Rule) -> Self {
        self.following(rule.into())
    }

    /// The rate to count on once a slump is over. It is never 0.
    fn recovered_mbps(&self, seen: &Observation<'_>) -> f64 {
        self.estimates.long_run_mbps().max(seen.video.mbps(0) / 100.0)
    }

    fn path(&self, seen: &Observation<'_>, satellite: &SatelliteView) -> Path {
        let mbps = self.estimates.near_mbps(seen, satellite);
        Path {
            index: satellite.index,
            mbps,
            recovered_mbps: self.recovered_mbps(seen),
            stays_s: satellite.stays_s(),
        }
    }

    /// The present satellite, and the best other that is not about to set.
    fn paths(&mut self, seen: &Observation<'_>) -> (Path, Option<Path>) {
        self.outlook.get_or_insert_with(|| {
            Outlook::shared(seen.video, seen.timing.rtt_s, self.buffer_limit_s, self.tuning)
        });
        self.estimates.update(seen, &self.tuning, self.rule);
        let view = seen.sky.view();
        let path = |satellite| self.path(seen, satellite);
        let gone =
            Path { index: view.serving, mbps: 0.0, recovered_mbps: self.recovered_mbps(seen), stays_s: 0.0 };
        let own = view.current().map_or(gone, path);
        let merit = |path: &Path| path.mbps * path.stays_s.min(3.0 * seen.margin_s());
        let others = view.others().filter(|other| seen.steers && other.is_usable(1.0)).map(path);
        (own, others.max_by(|a, b| merit(a).total_cmp(&merit(b))))
    }

    /// Whether `other` is enough faster to pay for a blackout. On a crowded satellite the gain is
    /// mostly someone else's loss, and others will see it too, so it must be larger.
    fn is_worth_a_handoff(&self, seen: &Observation<'_>, own: Path, other: Path) -> bool {
        let sharers = seen.sky.view().get(other.index).map_or(0.0, |satellite| 1.0 / satellite.share - 1.0);
        other.mbps
            > own.mbps
                * (1.0
                    + seen.timing.blackout_s / self.tuning.payback_s
                    + self.tuning.crowding * sharers.min(3.0))
    }

    /// The QoE to expect from here on, if this chunk comes at `level` in `time_s` over `path`.
    fn value(&self, seen: &Observation<'_>, level: usize, time_s: f64, path: Path) -> f64 {
        let (video, roughness) = (seen.video, self.estimates.roughness(&self.tuning));
        let tuning = self.tuning.under(roughness);
        let mbps = tuning.trust
            * (tuning.presence * path.mbps + (1.0 - tuning.presence) * self.estimates.long_run_mbps());
        let (left, added_s) = (video.chunks() - seen.chunk() - 1, seen.margin_s());
        let worth = |left_s| {
            self.outlook.as_ref().map_or(0.0, |outlook| {
                let [calm, rough] =
                    outlook.each_ref().map(|each| each.value(left, level, mbps, left_s + added_s));
                (1.0 - tuning.discount) * (calm + (rough - calm) * roughness)
            })
        };
        video.reward(seen.chunk(), level, seen.last_level(), 0.0)
            + tuning.expect(video.stall_weight(), time_s, seen.buffer_s, worth)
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
}

impl Policy for Rescue {
    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        self.looks.clear();
        let (own, other) = self.paths(seen);
        let is_setting = own.stays_s < seen.margin_s();
        let target = match self.rule {
            Some(rule) => {
                seen.follow(rule).and_then(|index| seen.sky.view().get(index)).map(|to| self.path(seen, to))
            }
            None => other.filter(|&other| {
                is_setting && other.stays_s > own.stays_s
                    || self.is_worth_a_handoff(seen, own, other) && other.stays_s > seen.margin_s()
            }),
        };
        let wait_s = seen.timing.rtt_s + target.map_or(0.0, |_| seen.timing.blackout_s);
        let (level, _) = self.best_level(seen, seen.video.levels(), wait_s, target.unwrap_or(own), other);
        Decision { level, satellite: target.map(|target| target.index) }
    }

    fn begin_session(&mut self, behaviour: &Behaviour) {
        self.buffer_limit_s = behaviour.buffer_limit_s;
    }

    fn handoff_rule(&self) -> HandoffRule {
        self.rule.unwrap_or(HandoffRule::Mb)
    }

    fn rule(&self) -> Rule {
        Rule::nearest(self.handoff_rule())
    }

    fn watch_every_s(&self) -> Option<f64> {
        Some(WATCH_EVERY_S)
    }

    fn watch(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<Decision> {
        let ((mut own, other), pace_mbps) = (self.paths(seen), self.pace_mbps(seen, progress));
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
        let target = other.filter(|_| self.rule.is_none()).filter(|&other| {
            let saved_s = staying_s - other.time_s(left_mbit, Some(own), restart_s);
            let is_setting = own.stays_s < 2.0 * WATCH_EVERY_S && staying_s > own.stays_s;
            is_setting
                || self.is_worth_a_handoff(seen, own, other) && saved_s > self.tuning.patience * reopen_s
        });
        let (path, wait_s) = match target {
            Some(target) => (target, restart_s),
            None if is_wedged => (reopened, reopen_s),
            None => (own, 0.0),
        };
        let kept = self.value(seen, progress.level, wait_s + path.time_s(left_mbit, other, restart_s), path);
        let (lower, dropped) = self.best_level(seen, progress.level, wait_s.max(reopen_s), path, other);
        let reluctance = self.tuning.reluctance * seen.video.stall_weight() / STALL_WEIGHT;
        let level = if path.mbps > 0.0 && dropped > kept + reluctance { lower } else { progress.level };
        let decision = (wait_s > 0.0 || level != progress.level)
            .then_some(Decision { level, satellite: target.map(|target| target.index) });
        decision.inspect(|_| self.looks.clear())
    }
}
