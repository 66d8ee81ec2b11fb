//! From a trace to the integer curves that the shaper reads.

use leo_traces::link::{Link, Queue};
use leo_traces::{Channel, End, NS_PER_S, Satellite, Series, Trace};

use crate::Error;
use crate::abi::{ALL_LOST, Curve, IN_BYTES, IN_NS, IN_PACKETS, IN_VIEW, SETS, Step};

pub const MAX_SATELLITES: usize = 1024;
/// A terminal's number is the last byte of its addresses.
pub const MAX_TERMINALS: usize = 250;
/// Changes of rate, delay or loss over all links: 160 MB of kernel memory.
pub const MAX_STEPS: usize = 4_000_000;

pub(crate) const CERTAIN: f64 = (1_u64 << 32) as f64;

#[derive(Default)]
pub struct Tables {
    /// By satellite * 2 + direction.
    pub(crate) curves: Vec<Curve>,
    pub(crate) steps: Vec<Step>,
    pub(crate) terminals: usize,
}

fn within(what: &'static str, found: usize, limit: usize, cure: &'static str) -> Result<(), Error> {
    if found > limit { Err(Error::TooLarge { what, found, limit, cure }) } else { Ok(()) }
}

impl Tables {
    /// Refuses a lab that is past a limit, without building anything.
    pub fn check(trace: &Trace, terminals: usize) -> Result<(), Error> {
        within(
            "satellites",
            trace.satellites.len(),
            MAX_SATELLITES,
            "use a shorter trace, or pick some with --column",
        )?;
        within("terminals", terminals, MAX_TERMINALS, "use fewer, or several labs")?;
        Self::check_steps(trace.satellites.iter().map(|satellite| satellite.downlink_mbps.len()).sum())
    }

    fn check_steps(steps: usize) -> Result<(), Error> {
        within("steps in its trace", steps, MAX_STEPS, "use a shorter or coarser trace")
    }

    pub fn new(trace: &Trace, link: &Link, terminals: usize) -> Result<Self, Error> {
        Self::check(trace, terminals)?;
        let mut tables = Self { terminals, ..Self::default() };
        for satellite in &trace.satellites {
            let down = tables.add_steps(trace, satellite, &satellite.downlink_mbps, link)?;
            let uplink_mbps = satellite.uplink_mbps();
            let shares_steps = uplink_mbps == satellite.downlink_mbps;
            let up =
                if shares_steps { down } else { tables.add_steps(trace, satellite, &uplink_mbps, link)? };
            for (curve, rates, queue) in
                [(down, &satellite.downlink_mbps, link.queue), (up, &uplink_mbps, link.uplink_queue)]
            {
                let typical_queue_bytes =
                    queue.typical_bytes(rates.mean(trace.duration_ns).unwrap_or(0.0), link.rtt);
                let (queue_unit, queue_limit) = match queue {
                    Queue::Auto | Queue::Bytes(_) => (IN_BYTES, typical_queue_bytes),
                    Queue::Packets(packets) => (IN_PACKETS, packets),
                    Queue::Time(time) => (IN_NS, time.as_nanos() as u64),
                };
                tables.curves.push(Curve { queue_unit, queue_limit, typical_queue_bytes, ..curve });
            }
        }
        Ok(tables)
    }

    /// The chance, of 2^32, that a burst of loss ends; 0 for independent losses.
    pub(crate) fn recovery(link: &Link) -> u64 {
        if link.loss_burst > 1.0 { (CERTAIN / link.loss_burst) as u64 } else { 0 }
    }

    fn add_steps(
        &mut self,
        trace: &Trace,
        satellite: &Satellite,
        rates: &Series,
        link: &Link,
    ) -> Result<Curve, Error> {
        let none = Series::default();
        let [delays, losses] = [Channel::DelayMs, Channel::Loss]
            .map(|channel| satellite.channels.get(&channel).unwrap_or(&none));
        let mut starts = Series::union([rates, delays, losses]);
        starts.retain(|&start| start < trace.duration_ns);
        // A lap drops its last fraction of a byte, so a short trace is repeated to last a second.
        let (laps, period_ns) = match (trace.end, starts.len()) {
            (End::Loop, 1) => (1, NS_PER_S),
            (End::Loop, _) => {
                (NS_PER_S.div_ceil(trace.duration_ns), NS_PER_S.next_multiple_of(trace.duration_ns))
            }
            _ => (1, trace.duration_ns),
        };
        let first = self.steps.len();
        Self::check_steps(first + starts.len() * laps as usize)?;

        let mut nano_bytes = 0_u128;
        let mut push = |steps: &mut Vec<Step>, step: Step| {
            if let Some(last) = steps[first..].last() {
                nano_bytes += u128::from(last.rate_bytes) * u128::from(step.start_ns - last.start_ns);
            }
            steps.push(Step { before_bytes: (nano_bytes / u128::from(NS_PER_S)) as u64, ..step });
        };
        for (lap, &start) in (0..laps).flat_map(|lap| starts.iter().map(move |start| (lap, start))) {
            let step = step(rates.at(start), delays.at(start), losses.at(start), link);
            push(&mut self.steps, Step { start_ns: lap * trace.duration_ns + start, ..step });
        }
        if trace.end != End::Hold {
            push(&mut self.steps, Step { start_ns: period_ns, ..Step::default() });
        }
        let period_bytes = self.steps[self.steps.len() - 1].before_bytes;
        if trace.end != End::Loop {
            self.steps.push(Step { start_ns: u64::MAX, ..Step::default() });
        }
        let end = self.steps.len() - 1;
        mark_pass_ends(&mut self.steps[first..end], (trace.end == End::Loop).then_some(period_bytes));
        let period_ns = if trace.end == End::Loop { period_ns } else { 0 };
        Ok(Curve {
            period_ns,
            period_bytes,
            first: first as u32,
            count: (end - first) as u32,
            ..Curve::default()
        })
    }
}

pub(crate) fn rate_bytes(rate_mbps: f64) -> u64 {
    ((rate_mbps * 125_000.0).round() as u64).max(u64::from(rate_mbps > 0.0))
}

/// In Gilbert's model, the chance of a burst starting that makes the share lost come out as `loss`.
pub(crate) fn loss_onset(loss: f64, burst: f64) -> u32 {
    let onset = if burst > 1.0 { loss / (burst * (1.0 - loss)) } else { loss };
    (onset * CERTAIN) as u32
}

/// A step's rate, delay and loss. NaN is out of view, the link's own delay, and no loss.
fn step(rate_mbps: f64, delay_ms: f64, loss: f64, link: &Link) -> Step {
    let delay_us =
        if delay_ms.is_nan() { link.rtt.as_micros() as u32 / 2 } else { (delay_ms * 1e3).round() as u32 };
    let flags = if rate_mbps.is_nan() { 0 } else { IN_VIEW } | if loss >= 1.0 { ALL_LOST } else { 0 };
    Step {
        rate_bytes: rate_bytes(rate_mbps),
        loss_onset: loss_onset(loss, link.loss_burst),
        delay_and_flags: delay_us | flags,
        ..Step::default()
    }
}

/// Tells each step how far along the curve its pass ends. `lap_bytes` is set if the steps loop.
fn mark_pass_ends(steps: &mut [Step], lap_bytes: Option<u64>) {
    let is_hidden = |step: &Step| step.delay_and_flags & IN_VIEW == 0;
    let last = steps[steps.len() - 1];
    let mut end = match (lap_bytes, steps.iter().find(|step| is_hidden(step))) {
        (Some(lap_bytes), Some(hidden)) => (lap_bytes + hidden.before_bytes, SETS),
        (Some(0), None) => (0, 0),
        (None, _) if last.rate_bytes == 0 => (last.before_bytes, 0),
        _ => (u64::MAX, 0),
    };
    for step in steps.iter_mut().rev() {
        if is_hidden(step) {
            end = (step.before_bytes, SETS);
        }
        step.last_bytes = end.0;
        step.delay_and_flags |= end.1;
    }
}
