//! Centralized MPC: the satellites and bitrates that maximize the sum of all viewers' QoE.
//!
//! Each viewer takes one satellite for the whole horizon, and a satellite's viewers split it
//! equally. Given who is where, each viewer's bitrates are an independent, exact search. So the
//! problem is the assignment: all are tried when there are few, and otherwise single moves and
//! swaps improve the present one. The deciding viewer acts on its own part of the answer, if that helps by itself.

use std::sync::Arc;

use crate::mpc::{HORIZON, Plan, Problem, Rates};
use crate::predict::{Predictor, goodput};
use crate::sky::SatelliteView;
use crate::{Decision, Observation, Peer, Peers, Policy};

/// Assignments are enumerated up to this many.
pub const EXHAUSTIVE_LIMIT: f64 = 20_000.0;
/// Viewers may move only to the fastest satellites: one more than there are viewers, up to this.
const MOST_TARGETS: usize = 8;
/// With more viewers than this, only the deciding viewer's own moves are tried.
const MOST_SEARCHED: usize = 32;
const MOST_ROUNDS: usize = 8;
const BETTER: f64 = 1e-9;

pub struct Viewer<'a> {
    pub problem: Problem<'a>,
    /// Its present link.
    pub link: usize,
}

/// The best assignment so far. Fewer handoffs win a tie.
struct Best {
    value: f64,
    handoffs: usize,
    links: Vec<usize>,
}

/// The assignment problem, with each viewer's plans worked out as they are needed.
pub struct Assignment<'a> {
    viewers: &'a [Viewer<'a>],
    links: &'a [Rates],
    /// By viewer and link, then by the number of viewers on that link.
    plans: Vec<Vec<Option<Plan>>>,
    chosen: Vec<usize>,
    counts: Vec<usize>,
    /// By viewer, the other sessions on its terminal, which go where it goes.
    siblings: Vec<Vec<Problem<'a>>>,
    horizon: usize,
}

impl<'a> Assignment<'a> {
    pub fn new(viewers: &'a [Viewer<'a>], links: &'a [Rates]) -> Self {
        let chosen: Vec<usize> = viewers.iter().map(|viewer| viewer.link).collect();
        let counts = (0..links.len()).map(|link| chosen.iter().filter(|&&on| on == link).count()).collect();
        let plans = vec![Vec::new(); viewers.len() * links.len()];
        let siblings = vec![Vec::new(); viewers.len()];
        Self { viewers, links, plans, chosen, counts, siblings, horizon: HORIZON }
    }

    /// A viewer's plan under the assignment as it stands. Its value includes its terminal's other sessions.
    pub fn plan(&mut self, viewer: usize) -> Plan {
        let link = self.chosen[viewer];
        let (count, known) = (self.counts[link], &mut self.plans[viewer * self.links.len() + link]);
        if known.len() <= count {
            known.resize(count + 1, None);
        }
        *known[count].get_or_insert_with(|| {
            let rates = self.links[link].map(|rate| rate / count as f64);
            let is_handoff = link != self.viewers[viewer].link;
            let plan_of = |problem: &Problem<'_>| {
                // A blackout before the first chunk is that much less buffer; below 0 it is a stall.
                let buffer_s = problem.buffer_s - if is_handoff { problem.timing.blackout_s } else { 0.0 };
                Problem { buffer_s, ..*problem }.stay_within(self.horizon, &rates)
            };
            let own = plan_of(&self.viewers[viewer].problem);
            let of_siblings: f64 = self.siblings[viewer].iter().map(|sibling| plan_of(sibling).value).sum();
            Plan { link, value: own.value + of_siblings, level: own.level }
        })
    }

    pub fn value(&mut self) -> f64 {
        (0..self.viewers.len()).map(|viewer| self.plan(viewer).value).sum()
    }

    fn put(&mut self, viewer: usize, link: usize) {
        self.counts[self.chosen[viewer]] -= 1;
        self.counts[link] += 1;
        self.chosen[viewer] = link;
    }

    /// Finds the best assignment in which each viewer stays or moves to one of the first `targets` links.
    pub fn solve(&mut self, targets: usize) {
        let choices = |viewer: &Viewer<'_>| (targets + usize::from(viewer.link >= targets)) as f64;
        if self.viewers.iter().map(choices).product::<f64>() <= EXHAUSTIVE_LIMIT {
            let mut best = Best { value: self.value(), handoffs: 0, links: self.chosen.clone() };
            self.enumerate(0, 0, targets, &mut best);
            best.links.into_iter().enumerate().for_each(|(viewer, link)| self.put(viewer, link));
        } else {
            self.improve(targets);
        }
    }

    /// Moves the first viewer as the best assignment would, and no one else. The others decide at their own
    /// times, so a move that helps only if they move too is not made.
    fn solve_for_first(&mut self, targets: usize) {
        let before = self.value();
        if self.viewers.len() > MOST_SEARCHED {
            self.take_best_move(0, targets, before);
            return;
        }
        self.solve(targets);
        (1..self.viewers.len()).for_each(|viewer| self.put(viewer, self.viewers[viewer].link));
        if self.value() <= before + BETTER {
            self.put(0, self.viewers[0].link);
        }
    }

    /// Tries every link for `viewer` and those after it, when `moved` of those before it have moved.
    fn enumerate(&mut self, viewer: usize, moved: usize, targets: usize, best: &mut Best) {
        let Some(present) = self.viewers.get(viewer).map(|viewer| viewer.link) else {
            let value = self.value();
            if value > best.value + BETTER || value > best.value - BETTER && moved < best.handoffs {
                *best = Best { value, handoffs: moved, links: self.chosen.clone() };
            }
            return;
        };
        for link in (0..targets).filter(|&link| link != present).chain([present]) {
            self.put(viewer, link);
            self.enumerate(viewer + 1, moved + usize::from(link != present), targets, best);
        }
    }

    /// Local search: each viewer in turn takes the best of its moves and swaps, until none helps.
    pub fn improve(&mut self, targets: usize) {
        let mut value = self.value();
        for _ in 0..MOST_ROUNDS {
            let before = value;
            for viewer in 0..self.viewers.len() {
                value = self.take_best_move(viewer, targets, value);
                value += (0..viewer).map(|other| self.try_swap(viewer, other, targets)).sum::<f64>();
            }
            if value <= before {
                break;
            }
        }
    }

    /// Moves a viewer to the link that most raises `value`, which is the assignment's, and returns the new one.
    fn take_best_move(&mut self, viewer: usize, targets: usize, mut value: f64) -> f64 {
        let mut best = self.chosen[viewer];
        for link in (0..targets).chain([self.viewers[viewer].link]) {
            self.put(viewer, link);
            let moved = self.value();
            if moved > value + BETTER {
                (value, best) = (moved, link);
            }
        }
        self.put(viewer, best);
        value
    }

    /// Swaps two viewers' links if that helps, and returns the gain. It changes no one else's share.
    fn try_swap(&mut self, a: usize, b: usize, targets: usize) -> f64 {
        let (link_a, link_b) = (self.chosen[a], self.chosen[b]);
        if link_a == link_b || link_a.max(link_b) >= targets {
            return 0.0;
        }
        let before = self.plan(a).value + self.plan(b).value;
        self.chosen.swap(a, b);
        let gain = self.plan(a).value + self.plan(b).value - before;
        if gain > BETTER {
            return gain;
        }
        self.chosen.swap(a, b);
        0.0
    }
}

pub struct CentralMpc {
    pub predictor: Arc<dyn Predictor>,
}

impl Policy for CentralMpc {
    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let (view, own) = (seen.sky.view(), Problem::of(seen));
        let (own_terminal, terminals): (Vec<&[Peer]>, Vec<&[Peer]>) = (seen.peers)
            .chunk_by(|a, b| (a.terminal, a.satellite) == (b.terminal, b.satellite))
            .partition(|sessions| Some(sessions[0].terminal) == seen.sky.terminal());
        // What background users leave to the viewers.
        let spare = |satellite: &SatelliteView| {
            let sharers =
                terminals.iter().filter(|sessions| sessions[0].satellite == satellite.index).count();
            (satellite.share * (1 + sharers) as f64).min(1.0)
        };
        let predicted = view
            .satellites
            .iter()
            .map(|satellite| (satellite.index, goodput(&*self.predictor, seen, satellite, spare(satellite))));
        let mut ranked: Vec<(usize, Rates)> = predicted.collect();
        ranked.sort_by(|a, b| b.1.iter().sum::<f64>().total_cmp(&a.1.iter().sum()));
        // The last link stands for every satellite out of view.
        let link_of =
            |satellite: usize| ranked.iter().position(|link| link.0 == satellite).unwrap_or(ranked.len());
        let links: Vec<Rates> = ranked.iter().map(|link| link.1).chain([[0.0; HORIZON]]).collect();

        let mut viewers = vec![Viewer { problem: own, link: link_of(view.serving) }];
        let problems = |sessions: &[Peer]| sessions.iter().filter_map(|peer| own.for_peer(peer)).collect();
        let mut siblings: Vec<Vec<Problem<'_>>> = vec![problems(&own_terminal.concat())];
        for sessions in terminals {
            let mut playing: Vec<Problem<'_>> = problems(sessions);
            if let Some(problem) = playing.pop() {
                viewers.push(Viewer { problem, link: link_of(sessions[0].satellite) });
                siblings.push(playing);
            }
        }
        let mut assignment =
            Assignment { siblings, horizon: self.predictor.horizon(), ..Assignment::new(&viewers, &links) };
        if seen.steers {
            assignment.solve_for_first((viewers.len() + 1).min(MOST_TARGETS).min(ranked.len()));
        }
        let plan = assignment.plan(0);
        Decision { level: plan.level, satellite: (plan.link != viewers[0].link).then(|| ranked[plan.link].0) }
    }

    fn peers(&self) -> Peers {
        Peers::FromNetwork
    }
}
