//! The simulated network: the state of its terminals, satellites and flows.
//!
//! There are no packets. A request goes through the [`Phase`]s a window at a time: it waits for a round trip, and then
//! its window joins the satellite's [`Pool`], whose members split the capacity. Only a pool's first member to finish has
//! an event, which is worked out again whenever one joins or leaves. Without TCP, the window is the whole request.

mod handoff;
mod losing;
mod parts;
mod sharing;
mod transfer;

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use leo_policy::constellation::{Constellation, Crowd, LazySky};
use leo_policy::dish::Dish;
use leo_policy::results::HandoffRecord;
use leo_policy::{HandoffRule, Peer};

use super::agenda::Agenda;
use crate::SimSettings;
use crate::loss::Losses;
use crate::pool::Pool;
use crate::transport::Connection;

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
    /// The later parts of a live response: when each is made, and its bytes.
    unmade: VecDeque<(f64, u64)>,
    /// When each earlier part lands, and their bytes in all.
    landings_s: Vec<f64>,
    earlier_bytes: u64,
}

pub(super) struct Network<'a> {
    pub constellation: &'a Constellation,
    settings: Arc<SimSettings>,
    pub now_s: f64,
    pub crowd: Crowd,
    /// When the scheduler next has something to do.
    pub next_change_s: f64,
    // By terminal.
    pub has_player: Vec<bool>,
    pub logs: Vec<Vec<HandoffRecord>>,
    rules: Vec<HandoffRule>,
    blackouts_end_s: Vec<f64>,
    weights: Vec<f64>,
    received_mbit: Vec<f64>,
    // By satellite.
    pools: Vec<Pool>,
    /// The one member of each pool that has an event.
    firsts: Vec<Option<usize>>,
    names: Vec<Option<Arc<str>>>,
    queues_mbit: Vec<Option<f64>>,
    losses: Vec<OnceLock<Option<Losses>>>,
    // By flow.
    pub states: Vec<Option<Peer>>,
    flows: Vec<Flow>,
    agenda: Agenda,
    /// Whether any terminal keeps its share while it is idle.
    has_reservations: bool,
    random: leo_traces::Random,
}

impl<'a> Network<'a> {
    /// `rules` has an entry for each terminal, and `flows` gives each flow's terminal.
    pub fn new(
        constellation: &'a Constellation,
        settings: Arc<SimSettings>,
        rules: Vec<HandoffRule>,
        flows: impl Iterator<Item = usize>,
    ) -> Self {
        let (terminals, satellites, never) = (rules.len(), constellation.downlinks.len(), f64::INFINITY);
        let crowd = constellation.place_by(settings.start_s, rules.iter().copied().map(Some));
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
            unmade: VecDeque::new(),
            landings_s: Vec::new(),
            earlier_bytes: 0,
        };
        let flows: Vec<Flow> = flows.map(flow).collect();
        Self {
            constellation,
            now_s: settings.start_s,
            random: leo_traces::random(settings.background_seed, 7),
            losses: (0..satellites).map(|_| OnceLock::new()).collect(),
            settings,
            crowd,
            next_change_s: never,
            has_player: vec![false; terminals],
            states: vec![None; flows.len()],
            logs: vec![Vec::new(); terminals],
            rules,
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

    /// Flows are in the order of their terminals.
    fn flows_of(&self, terminal: usize) -> std::ops::Range<usize> {
        let first_of = |terminal| self.flows.partition_point(|flow| flow.terminal < terminal);
        first_of(terminal)..first_of(terminal + 1)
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
            (0..self.flows.len()).step_by(self.settings.sessions).filter_map(|flow| self.report_of(flow));
        reports.filter(|peer| Some(peer.terminal) != except).collect()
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
}
