//! What a network is shown, and what its answer means. `docs/learning.md` gives the same layout.

use leo_policy::sky::SatelliteView;
use leo_policy::{Decision, Observation, PAPER_CHUNKS};
use serde::{Deserialize, Serialize};

use crate::lens::{Lens, MOVES, UNIT_INPUTS};

/// How many past chunks, and past seconds of each satellite, are shown.
const PAST: usize = 8;
pub const MOST_CANDIDATES: usize = 4;
/// With the viewer itself, the paper's 20 users.
pub const PEERS: usize = 19;
pub const PEER_FEATURES: usize = 5 + MOST_CANDIDATES;

/// The sizes that fix a network's inputs and outputs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    pub levels: usize,
    /// The satellites to choose from, the present one first. With 1 it picks bitrates alone.
    pub candidates: usize,
}

/// The two kinds of network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    OneLadder(Layout),
    AnyLadder { candidates: usize },
}

impl Shape {
    pub fn layout(self) -> Layout {
        match self {
            Self::OneLadder(layout) => layout,
            Self::AnyLadder { candidates } => Layout { levels: MOVES, candidates },
        }
    }

    pub fn groups(self) -> Vec<usize> {
        let units = if matches!(self, Self::AnyLadder { .. }) { UNIT_INPUTS } else { 0 };
        [self.layout().groups(), vec![1; units]].concat()
    }

    pub fn state(self, seen: &Observation<'_>) -> State {
        match self {
            Self::OneLadder(layout) => State::of(seen, layout),
            Self::AnyLadder { .. } => {
                let mut state = State::through(Lens::relative(seen), seen, self.layout());
                state.own.extend(state.lens.units(seen));
                state
            }
        }
    }
}

fn remaining(chunks: usize) -> f32 {
    chunks.min(PAPER_CHUNKS) as f32 / PAPER_CHUNKS as f32
}

/// The last [`PAST`] values, oldest first. The oldest that there is stands in for earlier ones.
fn recent<T>(all: &[T], value: impl Fn(&T) -> f32) -> impl Iterator<Item = f32> {
    (0..PAST).map(move |place| all.get((all.len() + place).saturating_sub(PAST)).map_or(0.0, &value))
}

impl Layout {
    /// The widths of the state's parts, each of which has filters of its own.
    pub fn groups(self) -> Vec<usize> {
        let mut groups = vec![1, 1, 1, self.levels, PAST, PAST];
        if self.candidates > 1 {
            groups.extend(std::iter::repeat_n(PAST, self.candidates).chain([self.candidates]));
        }
        groups
    }

    pub fn inputs(self) -> usize {
        self.groups().iter().sum()
    }

    pub fn actions(self) -> usize {
        self.candidates * self.levels
    }
}

/// One decision's inputs.
pub struct State {
    pub own: Vec<f32>,
    /// The satellite in each candidate's place, if it is in view.
    places: Vec<Option<usize>>,
    /// Whether each action may be taken.
    pub allowed: Vec<bool>,
    lens: Lens,
}

/// The present satellite, then the others with the most to spare over three seconds. Those about to set come last.
fn candidates<'a>(seen: &Observation<'a>, count: usize) -> Vec<Option<&'a SatelliteView>> {
    let view = seen.sky.view();
    let merit = |satellite: &SatelliteView| {
        let last = &satellite.past_mbps[satellite.past_mbps.len().saturating_sub(3)..];
        let spare_mbps = satellite.share * last.iter().sum::<f64>() / last.len() as f64;
        spare_mbps + if satellite.is_usable(2.0 * seen.margin_s()) { 1e6 } else { 0.0 }
    };
    let mut others: Vec<(f64, &SatelliteView)> = view.others().map(|other| (merit(other), other)).collect();
    others.sort_by(|a, b| b.0.total_cmp(&a.0));
    [view.current()].into_iter().chain((0..count - 1).map(|rank| Some(others.get(rank)?.1))).collect()
}

impl State {
    pub fn of(seen: &Observation<'_>, layout: Layout) -> Self {
        Self::through(Lens::fixed(layout.levels), seen, layout)
    }

    fn through(lens: Lens, seen: &Observation<'_>, layout: Layout) -> Self {
        let (video, chunk) = (seen.video, seen.chunk());
        let rate = |mbps| lens.rate(mbps);
        let mut own = Vec::with_capacity(64);
        own.extend([
            lens.buffer(seen.buffer_s),
            remaining(video.chunks() - chunk),
            rate(video.mbps(seen.last_level())),
        ]);
        own.extend(lens.levels.iter().map(|&level| rate(video.mbit(level, chunk) / video.duration_s(chunk))));
        own.extend(recent(seen.history, |sample| rate(sample.throughput_mbps)));
        own.extend(recent(seen.history, |sample| lens.download(sample.download_s)));
        if layout.candidates == 1 {
            return Self { own, places: vec![None], allowed: vec![true; layout.levels], lens };
        }
        let satellites = candidates(seen, layout.candidates);
        for satellite in &satellites {
            let (past, share) = satellite.map_or((&[][..], 0.0), |each| (&each.past_mbps, each.share));
            own.extend(recent(past, |mbps| rate(mbps * share / seen.sessions as f64)));
        }
        own.extend(
            satellites.iter().map(|each| each.map_or(0.0, |each| (each.stays_s() / 30.0).min(1.0) as f32)),
        );
        let places: Vec<Option<usize>> = satellites.iter().map(|each| each.map(|each| each.index)).collect();
        let must_stay = !seen.steers || places.iter().all(Option::is_none);
        let is_allowed = |place: usize| if must_stay { place == 0 } else { places[place].is_some() };
        let allowed = (0..layout.actions()).map(|action| is_allowed(action / layout.levels)).collect();
        Self { own, places, allowed, lens }
    }

    /// A row for each other viewer, and rows of zeros after them. Those on a candidate come first.
    pub fn peers(&self, seen: &Observation<'_>) -> Vec<f32> {
        let place_of = |satellite: usize| self.places.iter().position(|place| *place == Some(satellite));
        let mut peers: Vec<_> = seen.peers.iter().map(|peer| (place_of(peer.satellite), peer)).collect();
        peers.sort_by_key(|peer| peer.0.is_none());
        let mut rows = vec![0.0; PEERS * PEER_FEATURES];
        for (row, (place, peer)) in rows.chunks_exact_mut(PEER_FEATURES).zip(peers) {
            let left = remaining(seen.video.chunks().saturating_sub(peer.chunk));
            let mbps = seen.video.mbps(peer.level.min(seen.video.levels() - 1));
            row[..5].copy_from_slice(&[
                1.0,
                self.lens.buffer(peer.buffer_s),
                left,
                self.lens.rate(mbps),
                self.lens.rate(peer.throughput_mbps),
            ]);
            place.inspect(|place| row[5 + place] = 1.0);
        }
        rows
    }

    /// The allowed action with the highest score.
    pub fn best(&self, scores: &[f32]) -> usize {
        let allowed = (0..self.allowed.len()).filter(|&action| self.allowed[action]);
        allowed.reduce(|best, next| if scores[next] > scores[best] { next } else { best }).unwrap_or(0)
    }

    pub fn decision(&self, action: usize) -> Decision {
        let levels = &self.lens.levels;
        let place = action / levels.len();
        Decision { level: levels[action % levels.len()], satellite: self.places[place].filter(|_| place > 0) }
    }
}
