//! What both planners expect of the sky: of each satellite now, and of the chunks after this one.

use std::sync::Arc;

use super::estimate::Estimates;
use super::outlook::Outlook;
use super::tuning::Tuning;
use crate::sky::SatelliteView;
use crate::{HandoffRule, Observation, Video};

/// A new connection's handshake, request and slow start cost about this many round trips.
pub(super) const RESTART_RTTS: f64 = 3.0;
/// A satellite that is slower than the long-run rate is taken to stay so for this long.
const SLUMP_S: f64 = 8.0;

/// A satellite, and the Mbit/s of video to expect from it.
#[derive(Clone, Copy)]
pub(super) struct Path {
    pub index: usize,
    pub mbps: f64,
    pub recovered_mbps: f64,
    pub stays_s: f64,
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
    pub fn time_s(self, mbit: f64, next: Option<Self>, restart_s: f64) -> f64 {
        let time_s = self.carrying_s(mbit);
        if time_s <= self.stays_s {
            return time_s;
        }
        self.stays_s + restart_s + next.unwrap_or(self).carrying_s(mbit - self.mbps * self.stays_s)
    }
}

pub(super) struct Forecast {
    pub tuning: Tuning,
    /// With one, the planner picks levels alone.
    pub rule: Option<HandoffRule>,
    /// Under a calm sky, and under a rough one.
    outlooks: Arc<[Outlook; 2]>,
    estimates: Estimates,
}

impl Forecast {
    pub fn new(
        video: &Video,
        rtt_s: f64,
        buffer_limit_s: f64,
        tuning: Tuning,
        rule: Option<HandoffRule>,
    ) -> Self {
        let outlooks = Outlook::shared(video, rtt_s, buffer_limit_s, tuning);
        Self { tuning, rule, outlooks, estimates: Estimates::new(&tuning) }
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
    pub fn paths(&mut self, seen: &Observation<'_>) -> (Path, Option<Path>) {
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
    pub fn is_worth_a_handoff(&self, seen: &Observation<'_>, own: Path, other: Path) -> bool {
        let sharers = seen.sky.view().get(other.index).map_or(0.0, |satellite| 1.0 / satellite.share - 1.0);
        other.mbps
            > own.mbps
                * (1.0
                    + seen.timing.blackout_s / self.tuning.payback_s
                    + self.tuning.crowding * sharers.min(3.0))
    }

    /// The satellite to change to between two chunks, if any.
    pub fn target(&self, seen: &Observation<'_>, own: Path, other: Option<Path>) -> Option<Path> {
        if let Some(rule) = self.rule {
            return seen
                .follow(rule)
                .and_then(|index| seen.sky.view().get(index))
                .map(|to| self.path(seen, to));
        }
        other.filter(|&other| {
            own.stays_s < seen.margin_s() && other.stays_s > own.stays_s
                || self.is_worth_a_handoff(seen, own, other) && other.stays_s > seen.margin_s()
        })
    }

    /// The constants for a sky as rough as this one has been.
    pub fn risks(&self) -> Tuning {
        self.tuning.under(self.estimates.roughness(&self.tuning))
    }

    /// By the buffer, the QoE to expect from `left` more chunks after one at `level` over `path`.
    pub fn worth(&self, left: usize, level: usize, path: Path) -> impl Fn(f64) -> f64 {
        let (roughness, Tuning { trust, presence, discount, .. }) =
            (self.estimates.roughness(&self.tuning), self.tuning);
        let mbps = trust * (presence * path.mbps + (1.0 - presence) * self.estimates.long_run_mbps());
        move |buffer_s| {
            let [calm, rough] = self.outlooks.each_ref().map(|each| each.value(left, level, mbps, buffer_s));
            (1.0 - discount) * (calm + (rough - calm) * roughness)
        }
    }
}
