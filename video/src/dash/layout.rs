//! How a template or a list lays its segments out in time.

use dash_mpd::SegmentTimeline;
use leo_policy::MAX_CHUNKS;
use leo_traces::{Error, Result};

use super::template::Run;
use crate::malformed;
use crate::track::ROUNDING_S;

pub(super) struct Layout<'a> {
    pub timeline: Option<&'a SegmentTimeline>,
    pub ticks: Option<f64>,
    pub timescale: u64,
    pub offset: u64,
    pub period_s: Option<f64>,
    /// How many segments there are, if that is known without the period's length.
    pub count: Option<usize>,
}

#[derive(Default)]
pub(super) struct Laid {
    pub runs: Vec<Run>,
    /// Each segment's start and length, in the track's own time.
    pub times_s: Vec<(f64, f64)>,
    /// The last segments were counted from the period's length.
    pub is_open_ended: bool,
}

impl Laid {
    fn add(&mut self, time: u64, ticks: f64, count: usize, scale: f64) -> Result<()> {
        if count > MAX_CHUNKS - self.times_s.len() {
            return Err(Error::new(format!("it has over {MAX_CHUNKS} segments"), "use a shorter video"));
        }
        self.runs.push(Run { first: self.times_s.len(), time, ticks: ticks as u64 });
        self.times_s.extend((0..count).map(|at| ((time as f64 + at as f64 * ticks) / scale, ticks / scale)));
        Ok(())
    }
}

fn no_length() -> Error {
    malformed("a period has no duration, so its segments cannot be counted")
}

impl Layout<'_> {
    fn scale(&self) -> f64 {
        self.timescale.max(1) as f64
    }

    fn offset_s(&self) -> f64 {
        self.offset as f64 / self.scale()
    }

    /// Where the period starts in the track's own time. A timeline that gives no time starts with its period.
    pub fn start_s(&self) -> f64 {
        let is_timed = self
            .timeline
            .is_none_or(|timeline| timeline.segments.first().is_some_and(|first| first.t.is_some()));
        if is_timed { self.offset_s() } else { 0.0 }
    }

    fn fitting(&self, span_s: f64, ticks: f64) -> usize {
        ((span_s - ROUNDING_S) * self.scale() / ticks).ceil().max(0.0) as usize
    }

    pub fn lay_out(&self) -> Result<Laid> {
        let (mut laid, scale) = (Laid::default(), self.scale());
        let Some(timeline) = self.timeline else {
            let ticks = self.ticks.or(self.period_s.map(|length| length * scale)).ok_or_else(no_length)?;
            let count = self.count.or(self.period_s.map(|length| self.fitting(length, ticks)));
            laid.add(self.offset, ticks, count.ok_or_else(no_length)?, scale)?;
            return Ok(Laid { is_open_ended: self.count.is_none(), ..laid });
        };
        let mut time = 0;
        for (index, entry) in timeline.segments.iter().enumerate() {
            time = entry.t.unwrap_or(time);
            let repeats = usize::try_from(entry.r.unwrap_or(0)).ok();
            let count = match repeats {
                Some(repeats) => repeats.saturating_add(1),
                None => {
                    let next = timeline.segments.get(index + 1).and_then(|next| next.t);
                    let period_end_s = self.period_s.map(|length| length + self.offset_s());
                    let end_s =
                        next.map(|next| next as f64 / scale).or(period_end_s).ok_or_else(no_length)?;
                    self.fitting(end_s - time as f64 / scale, entry.d as f64)
                }
            };
            laid.add(time, entry.d as f64, count, scale)?;
            laid.is_open_ended = repeats.is_none();
            time = time.saturating_add(entry.d.saturating_mul(count as u64));
        }
        Ok(laid)
    }
}
