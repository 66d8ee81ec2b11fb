//! The training data, and the episodes drawn from it.

use std::sync::Arc;

use leo_policy::constellation::Constellation;
use leo_policy::{PAPER_CHUNK_S, PAPER_CHUNKS, Video};
use leo_sim::Setup;
use leo_traces::link::Link;
use leo_traces::{Channel, Error, Random, Result, Satellite, Trace};
use rand::Rng;
use rand::seq::IndexedRandom;

use super::settings::Settings;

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

    /// A sky and a setup for `viewers`. Half of all episodes have background users.
    pub fn draw(
        &self,
        settings: &Settings,
        part: Part,
        viewers: usize,
        random: &mut Random,
    ) -> Result<(Constellation, Setup)> {
        let set = self.sets.choose(random).expect("there is a set");
        let mut trace = set.draw(part, random);
        let [least, most] = settings.rescale.map(f64::ln);
        trace.scale(random.random_range(least..=most).exp())?;
        let setup = Setup {
            link: set.link,
            background_seed: random.random(),
            background: if random.random() { settings.among.saturating_sub(viewers) } else { 0 },
            start_s: random.random::<f64>()
                * (trace.duration_s() - 2.0 * PAPER_CHUNK_S * PAPER_CHUNKS as f64).max(0.0),
            ..Setup::new(Arc::new(self.video(random)))
        };
        Ok((Constellation::new(trace), setup))
    }
}
