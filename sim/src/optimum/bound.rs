//! A proven ceiling on the optimum, for a video that is too long to search exactly.
//!
//! A schedule that stalls for S in all would never stall if playback began S later. So a search with that credit and no
//! stalls bounds its quality, and its QoE is lower by the price of S. That search has only time and quality to weigh,
//! and rounding every time down keeps it small, and can only raise its result.

use leo_policy::constellation::Constellation;

use super::download::arrival;
use crate::{SimSettings, Transport};

/// Times are rounded down to this part of a chunk's length.
const GRAIN: f64 = 0.02;
const MOST_SEARCHES: usize = 8;
/// A long video gets fewer searches, so that all have about this many chunks between them.
const MOST_CHUNKS_SEARCHED: usize = 2400;

/// The session after its first chunk.
#[derive(Clone, Copy)]
pub(super) struct Start {
    pub time_s: f64,
    pub dry_s: f64,
    pub satellite: usize,
    pub level: usize,
}

#[derive(Clone, Copy)]
struct Point {
    /// When the next chunk may be asked for.
    time_s: f64,
    /// Less the changes of level.
    quality: f64,
    satellite: usize,
    level: usize,
}

/// Drops the points, which are in order of time, that have no more quality than an earlier one.
fn keep_rising(points: &mut Vec<Point>) {
    let mut best = f64::MIN;
    points.retain(|point| {
        let is_better = point.quality > best + 1e-9;
        best = best.max(point.quality);
        is_better
    });
}

/// The points after one more chunk, in order of time. The chunk must come by `due_s`, and the next waits for `room_s`.
fn next_layer(
    sky: &Constellation,
    settings: &SimSettings,
    before: &[Point],
    chunk: usize,
    due_s: f64,
    room_s: f64,
) -> Vec<Point> {
    let (video, mut layer) = (&settings.video, Vec::new());
    let grain_s = GRAIN * video.duration_s(0);
    for level in 0..video.levels() {
        let gained = |point: &Point| Point {
            quality: point.quality + video.reward(chunk, level, point.level, 0.0),
            level,
            ..*point
        };
        let mut from_any: Vec<Point> = before.iter().map(gained).collect();
        keep_rising(&mut from_any);
        let is_near = |&to: &usize| sky.downlinks[to].next_in_view(before[0].time_s) <= due_s;
        for to in (0..sky.downlinks.len()).filter(is_near) {
            let mut staying: Vec<Point> =
                before.iter().filter(|point| point.satellite == to).map(gained).collect();
            keep_rising(&mut staying);
            let mut arrived = Vec::new();
            for from in staying.iter().chain(from_any.iter().filter(|point| point.satellite != to)) {
                let (end_s, _) =
                    arrival(sky, settings, from.time_s, from.satellite, to, video.mbit(level, chunk));
                let time_s = (end_s.max(room_s) / grain_s).floor() * grain_s;
                arrived.extend((end_s <= due_s + 1e-6).then_some(Point { time_s, satellite: to, ..*from }));
            }
            arrived.sort_by(|a, b| a.time_s.total_cmp(&b.time_s).then(b.quality.total_cmp(&a.quality)));
            keep_rising(&mut arrived);
            layer.append(&mut arrived);
        }
    }
    layer.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    layer
}

/// No schedule that stalls for `credit_s` or less has more quality, less its changes, than this.
fn most_quality(sky: &Constellation, settings: &SimSettings, start: Start, credit_s: f64) -> f64 {
    let Start { time_s, mut dry_s, satellite, level } = start;
    let mut layer = vec![Point { time_s, quality: 0.0, satellite, level }];
    for chunk in 1..settings.video.chunks() {
        let due_s = dry_s + credit_s;
        dry_s += settings.video.duration_s(chunk);
        // Under Pensieve's rules each round trip drains the buffer, which makes room sooner.
        let drained_s = if settings.transport == Transport::Pensieve {
            chunk as f64 * settings.link.rtt().as_secs_f64()
        } else {
            0.0
        };
        layer = next_layer(
            sky,
            settings,
            &layer,
            chunk,
            due_s,
            dry_s - drained_s - settings.behaviour.buffer_limit_s,
        );
        if layer.is_empty() {
            break;
        }
    }
    layer.iter().map(|point| point.quality).fold(f64::MIN, f64::max)
}

/// The schedules whose stalls add up to something in a range, and the most quality that one has.
#[derive(Clone, Copy)]
struct Stalls {
    least_s: f64,
    most_s: f64,
    quality: f64,
}

impl Stalls {
    fn ceiling(&self, stall_weight: f64) -> f64 {
        self.quality - stall_weight * self.least_s
    }
}

/// No schedule's rewards add up to more than this. One is known to reach `floor`, and none passes `top_quality`.
pub(super) fn ceiling(
    sky: &Constellation,
    settings: &SimSettings,
    start: Start,
    floor: f64,
    top_quality: f64,
) -> f64 {
    let weight = settings.video.stall_weight();
    let mut ranges =
        vec![Stalls { least_s: 0.0, most_s: (top_quality - floor) / weight, quality: top_quality }];
    for _ in 0..(MOST_CHUNKS_SEARCHED / settings.video.chunks()).min(MOST_SEARCHES) {
        let highest = ranges
            .iter_mut()
            .max_by(|a, b| a.ceiling(weight).total_cmp(&b.ceiling(weight)))
            .expect("there is a range");
        // Stalls past `paying_s` cannot beat the floor, so a cut there settles all above it.
        let paying_s = (highest.quality - floor) / weight;
        let cut_s = if paying_s < 0.7 * highest.most_s {
            paying_s.max(highest.least_s)
        } else {
            highest.least_s + 0.4 * (highest.most_s - highest.least_s)
        };
        let quality = most_quality(sky, settings, start, cut_s).min(highest.quality);
        let lower = Stalls { least_s: highest.least_s, most_s: cut_s, quality };
        highest.least_s = cut_s;
        ranges.push(lower);
    }
    ranges.iter().map(|range| range.ceiling(weight)).fold(floor, f64::max)
}

#[cfg(test)]
mod tests {
    use leo_policy::{FULL_LADDER_KBPS, Video};
    use leo_traces::{NS_PER_S, Satellite, Series, Trace};
    use rand::Rng;

    use super::*;

    #[test]
    fn the_ceiling_is_above_the_exact_optimum_and_near_it() {
        let mut gaps = Vec::new();
        for seed in 0..30 {
            let mut random = leo_traces::random(seed, 0);
            let satellite = |id: usize| {
                let mut rates = Series::constant(3.0 - id as f64);
                for step in 1..30 {
                    let rate = if random.random_bool(0.3) { 0.0 } else { random.random_range(0.2..4.0) };
                    rates.push(3 * step * NS_PER_S, rate);
                }
                Satellite::new(id.to_string(), rates)
            };
            let sky = Constellation::new(Trace::new(90 * NS_PER_S, (0..2).map(satellite).collect()));
            let settings = SimSettings::new(Video::modelled(&FULL_LADDER_KBPS, 2.0, 16).unwrap().into());
            let exact = super::super::offline_best(&sky, &settings);
            assert!(exact.most_qoe.is_none());
            let (best, time_s) = (exact.record.qoe * 15.0, exact.record.startup_s);
            let start = Start { time_s, dry_s: time_s + 2.0, satellite: 0, level: 0 };
            // The floor is a poorer schedule's, so the ceiling cannot simply repeat it.
            let gap = (ceiling(&sky, &settings, start, best - 5.0, 4.3 * 15.0) - best) / 15.0;
            assert!(gap >= -1e-9, "seed {seed}: {gap}");
            gaps.push(gap);
        }
        assert!(gaps.iter().sum::<f64>() / 30.0 < 0.25, "{gaps:?}");
    }
}
