//! From a trace to the integer curves that the shaper reads.

use leo_traces::link::{Link, LinkSettings, Queue};
use leo_traces::{Directions, End, NS_PER_S, OneWay, Series, Trace};

use crate::Error;
use crate::abi::{ALL_LOST, Curve, GOES_DARK, IN_BYTES, IN_NS, IN_PACKETS, IN_VIEW, SETS, Step};

pub const MAX_SATELLITES: usize = 1024;
/// A terminal's number is the last byte of its addresses.
pub const MAX_TERMINALS: usize = 250;
/// Changes of rate, delay or loss over all links: 160 MB of kernel memory.
pub const MAX_STEPS: usize = 4_000_000;

/// The most segments of a super-packet that can be lost one by one.
pub const MAX_LOSABLE_SEGMENTS: u32 = 16;

pub(crate) const CERTAIN: f64 = (1_u64 << 32) as f64;

#[derive(Default)]
pub struct Tables {
    /// By satellite * 2 + direction.
    pub(crate) curves: Vec<Curve>,
    pub(crate) steps: Vec<Step>,
    pub(crate) terminals: usize,
}

/// One direction of one satellite.
#[derive(PartialEq)]
struct Course {
    rates_mbps: Series,
    delays_ms: Series,
    losses: Series,
}

/// 1 wherever an outage has more than `hold_ns` to go.
fn darkness(rates_mbps: &Series, trace: &Trace, hold_ns: u64) -> Series {
    let outages = rates_mbps.stretches(trace.duration_ns, |rate| rate == 0.0);
    let beyond_ns = match (trace.end, outages.first()) {
        (End::Loop, Some(&(0, end_ns))) if end_ns < trace.duration_ns => end_ns,
        (End::Loop, Some((0, _))) | (End::Hold, _) => u64::MAX / 2,
        _ => 0,
    };
    let dark = outages.iter().map(|&(start_ns, end_ns)| {
        let whole_end_ns = end_ns + if end_ns == trace.duration_ns { beyond_ns } else { 0 };
        (start_ns, whole_end_ns.saturating_sub(hold_ns).min(end_ns))
    });
    Series::mask(dark.filter(|(start_ns, end_ns)| start_ns < end_ns))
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

    /// [`Self::of`], for a [`Link`] whose directions are alike.
    pub fn new(trace: &Trace, link: &Link, terminals: usize) -> Result<Self, Error> {
        Self::of(trace, &Directions::default(), &link.into(), terminals)
    }

    pub fn of(
        trace: &Trace,
        directions: &Directions,
        link: &LinkSettings,
        terminals: usize,
    ) -> Result<Self, Error> {
        Self::check(trace, terminals)?;
        let mut tables = Self { terminals, ..Self::default() };
        for satellite in &trace.satellites {
            let course = |way: usize, rates_mbps: Series| Course {
                rates_mbps,
                delays_ms: directions.in_force(satellite, OneWay::DELAYS[way]),
                losses: directions.in_force(satellite, OneWay::LOSSES[way]),
            };
            let (downward, upward) =
                (course(0, satellite.downlink_mbps.clone()), course(1, satellite.uplink_mbps()));
            let down = tables.add_steps(trace, &downward, link)?;
            let up = if upward == downward { down } else { tables.add_steps(trace, &upward, link)? };
            for (curve, rates, queue) in
                [(down, &downward.rates_mbps, link.queue()), (up, &upward.rates_mbps, link.uplink_queue())]
            {
                let typical_queue_bytes =
                    queue.typical_bytes(rates.mean(trace.duration_ns).unwrap_or(0.0), link.rtt());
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
    pub(crate) fn recovery(link: &LinkSettings) -> u64 {
        if link.loss_burst() > 1.0 { (CERTAIN / link.loss_burst()) as u64 } else { 0 }
    }

    fn add_steps(&mut self, trace: &Trace, course: &Course, link: &LinkSettings) -> Result<Curve, Error> {
        let Course { rates_mbps: rates, delays_ms: delays, losses } = course;
        let dark = link
            .outage_hold
            .map_or_else(Series::default, |hold| darkness(rates, trace, hold.as_nanos() as u64));
        let mut starts = Series::union([rates, delays, losses, &dark]);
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
            let mut step = step(rates.at(start), delays.at(start), losses.at(start), link);
            step.delay_and_flags |= if dark.at(start) == 1.0 { GOES_DARK } else { 0 };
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
fn step(rate_mbps: f64, delay_ms: f64, loss: f64, link: &LinkSettings) -> Step {
    let delay_us =
        if delay_ms.is_nan() { link.rtt().as_micros() as u32 / 2 } else { (delay_ms * 1e3).round() as u32 };
    let flags = if rate_mbps.is_nan() { 0 } else { IN_VIEW } | if loss >= 1.0 { ALL_LOST } else { 0 };
    Step {
        rate_bytes: rate_bytes(rate_mbps),
        loss_onset: loss_onset(loss, link.loss_burst()),
        delay_and_flags: delay_us | flags,
        ..Step::default()
    }
}

/// Tells each step how far along the curve its pass ends. `lap_bytes` is set if the steps loop.
fn mark_pass_ends(steps: &mut [Step], lap_bytes: Option<u64>) {
    let ending = |step: &Step| match step.delay_and_flags {
        flags if flags & IN_VIEW == 0 => Some((step.before_bytes, SETS)),
        flags => (flags & GOES_DARK != 0).then_some((step.before_bytes, GOES_DARK)),
    };
    let last = steps[steps.len() - 1];
    let mut end = match (lap_bytes, steps.iter().find_map(ending)) {
        (Some(lap_bytes), Some((bytes, flag))) => (lap_bytes + bytes, flag),
        (Some(0), None) => (0, 0),
        (None, _) if last.rate_bytes == 0 => (last.before_bytes, 0),
        _ => (u64::MAX, 0),
    };
    for step in steps.iter_mut().rev() {
        end = ending(step).unwrap_or(end);
        step.last_bytes = end.0;
        step.delay_and_flags |= end.1;
    }
}
