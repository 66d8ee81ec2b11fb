//! One satellite's downlink, shared by weight among the flows that have something to send.

use leo_traces::Capacity;

/// Less than this left to send is rounding.
const NOTHING_MBIT: f64 = 1e-9;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Member {
    pub flow: usize,
    pub terminal: usize,
    pub left_mbit: f64,
    /// Its terminal's weight, split among that terminal's members.
    weight: f64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Pool {
    pub members: Vec<Member>,
    /// The curve's value at the last update, and that time.
    carried_mbit: f64,
    updated_s: f64,
    weight: f64,
}

impl Pool {
    /// Serves the members up to `now_s`, which must not be past the first one's finish, and tells
    /// `served` how much each terminal got.
    pub fn advance(&mut self, curve: &Capacity, now_s: f64, mut served: impl FnMut(usize, f64)) {
        if now_s == self.updated_s {
            return;
        }
        let carried_mbit = curve.mbit_until(now_s);
        let per_weight = (carried_mbit - self.carried_mbit).max(0.0) / self.weight;
        for member in &mut self.members {
            let mbit = (per_weight * member.weight).min(member.left_mbit);
            member.left_mbit -= mbit;
            served(member.terminal, mbit);
        }
        (self.carried_mbit, self.updated_s) = (carried_mbit, now_s);
    }

    pub fn join(&mut self, flow: usize, terminal: usize, left_mbit: f64) {
        self.members.push(Member { flow, terminal, left_mbit, weight: 0.0 });
    }

    /// Removes a flow, and returns what it had left.
    pub fn leave(&mut self, flow: usize) -> f64 {
        self.members
            .iter()
            .position(|member| member.flow == flow)
            .map_or(0.0, |at| self.members.remove(at).left_mbit)
    }

    /// Takes up the terminals' `weights`, and returns which flow finishes first, and when.
    /// The share of `idle_weight` goes to waste.
    pub fn plan(
        &mut self,
        curve: &Capacity,
        weights: &[f64],
        idle_weight: f64,
        terminals_have_many: bool,
    ) -> Option<(usize, f64)> {
        for index in 0..self.members.len() {
            let terminal = self.members[index].terminal;
            let siblings = if terminals_have_many {
                self.members.iter().filter(|member| member.terminal == terminal).count()
            } else {
                1
            };
            self.members[index].weight = weights[terminal] / siblings as f64;
        }
        self.weight = idle_weight + self.members.iter().map(|member| member.weight).sum::<f64>();
        let first = self
            .members
            .iter()
            .reduce(|a, b| if b.left_mbit * a.weight < a.left_mbit * b.weight { b } else { a })?;
        let needed_mbit = first.left_mbit / first.weight * self.weight;
        let finish_s = if first.left_mbit < NOTHING_MBIT {
            0.0
        } else {
            curve.time_of(self.carried_mbit + needed_mbit - NOTHING_MBIT)
        };
        Some((first.flow, finish_s.max(self.updated_s)))
    }
}
