//! The training data, and the episodes drawn from it.

use std::sync::Arc;

use leo_policy::Behaviour;
use leo_policy::constellation::Constellation;
use leo_policy::dish::Dish;
use leo_policy::{DEFAULT_LADDER_KBPS, PAPER_CHUNK_S, PAPER_CHUNKS, Video};
use leo_sim::SimSettings;
use leo_traces::link::Link;
use leo_traces::{Channel, Error, Random, Result, Satellite, Trace};
use rand::Rng;
use rand::seq::IndexedRandom;

use super::settings::{Failover, Settings, Variant};

/// Each episode's video is a random part of a modelled one this long.
const SOURCE_CHUNKS: usize = 2000;

/// Traces of one kind. The last sixth are kept for validation.
pub struct Set {
    traces: Vec<Trace>,
    pub link: Link,
    /// Every satellite is always in view, as after multiplexing, so any may be seen beside any other.
    is_mixable: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    Training,
    Validation,
}

impl Set {
    pub fn new(traces: Vec<Trace>, link: Link) -> Result<Self> {
        if traces.len() < 2 {
            return Err(Error::new(
                "a training set needs two traces, one of them to validate on",
                "give a folder of traces, or simulated:train",
            ));
        }
        let is_whole =
            |satellite: &Satellite| !satellite.downlink_mbps.values().iter().any(|rate| rate.is_nan());
        let is_mixable = traces
            .iter()
            .all(|trace| trace.duration_ns == traces[0].duration_ns && trace.satellites.iter().all(is_whole));
        Ok(Self { traces, link, is_mixable })
    }

    /// Frees what no RL policy is shown.
    pub fn drop_geometry(trace: &mut Trace) {
        trace
            .satellites
            .iter_mut()
            .for_each(|satellite| satellite.channels.retain(|channel, _| *channel == Channel::DelayMs));
    }

    pub(crate) fn part(&self, part: Part) -> &[Trace] {
        let (training, validation) = self.traces.split_at(self.traces.len() - self.traces.len().div_ceil(6));
        if part == Part::Training { training } else { validation }
    }

    pub(crate) fn hashes(&self) -> impl Iterator<Item = String> {
        self.traces.iter().map(Trace::sha256)
    }

    /// A trace of `part`. In a mixable set, each satellite is from any trace and any point in its loop.
    pub(crate) fn draw(&self, part: Part, random: &mut Random) -> Trace {
        let any = |random: &mut Random| self.part(part).choose(random).expect("neither part is empty");
        let mut trace = any(random).clone();
        for satellite in trace.satellites.iter_mut().filter(|_| self.is_mixable) {
            let (other, length) =
                (any(random).satellites.choose(random).expect("a trace has a satellite"), trace.duration_ns);
            let from = random.random_range(0..length);
            satellite.downlink_mbps =
                other.downlink_mbps.repeated(length, 2 * length).slice(from, from + length);
        }
        trace
    }
}

pub(crate) struct Episode {
    pub sky: Constellation,
    pub settings: SimSettings,
    pub dish: Dish,
    /// Rewards are learned in this unit, so that a video of high bitrates does not drown the others.
    pub reward_unit: f64,
}

fn log_uniform(least: f64, most: f64, random: &mut Random) -> f64 {
    random.random_range(least.ln()..=most.ln()).exp()
}

/// A modelled video of 2 to 12 levels, unevenly spaced, in chunks of 1 to 10 s.
fn any_video(random: &mut Random) -> Video {
    let (lowest_kbps, span) = (log_uniform(150.0, 1000.0, random), log_uniform(3.0, 30.0, random));
    let top = random.random_range(1..12);
    let kbps = |level: i32| {
        let place = f64::from(level) + random.random_range(-0.3..0.3);
        (lowest_kbps * span.powf(place / f64::from(top))) as u32
    };
    let ladder_kbps: Vec<u32> = (0..=top).map(kbps).collect();
    let chunk_s = log_uniform(1.0, 10.0, random).round();
    Video::modelled(&ladder_kbps, chunk_s, PAPER_CHUNKS).expect("the ladder rises, and is within the limits")
}

pub(crate) struct Episodes {
    pub sets: Vec<Set>,
    source: Video,
}

impl Episodes {
    pub fn new(sets: Vec<Set>, ladder_kbps: &[u32]) -> Result<Self> {
        let source = Video::modelled(ladder_kbps, PAPER_CHUNK_S, SOURCE_CHUNKS);
        Ok(Self { sets, source: source.map_err(|error| Error::new(error.to_string(), "change --ladder"))? })
    }

    fn video(&self, random: &mut Random) -> Video {
        let first = random.random_range(0..SOURCE_CHUNKS - PAPER_CHUNKS);
        let level =
            |level| (first..first + PAPER_CHUNKS).map(|chunk| self.source.bytes(level, chunk)).collect();
        let sizes = (0..self.source.levels()).map(level).collect();
        Video::new(self.source.bitrates_kbps().to_vec(), vec![PAPER_CHUNK_S; PAPER_CHUNKS], sizes)
            .expect("part of a video is a video")
    }

    /// An episode for so many `viewers`. Half of all have background users.
    pub fn draw(
        &self,
        settings: &Settings,
        variant: Variant,
        part: Part,
        viewers: usize,
        random: &mut Random,
    ) -> Result<Episode> {
        let set = self.sets.choose(random).expect("there is a set");
        let mut trace = set.draw(part, random);
        let mut scale = log_uniform(settings.rescale[0], settings.rescale[1], random);
        let background_seed = random.random();
        let background = if random.random() { settings.among.saturating_sub(viewers) } else { 0 };
        let room_s = (trace.duration_s() - 2.0 * PAPER_CHUNK_S * PAPER_CHUNKS as f64).max(0.0);
        let start_s = random.random::<f64>() * room_s;
        let video = if variant.any_ladder { any_video(random) } else { self.video(random) };
        let mut reward_unit = 1.0;
        if variant.any_ladder {
            // The sky is to this video's top level what it would be to the paper's.
            let top_ratio = 1e3 * video.mbps(video.levels() - 1) / f64::from(DEFAULT_LADDER_KBPS[2]);
            scale *= top_ratio;
            reward_unit = top_ratio.max(0.7);
        }
        trace.scale(scale)?;
        let fails_over = match variant.failover {
            Failover::Off => false,
            Failover::On => true,
            Failover::Both => random.random(),
        };
        let mut settings = SimSettings::new(Arc::new(video));
        settings.behaviour = Behaviour::PAPER.stretched_for(&settings.video);
        settings.link = (&set.link).into();
        (settings.background, settings.background_seed, settings.start_s) =
            (background, background_seed, start_s);
        Ok(Episode {
            sky: Constellation::new(trace),
            settings,
            dish: Dish { fails_over, ..Dish::default() },
            reward_unit,
        })
    }
}
