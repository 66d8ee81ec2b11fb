//! The search behind every MPC policy: the best bitrates and handoffs over the next five chunks.
//!
//! It is exact. Depth-first search is cut by an upper bound: the stall that remains is at least
//! the download time that remains less the buffer, so for any price from 0 to the stall weight,
//! charging that price for every second of download gives a bound with no buffer in it, which a
//! small dynamic scoring finds.

use crate::qoe::STALL_WEIGHT;
use crate::{Observation, Peer, Timing, Video};

pub const HORIZON: usize = 5;
/// Mbit/s of video at each step of the horizon.
pub type Rates = [f64; HORIZON];

/// Keeps download times finite on a dead link.
pub const LEAST_MBPS: f64 = 1e-3;
/// A plan must be better by this much to replace an earlier one.
const BETTER: f64 = 1e-9;
/// For the paper's stall weight.
const PRICES: [f64; 6] = [0.0, 0.3, 0.7, 1.3, 2.4, STALL_WEIGHT];
type Priced = [f64; PRICES.len()];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Handoffs {
    /// Algorithm 1: at most one in the horizon.
    One,
    /// The exhaustive search: any satellite for any chunk.
    Any,
}

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub video: &'a Video,
    pub chunk: usize,
    pub buffer_s: f64,
    pub last_level: usize,
    pub timing: Timing,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Plan {
    /// The sum of the rewards over the horizon.
    pub value: f64,
    /// The first chunk's level and link.
    pub level: usize,
    pub link: usize,
}

impl<'a> Problem<'a> {
    pub fn of(seen: &Observation<'a>) -> Self {
        // All but the last part of a live chunk play before it is whole, so it may take that much longer.
        let grace_s = seen.video.live().map_or(0.0, |live| seen.margin_s() - live.part_s);
        Self {
            video: seen.video,
            chunk: seen.chunk(),
            buffer_s: seen.buffer_s + grace_s,
            last_level: seen.last_level(),
            timing: seen.timing,
        }
    }

    /// The problem of another viewer of the same video, unless it has finished.
    pub fn for_peer(&self, peer: &Peer) -> Option<Self> {
        let last_level = peer.level.min(self.video.levels() - 1);
        (peer.chunk < self.video.chunks()).then_some(Self {
            chunk: peer.chunk,
            buffer_s: peer.buffer_s,
            last_level,
            ..*self
        })
    }

    pub fn steps(&self) -> usize {
        HORIZON.min(self.video.chunks() - self.chunk)
    }

    /// The best plan on one link. Of equal plans, the one with the highest first level wins.
    pub fn stay(&self, rates: &Rates) -> Plan {
        self.stay_within(HORIZON, rates)
    }

    /// The same, over no more than `horizon` chunks.
    pub fn stay_within(&self, horizon: usize, rates: &Rates) -> Plan {
        let mut search = Search::new(self, horizon, &[*rates], Handoffs::One);
        let steady =
            (0..self.video.levels()).map(|level| search.steady_value(level)).fold(f64::MIN, f64::max);
        search.run(Plan { value: steady - 1e-6 - steady.abs() * 1e-12, level: 0, link: 0 })
    }

    /// The best plan that starts on `links[0]`. As in Algorithm 1, a handoff must be strictly better
    /// than staying, and the earliest wins a tie.
    pub fn solve(&self, links: &[Rates], handoffs: Handoffs) -> Plan {
        self.solve_within(HORIZON, links, handoffs)
    }

    /// The same, over no more than `horizon` chunks.
    pub fn solve_within(&self, horizon: usize, links: &[Rates], handoffs: Handoffs) -> Plan {
        let stay = self.stay_within(horizon, &links[0]);
        // A link that is nowhere faster than another is in no best plan.
        let covers = |a: usize, b: usize| {
            links[a].iter().zip(&links[b]).all(|(a, b)| a >= b) && (a < b || links[a] != links[b])
        };
        let kept: Vec<usize> = (0..links.len())
            .filter(|&b| b == 0 || !(0..links.len()).any(|a| a != b && covers(a, b)))
            .collect();
        if kept.len() == 1 {
            return stay;
        }
        let rates: Vec<Rates> = kept.iter().map(|&link| links[link]).collect();
        let best = Search::new(self, horizon, &rates, handoffs).run(stay);
        Plan { link: kept[best.link], ..best }
    }
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    handoffs: Handoffs,
    steps: usize,
    levels: usize,
    links: usize,
    prices: Priced,
    /// With no stall, by step, level and the level before it.
    rewards: Vec<f64>,
    /// Download times with no blackout, by step, link and level.
    times_s: Vec<f64>,
    /// By step, then the link and level before it: the best value from there on at each price,
    /// with the price of the playing time that the steps add.
    bounds: Vec<Priced>,
    best: Plan,
}

impl<'a> Search<'a> {
    fn new(problem: &'a Problem<'a>, horizon: usize, links: &[Rates], handoffs: Handoffs) -> Self {
        let (video, steps, levels) =
            (problem.video, problem.steps().min(horizon.max(1)), problem.video.levels());
        let mut times_s = Vec::with_capacity(steps * links.len() * levels);
        for (step, rates) in (0..steps).flat_map(|step| links.iter().map(move |rates| (step, rates))) {
            let per_mbit_s = 1.0 / rates[step].max(LEAST_MBPS);
            times_s
                .extend((0..levels).map(|level| {
                    problem.timing.rtt_s + video.mbit(level, problem.chunk + step) * per_mbit_s
                }));
        }
        let mut rewards = Vec::with_capacity(steps * levels * levels);
        for (step, level) in (0..steps).flat_map(|step| (0..levels).map(move |level| (step, level))) {
            rewards.extend((0..levels).map(|before| video.reward(problem.chunk + step, level, before, 0.0)));
        }
        let mut search = Self {
            problem,
            handoffs,
            steps,
            levels,
            links: links.len(),
            prices: PRICES.map(|price| price * (video.stall_weight() / STALL_WEIGHT)),
            rewards,
            bounds: vec![[f64::MIN; PRICES.len()]; times_s.len()],
            times_s,
            best: Plan { value: f64::MIN, level: 0, link: 0 },
        };
        (1..steps).rev().for_each(|step| search.bound_step(step));
        search
    }

    fn at(&self, step: usize, link: usize, level: usize) -> usize {
        (step * self.links + link) * self.levels + level
    }

    #[inline]
    fn reward(&self, step: usize, level: usize, before: usize) -> f64 {
        self.rewards[(step * self.levels + level) * self.levels + before]
    }

    /// The links that may follow `from`, with the blackout that each costs. Handoffs come first.
    fn moves(&self, from: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        let choices = if from == 0 || self.handoffs == Handoffs::Any { self.links } else { 0 };
        let blackout_s = self.problem.timing.blackout_s;
        (0..choices).filter(move |&to| to != from).map(move |to| (to, blackout_s)).chain([(from, 0.0)])
    }

    fn chunk_s(&self, step: usize) -> f64 {
        self.problem.video.duration_s(self.problem.chunk + step)
    }

    fn bound_step(&mut self, step: usize) {
        let is_last = step + 1 == self.steps;
        let added_s = if is_last { 0.0 } else { self.chunk_s(step) };
        let levels = self.levels;
        for (from, level) in (0..self.links).flat_map(|from| (0..levels).map(move |level| (from, level))) {
            let mut through = [f64::MIN; PRICES.len()];
            for (to, blackout_s) in self.moves(from) {
                let later =
                    if is_last { Priced::default() } else { self.bounds[self.at(step + 1, to, level)] };
                let gain_s = added_s - blackout_s - self.times_s[self.at(step, to, level)];
                through = std::array::from_fn(|n| larger(through[n], later[n] + self.prices[n] * gain_s));
            }
            for before in 0..self.levels {
                let (own, at) = (self.reward(step, level, before), self.at(step, from, before));
                self.bounds[at] = std::array::from_fn(|n| larger(self.bounds[at][n], through[n] + own));
            }
        }
    }

    /// A chunk's reward and the buffer after it.
    #[inline]
    fn take(&self, step: usize, time_s: f64, level: usize, before: usize, buffer_s: f64) -> (f64, f64) {
        let stall_s = larger(time_s - buffer_s, 0.0);
        (
            self.reward(step, level, before) - self.problem.video.stall_weight() * stall_s,
            buffer_s - time_s + stall_s + self.chunk_s(step),
        )
    }

    /// The value of keeping one level on the first link.
    fn steady_value(&self, level: usize) -> f64 {
        let (mut value, mut buffer_s, mut before) = (0.0, self.problem.buffer_s, self.problem.last_level);
        for step in 0..self.steps {
            let (gain, after_s) =
                self.take(step, self.times_s[self.at(step, 0, level)], level, before, buffer_s);
            (value, buffer_s, before) = (value + gain, after_s, level);
        }
        value
    }

    fn run(&mut self, to_beat: Plan) -> Plan {
        self.best = to_beat;
        self.descend(0, Plan { value: 0.0, ..to_beat }, 0, self.problem.last_level, self.problem.buffer_s);
        self.best
    }

    fn descend(&mut self, step: usize, so_far: Plan, from: usize, before: usize, buffer_s: f64) {
        for (link, blackout_s) in self.moves(from) {
            for level in (0..self.levels).rev() {
                let time_s = blackout_s + self.times_s[self.at(step, link, level)];
                let (gain, after_s) = self.take(step, time_s, level, before, buffer_s);
                let value = so_far.value + gain;
                let plan = if step == 0 { Plan { value, level, link } } else { Plan { value, ..so_far } };
                if step + 1 == self.steps {
                    if value > self.best.value + BETTER {
                        self.best = plan;
                    }
                    continue;
                }
                let needed = self.best.value + BETTER - value;
                let bounds = &self.bounds[self.at(step + 1, link, level)];
                if bounds.iter().zip(self.prices).all(|(bound, price)| bound + price * after_s > needed) {
                    self.descend(step + 1, plan, link, level, after_s);
                }
            }
        }
    }
}

/// `f64::max` without its care for NaN, which costs time here.
#[inline]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}
