//! Who is on which satellite, and the share of one that a terminal may expect.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

/// Which terminal is on which satellite, and what each has been using.
#[derive(Debug, Clone, Default)]
pub struct Crowd {
    /// By terminal. [`Self::hand_off`] changes it more cheaply than a write does.
    pub satellites: Vec<usize>,
    /// Mbit received by each terminal at the last three samples, newest first.
    received_mbit: Vec<[f64; 3]>,
    sampled_s: [f64; 3],
    /// The terminals on which a player has started since the last restart.
    viewers: BTreeSet<usize>,
    /// A terminal past its end has an equal one.
    claims: Vec<Claim>,
    /// By satellite, for those that have had a terminal. Each is worked out when it is first wanted.
    demands: BTreeMap<usize, OnceLock<Vec<Demand>>>,
    /// The `satellites` that `demands` are for.
    counted: Vec<usize>,
}

/// One of a satellite's terminals that want something, in rising order of what they want for their weight.
#[derive(Debug, Clone, Copy)]
struct Demand {
    terminal: Option<usize>,
    weight: f64,
    mbps_per_weight: f64,
    /// What the terminals before it want in all, and the weight of it and those after it.
    earlier_mbps: f64,
    later_weight: f64,
}

/// The last of each list.
const END: Demand = Demand {
    terminal: None,
    weight: 0.0,
    mbps_per_weight: f64::INFINITY,
    earlier_mbps: 0.0,
    later_weight: 0.0,
};

fn add_up(demands: &mut [Demand]) {
    let (mut earlier_mbps, mut later_weight) = (0.0, demands.iter().map(|demand| demand.weight).sum());
    for demand in demands {
        (demand.earlier_mbps, demand.later_weight) = (earlier_mbps, later_weight);
        earlier_mbps += demand.mbps_per_weight * demand.weight;
        later_weight -= demand.weight;
    }
}

/// A terminal's claim on its satellite.
#[derive(Debug, Clone, Copy)]
struct Claim {
    weight: f64,
    /// It keeps its share even while it has nothing to receive.
    is_reserved: bool,
}

const EQUAL: Claim = Claim { weight: 1.0, is_reserved: false };

impl Crowd {
    /// Terminals on these satellites, which have used nothing by `now_s`.
    pub(crate) fn new(satellites: Vec<usize>, now_s: f64) -> Self {
        let received_mbit = vec![[0.0; 3]; satellites.len()];
        let mut crowd = Self { satellites, received_mbit, sampled_s: [now_s; 3], ..Self::default() };
        crowd.recount();
        crowd
    }

    fn recount(&mut self) {
        self.counted.clone_from(&self.satellites);
        self.demands = self.satellites.iter().map(|&satellite| (satellite, OnceLock::new())).collect();
    }

    /// This crowd, with any writes to `satellites` taken in.
    pub(crate) fn recounted(&self) -> Cow<'_, Self> {
        let mut crowd = Cow::Borrowed(self);
        if self.counted != self.satellites {
            crowd.to_mut().recount();
        }
        crowd
    }

    /// Moves a terminal, and returns the satellite that it has left.
    pub fn hand_off(&mut self, terminal: usize, satellite: usize) -> usize {
        if self.counted.len() != self.satellites.len() {
            self.recount();
        }
        let left = std::mem::replace(&mut self.satellites[terminal], satellite);
        let counted = std::mem::replace(&mut self.counted[terminal], satellite);
        let own = self.demand_of(terminal);
        if let Some(demands) = self.demands.get_mut(&counted).and_then(OnceLock::get_mut) {
            demands.retain(|demand| demand.terminal != Some(terminal));
            add_up(demands);
        }
        if let (Some(demands), Some(own)) = (self.demands.entry(satellite).or_default().get_mut(), own) {
            demands.insert(demands.partition_point(|other| other.mbps_per_weight < own.mbps_per_weight), own);
            add_up(demands);
        }
        left
    }

    fn forget_demands_beside(&mut self, terminal: usize) {
        if let Some(&satellite) = self.counted.get(terminal) {
            self.demands.insert(satellite, OnceLock::new());
        }
    }

    fn forget_demands(&mut self) {
        self.demands.values_mut().for_each(|demands| drop(demands.take()));
    }

    fn claim(&self, terminal: usize) -> Claim {
        self.claims.get(terminal).copied().unwrap_or(EQUAL)
    }

    fn claim_mut(&mut self, terminal: usize) -> &mut Claim {
        self.forget_demands_beside(terminal);
        self.claims.resize(self.claims.len().max(terminal + 1), EQUAL);
        &mut self.claims[terminal]
    }

    /// A terminal's weight, where 1 is an equal share.
    pub fn set_weight(&mut self, terminal: usize, weight: f64) {
        self.claim_mut(terminal).weight = weight;
    }

    /// Whether a terminal keeps its share while it has nothing to receive.
    pub fn set_reserved(&mut self, terminal: usize, is_reserved: bool) {
        self.claim_mut(terminal).is_reserved = is_reserved;
    }

    pub fn is_reserved(&self, terminal: usize) -> bool {
        self.claim(terminal).is_reserved
    }

    /// Notes each terminal's total so far. Call it once a second.
    pub fn sample(&mut self, now_s: f64, received_mbit: impl IntoIterator<Item = f64>) {
        self.forget_demands();
        self.sampled_s = [now_s, self.sampled_s[0], self.sampled_s[1]];
        self.received_mbit.iter_mut().zip(received_mbit).for_each(|(old, new)| *old = [new, old[0], old[1]]);
    }

    /// Forgets past use, after the clock has jumped.
    pub fn restart(&mut self, now_s: f64, received_mbit: impl IntoIterator<Item = f64>) {
        self.sampled_s = [now_s; 3];
        self.forget_demands();
        self.viewers.clear();
        self.received_mbit = received_mbit.into_iter().map(|total| [total; 3]).collect();
    }

    /// Until any use has been measured, a terminal with a player is taken to want all that it can get.
    pub fn expect_viewer(&mut self, terminal: usize) {
        if self.viewers.insert(terminal) {
            self.forget_demands_beside(terminal);
        }
    }

    fn demand_mbps(&self, terminal: usize) -> f64 {
        let is_unmeasured = self.sampled_s[0] == self.sampled_s[2];
        if self.is_reserved(terminal) || is_unmeasured && self.viewers.contains(&terminal) {
            f64::INFINITY
        } else {
            self.used_mbps(terminal)
        }
    }

    /// A terminal's mean rate over the last two seconds or so.
    pub fn used_mbps(&self, terminal: usize) -> f64 {
        let (span_s, [newest, _, oldest]) = (
            self.sampled_s[0] - self.sampled_s[2],
            self.received_mbit.get(terminal).copied().unwrap_or_default(),
        );
        if span_s > 0.0 { (newest - oldest) / span_s } else { 0.0 }
    }

    fn demand_of(&self, terminal: usize) -> Option<Demand> {
        let (mbps, weight) = (self.demand_mbps(terminal), self.claim(terminal).weight);
        (mbps > 0.0).then_some(Demand {
            terminal: Some(terminal),
            mbps_per_weight: mbps / weight,
            weight,
            ..END
        })
    }

    fn demands_on(&self, satellite: usize) -> Vec<Demand> {
        let here = (0..self.satellites.len()).filter(|&terminal| self.satellites[terminal] == satellite);
        let mut demands: Vec<Demand> = here.filter_map(|terminal| self.demand_of(terminal)).collect();
        demands.sort_unstable_by(|a, b| a.mbps_per_weight.total_cmp(&b.mbps_per_weight));
        demands.push(END);
        add_up(&mut demands);
        demands
    }

    /// The weighted max-min fair share of a greedy `terminal`, if the others on `satellite` want what they have used.
    pub(crate) fn share(&self, terminal: usize, satellite: usize, capacity_mbps: f64) -> f64 {
        let Some(demands) = self.demands.get(&satellite) else { return 1.0 };
        let demands = demands.get_or_init(|| self.demands_on(satellite));
        let weight = self.claim(terminal).weight;
        // The list has the terminal's own past use, for which its greed must stand in.
        let listed_mbps =
            if self.satellites[terminal] == satellite { self.demand_mbps(terminal) } else { 0.0 };
        let is_met = |demand: &Demand| {
            let level = demand.mbps_per_weight;
            let greed_mbps = (level * weight - listed_mbps).max(0.0);
            level.is_finite()
                && demand.earlier_mbps + level * demand.later_weight + greed_mbps < capacity_mbps
        };
        let first_unmet = demands[demands.partition_point(is_met)];
        let Demand { mut earlier_mbps, mut later_weight, mbps_per_weight, .. } = first_unmet;
        if listed_mbps / weight < mbps_per_weight {
            earlier_mbps -= listed_mbps;
            later_weight += weight;
        }
        let part_left = if earlier_mbps > 0.0 { 1.0 - earlier_mbps / capacity_mbps } else { 1.0 };
        (part_left * weight / later_weight).min(1.0)
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn a_share_is_what_filling_the_satellite_drop_by_drop_gives() {
        let mut random = leo_traces::random(1, 0);
        for _ in 0..300 {
            let mut crowd = Crowd::new((0..8).map(|_| random.random_range(0..2)).collect(), 0.0);
            let used: Vec<f64> = (0..8).map(|_| f64::from(random.random_range(0..5))).collect();
            let weights: Vec<f64> = (0..8).map(|_| f64::from(random.random_range(1..4))).collect();
            crowd.share(0, 0, 1.0);
            crowd.sample(1.0, used.clone());
            crowd.share(0, 0, 1.0);
            weights.iter().enumerate().for_each(|(terminal, &weight)| crowd.set_weight(terminal, weight));
            crowd.share(0, 0, 1.0);
            crowd.hand_off(3, 0);
            if random.random() {
                crowd.satellites[4] = 0;
            }
            let capacity_mbps = random.random_range(0.5..20.0);
            let others = |level: f64| {
                let sharers = (1..8).filter(|&other| crowd.satellites[other] == 0);
                sharers.map(|other| used[other].min(level * weights[other])).sum::<f64>()
            };
            let levels = (0..).map(|drops| f64::from(drops) * 1e-3);
            let level =
                levels.take_while(|&level| others(level) + level * weights[0] <= capacity_mbps).last();
            let own_mbps = crowd.recounted().share(0, 0, capacity_mbps) * capacity_mbps;
            assert!((own_mbps - level.unwrap() * weights[0]).abs() < 4e-3, "{crowd:?}");
        }
    }
}
