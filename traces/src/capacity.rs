//! The trace curve: how much a link could have carried by any time, and the inverse.

use crate::{End, Series, Trace, seconds};

/// One direction of one satellite on a lab's clock, which runs past the end of the trace.
#[derive(Debug, Clone)]
pub struct Capacity {
    starts_s: Vec<f64>,
    /// Mbit carried before each step.
    before_mbit: Vec<f64>,
    rates_mbps: Vec<f64>,
    /// `(rise, set)` within one period.
    passes_s: Vec<(f64, f64)>,
    /// Infinite unless the trace loops.
    period_s: f64,
    period_mbit: f64,
}

/// Times closer than this are one instant: it absorbs rounding in `lap * period + offset`.
const INSTANT_S: f64 = 1e-9;

impl Capacity {
    pub fn new(rates_mbps: &Series, duration_ns: u64, end: End) -> Self {
        let mut curve = Self {
            starts_s: Vec::with_capacity(rates_mbps.len()),
            before_mbit: Vec::with_capacity(rates_mbps.len()),
            rates_mbps: Vec::with_capacity(rates_mbps.len()),
            passes_s: Vec::new(),
            period_s: if end == End::Loop { seconds(duration_ns) } else { f64::INFINITY },
            period_mbit: 0.0,
        };
        let closing = (end == End::Stop).then_some((duration_ns, duration_ns, 0.0));
        for (start, stop, rate) in rates_mbps.spans(duration_ns).chain(closing) {
            let rate = if rate.is_nan() { 0.0 } else { rate };
            curve.starts_s.push(seconds(start));
            curve.before_mbit.push(curve.period_mbit);
            curve.rates_mbps.push(rate);
            curve.period_mbit += rate * seconds(stop - start);
        }
        for (rise, set) in rates_mbps.stretches(duration_ns, |rate| !rate.is_nan()) {
            let held = end == End::Hold && set == duration_ns;
            curve.passes_s.push((seconds(rise), if held { f64::INFINITY } else { seconds(set) }));
        }
        curve
    }

    pub fn downlink(trace: &Trace, satellite: usize) -> Self {
        Self::new(&trace.satellites[satellite].downlink_mbps, trace.duration_ns, trace.end)
    }

    /// Whole laps before `time_s`, the time at which they end, and the time since.
    fn split(&self, time_s: f64) -> (f64, f64, f64) {
        if time_s < self.period_s {
            return (0.0, 0.0, time_s.max(0.0));
        }
        let laps = (time_s / self.period_s).floor();
        let lap_s = laps * self.period_s;
        (laps, lap_s, (time_s - lap_s).max(0.0))
    }

    fn step(&self, offset_s: f64) -> usize {
        self.starts_s.partition_point(|&start| start <= offset_s) - 1
    }

    /// 0 while out of view.
    pub fn rate_mbps(&self, time_s: f64) -> f64 {
        self.rates_mbps[self.step(self.split(time_s + INSTANT_S).2)]
    }

    /// When the step that holds at `time_s` ends; infinite if it never does.
    pub fn step_end_s(&self, time_s: f64) -> f64 {
        let (_, lap_s, offset_s) = self.split(time_s + INSTANT_S);
        match self.starts_s.get(self.step(offset_s) + 1) {
            Some(start_s) => lap_s + start_s,
            None if self.starts_s.len() == 1 => f64::INFINITY,
            None => lap_s + self.period_s,
        }
    }

    /// Mbit that the link could carry from time 0 to `time_s`.
    pub fn mbit_until(&self, time_s: f64) -> f64 {
        let (laps, _, offset_s) = self.split(time_s);
        let step = self.step(offset_s);
        laps * self.period_mbit
            + self.before_mbit[step]
            + self.rates_mbps[step] * (offset_s - self.starts_s[step])
    }

    pub fn mean_mbps(&self, from_s: f64, to_s: f64) -> f64 {
        ((self.mbit_until(to_s) - self.mbit_until(from_s)) / (to_s - from_s)).max(0.0)
    }

    /// The first time by which the link could carry `mbit`; infinite if it never can.
    pub fn time_of(&self, mbit: f64) -> f64 {
        if mbit <= 0.0 {
            return 0.0;
        }
        let (mut lap_s, mut rest) = (0.0, mbit);
        if self.period_s.is_finite() && mbit > self.period_mbit {
            if self.period_mbit == 0.0 {
                return f64::INFINITY;
            }
            let laps = (mbit / self.period_mbit).ceil() - 1.0;
            lap_s = laps * self.period_s;
            rest = (mbit - laps * self.period_mbit).clamp(f64::MIN_POSITIVE, self.period_mbit);
        }
        let step = self.before_mbit.partition_point(|&before| before < rest) - 1;
        lap_s + self.starts_s[step] + (rest - self.before_mbit[step]) / self.rates_mbps[step]
    }

    /// The rate is above 0 from `time_s` until this: the next outage, the end of the lap, or `most_s`.
    pub fn carries_until(&self, time_s: f64, most_s: f64) -> f64 {
        let (_, lap_s, offset_s) = self.split(time_s + INSTANT_S);
        let steps =
            (self.step(offset_s)..self.starts_s.len()).map(|step| (lap_s + self.starts_s[step], step));
        let outage = steps
            .take_while(|&(start_s, _)| start_s < most_s)
            .find(|&(_, step)| self.rates_mbps[step] == 0.0);
        outage.map_or(most_s.min(lap_s + self.period_s), |(start_s, _)| start_s.max(time_s))
    }

    /// When the satellite rose and when it will set, if it is in view at `time_s`.
    pub fn pass(&self, time_s: f64) -> Option<(f64, f64)> {
        let (_, lap_s, offset_s) = self.split(time_s + INSTANT_S);
        let index = self.passes_s.partition_point(|pass| pass.0 <= offset_s).checked_sub(1)?;
        let (mut rise, mut set) = self.passes_s[index];
        if offset_s >= set {
            return None;
        }
        let (first, last) = (self.passes_s[0], self.passes_s[self.passes_s.len() - 1]);
        if self.period_s.is_finite() && first.0 == 0.0 && last.1 == self.period_s {
            if first == last {
                return Some((0.0, f64::INFINITY));
            } else if index == 0 {
                rise = last.0 - self.period_s;
            } else if set == self.period_s {
                set += first.1;
            }
        }
        Some(((lap_s + rise).max(0.0), lap_s + set))
    }

    /// The first time from `time_s` on at which the satellite is in view; infinite if there is none.
    pub fn next_in_view(&self, time_s: f64) -> f64 {
        let (_, lap_s, offset_s) = self.split(time_s + INSTANT_S);
        match self.passes_s.iter().find(|pass| pass.1 > offset_s) {
            Some(pass) => time_s.max(lap_s + pass.0),
            None => self.passes_s.first().map_or(f64::INFINITY, |pass| lap_s + self.period_s + pass.0),
        }
    }
}
