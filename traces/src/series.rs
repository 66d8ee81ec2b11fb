//! A step function of time.

use serde::{Deserialize, Serialize};

pub const NS_PER_S: u64 = 1_000_000_000;

pub fn nanos(seconds: f64) -> u64 {
    (seconds * 1e9).round() as u64
}

pub fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}

/// Each value holds until the next. NaN means "no value"; equal neighbours are stored once.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Series {
    starts_ns: Vec<u64>,
    values: Vec<f64>,
}

pub(crate) fn same(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan())
}

impl Series {
    pub fn constant(value: f64) -> Self {
        Self { starts_ns: vec![0], values: vec![value] }
    }

    pub(crate) fn with_capacity(steps: usize) -> Self {
        Self { starts_ns: Vec::with_capacity(steps), values: Vec::with_capacity(steps) }
    }

    /// Appends a step. Times must not decrease; a step at the last step's time replaces it.
    #[inline(always)]
    pub fn push(&mut self, start_ns: u64, value: f64) {
        if self.starts_ns.last() == Some(&start_ns) {
            self.starts_ns.pop();
            self.values.pop();
        }
        if self.values.is_empty() && start_ns > 0 {
            self.starts_ns.push(0);
            self.values.push(f64::NAN);
        }
        if !self.values.last().is_some_and(|&last| same(last, value)) {
            self.starts_ns.push(start_ns);
            self.values.push(value);
        }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn starts_ns(&self) -> &[u64] {
        &self.starts_ns
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn at(&self, time_ns: u64) -> f64 {
        let after = self.starts_ns.partition_point(|&start| start <= time_ns);
        after.checked_sub(1).map_or(f64::NAN, |index| self.values[index])
    }

    pub fn steps(&self) -> impl Iterator<Item = (u64, f64)> + '_ {
        self.starts_ns.iter().copied().zip(self.values.iter().copied())
    }

    /// `(start, end, value)` of every step before `end_ns`.
    pub fn spans(&self, end_ns: u64) -> impl Iterator<Item = (u64, u64, f64)> + '_ {
        let ends = self.starts_ns.iter().skip(1).copied().chain([end_ns]);
        self.steps()
            .zip(ends)
            .take_while(move |((start, _), _)| *start < end_ns)
            .map(move |((start, value), end)| (start, end.min(end_ns), value))
    }

    /// The unbroken stretches `(start, end)` before `end_ns` whose values pass `test`.
    pub fn stretches(&self, end_ns: u64, test: impl Fn(f64) -> bool) -> Vec<(u64, u64)> {
        let mut found: Vec<(u64, u64)> = Vec::new();
        for (start, end, _) in self.spans(end_ns).filter(|span| test(span.2)) {
            match found.last_mut() {
                Some(last) if last.1 == start => last.1 = end,
                _ => found.push((start, end)),
            }
        }
        found
    }

    /// The mean over the time that has a value, if any has.
    pub fn mean(&self, end_ns: u64) -> Option<f64> {
        let known = self.spans(end_ns).filter(|span| !span.2.is_nan());
        let (sum, time) = known.fold((0.0, 0.0), |(sum, time), (start, end, value)| {
            (sum + value * seconds(end - start), time + seconds(end - start))
        });
        (time > 0.0).then(|| sum / time)
    }

    /// Applies `change` to every value, and leaves the stretches with no value as they are.
    pub fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        self.steps()
            .map(|(start, value)| (start, if value.is_nan() { value } else { change(value) }))
            .collect()
    }

    /// Merges two series step by step.
    pub fn combine(&self, other: &Self, merge: impl Fn(f64, f64) -> f64) -> Self {
        let starts = Self::union([self, other]);
        starts.into_iter().map(|start| (start, merge(self.at(start), other.at(start)))).collect()
    }

    /// Every time at which one of `all` changes, in order.
    pub fn union<'a>(all: impl IntoIterator<Item = &'a Self>) -> Vec<u64> {
        let mut starts: Vec<u64> = all.into_iter().flat_map(|series| &series.starts_ns).copied().collect();
        starts.push(0);
        starts.sort();
        starts.dedup();
        starts
    }

    /// 1 inside the ordered, disjoint `windows`, and 0 outside.
    pub fn mask(windows: impl IntoIterator<Item = (u64, u64)>) -> Self {
        let edges = windows.into_iter().flat_map(|(start, end)| [(start, 1.0), (end, 0.0)]);
        [(0, 0.0)].into_iter().chain(edges).collect()
    }

    /// The part from `start_ns` to `end_ns`, moved to time 0.
    pub fn slice(&self, start_ns: u64, end_ns: u64) -> Self {
        let first = self.starts_ns.partition_point(|&start| start <= start_ns);
        let inside = (first..self.len()).take_while(|&index| self.starts_ns[index] < end_ns);
        let later = inside.map(|index| (self.starts_ns[index] - start_ns, self.values[index]));
        [(0, self.at(start_ns))].into_iter().chain(later).collect()
    }

    /// The first `period_ns` repeated up to `end_ns`.
    pub fn repeated(&self, period_ns: u64, end_ns: u64) -> Self {
        if self.len() <= 1 {
            return self.clone();
        }
        let laps = (0..end_ns.div_ceil(period_ns)).map(|lap| lap * period_ns);
        laps.flat_map(|lap| self.spans(period_ns).map(move |(start, _, value)| (lap + start, value)))
            .take_while(|&(start, _)| start < end_ns)
            .collect()
    }
}

impl FromIterator<(u64, f64)> for Series {
    fn from_iter<I: IntoIterator<Item = (u64, f64)>>(steps: I) -> Self {
        let mut series = Self::default();
        steps.into_iter().for_each(|(start, value)| series.push(start, value));
        series
    }
}

impl PartialEq for Series {
    fn eq(&self, other: &Self) -> bool {
        self.starts_ns == other.starts_ns && self.values.iter().zip(&other.values).all(|(&a, &b)| same(a, b))
    }
}
