//! A flow that has lost packets. It goes a round trip at a time, and never leaves its window behind.

use rand::Rng;

use super::sharing::Queueing;
use super::{Network, Phase};
use crate::Transport;
use crate::loss::PACKET_MBIT;
use crate::loss::{Cubic, Losses};

impl Network<'_> {
    /// Ends a flow's round, in which it sent `sent_mbit`, and gives it its next event.
    /// Until its connection has lost a packet, it does nothing and returns `false`.
    pub(super) fn finish_lossy_round(&mut self, index: usize, sent_mbit: f64, queueing: &Queueing) -> bool {
        let (satellite, now_s, link) = (self.satellite_of(index), self.now_s, &self.settings.link);
        let flow = &mut self.flows[index];
        let Some(connection) = flow.connection.as_mut().filter(|_| self.settings.transport == Transport::Tcp)
        else {
            return false;
        };
        let Some(losses) =
            self.losses[satellite].get_or_init(|| Losses::of(self.constellation, satellite, link))
        else {
            return false;
        };
        let round_ends_s = now_s.max(flow.sent_s + flow.rtt_s + queueing.others_wait_s);
        let gap = losses.first_gap(flow.sent_s, round_ends_s).filter(|gap| gap.1 - gap.0 > flow.rtt_s);
        let share = losses.mean_share(flow.sent_s, round_ends_s);
        let hazard = share * sent_mbit / PACKET_MBIT / if share < 0.5 { link.loss_burst() } else { 1.0 };
        let is_lost = gap.is_some() || self.random.random::<f64>() > (-hazard).exp();
        if !is_lost && connection.cubic.is_none() {
            return false;
        }

        let fair_mbps = self.constellation.downlinks[satellite].rate_mbps(now_s)
            / (self.pools[satellite].len() + 1) as f64;
        let path_mbit = fair_mbps * flow.rtt_s + queueing.room_mbit;
        let window_mbit = connection.window_mbit.min(path_mbit.max(PACKET_MBIT));
        (connection.active_s, connection.loaded_rtt_s) = (now_s, flow.rtt_s + queueing.others_wait_s);
        let is_overflow = window_mbit >= path_mbit && sent_mbit >= path_mbit;
        if is_lost || is_overflow {
            connection.cubic = Some(Cubic::after_loss(connection.cubic, now_s, window_mbit));
        } else if let Some(cubic) = &mut connection.cubic {
            cubic.grow(sent_mbit / window_mbit);
        }
        let most_mbit = connection.cubic.map_or(path_mbit, |cubic| cubic.window_mbit(round_ends_s));
        connection.window_mbit = (window_mbit + sent_mbit).min(most_mbit).max(PACKET_MBIT);
        connection.full_window_mbit = connection.window_mbit;

        if is_lost {
            flow.left_mbit += (share * sent_mbit).max(PACKET_MBIT * link.loss_burst()).min(sent_mbit);
        }
        let (phase, until_s) = match gap {
            Some((start_s, end_s)) => (Phase::Waiting, connection.recover(start_s, end_s).max(now_s)),
            // Recovery costs about a round trip.
            None if is_lost => (Phase::Waiting, round_ends_s + flow.rtt_s),
            None if flow.left_mbit >= 1e-6 => (Phase::Waiting, round_ends_s),
            None => (Phase::Landing, now_s.max(flow.sent_s + queueing.others_wait_s) + flow.rtt_s / 2.0),
        };
        self.set_phase(index, phase, until_s);
        true
    }
}
