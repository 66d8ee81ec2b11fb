//! What a player had to play, and from when. Chunks that it skipped are cut out, so the timeline has no gaps.

use super::{PlaybackEstimator, Taken};

/// Players leave out a last segment that is shorter than this.
pub(super) const SLIVER_S: f64 = 0.5;

/// Edges of sound and picture that are this near are one edge.
pub(super) const SAME_S: f64 = 1e-3;

/// Sound and picture that are cut alike have their edges this near.
pub(super) const EDGE_S: f64 = 0.05;
const ACKNOWLEDGING_S: f64 = 0.1;

/// One chunk on the timeline.
pub(super) struct Segment<'a> {
    pub chunk: usize,
    pub from_s: f64,
    pub to_s: f64,
    /// Its deliveries in order of arrival, without probes.
    pub takes: Vec<&'a Taken>,
}

/// From `ready_s` on, the timeline can be played up to `to_s`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Step {
    pub ready_s: f64,
    pub to_s: f64,
    pub segment: usize,
}

pub(super) struct Timeline<'a> {
    pub chunks: Vec<Segment<'a>>,
    /// With the sound, and of the picture alone. Both rise in time and in place.
    pub steps: Vec<Step>,
    pub picture_steps: Vec<Step>,
    /// From when, and up to where, the sound could be played.
    sound_steps: Vec<Step>,
    /// Nothing more is to come.
    pub is_whole: bool,
    /// Where in the video the sound stops, if the player took some and then left the rest.
    pub sound_stops_s: Option<f64>,
}

/// A player that opens every bitrate to see what is in it, as ffmpeg does.
struct Probing {
    /// The level that it went on with, and the first chunk of which it took no other.
    level: usize,
    until: usize,
    /// When it had looked at them all.
    done_s: f64,
}

impl Probing {
    fn of(seen: &PlaybackEstimator) -> Option<Self> {
        let opened = seen.asked.get(&0).filter(|levels| levels.len() > 1)?;
        let (&until, levels) = seen.asked.iter().find(|(_, levels)| levels.len() == 1)?;
        let level = *levels.first()?;
        if !(opened.contains(&level) && (0..until).all(|chunk| seen.has(chunk, level))) {
            return None;
        }
        let opened_s = seen.opened_s.values().copied().filter(|_| seen.manner.plays_partial);
        let done_s = opened_s.fold(f64::MIN, f64::max);
        // A player that adapts has played its first choice meanwhile, unless it fetched the same chunk again at once.
        let first = seen.taken.get(&0)?;
        let second_asked_s = seen.taken.get(&1).map_or(f64::MAX, |all| all[0].delivery.asked_s);
        let is_at_once = first
            .iter()
            .any(|taken| taken.delivery.level == level && taken.delivery.asked_s <= second_asked_s);
        (seen.manner.plays_partial || is_at_once || opened.len() > 2 || until > 1).then_some(Self {
            level,
            until,
            done_s,
        })
    }
}

/// Parts of the video whose sound has come, in order and apart, each with the time at which it first did.
fn sound_spans(seen: &PlaybackEstimator) -> Vec<(f64, f64, f64)> {
    let mut sounds = seen.sounds.clone();
    sounds.sort_by(|a, b| a.from_s.total_cmp(&b.from_s).then(a.arrived_s.total_cmp(&b.arrived_s)));
    let mut spans: Vec<(f64, f64, f64)> = Vec::new();
    for sound in sounds {
        let from_s = spans.last().map_or(sound.from_s, |last| sound.from_s.max(last.1));
        // Tracks of one video are cut at slightly different times, and a sliver of a later one was not waited for.
        if sound.to_s - from_s > (sound.to_s - sound.from_s) / 2.0 {
            spans.push((from_s, sound.to_s, sound.arrived_s));
        }
    }
    spans
}

/// Adds a step, which cannot be played before those that come before it.
fn push(steps: &mut Vec<Step>, step: Step) {
    let ready_s = steps.last().map_or(step.ready_s, |last| last.ready_s.max(step.ready_s));
    steps.push(Step { ready_s, ..step });
}

impl<'a> Timeline<'a> {
    /// A player that takes no more sound than this is probing it.
    const PROBED_SOUNDS: usize = 2;

    pub fn of(seen: &'a PlaybackEstimator, hears_audio: bool) -> Self {
        let (probing, video) = (Probing::of(seen), &*seen.video);
        let spans = if hears_audio { sound_spans(seen) } else { Vec::new() };
        let (mut chunks, mut steps, mut picture_steps) = (Vec::<Segment<'a>>::new(), Vec::new(), Vec::new());
        let (mut next_chunk, mut in_video_s) = (0, 0.0);
        for (&chunk, all) in &seen.taken {
            let is_played = |taken: &&Taken| {
                probing
                    .as_ref()
                    .is_none_or(|probing| chunk >= probing.until || taken.delivery.level == probing.level)
            };
            let takes: Vec<&Taken> = all.iter().filter(is_played).collect();
            in_video_s += (next_chunk..chunk).map(|skipped| video.duration_s(skipped)).sum::<f64>();
            next_chunk = chunk;
            let (segment, length_s) = (chunks.len(), video.duration_s(chunk));
            let from_s = chunks.last().map_or(0.0, |last| last.to_s);
            let not_before_s = probing.as_ref().map_or(f64::MIN, |probing| probing.done_s);

            let mut done_s = 0.0;
            for (time_s, share) in
                takes[0].progress.iter().copied().chain([(takes[0].delivery.arrived_s, 1.0)])
            {
                let (ready_s, part_s) = (time_s.max(not_before_s), share * length_s);
                push(&mut picture_steps, Step { ready_s, to_s: from_s + part_s, segment });
                let first = spans.partition_point(|span| span.1 <= in_video_s + done_s + SAME_S);
                for span in spans[first..].iter().take_while(|span| span.0 < in_video_s + part_s - SAME_S) {
                    let to_s = from_s + part_s.min(span.1 - in_video_s);
                    push(&mut steps, Step { ready_s: ready_s.max(span.2), to_s, segment });
                }
                push(&mut steps, Step { ready_s, to_s: from_s + part_s, segment });
                done_s = part_s;
            }
            chunks.push(Segment { chunk, from_s, to_s: from_s + length_s, takes });
        }
        let start_s: f64 =
            (0..chunks.first().map_or(0, |first| first.chunk)).map(|chunk| video.duration_s(chunk)).sum();
        let mut sound_steps = Vec::new();
        for span in &spans {
            push(&mut sound_steps, Step { ready_s: span.2, to_s: span.1 - start_s, segment: 0 });
        }
        let left_s: f64 = (seen.next_chunk()..video.chunks()).map(|chunk| video.duration_s(chunk)).sum();
        let picture_end_s = in_video_s + chunks.last().map_or(0.0, |last| last.to_s - last.from_s);
        let is_short = |&end_s: &f64| end_s < picture_end_s.min(seen.sound_end_s) - SLIVER_S;
        let sound_stops_s =
            spans.last().map(|span| span.1).filter(|_| spans.len() > Self::PROBED_SOUNDS).filter(is_short);
        Self { chunks, steps, picture_steps, sound_steps, is_whole: left_s < SLIVER_S, sound_stops_s }
    }

    /// How far the picture had come when a request left at `time_s`. The origin may learn of the segment before it
    /// a little later.
    pub fn picture_end_s(&self, time_s: f64) -> f64 {
        let come = self.picture_steps.partition_point(|step| step.ready_s <= time_s);
        let is_acknowledged_late = |step: &&Step| {
            step.ready_s <= time_s + ACKNOWLEDGING_S
                && self.chunks[step.segment].takes[0].delivery.asked_s < time_s - SAME_S
        };
        let late = self.picture_steps[come..].iter().take_while(is_acknowledged_late).last();
        late.map_or_else(|| end_by(&self.picture_steps, time_s), |step| step.to_s)
    }

    pub fn sound_end_s(&self, time_s: f64) -> f64 {
        end_by(&self.sound_steps, time_s)
    }

    /// Whether a segment of sound came while the one before it still had no picture.
    pub fn has_sound_run_ahead(&self) -> bool {
        let end_s = self.picture_steps.last().map_or(0.0, |last| last.to_s);
        self.sound_steps.windows(3).any(|three| {
            let (from_s, picture_s) = (three[0].to_s, self.picture_end_s(three[2].ready_s));
            picture_s < end_s && picture_s < from_s + EDGE_S
        })
    }

    /// When the sound that follows `place_s` came, if it has.
    pub fn sound_after_s(&self, place_s: f64) -> Option<f64> {
        let next = self.sound_steps.partition_point(|step| step.to_s <= place_s + SAME_S);
        self.sound_steps.get(next).map(|step| step.ready_s)
    }
}

fn end_by(steps: &[Step], time_s: f64) -> f64 {
    let come = steps.partition_point(|step| step.ready_s <= time_s);
    come.checked_sub(1).map_or(0.0, |last| steps[last].to_s)
}
