//! Joint MPC for one viewer: Algorithm 1 of the paper, and its exhaustive form.

use std::sync::Arc;

use crate::mpc::{HORIZON, Handoffs, Problem};
use crate::predict::{Predictor, goodput};
use crate::sky::SatelliteView;
use crate::{Decision, Observation, Policy};

pub struct JointMpc {
    pub handoffs: Handoffs,
    pub predictor: Arc<dyn Predictor>,
}

impl Policy for JointMpc {
    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let view = seen.sky.view();
        let rates = |satellite: &SatelliteView| goodput(&*self.predictor, seen, satellite, satellite.share);
        let others: Vec<&SatelliteView> = view.others().filter(|_| seen.steers).collect();
        let mut links = vec![view.current().map_or([0.0; HORIZON], rates)];
        links.extend(others.iter().copied().map(rates));
        let plan = Problem::of(seen).solve_within(self.predictor.horizon(), &links, self.handoffs);
        Decision { level: plan.level, satellite: plan.link.checked_sub(1).map(|other| others[other].index) }
    }
}
