//! How flows share a satellite: who is in its pool, with what weight, and behind how long a queue.

use super::{Network, Phase};
use crate::transport::QUEUE_FILL;

/// What a flow meets in the lab's FIFO.
#[derive(Default)]
pub(super) struct Queueing {
    /// How long its packets wait behind its own, and behind other flows'.
    pub own_wait_s: f64,
    pub others_wait_s: f64,
    /// Its part of the queue.
    pub room_mbit: f64,
}

impl Network<'_> {
    /// Lets the first so many terminals keep their shares while they are idle.
    pub fn reserve_for(&mut self, terminals: usize) {
        self.has_reservations = true;
        (0..terminals).for_each(|terminal| self.crowd.set_reserved(terminal, true));
    }

    /// Gives up a terminal's reserved share, if it has one.
    pub fn release(&mut self, terminal: usize) {
        self.crowd.set_reserved(terminal, false);
        self.count_reservations_again(self.crowd.satellites[terminal]);
    }

    pub(super) fn count_reservations_again(&mut self, satellite: usize) {
        if self.has_reservations {
            self.serve(satellite);
            self.plan(satellite);
        }
    }

    /// The weight of the terminals that keep a share of a satellite and have nothing in its pool.
    fn idle_weight(&self, satellite: usize) -> f64 {
        if !self.has_reservations {
            return 0.0;
        }
        let is_idle = |&terminal: &usize| {
            self.crowd.satellites[terminal] == satellite
                && self.crowd.is_reserved(terminal)
                && !self.pools[satellite].has_terminal(terminal)
        };
        (0..self.weights.len()).filter(is_idle).map(|terminal| self.weights[terminal]).sum()
    }

    pub(super) fn serve(&mut self, satellite: usize) {
        self.pools[satellite].advance(&self.constellation.downlinks[satellite], self.now_s);
    }

    /// Works out which of a pool's members finishes next, after any change to it.
    pub(super) fn plan(&mut self, satellite: usize) {
        if self.settings.sessions > 1 {
            self.pools[satellite].reweigh(&self.weights, &mut self.received_mbit);
        }
        let idle_weight = self.idle_weight(satellite);
        let first = self.pools[satellite].plan(&self.constellation.downlinks[satellite], idle_weight);
        let before = std::mem::replace(&mut self.firsts[satellite], first.map(|first| first.0));
        let overtaken = before.filter(|_| before != self.firsts[satellite]).map(|flow| (flow, f64::INFINITY));
        for (flow, until_s) in overtaken.into_iter().chain(first) {
            self.set_phase(flow, self.flows[flow].phase, until_s);
        }
    }

    /// Takes a flow out of its pool, if it is in one.
    pub(super) fn withdraw(&mut self, flow: usize) {
        if let Phase::Sending(window_mbit) = self.flows[flow].phase {
            let satellite = self.satellite_of(flow);
            self.serve(satellite);
            self.flows[flow].left_mbit -=
                window_mbit - self.pools[satellite].leave(flow, &mut self.received_mbit);
            // Its caller gives it its next event.
            self.firsts[satellite].take_if(|first| *first == flow);
            self.plan(satellite);
        }
    }

    pub(super) fn queueing(&mut self, satellite: usize, flow: usize) -> Queueing {
        let (constellation, link) = (self.constellation, &self.settings.link);
        let queue_mbit = *self.queues_mbit[satellite].get_or_insert_with(|| {
            link.queue().typical_bytes(constellation.means_mbps[satellite], link.rtt()) as f64 * 8e-6
        });
        let others = &self.pools[satellite];
        let share_mbit = QUEUE_FILL * queue_mbit / (others.len() + 1) as f64;
        let rate_mbps = constellation.downlinks[satellite]
            .rate_mbps(self.now_s)
            .max(constellation.means_mbps[satellite] / 4.0)
            .max(1e-3);
        let others_mbit = others.queued_mbit(share_mbit);
        Queueing {
            own_wait_s: share_mbit.min(self.flows[flow].total_mbit) / rate_mbps,
            others_wait_s: others_mbit / rate_mbps,
            room_mbit: share_mbit / QUEUE_FILL,
        }
    }

    fn busy_satellites(&self) -> Vec<usize> {
        (0..self.pools.len()).filter(|&satellite| self.firsts[satellite].is_some()).collect()
    }

    pub fn sample(&mut self) {
        for satellite in self.busy_satellites() {
            self.serve(satellite);
            self.pools[satellite].settle(&mut self.received_mbit);
        }
        self.crowd.sample(self.now_s, self.received_mbit.iter().copied());
    }

    /// It must follow [`Self::sample`], which brings every pool up to now.
    pub fn set_weights(&mut self, weights: Vec<f64>) {
        weights.iter().enumerate().for_each(|(terminal, &weight)| self.crowd.set_weight(terminal, weight));
        self.weights = weights;
        for satellite in self.busy_satellites() {
            self.pools[satellite].reweigh(&self.weights, &mut self.received_mbit);
            self.plan(satellite);
        }
    }
}
