//! Moving a terminal, and what its blackout does to its flows.

use std::convert::Infallible;

use leo_policy::Peer;
use leo_policy::constellation::{Constellation, Crowd};
use leo_policy::results::HandoffRecord;
use leo_policy::scheduler::{self, Control};
use leo_traces::link::BlackoutMode;

use super::{Network, Phase};
use crate::Transport;
use crate::transport::Connection;

impl Network<'_> {
    /// A blackout catches a flow whose packets last moved at `progress_s`.
    pub(super) fn interrupt(&mut self, index: usize, progress_s: f64) {
        let flow = &mut self.flows[index];
        let open_s = self.blackouts_end_s[flow.terminal];
        let resume_s = match &mut flow.connection {
            _ if self.settings.transport != Transport::Tcp
                || self.settings.link.blackout_mode() == BlackoutMode::Hold =>
            {
                open_s
            }
            Some(connection) => connection.recover(progress_s + flow.rtt_s / 2.0, open_s - flow.rtt_s / 2.0),
            None => Connection::syn_retry(flow.sent_s, open_s - flow.rtt_s / 2.0) + 1.5 * flow.rtt_s,
        };
        let waits_until_s = if flow.phase == Phase::Waiting { flow.phase_s } else { 0.0 };
        self.set_phase(index, Phase::Waiting, resume_s.max(waits_until_s));
    }

    /// Returns when the blackout ends.
    pub fn hand_off(&mut self, terminal: usize, satellite: usize) -> f64 {
        let curve = &self.constellation.downlinks[self.crowd.satellites[terminal]];
        let carried_until_s = curve.time_of(curve.mbit_until(self.now_s) - 1e-9);
        self.blackouts_end_s[terminal] = self.now_s + self.settings.link.blackout().as_secs_f64();
        for index in self.flows_of(terminal) {
            let flow = &self.flows[index];
            // One that waits for the encoder all through the blackout has nothing to lose.
            let is_unharmed = !flow.landings_s.is_empty() && flow.sent_s >= self.blackouts_end_s[terminal];
            if matches!(flow.phase, Phase::Waiting | Phase::Sending(_)) && !is_unharmed {
                let progress_s = carried_until_s.max(flow.sent_s);
                self.withdraw(index);
                self.interrupt(index, progress_s);
            }
        }
        let left = self.crowd.hand_off(terminal, satellite);
        self.count_reservations_again(left);
        self.count_reservations_again(satellite);
        let record = HandoffRecord { time_s: self.now_s, satellite: self.satellite_name(terminal) };
        self.logs[terminal].push(record);
        self.next_change_s = self.next_change_s.min(self.constellation.next_change_s(satellite, self.now_s));
        self.blackouts_end_s[terminal]
    }
}

impl scheduler::Network for Network<'_> {
    type Error = Infallible;

    fn constellation(&self) -> &Constellation {
        self.constellation
    }

    fn crowd(&self) -> &Crowd {
        &self.crowd
    }

    /// A simulated terminal fails over through its player, as one in `run` does.
    fn control(&self, terminal: usize) -> Control {
        Control {
            rule: Some(self.rules[terminal]),
            has_player: self.has_player[terminal],
            fails_over: false,
            is_in_blackout: self.now_s < self.blackouts_end_s[terminal],
        }
    }

    fn viewers(&self) -> Vec<Peer> {
        self.leaders(None)
    }

    fn measure_use(&mut self) -> Result<(), Infallible> {
        self.sample();
        Ok(())
    }

    fn hand_off(&mut self, terminal: usize, satellite: usize) -> Result<(), Infallible> {
        Network::hand_off(self, terminal, satellite);
        Ok(())
    }

    fn set_weights(&mut self, weights: Vec<f64>) -> Result<(), Infallible> {
        Network::set_weights(self, weights);
        Ok(())
    }
}
