//! A live response, which the server sends a part at a time as the encoder makes them.

use std::collections::VecDeque;

use super::{Network, Phase};
use crate::Transport;

impl Network<'_> {
    /// Asks for `parts`, each with when it is made and its bytes. Only the last one's arrival is an event.
    pub fn request_parts(&mut self, index: usize, mut parts: VecDeque<(f64, u64)>) {
        let (made_s, bytes) = parts.pop_front().unwrap_or((self.now_s, 1));
        self.request(index, bytes);
        self.flows[index].unmade = parts;
        self.set_phase(index, Phase::Waiting, self.flows[index].phase_s.max(made_s));
    }

    /// When each part of the response but its last lands, of those that have left the server.
    pub fn landings_s(&self, index: usize) -> &[f64] {
        &self.flows[index].landings_s
    }

    /// Goes on to the next part, if the window of `sent_mbit` that has just left was the end of one.
    pub(super) fn send_next_part(&mut self, index: usize, sent_mbit: f64) {
        let (transport, flow) = (self.settings.transport, &mut self.flows[index]);
        if flow.phase != Phase::Landing {
            return;
        }
        let Some((made_s, bytes)) = flow.unmade.pop_front() else { return };
        flow.landings_s.push(flow.phase_s.max(flow.landings_s.last().copied().unwrap_or(0.0)));
        flow.earlier_bytes += transport.bytes(flow.total_mbit);
        flow.total_mbit = transport.mbit(bytes);
        (flow.left_mbit, flow.read_mbit) = (flow.total_mbit, 0.0);
        let mut start_s = made_s.max(self.now_s);
        if let Some(connection) = flow.connection.as_mut().filter(|_| transport == Transport::Tcp) {
            // What is in flight holds its part of the window until it is acknowledged.
            start_s = start_s.max(flow.sent_s + flow.rtt_s * (sent_mbit / connection.window_mbit).min(1.0));
            connection.wake(start_s, flow.rtt_s);
        }
        flow.sent_s = start_s;
        self.set_phase(index, Phase::Waiting, start_s);
    }
}
