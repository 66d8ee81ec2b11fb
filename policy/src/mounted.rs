//! A policy together with the dish that it runs on.

use crate::dish::Dish;
use crate::live::{Playhead, SpeedControl};
use crate::{Behaviour, Decision, HandoffRule, Observation, Peers, Policy, Progress, Rule, Video};

impl Dish {
    /// The same policy, on this dish.
    pub fn carry(self, policy: Box<dyn Policy>) -> Box<dyn Policy> {
        Box::new(Mounted { policy, dish: self })
    }
}

struct Mounted {
    policy: Box<dyn Policy>,
    dish: Dish,
}

impl Policy for Mounted {
    fn prepare(&mut self, video: &Video) -> Result<(), String> {
        self.policy.prepare(video)
    }

    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        self.policy.decide(seen)
    }

    fn handoff_rule(&self) -> HandoffRule {
        self.policy.handoff_rule()
    }

    fn begin_session(&mut self, behaviour: &Behaviour) {
        self.policy.begin_session(behaviour);
    }

    fn rule(&self) -> Rule {
        self.policy.rule()
    }

    fn peers(&self) -> Peers {
        self.policy.peers()
    }

    fn watch_every_s(&self) -> Option<f64> {
        self.policy.watch_every_s()
    }

    fn watch(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<Decision> {
        self.policy.watch(seen, progress)
    }

    fn see_playhead(&mut self, playhead: &Playhead) {
        self.policy.see_playhead(playhead);
    }

    fn speed_control(&self) -> SpeedControl {
        self.policy.speed_control()
    }

    fn failure(&self) -> Option<&str> {
        self.policy.failure()
    }

    fn dish(&self) -> Dish {
        self.dish
    }
}
