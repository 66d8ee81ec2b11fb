//! A flow's way through a request, a window at a time.

use leo_traces::Channel;

use super::sharing::Queueing;
use super::{Event, Network, Phase};
use crate::Transport;
use crate::transport::{BEHIND_LOSSES_MBIT, Connection, WAIT_NOT_MADE_UP};

impl Network<'_> {
    pub fn request(&mut self, flow: usize, bytes: u64) {
        self.request_at(flow, bytes, self.now_s);
    }

    pub fn request_at(&mut self, index: usize, bytes: u64, sent_s: f64) {
        let delay_ms =
            self.constellation.trace.channel_at(self.satellite_of(index), Channel::DelayMs, sent_s);
        let (transport, handshake_wait_s) = (self.settings.transport, self.handshake_wait_s(index));
        let flow = &mut self.flows[index];
        flow.rtt_s = delay_ms.map_or(self.settings.link.rtt().as_secs_f64(), |delay_ms| delay_ms * 2e-3);
        flow.total_mbit = transport.mbit(bytes);
        flow.unmade.clear();
        flow.landings_s.clear();
        flow.earlier_bytes = 0;
        (flow.left_mbit, flow.read_mbit, flow.sent_s) = (flow.total_mbit, 0.0, sent_s);
        let open_s = self.blackouts_end_s[flow.terminal];
        let start_s = match (transport, &mut flow.connection) {
            (Transport::Pensieve, _) => sent_s.max(open_s),
            (Transport::Fluid, _) => sent_s.max(open_s) + flow.rtt_s,
            (Transport::Tcp, None) => sent_s + 1.5 * flow.rtt_s + handshake_wait_s,
            (Transport::Tcp, Some(connection)) => {
                connection.wake(sent_s + flow.rtt_s / 2.0, flow.rtt_s);
                sent_s + flow.rtt_s / 2.0
            }
        };
        self.set_phase(index, Phase::Waiting, start_s);
        if transport == Transport::Tcp && sent_s + self.flows[index].rtt_s / 2.0 < open_s {
            self.interrupt(index, sent_s);
        }
    }

    /// The answer to a SYN waits behind other flows' packets, as any packet does.
    fn handshake_wait_s(&mut self, flow: usize) -> f64 {
        if self.settings.transport != Transport::Tcp || self.flows[flow].connection.is_some() {
            return 0.0;
        }
        let satellite = self.satellite_of(flow);
        self.serve(satellite);
        self.queueing(satellite, flow).others_wait_s
    }

    /// Drops the request and closes the connection.
    pub fn abort(&mut self, flow: usize) {
        self.withdraw(flow);
        self.flows[flow].connection = None;
        self.set_phase(flow, Phase::Idle, f64::INFINITY);
    }

    /// What the flow's owner has been able to read of the current request.
    pub fn received_bytes(&mut self, index: usize) -> u64 {
        let satellite = self.satellite_of(index);
        self.serve(satellite);
        let (transport, pool, flow) =
            (self.settings.transport, &self.pools[satellite], &mut self.flows[index]);
        let in_window_mbit = match (flow.phase, pool.left_mbit(index)) {
            (Phase::Sending(window_mbit), Some(left_mbit)) => window_mbit - left_mbit,
            _ => 0.0,
        };
        let competes = transport == Transport::Tcp && pool.len() > 1 && in_window_mbit > 0.0;
        let carried_mbit = flow.total_mbit - flow.left_mbit + in_window_mbit;
        let unreadable_mbit = if competes { BEHIND_LOSSES_MBIT } else { 0.0 };
        flow.read_mbit = flow.read_mbit.max(carried_mbit - unreadable_mbit);
        flow.earlier_bytes + transport.bytes(flow.read_mbit).min(transport.bytes(flow.total_mbit) - 1)
    }

    /// Whether the flow's satellite will never carry `bytes` more.
    pub fn is_dead_for_good(&self, flow: usize, bytes: u64) -> bool {
        let curve = &self.constellation.downlinks[self.satellite_of(flow)];
        curve.pass(self.now_s).is_none_or(|pass| pass.1.is_finite())
            || curve.time_of(curve.mbit_until(self.now_s) + bytes as f64 * 1e-5).is_infinite()
    }

    /// Handles the flow's event, and returns what its owner must hear of it.
    pub fn step(&mut self, index: usize) -> Option<Event> {
        let flow = &self.flows[index];
        if flow.alarm_s < flow.phase_s {
            self.set_alarm(index, f64::INFINITY);
            return Some(Event::Alarm);
        }
        match flow.phase {
            Phase::Waiting => self.send_window(index),
            Phase::Sending(window_mbit) => {
                self.finish_window(index);
                self.send_next_part(index, window_mbit);
            }
            Phase::Landing | Phase::Idle => {
                self.flows[index].alarm_s = f64::INFINITY;
                self.set_phase(index, Phase::Idle, f64::INFINITY);
                return Some(Event::Arrived);
            }
        }
        None
    }

    fn send_window(&mut self, index: usize) {
        let (satellite, flow) = (self.satellite_of(index), &mut self.flows[index]);
        let mut window_mbit = flow.left_mbit;
        if self.settings.transport == Transport::Tcp {
            window_mbit = window_mbit
                .min(flow.connection.get_or_insert(Connection::new(self.now_s, flow.rtt_s)).window_mbit);
        }
        (flow.phase, flow.sent_s) = (Phase::Sending(window_mbit), self.now_s);
        let terminal = flow.terminal;
        self.serve(satellite);
        self.pools[satellite].join(index, terminal, self.weights[terminal], window_mbit);
        self.plan(satellite);
        if self.firsts[satellite] != Some(index) {
            self.set_phase(index, Phase::Sending(window_mbit), f64::INFINITY);
        }
    }

    fn finish_window(&mut self, index: usize) {
        let satellite = self.satellite_of(index);
        let unsent_mbit = self.flows[index].left_mbit;
        self.withdraw(index);
        let is_tcp = self.settings.transport == Transport::Tcp;
        let queueing = if is_tcp { self.queueing(satellite, index) } else { Queueing::default() };
        if self.finish_lossy_round(index, unsent_mbit - self.flows[index].left_mbit, &queueing) {
            return;
        }
        let Queueing { own_wait_s, others_wait_s, room_mbit } = queueing;
        let (now_s, flow) = (self.now_s, &mut self.flows[index]);
        let is_done = flow.left_mbit < 1e-6;
        let acknowledged_s = flow.sent_s + flow.rtt_s + others_wait_s;
        let mut probe_s = 0.0;
        if let Some(connection) = &mut flow.connection {
            connection.active_s = now_s;
            if is_done {
                probe_s = connection.finish(flow.total_mbit, room_mbit);
            }
            if now_s >= acknowledged_s && connection.window_mbit.is_finite() {
                // The window outlasted its round trip, so from here on the link is the limit.
                connection.window_mbit = f64::INFINITY;
            } else if !is_done {
                connection.window_mbit *= 2.0;
            }
            if connection.window_mbit.is_infinite() {
                connection.loaded_rtt_s = flow.rtt_s + own_wait_s + others_wait_s;
                connection.full_window_mbit = connection.loaded_rtt_s
                    * self.constellation.downlinks[satellite].rate_mbps(now_s)
                    / (self.pools[satellite].len() + 1) as f64;
            }
        }
        match (is_done, is_tcp) {
            (true, true) => {
                // The wait behind others comes first, and the flow's own queue then makes most of it up.
                let flow = &self.flows[index];
                let left_s = (now_s + WAIT_NOT_MADE_UP * others_wait_s).max(flow.sent_s + others_wait_s);
                self.set_phase(index, Phase::Landing, left_s + flow.rtt_s / 2.0 + probe_s)
            }
            (true, false) => self.set_phase(index, Phase::Landing, now_s),
            (false, _) => self.set_phase(index, Phase::Waiting, acknowledged_s.max(now_s)),
        }
    }
}
