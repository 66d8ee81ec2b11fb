//! Playing a timeline in real time, corrected by what the player says of its buffer.
//!
//! A reported buffer tells where the player is. If it is behind, it stood still at some time, and that time is
//! added to the start-up or the stall that it last came out of. A report never undoes a stall that it agrees with.

use super::timeline::{EDGE_S, SAME_S, Step, Timeline};
use super::{PlaybackEstimator, PlayerModel, Report};

/// Reports are rounded to 0.1 s, and a request's time is known about as well.
const NOISE_S: f64 = 0.3;
/// A player that reports no more than this has run dry.
const DRY_S: f64 = 0.6;
/// A player may ask for a segment before the last ones are in its buffer, and so seem further on than it is.
/// Its reports over this time show whether it is.
const APPEND_S: f64 = 10.0;
/// Time lost before a player is seen this far past a wait belongs to that wait.
const SETTLED_S: f64 = 4.0;

/// A wait that the player is not known to have come out of.
#[derive(Clone, Copy)]
struct Wait {
    at_s: f64,
    /// The segment that it stalled for; `None` is the start-up.
    segment: Option<usize>,
}

#[derive(Default)]
pub(super) struct Replay {
    pub started_s: f64,
    /// By segment.
    pub stalls_s: Vec<f64>,
    pub buffers_s: Vec<f64>,
    /// From when and to when each stall lasted.
    pub stalls: Vec<(f64, f64)>,
    /// By the player's reports: how long it stood still with no stall, and how far it jumped ahead.
    pub paused_s: f64,
    pub skipped_s: f64,
    /// How long its sound played over a frozen picture.
    pub frozen_s: f64,
    /// It reported a stall when the timeline had plenty.
    pub has_untimed_stall: bool,
    /// The time and the place at which it started, went on or was corrected.
    marks: Vec<(f64, f64)>,
    /// How far it has both picture and sound, and how far it plays, which may be further.
    had_s: f64,
    end_s: f64,
    is_stalled: bool,
    is_whole: bool,
    last_wait: Option<Wait>,
    /// When its buffer was last seen to be nearly empty.
    low_s: f64,
}

impl Replay {
    pub fn of(seen: &PlaybackEstimator, timeline: &Timeline<'_>) -> Self {
        let zeros = vec![0.0; timeline.chunks.len()];
        let mut replay =
            Self { stalls_s: zeros.clone(), buffers_s: zeros, started_s: seen.began_s, ..Self::default() };
        let holds_sound = seen.manner.may_hold_sound && !timeline.has_sound_run_ahead();
        let manner =
            PlayerModel { coast_s: if holds_sound { 0.0 } else { seen.manner.coast_s }, ..seen.manner };
        let mut reports = (0..seen.reports.len()).map(|first| &seen.reports[first..]).peekable();
        for (at, step) in timeline.steps.iter().enumerate() {
            while let Some(from_now) = reports.next_if(|from_now| from_now[0].time_s < step.ready_s) {
                replay.correct(seen, timeline, from_now);
            }
            let is_last = at + 1 == timeline.steps.len();
            let reserve_s = if is_last { 0.0 } else { manner.reserve_s };
            let step = Step { to_s: (step.to_s - reserve_s).max(0.0), ..*step };
            replay.coast(timeline, &step, manner);
            replay.take(&step, manner, is_last);
        }
        replay.is_whole = timeline.is_whole;
        reports.for_each(|from_now| replay.correct(seen, timeline, from_now));
        replay
    }

    /// Where the player is at `time_s`.
    pub fn position_s(&self, time_s: f64) -> f64 {
        let after = self.marks.partition_point(|mark| mark.0 <= time_s);
        let Some((since_s, from_s)) = after.checked_sub(1).map(|last| self.marks[last]) else { return 0.0 };
        (from_s + time_s - since_s).min(self.marks.get(after).map_or(self.end_s, |next| next.1))
    }

    pub fn buffer_s(&self, now_s: f64) -> f64 {
        (self.end_s - self.position_s(now_s)).max(0.0)
    }

    /// When it runs dry; `None` before it has started.
    fn dry_s(&self) -> Option<f64> {
        self.marks.last().map(|(since_s, from_s)| since_s + self.end_s - from_s)
    }

    /// How long it has had nothing to play, with more to come.
    pub fn dry_for_s(&self, now_s: f64) -> f64 {
        self.dry_s().filter(|_| !self.is_whole).map_or(0.0, |dry_s| (now_s - dry_s).max(0.0))
    }

    /// Ends a stall that began at `dry_s`.
    fn go_on(&mut self, dry_s: f64, time_s: f64, segment: usize) {
        self.stalls_s[segment] += time_s - dry_s;
        self.stalls.push((dry_s, time_s));
        self.marks.push((time_s, self.end_s));
        self.last_wait = Some(Wait { at_s: self.end_s, segment: Some(segment) });
        self.is_stalled = false;
    }

    /// When it plays more sound, having run dry at `dry_s`, if it does so without more picture.
    fn sound_goes_on_s(&self, timeline: &Timeline<'_>, dry_s: f64) -> Option<f64> {
        let heard_s = timeline.sound_after_s(self.end_s)?;
        // Where sound and picture end together, the sound runs out first, and so the player waits for that alone.
        let has_missed_picture = self.end_s > self.had_s + EDGE_S;
        (heard_s <= dry_s || !has_missed_picture).then_some(heard_s.max(dry_s))
    }

    /// Lets the sound play on, if the picture runs out before `step` comes.
    fn coast(&mut self, timeline: &Timeline<'_>, step: &Step, manner: PlayerModel) {
        let limit_s = self.had_s + manner.coast_s;
        while !self.is_stalled
            && self.end_s + SAME_S < limit_s
            && let Some(dry_s) = self.dry_s()
            && let Some(from_s) =
                self.sound_goes_on_s(timeline, dry_s).filter(|&from_s| from_s < step.ready_s)
        {
            if from_s > dry_s {
                self.go_on(dry_s, from_s, step.segment);
            }
            self.end_s = timeline.sound_end_s(from_s).min(limit_s);
        }
        self.frozen_s += (self.position_s(step.ready_s).min(step.to_s) - self.had_s).max(0.0);
    }

    fn take(&mut self, step: &Step, manner: PlayerModel, is_last: bool) {
        let Step { ready_s, to_s, segment } = *step;
        let has_enough =
            |from_s: f64, least_s: f64| is_last || to_s > from_s + SAME_S && to_s - from_s >= least_s;
        if self.buffer_s(ready_s) < 2.0 * DRY_S {
            self.low_s = ready_s;
        }
        match self.dry_s() {
            None if has_enough(0.0, manner.start_s) => {
                (self.started_s, self.end_s) = (ready_s, to_s);
                self.marks.push((ready_s, 0.0));
                self.last_wait = Some(Wait { at_s: 0.0, segment: None });
            }
            None => {}
            Some(dry_s) if dry_s >= ready_s => self.end_s = self.end_s.max(to_s),
            Some(dry_s) if has_enough(self.end_s, manner.resume_s) => {
                self.go_on(dry_s, ready_s, segment);
                self.end_s = self.end_s.max(to_s);
            }
            Some(_) => self.is_stalled = true,
        }
        self.had_s = to_s;
        self.buffers_s[segment] = (to_s - self.position_s(ready_s)).max(0.0);
    }

    /// Takes in the first of `reports`.
    fn correct(&mut self, seen: &PlaybackEstimator, timeline: &Timeline<'_>, reports: &[Report]) {
        let (report, later) = (&reports[0], &reports[1..]);
        let (time_s, Some(dry_s)) = (report.time_s, self.dry_s()) else { return };
        let (own_s, is_dry) = (self.position_s(time_s), dry_s <= time_s);
        let said_by = |report: &Report| Some(timeline.picture_end_s(report.time_s) - report.buffer_s?);
        let is_belied = || {
            let mut soon = later.iter().take_while(|next| next.time_s < time_s + APPEND_S);
            soon.any(|next| {
                said_by(next).is_some_and(|said_s| said_s < own_s + next.time_s - time_s + NOISE_S)
            })
        };
        let said_s = said_by(report)
            .filter(|&said_s| said_s < own_s + NOISE_S || said_s <= self.end_s && !is_belied());
        // An empty buffer does not say since when. And a player that ran dry while it was fetching did stall.
        let is_empty = report.buffer_s.is_some_and(|buffer_s| buffer_s <= DRY_S)
            || is_dry
                && (report.was_starved
                    || seen.silences_s((dry_s, time_s)).sum::<f64>() < (time_s - dry_s) / 2.0);
        let agreeing = if is_empty { f64::MIN } else { own_s - NOISE_S }..own_s + NOISE_S;
        let differing_s = said_s.filter(|said_s| !agreeing.contains(said_s));

        let was_low = self.low_s > time_s - APPEND_S || dry_s - time_s < 2.0 * DRY_S;
        self.has_untimed_stall |=
            report.was_starved && !was_low && differing_s.is_none() && self.last_wait.is_none();
        if let Some(said_s) = differing_s {
            let (since_s, from_s) = self.marks[self.marks.len() - 1];
            // It cannot have stood still for longer than it has been playing.
            let still_s = (from_s + time_s - since_s - said_s).min(time_s - self.started_s);
            let segment = timeline
                .chunks
                .partition_point(|segment| segment.to_s <= self.end_s)
                .min(timeline.chunks.len() - 1);
            self.explain(still_s, report.was_starved.then_some(segment), is_dry);
            self.marks.push((time_s, said_s));
        }
        self.last_wait.take_if(|wait| said_s.is_some_and(|said_s| said_s > wait.at_s + SETTLED_S));
    }

    /// Accounts for time in which the player stood still, unknown to the replay. Below 0, it ran ahead.
    fn explain(&mut self, still_s: f64, starved_for: Option<usize>, seems_dry: bool) {
        let waited = self.last_wait.filter(|_| !seems_dry).map(|wait| wait.segment);
        match (waited, starved_for) {
            (Some(Some(segment)), _) => {
                let added_s = still_s.max(-self.stalls_s[segment]);
                self.stalls_s[segment] += added_s;
                self.skipped_s += added_s - still_s;
            }
            (Some(None), _) => {
                let added_s = still_s.max(self.marks[0].0 - self.started_s);
                self.started_s += added_s;
                self.skipped_s += added_s - still_s;
            }
            (None, Some(segment)) if still_s > 0.0 => self.stalls_s[segment] += still_s,
            _ if still_s > 0.0 => self.paused_s += still_s,
            _ => {
                let undone_s = self.paused_s.min(-still_s);
                self.paused_s -= undone_s;
                self.skipped_s += -still_s - undone_s;
            }
        }
    }
}
