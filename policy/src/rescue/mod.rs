//! `joint-rescue`: it watches each download as it runs, and plans beyond it.
//!
//! There is a planner for video `on_demand` and one for `live` video. Both go by one `forecast`.

mod bottleneck;
mod estimate;
mod forecast;
mod gaps;
mod live;
mod on_demand;
mod outlook;
mod tuning;

use crate::live::{Playhead, SpeedControl};
use crate::{Behaviour, Decision, HandoffRule, Observation, Policy, Progress, Rule};
use live::LivePlanner;
use on_demand::OnDemandPlanner;
pub use tuning::{LiveTuning, Tuning};

enum Planner {
    OnDemand(Box<OnDemandPlanner>),
    Live(Box<LivePlanner>),
}

pub struct Rescue {
    tuning: Tuning,
    live_tuning: LiveTuning,
    /// With one, it picks levels alone.
    rule: Option<HandoffRule>,
    buffer_limit_s: f64,
    playhead: Playhead,
    /// `None` until the first question shows the video.
    planner: Option<Planner>,
}

impl Rescue {
    pub fn new(tuning: Tuning) -> Self {
        Self {
            tuning,
            live_tuning: LiveTuning::SHIPPED,
            rule: None,
            buffer_limit_s: Behaviour::PAPER.buffer_limit_s,
            playhead: Playhead::default(),
            planner: None,
        }
    }

    pub fn with_live_tuning(self, live_tuning: LiveTuning) -> Self {
        Self { live_tuning, ..self }
    }

    /// The same planner of levels, with `rule` picking the satellite between chunks.
    pub fn following(self, rule: HandoffRule) -> Self {
        Self { rule: Some(rule), ..self }
    }

    pub fn under(self, rule: Rule) -> Self {
        self.following(rule.into())
    }

    fn planner(&mut self, seen: &Observation<'_>) -> &mut Planner {
        self.planner.get_or_insert_with(|| match seen.video.live() {
            Some(live) => Planner::Live(LivePlanner::new(seen, live, self.live_tuning, self.rule).into()),
            None => Planner::OnDemand(
                OnDemandPlanner::new(seen, self.tuning, self.rule, self.buffer_limit_s).into(),
            ),
        })
    }
}

impl Policy for Rescue {
    fn begin_session(&mut self, behaviour: &Behaviour) {
        self.buffer_limit_s = behaviour.buffer_limit_s;
    }

    fn see_playhead(&mut self, playhead: &Playhead) {
        self.playhead = *playhead;
    }

    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let playhead = self.playhead;
        match self.planner(seen) {
            Planner::OnDemand(planner) => planner.decide(seen),
            Planner::Live(planner) => planner.decide(seen, &playhead),
        }
    }

    fn watch_every_s(&self) -> Option<f64> {
        let is_live = matches!(self.planner, Some(Planner::Live(_)));
        Some(if is_live { live::WATCH_EVERY_S } else { on_demand::WATCH_EVERY_S })
    }

    fn watch(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<Decision> {
        let playhead = self.playhead;
        match self.planner(seen) {
            Planner::OnDemand(planner) => planner.watch(seen, progress),
            Planner::Live(planner) => planner.watch(seen, progress, &playhead),
        }
    }

    fn speed_control(&self) -> SpeedControl {
        match &self.planner {
            Some(Planner::Live(planner)) => planner.speed_control(),
            _ => SpeedControl::default(),
        }
    }

    fn handoff_rule(&self) -> HandoffRule {
        self.rule.unwrap_or(HandoffRule::Mb)
    }

    fn rule(&self) -> Rule {
        Rule::nearest(self.handoff_rule())
    }
}
