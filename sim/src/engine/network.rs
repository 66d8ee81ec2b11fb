//! The simulated network: terminals, their handoffs, and each flow's way through a request.
//!
//! There are no packets. A request goes through the [`Phase`]s a window at a time: it waits for a round trip, and then
//! its window joins the satellite's [`Pool`], whose members split the capacity. Only a pool's first member to finish has
//! an event, which is worked out again whenever one joins or leaves. Without TCP, the window is the whole request.

use std::sync::Arc;

use leo_policy::constellation::{Constellation, Crowd, LazySky};
use leo_policy::dish::Dish;
use leo_policy::results::HandoffRecord;
use leo_policy::{Peer, Rule};
use leo_traces::Channel;
use leo_traces::link::BlackoutMode;

use super::agenda::Agenda;
use crate::pool::Pool;
use crate::transport::{BEHIND_LOSSES_MBIT, Connection, QUEUE_FILL, WAIT_NOT_MADE_UP};
use crate::{Setup, Transport};

/// News for a flow's owner.
#[derive(Debug, Clone, Copy)]
pub(super) enum Event {
    /// The last byte of the request has come.
    Arrived,
    Alarm,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    Idle,
    /// The request is on its way, or the sender waits for acknowledgements.
    Waiting,
    /// A window of so much is in the satellite's pool.
    Sending(f64),
    /// The last byte is on its way.
    Landing,
}

struct Flow {
    terminal: usize,
    phase: Phase,
    /// When the phase ends; infinite while another member of its pool will finish first.
    phase_s: f64,
    alarm_s: f64,
    connection: Option<Connection>,
    /// When the request, or the current window, was sent.
    sent_s: f64,
    rtt_s: f64,
    total_mbit: f64,
    /// Not yet carried, at the start of the phase.
    left_mbit: f64,
    /// What its owner had read when it last looked.
    read_mbit: f64,
}

/// What a flow meets in the lab's FIFO.
#[derive(Default)]
struct Queueing {
    /// How long its packets wait behind its own, and behind other flows'.
    own_wait_s: f64,
    others_wait_s: f64,
    /// Its part of the queue.
    room_mbit: f64,
}

pub(super) struct Network<'a> {
    pub constellation: &'a Constellation,
    setup: &'a Setup,
    pub now_s: f64,
    pub crowd: Crowd,
    /// When some terminal's satellite next sets.
    pub next_change_s: f64,
    // By terminal.
    pub has_player: Vec<bool>,
    pub logs: Vec<Vec<HandoffRecord>>,
    changes_s: Vec<f64>,
    blackouts_end_s: Vec<f64>,
    weights: Vec<f64>,
    received_mbit: Vec<f64>,
    // By satellite.
    pools: Vec<Pool>,
    /// The one member of each pool that has an event.
    firsts: Vec<Option<usize>>,
    names: Vec<Option<Arc<str>>>,
    queues_mbit: Vec<Option<f64>>,
    // By flow.
    pub states: Vec<Option<Peer>>,
    flows: Vec<Flow>,
    agenda: Agenda,
    /// Whether any terminal keeps its share while it is idle.
    has_reservations: bool,
}

impl<'a> Network<'a> {
    /// `rules` has an entry for each terminal, and `flows` gives each flow's terminal.
    pub fn new(
        constellation: &'a Constellation,
        setup: &'a Setup,
        rules: &[Rule],
        flows: impl Iterator<Item = usize>,
    ) -> Self {
        let (terminals, satellites, never) = (rules.len(), constellation.downlinks.len(), f64::INFINITY);
        let crowd = constellation.place(setup.start_s, rules.iter().copied().map(Some));
        let changes_s: Vec<f64> =
            crowd.satellites.iter().map(|&on| constellation.next_change_s(on, setup.start_s)).collect();
        let flow = |terminal| Flow {
            terminal,
            phase: Phase::Idle,
            phase_s: never,
            alarm_s: never,
            connection: None,
            sent_s: 0.0,
            rtt_s: 0.0,
            total_mbit: 0.0,
            left_mbit: 0.0,
            read_mbit: 0.0,
        };
        let flows: Vec<Flow> = flows.map(flow).collect();
        Self {
            constellation,
            setup,
            now_s: setup.start_s,
            crowd,
            next_change_s: changes_s.iter().copied().fold(never, f64::min),
            has_player: vec![false; terminals],
            states: vec![None; flows.len()],
            logs: vec![Vec::new(); terminals],
            changes_s,
            blackouts_end_s: vec![0.0; terminals],
            weights: vec![1.0; terminals],
            received_mbit: vec![0.0; terminals],
            pools: vec![Pool::default(); satellites],
            firsts: vec![None; satellites],
            names: vec![None; satellites],
            queues_mbit: vec![None; satellites],
            agenda: Agenda::new(flows.len()),
            flows,
            has_reservations: false,
        }
    }

    pub fn terminal_of(&self, flow: usize) -> usize {
        self.flows[flow].terminal
    }

    pub fn sky_of(&self, flow: usize, dish: Dish) -> LazySky<'_> {
        self.constellation.sky(self.now_s, self.terminal_of(flow), &self.crowd).through(dish.blur)
    }

    fn satellite_of(&self, flow: usize) -> usize {
        self.crowd.satellites[self.flows[flow].terminal]
    }

    pub fn satellite_name(&mut self, terminal: usize) -> Arc<str> {
        let satellite = self.crowd.satellites[terminal];
        self.names[satellite]
            .get_or_insert_with(|| self.constellation.trace.satellites[satellite].id.as_str().into())
            .clone()
    }

    fn report_of(&self, flow: usize) -> Option<Peer> {
        Some(Peer { satellite: self.satellite_of(flow), ..self.states[flow]? })
    }

    /// The last report of every session but one.
    pub fn others(&self, flow: usize) -> Vec<Peer> {
        (0..self.flows.len())
            .filter(|&other| other != flow)
            .filter_map(|other| self.report_of(other))
            .collect()
    }

    /// The last report of each terminal's first session, but for the terminal `except`.
    pub fn leaders(&self, except: Option<usize>) -> Vec<Peer> {
        let reports =
            (0..self.flows.len()).step_by(self.setup.sessions).filter_map(|flow| self.report_of(flow));
        reports.filter(|peer| Some(peer.terminal) != except).collect()
    }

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

    fn count_reservations_again(&mut self, satellite: usize) {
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

    /// A flow's satellite has capacity until this time, which is `most_s` at the latest.
    pub fn carries_until(&self, flow: usize, most_s: f64) -> f64 {
        self.constellation.downlinks[self.satellite_of(flow)].carries_until(self.now_s, most_s)
    }

    /// The flow whose event is next, and when. The first flow wins a tie.
    pub fn next_event(&self) -> (usize, f64) {
        self.agenda.next()
    }

    pub fn set_alarm(&mut self, flow: usize, alarm_s: f64) {
        self.flows[flow].alarm_s = alarm_s;
        self.agenda.set(flow, alarm_s.min(self.flows[flow].phase_s));
    }

    fn set_phase(&mut self, flow: usize, phase: Phase, until_s: f64) {
        (self.flows[flow].phase, self.flows[flow].phase_s) = (phase, until_s);
        self.agenda.set(flow, until_s.min(self.flows[flow].alarm_s));
    }

    fn serve(&mut self, satellite: usize) {
        self.pools[satellite].advance(&self.constellation.downlinks[satellite], self.now_s);
    }

    /// Works out which of a pool's members finishes next, after any change to it.
    fn plan(&mut self, satellite: usize) {
        if self.setup.sessions > 1 {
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
    fn withdraw(&mut self, flow: usize) {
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

    pub fn request(&mut self, flow: usize, bytes: u64) {
        self.request_at(flow, bytes, self.now_s);
    }

    pub fn request_at(&mut self, index: usize, bytes: u64, sent_s: f64) {
        let delay_ms =
            self.constellation.trace.channel_at(self.satellite_of(index), Channel::DelayMs, sent_s);
        let (transport, handshake_wait_s) = (self.setup.transport, self.handshake_wait_s(index));
        let flow = &mut self.flows[index];
        flow.rtt_s = delay_ms.map_or(self.setup.link.rtt.as_secs_f64(), |delay_ms| delay_ms * 2e-3);
        flow.total_mbit = bytes as f64 * 8e-6 / transport.payload();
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
        if self.setup.transport != Transport::Tcp || self.flows[flow].connection.is_some() {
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
        let (transport, pool, flow) = (self.setup.transport, &self.pools[satellite], &mut self.flows[index]);
        let in_window_mbit = match (flow.phase, pool.left_mbit(index)) {
            (Phase::Sending(window_mbit), Some(left_mbit)) => window_mbit - left_mbit,
            _ => 0.0,
        };
        let competes = transport == Transport::Tcp && pool.len() > 1 && in_window_mbit > 0.0;
        let carried_mbit = flow.total_mbit - flow.left_mbit + in_window_mbit;
        let unreadable_mbit = if competes { BEHIND_LOSSES_MBIT } else { 0.0 };
        flow.read_mbit = flow.read_mbit.max(carried_mbit - unreadable_mbit);
        let bytes = |mbit: f64| (mbit * transport.payload() / 8e-6).round() as u64;
        bytes(flow.read_mbit).min(bytes(flow.total_mbit) - 1)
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
            Phase::Sending(_) => self.finish_window(index),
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
        if self.setup.transport == Transport::Tcp {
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
        self.withdraw(index);
        let is_tcp = self.setup.transport == Transport::Tcp;
        let Queueing { own_wait_s, others_wait_s, room_mbit } =
            if is_tcp { self.queueing(satellite, index) } else { Queueing::default() };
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

    fn queueing(&mut self, satellite: usize, flow: usize) -> Queueing {
        let (constellation, link) = (self.constellation, &self.setup.link);
        let queue_mbit = *self.queues_mbit[satellite].get_or_insert_with(|| {
            link.queue.typical_bytes(constellation.means_mbps[satellite], link.rtt) as f64 * 8e-6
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

    /// A blackout catches a flow whose packets last moved at `progress_s`.
    fn interrupt(&mut self, index: usize, progress_s: f64) {
        let flow = &mut self.flows[index];
        let open_s = self.blackouts_end_s[flow.terminal];
        let resume_s = match &mut flow.connection {
            _ if self.setup.transport != Transport::Tcp
                || self.setup.link.blackout_mode == BlackoutMode::Hold =>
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
        self.blackouts_end_s[terminal] = self.now_s + self.setup.link.blackout.as_secs_f64();
        for index in 0..self.flows.len() {
            let flow = &self.flows[index];
            if flow.terminal == terminal && matches!(flow.phase, Phase::Waiting | Phase::Sending(_)) {
                let progress_s = carried_until_s.max(flow.sent_s);
                self.withdraw(index);
                self.interrupt(index, progress_s);
            }
        }
        let left = std::mem::replace(&mut self.crowd.satellites[terminal], satellite);
        self.count_reservations_again(left);
        self.count_reservations_again(satellite);
        let record = HandoffRecord { time_s: self.now_s, satellite: self.satellite_name(terminal) };
        self.logs[terminal].push(record);
        self.watch_setting(terminal);
        self.blackouts_end_s[terminal]
    }

    fn watch_setting(&mut self, terminal: usize) {
        self.changes_s[terminal] =
            self.constellation.next_change_s(self.crowd.satellites[terminal], self.now_s);
        self.next_change_s = self.changes_s.iter().copied().fold(f64::INFINITY, f64::min);
    }

    /// Makes the network's own handoffs, as the daemon does.
    pub fn steer(&mut self, rules: &[Rule], is_tick: bool) {
        for (terminal, &rule) in rules.iter().enumerate() {
            let only_if_set =
                !is_tick || self.has_player[terminal] || self.now_s < self.blackouts_end_s[terminal];
            let is_due = self.changes_s[terminal] <= self.now_s;
            if only_if_set && !is_due {
                continue;
            }
            match self.constellation.steer(self.now_s, terminal, &self.crowd, rule, only_if_set) {
                Some(satellite) => drop(self.hand_off(terminal, satellite)),
                None if is_due => self.watch_setting(terminal),
                None => {}
            }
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
