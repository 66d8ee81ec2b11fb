//! When a probe must arrive, worked out from the manual's rules alone. It uses nothing of the product.
//!
//! The test knows the time of each send and command only to within a window, and a holder may be late. Where
//! that leaves a probe's fate open, the model says so instead of guessing.

use std::collections::HashMap;

/// The trace has a row this often.
pub const STEP_S: f64 = 0.5;
pub const PROBE_BYTES: usize = 200;

pub struct Satellite {
    pub delay_s: f64,
    /// For each step; `None` is out of view. The last holds for ever, and is above 0.
    pub mbps: Vec<Option<f64>>,
}

pub struct Scenario {
    pub satellites: Vec<Satellite>,
    pub terminals: usize,
    pub blackout_s: f64,
    pub holds: bool,
}

/// Something happened at some moment between these two, on the wall clock.
#[derive(Debug, Clone, Copy)]
pub struct Window {
    pub from_s: f64,
    pub to_s: f64,
}

impl Window {
    fn after(self, seconds: f64) -> Self {
        Self { from_s: self.from_s + seconds, to_s: self.to_s + seconds }
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Command {
    Seek { time_s: f64 },
    Handoff { terminal: usize, satellite: usize },
    Obstruct { satellite: usize, duration_s: f64 },
}

#[derive(Debug, Clone, Copy)]
pub struct Probe {
    pub terminal: usize,
    pub is_down: bool,
    pub sent: Window,
}

#[derive(Debug, Clone, Copy)]
pub enum Fate {
    Arrives(Window),
    Lost(&'static str),
}

/// Two windows overlap, and the probe's fate hangs on their order.
#[derive(Debug, Clone, Copy)]
pub struct Open;

fn is_before(a: Window, b: Window) -> Result<bool, Open> {
    if a.to_s <= b.from_s {
        Ok(true)
    } else if b.to_s <= a.from_s {
        Ok(false)
    } else {
        Err(Open)
    }
}

impl Satellite {
    pub fn mbps_at(&self, time_s: f64) -> Option<f64> {
        self.mbps[((time_s / STEP_S) as usize).min(self.mbps.len() - 1)]
    }

    /// When a probe that joins the link at `time_s` has been sent, unless the satellite is out of view first.
    fn finishes(&self, mut time_s: f64) -> Option<f64> {
        let mut mbit = PROBE_BYTES as f64 * 8e-6;
        loop {
            let (mbps, step_ends_s) = (self.mbps_at(time_s)?, ((time_s / STEP_S).floor() + 1.0) * STEP_S);
            if mbps * (step_ends_s - time_s) >= mbit {
                return Some(time_s + mbit / mbps);
            }
            (mbit, time_s) = (mbit - mbps * (step_ends_s - time_s), step_ends_s);
        }
    }
}

pub struct Model<'a> {
    pub scenario: &'a Scenario,
    /// In order. The first is a seek, after which every terminal is on satellite 0.
    pub commands: &'a [(Window, Command)],
    /// How late a holder may be.
    pub late_s: f64,
}

/// A queue: its satellite, whether it goes down, and the number of the seek that last emptied it.
type Queue = (usize, bool, usize);

/// A probe's place in a queue.
struct Queued {
    queue: Queue,
    entered: Window,
    /// The number of the terminal's last handoff by then.
    handoff: Option<usize>,
    /// When it has left the queue, if it met no other probe.
    leaves: Window,
}

impl Model<'_> {
    /// The number of the last command before `time` that `matters`.
    fn last(&self, time: Window, matters: impl Fn(Command) -> bool) -> Result<Option<usize>, Open> {
        for (number, &(given, command)) in self.commands.iter().enumerate().rev() {
            if matters(command) && is_before(given, time)? {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }

    fn last_handoff(&self, time: Window, own: usize) -> Result<Option<usize>, Open> {
        self.last(time, |command| matches!(command, Command::Handoff { terminal, .. } if terminal == own))
    }

    fn blackout_ends(&self, handoff: usize) -> Window {
        self.commands[handoff].0.after(self.scenario.blackout_s)
    }

    fn perhaps_late(&self, due: Window) -> Window {
        Window { to_s: due.to_s + self.late_s, ..due }
    }

    /// Takes a probe as far as a queue.
    fn enter(&self, probe: Probe) -> Result<Result<Queued, Fate>, Open> {
        let (mut entered, mut opened_by) = (probe.sent, None);
        let (handoff, index) = loop {
            let Some(handoff) = self.last_handoff(entered, probe.terminal)? else { break (None, 0) };
            let Command::Handoff { satellite, .. } = self.commands[handoff].1 else { unreachable!() };
            // Nothing arrives during a blackout, so the link opens one delay before it ends.
            let opens = self.blackout_ends(handoff).after(-self.scenario.satellites[satellite].delay_s);
            let never_closed = self.scenario.satellites[satellite].delay_s >= self.scenario.blackout_s;
            if never_closed || opened_by == Some(handoff) || !is_before(entered, opens)? {
                break (Some(handoff), satellite);
            }
            if !self.scenario.holds {
                return Ok(Err(Fate::Lost("sent in a blackout")));
            }
            (entered, opened_by) = (self.perhaps_late(opens), Some(handoff));
        };
        let seek = self.last(entered, |command| matches!(command, Command::Seek { .. }))?.unwrap();
        let (sought, Command::Seek { time_s }) = self.commands[seek] else { unreachable!() };
        let satellite = &self.scenario.satellites[index];
        let first_s = time_s + (entered.from_s - sought.to_s).max(0.0);
        let last_s = time_s + (entered.to_s - sought.from_s);
        match (satellite.finishes(first_s), satellite.finishes(last_s)) {
            _ if last_s - first_s > STEP_S => Err(Open),
            (None, None) => Ok(Err(Fate::Lost("out of view"))),
            (Some(soonest_s), Some(latest_s)) if latest_s - soonest_s < last_s - first_s + 0.01 => {
                let leaves = Window {
                    from_s: entered.from_s.max(sought.from_s + soonest_s - time_s),
                    to_s: sought.to_s + latest_s - time_s,
                };
                Ok(Ok(Queued { queue: (index, probe.is_down, seek), entered, handoff, leaves }))
            }
            _ => Err(Open),
        }
    }

    /// Takes a probe that is `due` at the end of its link to its terminal, or to the ground.
    fn land(&self, probe: Probe, queued: &Queued, mut due: Window) -> Result<Fate, Open> {
        let mut handoff = self.last_handoff(self.perhaps_late(due), probe.terminal)?;
        if handoff != queued.handoff && !self.scenario.holds {
            return Ok(Fate::Lost("in flight at a handoff"));
        }
        let is_own =
            |command| matches!(command, Command::Obstruct { satellite, .. } if satellite == queued.queue.0);
        if let Some(obstruction) = self.last(self.perhaps_late(due), is_own)?
            && let (given, Command::Obstruct { duration_s, .. }) = self.commands[obstruction]
            && is_before(self.perhaps_late(due), given.after(duration_s))?
        {
            return Ok(Fate::Lost("obstructed"));
        }
        let mut waited_for = queued.handoff;
        while handoff != waited_for && is_before(due, self.blackout_ends(handoff.unwrap()))? {
            (due, waited_for) = (self.blackout_ends(handoff.unwrap()), handoff);
            handoff = self.last_handoff(self.perhaps_late(due), probe.terminal)?;
        }
        Ok(Fate::Arrives(due))
    }

    pub fn fates(&self, probes: &[Probe]) -> Vec<Result<Fate, Open>> {
        let entries: Vec<_> = probes.iter().map(|&probe| self.enter(probe)).collect();
        let mut queues: HashMap<Queue, Vec<&Queued>> = HashMap::new();
        for queued in entries.iter().flatten().flatten() {
            queues.entry(queued.queue).or_default().push(queued);
        }
        let fate = |(&probe, entry): (&Probe, &Result<Result<Queued, Fate>, Open>)| {
            let queued = match entry.as_ref().map_err(|open| *open)? {
                Ok(queued) => queued,
                Err(fate) => return Ok(*fate),
            };
            // Those that may be waiting beside it, as after an outage, each take a probe's time of the link.
            let beside = queues[&queued.queue].iter().filter(|other| {
                other.entered.from_s <= queued.entered.to_s
                    && other.leaves.to_s + 0.05 >= queued.leaves.from_s
            });
            let satellite = &self.scenario.satellites[queued.queue.0];
            let slowest_mbps =
                satellite.mbps.iter().flatten().copied().filter(|&mbps| mbps > 0.0).fold(f64::MAX, f64::min);
            let waits_s = beside.count() as f64 * PROBE_BYTES as f64 * 8e-6 / slowest_mbps;
            let leaves = Window { to_s: queued.leaves.to_s + waits_s, ..queued.leaves };
            // The link may fail or set while it waits, and how many are ahead of it is not known exactly.
            let (sought, Command::Seek { time_s }) = self.commands[queued.queue.2] else { unreachable!() };
            if satellite.mbps_at(time_s + leaves.to_s - sought.from_s).is_none_or(|mbps| mbps == 0.0) {
                return Err(Open);
            }
            self.land(probe, queued, leaves.after(satellite.delay_s))
        };
        probes.iter().zip(&entries).map(fate).collect()
    }
}
