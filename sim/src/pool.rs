//! One satellite's downlink, shared by weight among the flows that have something to send.
//!
//! The pool counts what it has served for each unit of weight. A member finishes at a fixed value of that count,
//! so serving them all is one addition, and their order changes only when weights do.

use leo_traces::Capacity;

/// Less than this left to send is rounding.
const NOTHING_MBIT: f64 = 1e-9;

#[derive(Debug, Clone, Copy)]
struct Member {
    flow: usize,
    terminal: usize,
    /// Its terminal's weight, split among that terminal's members.
    weight: f64,
    /// The pool's count when it will finish, and when its terminal was last told what it has got.
    finish: f64,
    settled: f64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Pool {
    /// The one that finishes first is last. Of equals, that is the one that joined first.
    members: Vec<Member>,
    count: f64,
    /// The curve's value at the last update, and that time.
    carried_mbit: f64,
    updated_s: f64,
    /// The members' weights, their least, and the weight whose share goes to waste.
    weight: f64,
    least_weight: f64,
    idle_weight: f64,
}

impl Member {
    fn left_mbit(&self, count: f64) -> f64 {
        (self.finish - count).max(0.0) * self.weight
    }

    fn settle(&mut self, count: f64, received_mbit: &mut [f64]) {
        let reached = count.min(self.finish);
        received_mbit[self.terminal] +=
            (reached - std::mem::replace(&mut self.settled, reached)) * self.weight;
    }
}

impl Pool {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn has_terminal(&self, terminal: usize) -> bool {
        self.members.iter().any(|member| member.terminal == terminal)
    }

    /// Serves the members up to `now_s`, which must not be past the first one's finish.
    pub fn advance(&mut self, curve: &Capacity, now_s: f64) {
        if now_s == self.updated_s {
            return;
        }
        let carried_mbit = curve.mbit_until(now_s);
        if !self.members.is_empty() {
            self.count += (carried_mbit - self.carried_mbit).max(0.0) / (self.weight + self.idle_weight);
        }
        (self.carried_mbit, self.updated_s) = (carried_mbit, now_s);
    }

    /// Adds what each member has got since the last call to its terminal's total.
    pub fn settle(&mut self, received_mbit: &mut [f64]) {
        self.members.iter_mut().for_each(|member| member.settle(self.count, received_mbit));
    }

    pub fn join(&mut self, flow: usize, terminal: usize, weight: f64, mbit: f64) {
        if self.members.is_empty() {
            (self.count, self.weight, self.least_weight) = (0.0, 0.0, weight);
        }
        let member =
            Member { flow, terminal, weight, finish: self.count + mbit / weight, settled: self.count };
        self.members.insert(self.members.partition_point(|other| other.finish > member.finish), member);
        self.weight += weight;
        self.least_weight = self.least_weight.min(weight);
    }

    fn place_of(&self, flow: usize) -> Option<usize> {
        self.members.iter().rposition(|member| member.flow == flow)
    }

    pub fn left_mbit(&self, flow: usize) -> Option<f64> {
        self.place_of(flow).map(|at| self.members[at].left_mbit(self.count))
    }

    /// Removes a flow, and returns what it had left.
    pub fn leave(&mut self, flow: usize, received_mbit: &mut [f64]) -> f64 {
        let Some(mut member) = self.place_of(flow).map(|at| self.members.remove(at)) else { return 0.0 };
        member.settle(self.count, received_mbit);
        self.weight -= member.weight;
        member.left_mbit(self.count)
    }

    /// What the members have left, counting no more than `most_mbit` for each.
    pub fn queued_mbit(&self, most_mbit: f64) -> f64 {
        let may_have_less = |member: &&Member| (member.finish - self.count) * self.least_weight < most_mbit;
        let nearly_done = self.members.iter().rev().take_while(may_have_less);
        let lacking_mbit: f64 =
            nearly_done.map(|member| (most_mbit - member.left_mbit(self.count)).max(0.0)).sum();
        self.members.len() as f64 * most_mbit - lacking_mbit
    }

    /// Splits each terminal's one of `weights` among its members.
    pub fn reweigh(&mut self, weights: &[f64], received_mbit: &mut [f64]) {
        self.settle(received_mbit);
        for at in 0..self.members.len() {
            let member = self.members[at];
            let siblings = self.members.iter().filter(|other| other.terminal == member.terminal).count();
            let weight = weights[member.terminal] / siblings as f64;
            if weight != member.weight {
                let finish = self.count + member.left_mbit(self.count) / weight;
                self.members[at] = Member { weight, finish, settled: self.count, ..member };
            }
        }
        self.members.sort_by(|a, b| b.finish.total_cmp(&a.finish));
        self.weight = self.members.iter().map(|member| member.weight).sum();
        self.least_weight = self.members.iter().map(|member| member.weight).fold(f64::INFINITY, f64::min);
    }

    /// Which flow finishes first, and when. From now on, the share of `idle_weight` goes to waste.
    pub fn plan(&mut self, curve: &Capacity, idle_weight: f64) -> Option<(usize, f64)> {
        self.idle_weight = idle_weight;
        let first = self.members.last()?;
        let needed_mbit = (first.finish - self.count) * (self.weight + idle_weight);
        let finish_s = if first.left_mbit(self.count) < NOTHING_MBIT {
            0.0
        } else {
            curve.time_of(self.carried_mbit + needed_mbit - NOTHING_MBIT)
        };
        Some((first.flow, finish_s.max(self.updated_s)))
    }
}
