//! A running lab's state: its clock, who is on which satellite, and who steers.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use leo_api::{LinkChange, Offered, Queueing, STEERING_LEASE_S, Sky, SkySatellite};
use leo_ebpf::abi::{self, Direction, Fate};
use leo_ebpf::{Fixed, Shaper};
use leo_policy::constellation::{Constellation, Crowd};
use leo_policy::dish::MeasurementError;
use leo_policy::results::HandoffRecord;
use leo_policy::scheduler::{self, Scheduler};
use leo_policy::sharing::Sharing;
use leo_policy::{HandoffRule, Peer, Timing};
use leo_traces::link::LinkSettings;
use leo_traces::{End, MAX_DURATION_S, nanos, seconds};

use super::changes::Changes;
use super::meter::Meter;
use crate::LabSettings;
use crate::kernel::clock::now_ns;
use leo_origin::http::Refusal;

const LOGGED_HANDOFFS: usize = 100_000;
/// The shaper's weight for a weight of 1.
const UNIT_WEIGHT: f64 = 100.0;

/// A player's hold on a terminal's handoffs.
#[derive(Clone, Copy)]
struct Lease {
    rule: HandoffRule,
    lapses_ns: u64,
}

/// One moment on both clocks.
struct Anchor {
    kernel_ns: u64,
    lab_ns: u64,
}

pub(crate) struct Terminal {
    pub shaped: abi::Terminal,
    /// Who steers when no player does.
    pub rule: Option<HandoffRule>,
    lease: Option<Lease>,
    pub handoffs: usize,
    pub log: VecDeque<HandoffRecord>,
    /// The network moves it off a silent satellite, whoever steers.
    pub fails_over: bool,
    /// What each of its sessions last reported.
    states: BTreeMap<u8, Peer>,
}

impl Terminal {
    fn player_rule(&self) -> Option<HandoffRule> {
        self.lease.filter(|lease| lease.lapses_ns > now_ns()).map(|lease| lease.rule)
    }

    pub fn steered_by(&self) -> String {
        match (self.player_rule(), self.rule) {
            (Some(_), _) => "player".into(),
            (None, Some(rule)) => rule.to_string(),
            (None, None) => "manual".into(),
        }
    }

    pub fn weight(&self) -> f64 {
        f64::from(self.shaped.weight) / UNIT_WEIGHT
    }
}

pub(crate) struct Lab {
    pub shaper: Shaper,
    pub constellation: Constellation,
    pub crowd: Crowd,
    pub terminals: Vec<Terminal>,
    pub subnet: leo_api::Subnet,
    /// What stands in for the trace now, by satellite and direction.
    pub fixed: Vec<[Fixed; 2]>,
    changes: Changes,
    /// By satellite, when `obstruct` ends, on the kernel's clock.
    obstructed_until_ns: Vec<u64>,
    has_own_dishes: bool,
    pub link: LinkSettings,
    meter: Meter,
    scheduler: Scheduler,
    /// The last seek.
    anchor: Anchor,
}

impl Lab {
    /// The clock does not run until the first [`Self::seek`].
    pub fn new(mut shaper: Shaper, settings: &LabSettings) -> crate::Result<Self> {
        let LabSettings { trace, link, rules, .. } = settings;
        shaper.manage_queues(link.aqm, link.ecn())?;
        let prioritized = settings.content.video().filter(|_| settings.sharing == Sharing::Prioritized);
        let shaped = abi::Terminal { weight: UNIT_WEIGHT as u16, ..abi::Terminal::default() };
        let terminal = |&rule| Terminal {
            shaped,
            rule,
            lease: None,
            handoffs: 0,
            log: VecDeque::new(),
            fails_over: settings.fails_over,
            states: BTreeMap::new(),
        };
        let mut lab = Self {
            shaper,
            fixed: vec![Default::default(); trace.satellites.len()],
            changes: Changes::default(),
            obstructed_until_ns: vec![0; trace.satellites.len()],
            has_own_dishes: settings.has_own_dishes,
            meter: Meter::new(trace, rules.len()),
            constellation: Constellation::new(trace.clone()),
            crowd: Crowd::default(),
            terminals: rules.iter().map(terminal).collect(),
            link: link.clone(),
            subnet: settings.subnet,
            scheduler: Scheduler::new(0.0, link.into(), prioritized.cloned().map(Arc::new)),
            anchor: Anchor { kernel_ns: now_ns(), lab_ns: 0 },
        };
        lab.place(0.0)?;
        Ok(lab)
    }

    pub fn time_s(&self) -> f64 {
        seconds(self.anchor.lab_ns + (now_ns() - self.anchor.kernel_ns))
    }

    pub fn has_ended(&self) -> bool {
        self.constellation.trace.end == End::Stop && self.time_s() >= self.constellation.trace.duration_s()
    }

    pub fn id_of(&self, satellite: usize) -> &str {
        &self.constellation.trace.satellites[satellite].id
    }

    fn find(&self, id: &str) -> Result<usize, Refusal> {
        self.constellation.trace.find(id).map_err(|error| Refusal::new(404, error))
    }

    fn write(&mut self, number: usize) -> Result<(), leo_ebpf::Error> {
        self.crowd.set_weight(number, self.terminals[number].weight());
        self.terminals[number].shaped.satellite = self.crowd.satellites[number] as u32;
        self.shaper.set_terminal(number, self.terminals[number].shaped)
    }

    /// Puts every terminal on its first satellite. One that nobody steers takes the first in view.
    fn place(&mut self, time_s: f64) -> Result<(), leo_ebpf::Error> {
        self.crowd = self.constellation.place_by(time_s, self.terminals.iter().map(|terminal| terminal.rule));
        for number in (0..self.terminals.len()).filter(|_| self.has_own_dishes) {
            self.crowd.hand_off(number, number);
        }
        (0..self.terminals.len()).try_for_each(|number| self.write(number))
    }

    fn received_mbit(&self) -> Result<Vec<f64>, leo_ebpf::Error> {
        let mbit = |number| {
            Ok(self.shaper.counters(number, Direction::Down)?.bytes[Fate::Delivered as usize] as f64 * 8e-6)
        };
        (0..self.terminals.len()).map(mbit).collect()
    }

    /// Brings the meter up to now, as it must be before a terminal moves or the clock jumps.
    fn read_meter(&mut self) {
        self.meter.count(self.time_s(), &self.constellation, &self.crowd.satellites, &self.fixed);
    }

    pub fn offered(&mut self, number: usize) -> Offered {
        self.read_meter();
        self.meter.offered(number)
    }

    pub fn seek(&mut self, time_s: f64, restart: bool) -> Result<(), Refusal> {
        if !(0.0..=MAX_DURATION_S).contains(&time_s) {
            return Err(Refusal::new(400, "the time must be from 0 to 31 days"));
        }
        self.read_meter();
        self.meter.skip_to(time_s);
        self.constellation.shift_obstructions(time_s - self.time_s());
        if restart {
            self.place(time_s)?;
        }
        self.crowd.restart(time_s, self.received_mbit()?);
        self.anchor = Anchor { kernel_ns: now_ns(), lab_ns: nanos(time_s) };
        self.scheduler.skip_to(time_s);
        self.shaper.set_clock(self.anchor.kernel_ns, self.anchor.lab_ns)?;
        self.advance().map(drop)
    }

    fn switch(&mut self, number: usize, satellite: usize) -> Result<(), leo_ebpf::Error> {
        if self.has_own_dishes {
            return Ok(());
        }
        self.read_meter();
        let record = HandoffRecord { time_s: self.time_s(), satellite: self.id_of(satellite).into() };
        let terminal = &mut self.terminals[number];
        terminal.shaped.epoch = terminal.shaped.epoch.wrapping_add(1);
        terminal.shaped.blackout_until_ns = now_ns() + self.link.blackout().as_nanos() as u64;
        terminal.handoffs += 1;
        if terminal.log.len() == LOGGED_HANDOFFS {
            terminal.log.pop_front();
        }
        terminal.log.push_back(record);
        self.crowd.hand_off(number, satellite);
        self.write(number)
    }

    /// Starts a handoff, unless the terminal is there already.
    pub fn hand_off(&mut self, number: usize, id: &str) -> Result<(), Refusal> {
        let (satellite, time_s) = (self.find(id)?, self.time_s());
        if self.constellation.downlinks[satellite].pass(time_s).is_none() {
            let message = format!(
                "satellite {id:?} is out of view at {time_s:.1} s; `leo-netem status` lists those in view"
            );
            return Err(Refusal::new(409, message));
        }
        if self.has_own_dishes && satellite != number {
            return Err(Refusal::new(
                409,
                format!("{id} is another terminal's dish; leave out --own-dishes to hand off"),
            ));
        }
        if satellite != self.crowd.satellites[number] {
            self.switch(number, satellite)?;
        }
        Ok(())
    }

    pub fn blackout_left_ns(&self, number: usize) -> u64 {
        self.terminals[number].shaped.blackout_until_ns.saturating_sub(now_ns())
    }

    pub fn obstruct(&mut self, id: &str, duration_s: f64) -> Result<(), Refusal> {
        let (satellite, time_s) = (self.find(id)?, self.time_s());
        if !(0.0..=MAX_DURATION_S).contains(&duration_s) {
            return Err(Refusal::new(400, "the duration must be from 0 to 31 days"));
        }
        self.constellation.obstruct(satellite, time_s, time_s + duration_s);
        self.obstructed_until_ns[satellite] = now_ns() + nanos(duration_s);
        Ok(self.apply_changes()?)
    }

    /// Gives the shaper and the sky what the changes come to.
    fn apply_changes(&mut self) -> Result<(), leo_ebpf::Error> {
        self.read_meter();
        let time_s = self.time_s();
        for (index, values) in self.changes.values(self.fixed.len()).into_iter().enumerate() {
            let trace = &self.constellation.trace;
            let fixed = values.fixed(&self.link, &trace.satellites[index], trace.duration_ns);
            // Packets can wait for the end of a rate of 0 as for that of an obstruction.
            let is_held = values.is_outage() && self.link.outage_hold.is_some();
            let outage_ends_ns = if is_held { self.changes.rate_ends_ns(index).min(u64::MAX / 2) } else { 0 };
            self.shaper.block(index, self.obstructed_until_ns[index].max(outage_ends_ns))?;
            let before = std::mem::replace(&mut self.fixed[index], fixed);
            if before != fixed {
                self.constellation.fix_rate(index, time_s, fixed[0].rate_mbps);
                let shaped = fixed.map(|own| Fixed { rate_mbps: own.rate_mbps.filter(|_| !is_held), ..own });
                Direction::BOTH
                    .into_iter()
                    .try_for_each(|way| self.shaper.fix(index, way, shaped[way as usize]))?;
            }
        }
        Ok(())
    }

    pub fn change(&mut self, change: &LinkChange) -> Result<(), Refusal> {
        let satellite = change.satellite.as_deref().map(|id| self.find(id)).transpose()?;
        self.changes.add(change, satellite, now_ns())?;
        Ok(self.apply_changes()?)
    }

    pub fn reset(&mut self, satellite: Option<&str>) -> Result<(), Refusal> {
        self.changes.reset(satellite.map(|id| self.find(id)).transpose()?, self.fixed.len());
        Ok(self.apply_changes()?)
    }

    pub fn changes(&self) -> Vec<LinkChange> {
        self.changes.list(now_ns(), |satellite| self.id_of(satellite).into())
    }

    pub fn set_queueing(&mut self, queueing: Queueing) -> Result<(), leo_ebpf::Error> {
        (self.link.aqm, self.link.ecn) = (queueing.aqm, Some(queueing.ecn));
        self.shaper.manage_queues(queueing.aqm, queueing.ecn)
    }

    pub fn set_weight(&mut self, number: usize, weight: f64) -> Result<(), Refusal> {
        if !(0.01..=500.0).contains(&weight) {
            return Err(Refusal::new(400, "a weight must be from 0.01 to 500"));
        }
        self.terminals[number].shaped.weight = (weight * UNIT_WEIGHT).round() as u16;
        Ok(self.write(number)?)
    }

    /// Gives a player the terminal's handoffs for a while, or with `None` takes them back.
    pub fn lease(&mut self, number: usize, rule: Option<HandoffRule>) {
        if rule.is_some() {
            self.crowd.expect_viewer(number);
        }
        let terminal = &mut self.terminals[number];
        terminal.lease = rule.map(|rule| Lease { rule, lapses_ns: now_ns() + nanos(STEERING_LEASE_S) });
        terminal.states.retain(|_, _| rule.is_some());
    }

    /// The states of the sessions that are `wanted`, by terminal and session, if their players are still there.
    fn states(&self, wanted: impl Fn(usize, u8) -> bool) -> Vec<Peer> {
        let mut states = Vec::new();
        for (number, terminal) in
            self.terminals.iter().enumerate().filter(|(_, each)| each.player_rule().is_some())
        {
            let satellite = self.crowd.satellites[number];
            let own = terminal.states.iter().filter(|&(&session, _)| wanted(number, session));
            states.extend(own.map(|(_, &state)| Peer { terminal: number, satellite, ..state }));
        }
        states
    }

    fn store(&mut self, number: usize, session: u8, state: Peer) -> Result<(), Refusal> {
        if ![state.buffer_s, state.throughput_mbps].iter().all(|value| (0.0..1e9).contains(value)) {
            return Err(Refusal::new(400, "buffer_s and throughput_mbps must be from 0 to 1e9"));
        }
        self.terminals[number].states.insert(session, state);
        Ok(())
    }

    /// Stores the state of a terminal's first session, and returns the other terminals'.
    pub fn exchange(&mut self, number: usize, state: Peer) -> Result<Vec<Peer>, Refusal> {
        self.store(number, 0, state)?;
        Ok(self.states(|terminal, session| terminal != number && session == 0))
    }

    /// Stores any session's state, and returns every other session's.
    pub fn exchange_session(&mut self, number: usize, own: u8, state: Peer) -> Result<Vec<Peer>, Refusal> {
        self.store(number, own, state)?;
        Ok(self.states(|terminal, session| (terminal, session) != (number, own)))
    }

    pub fn sky(&self, number: usize, blur: MeasurementError) -> Sky {
        let view = self.constellation.view_through(blur, self.time_s(), number, &self.crowd);
        let rtt: std::time::Duration =
            self.fixed[view.serving].iter().map(|way| way.delay.unwrap_or(self.link.rtt() / 2)).sum();
        Sky {
            time_s: view.time_s,
            terminal: number,
            satellite: self.id_of(view.serving).into(),
            satellite_index: view.serving,
            handoffs: self.terminals[number].handoffs,
            blackout_left_s: seconds(self.blackout_left_ns(number)),
            timing: Timing { rtt_s: rtt.as_secs_f64(), ..Timing::from(&self.link) },
            subnet: self.subnet,
            ended: self.has_ended(),
            silent: self.constellation.is_silent(view.serving, view.time_s),
            satellites: view
                .satellites
                .into_iter()
                .map(|view| SkySatellite { id: self.id_of(view.index).into(), view })
                .collect(),
        }
    }

    /// Does whatever has fallen due, and returns the seconds until something next does.
    pub fn advance(&mut self) -> Result<f64, Refusal> {
        if self.changes.expire(now_ns()) {
            self.apply_changes()?;
        }
        let (time_s, mut scheduler) = (self.time_s(), self.scheduler.clone());
        scheduler.advance(time_s, self)?;
        let due_s = scheduler.next_due_s(time_s, self);
        self.scheduler = scheduler;
        let expiry_s = seconds(self.changes.next_end_ns().saturating_sub(now_ns()));
        Ok((due_s - self.time_s()).min(expiry_s).max(0.0))
    }
}

impl scheduler::Network for Lab {
    type Error = Refusal;

    fn constellation(&self) -> &Constellation {
        &self.constellation
    }

    fn crowd(&self) -> &Crowd {
        &self.crowd
    }

    fn control(&self, number: usize) -> scheduler::Control {
        let terminal = &self.terminals[number];
        scheduler::Control {
            rule: terminal.player_rule().or(terminal.rule),
            has_player: terminal.player_rule().is_some(),
            fails_over: terminal.fails_over,
            is_in_blackout: self.blackout_left_ns(number) > 0,
        }
    }

    fn viewers(&self) -> Vec<Peer> {
        self.states(|_, session| session == 0)
    }

    fn measure_use(&mut self) -> Result<(), Refusal> {
        self.crowd.sample(self.time_s(), self.received_mbit()?);
        self.read_meter();
        Ok(())
    }

    fn hand_off(&mut self, number: usize, satellite: usize) -> Result<(), Refusal> {
        Ok(self.switch(number, satellite)?)
    }

    fn set_weights(&mut self, weights: Vec<f64>) -> Result<(), Refusal> {
        weights.into_iter().enumerate().try_for_each(|(number, weight)| self.set_weight(number, weight))
    }
}
