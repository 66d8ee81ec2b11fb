//! The offline optimum for one viewer: the best QoE that any policy could reach if it knew the whole
//! trace and changed satellite only between chunks. It is worked out under the fluid model.
//!
//! A schedule so far is a label: its time, its quality less its changes, and its QoE. One label is
//! dropped only if another on the same satellite and level is no worse in all three, or if a bound
//! shows that it cannot beat a schedule already found. So the result is exact.
//!
//! A long video has too many labels for that. It gets the best schedule of a beam search, and a proven bound.

mod bound;
pub(crate) mod download;

use std::collections::BTreeMap;

use leo_policy::constellation::Constellation;
use leo_policy::results::{HandoffRecord, SessionRecord};
use leo_policy::session::{Moment, Seat, Session};
use leo_policy::sky::SkyView;
use leo_policy::unfinished::Scoring;
use leo_policy::{Rule, Timing, Video, abr::Replay};
use leo_traces::Capacity;

pub use crate::compat::{bounded, download, optimum};
use crate::{SimSettings, Transport};
use download::arrival;

/// The first search keeps this many labels a chunk, to find a schedule to beat.
const BEAM: usize = 400;
/// The exact search stops at this many labels for a chunk, or if it would need this many for the rest.
const MOST_LABELS: usize = 400_000;
const MOST_LABELS_TO_COME: usize = 12_000_000;
/// Prices of one second of video at 1 Mbit/s, in QoE by the paper's measure. Each gives a bound.
const PRICES: [f64; 5] = [0.0, 0.5, 0.85, 1.0, 1.15];
const CELL_S: f64 = 0.02;
const SLACK: f64 = 1e-7;

#[derive(Debug, Clone, Copy)]
struct Label {
    /// When the next chunk may be asked for, and when the buffer runs dry, on the trace's clock.
    time_s: f64,
    dry_s: f64,
    qoe: f64,
    promise: f64,
    parent: u32,
    satellite: u16,
    level: u16,
}

/// The best schedule, and whether the search proved it so.
pub struct Optimum {
    pub record: SessionRecord,
    pub is_exact: bool,
}

/// The best schedule that was found, and how good any could be.
pub struct Bounded {
    pub record: SessionRecord,
    /// No schedule has more QoE than this. `None` means that `record` is the best.
    pub most_qoe: Option<f64>,
}

/// What to do with a chunk that has too many labels.
#[derive(Clone, Copy)]
enum Crowding {
    KeepBest,
    Stop,
}

struct Search<'a> {
    constellation: &'a Constellation,
    settings: &'a SimSettings,
    video: &'a Video,
    timing: Timing,
    prices: [f64; PRICES.len()],
    /// The fastest satellite at every moment.
    envelope: Capacity,
    /// By chunk, the playing time of it and of all after it but the last.
    playing_s: Vec<f64>,
    /// By chunk and the level before it: the best quality from there on, less each price on its bits.
    priced: Vec<Vec<[f64; PRICES.len()]>>,
}

impl<'a> Search<'a> {
    fn new(constellation: &'a Constellation, settings: &'a SimSettings) -> Self {
        let video = &*settings.video;
        let mut playing_s = vec![0.0; video.chunks() + 1];
        let mut priced = vec![vec![[0.0; PRICES.len()]; video.levels()]; video.chunks() + 1];
        let chunk_s = video.duration_s(0);
        let (qualities, top) = (video.qualities(0), video.levels() - 1);
        let quality_per_mbps = (qualities[top] - qualities[0]).abs() / (video.mbps(top) - video.mbps(0));
        let prices = PRICES.map(|price| if top == 0 { price } else { price * quality_per_mbps });
        for chunk in (1..video.chunks()).rev() {
            playing_s[chunk] =
                playing_s[chunk + 1] + if chunk + 1 < video.chunks() { video.duration_s(chunk) } else { 0.0 };
            for before in 0..video.levels() {
                let value = |level: usize, n: usize| {
                    video.reward(chunk, level, before, 0.0) - prices[n] * video.mbit(level, chunk) / chunk_s
                        + priced[chunk + 1][level][n]
                };
                priced[chunk][before] = std::array::from_fn(|n| {
                    (0..video.levels()).map(|level| value(level, n)).fold(f64::MIN, f64::max)
                });
            }
        }
        let envelope = constellation.fastest();
        Self {
            constellation,
            settings,
            video,
            timing: Timing::from(&settings.link),
            prices,
            envelope,
            playing_s,
            priced,
        }
    }

    /// What a price pays for all that the envelope carries by `time_s`.
    fn worth(&self, time_s: f64) -> f64 {
        self.envelope.mbit_until(time_s) * Transport::Fluid.payload() / self.video.duration_s(0)
    }

    /// For each price, and each cell of time from `from_s`: the most that ending the last download at
    /// that time or later is worth, less the stall weight on the time. Stalls past `to_s` cannot pay.
    fn endings(&self, from_s: f64, to_s: f64) -> Endings {
        let cell_s = CELL_S.max((to_s - from_s) / 1e6);
        let mut best = vec![[f64::MIN; PRICES.len()]; ((to_s - from_s) / cell_s) as usize + 2];
        for cell in (0..best.len() - 1).rev() {
            let start_s = from_s + cell as f64 * cell_s;
            let worth = self.worth(start_s + cell_s);
            best[cell] = std::array::from_fn(|n| {
                best[cell + 1][n].max(self.prices[n] * worth - self.video.stall_weight() * start_s)
            });
        }
        Endings { from_s, cell_s, best }
    }

    /// No schedule that goes on from `label`, with `chunk` next, scores more than this.
    fn promise(&self, label: &Label, chunk: usize, endings: &Endings) -> f64 {
        if chunk == self.video.chunks() {
            return label.qoe;
        }
        let deadline_s = label.dry_s + self.playing_s[chunk];
        let priced = &self.priced[chunk][usize::from(label.level)];
        let Some(ending) = endings
            .best
            .get(((deadline_s - endings.from_s) / endings.cell_s) as usize)
            .filter(|ending| ending[0] > f64::MIN)
        else {
            return label.qoe + priced[0];
        };
        let spent = self.worth(label.time_s);
        let bound = |n: usize| {
            priced[n] + ending[n] + self.video.stall_weight() * deadline_s - self.prices[n] * spent
        };
        label.qoe + (1..PRICES.len()).map(bound).fold(priced[0], f64::min)
    }

    fn extend(&self, from: &Label, chunk: usize, satellite: usize, level: usize) -> Label {
        let (end_s, _) = arrival(
            self.constellation,
            self.settings,
            from.time_s,
            from.satellite.into(),
            satellite,
            self.video.mbit(level, chunk),
        );
        // Under Pensieve's rules the round trip drains the buffer and not the trace.
        let dry_s =
            from.dry_s - if self.settings.transport == Transport::Pensieve { self.timing.rtt_s } else { 0.0 };
        let gain = self.video.reward(chunk, level, from.level.into(), (end_s - dry_s).max(0.0));
        let dry_s = dry_s.max(end_s) + self.video.duration_s(chunk);
        let time_s = end_s.max(dry_s - self.settings.behaviour.buffer_limit_s);
        Label {
            time_s,
            dry_s,
            qoe: if chunk == 0 { 0.0 } else { from.qoe + gain },
            satellite: satellite as u16,
            level: level as u16,
            ..*from
        }
    }

    /// Each chunk's labels that may reach `floor`; `None` if there were too many and it was to stop.
    fn run(
        &self,
        first: Label,
        floor: f64,
        crowding: Crowding,
        endings: &Endings,
    ) -> Option<Vec<Vec<Label>>> {
        let mut layers = vec![vec![first]];
        let mut candidates = Vec::new();
        for chunk in 1..self.video.chunks() {
            let (before, mut layer) = (&layers[chunk - 1], Vec::new());
            let earliest_s = before.iter().map(|label| label.time_s).fold(f64::INFINITY, f64::min);
            let hope_s =
                |label: &Label| label.dry_s + (label.promise - floor).min(1e6) / self.video.stall_weight();
            let latest_s = before
                .iter()
                .map(|label| label.dry_s)
                .fold(0.0, f64::max)
                .max(before.iter().map(hope_s).fold(0.0, f64::max));
            for satellite in (0..self.constellation.downlinks.len()).filter(|&index| {
                self.constellation.downlinks[index].next_in_view(earliest_s)
                    <= latest_s + self.playing_s[chunk]
            }) {
                for level in 0..self.video.levels() {
                    let extended = (0..)
                        .zip(before)
                        .map(|(parent, from)| Label { parent, ..self.extend(from, chunk, satellite, level) });
                    let promising = extended
                        .filter(|label| label.time_s.is_finite())
                        .map(|label| Label { promise: self.promise(&label, chunk + 1, endings), ..label });
                    candidates.extend(promising.filter(|label| label.promise >= floor - SLACK));
                    keep_undominated(&mut candidates, &mut layer, self.video.stall_weight());
                }
            }
            match crowding {
                Crowding::Stop
                    if layer.len() > MOST_LABELS.min(MOST_LABELS_TO_COME / (self.video.chunks() - chunk)) =>
                {
                    return None;
                }
                Crowding::KeepBest if layer.len() > BEAM => {
                    layer.select_nth_unstable_by(BEAM, |a, b| b.promise.total_cmp(&a.promise));
                    layer.truncate(BEAM);
                }
                _ => {}
            }
            layer.shrink_to_fit();
            if layer.is_empty() {
                break;
            }
            layers.push(layer);
        }
        Some(layers)
    }

    /// Plays the schedule that ends in the best label through a session, for its record.
    fn record(&self, layers: &[Vec<Label>]) -> SessionRecord {
        let mut path = vec![*best(layers)];
        for layer in layers.iter().rev().skip(1) {
            path.push(layer[path[path.len() - 1].parent as usize]);
        }
        path.reverse();
        let mut session = Session::new(
            self.settings.video.clone(),
            self.settings.behaviour,
            self.timing,
            Seat::alone(0),
            self.settings.start_s,
        );
        let mut replay = Replay(path.iter().map(|label| label.level.into()).collect());
        let (mut time_s, mut ahead_s, mut on, mut log) =
            (self.settings.start_s, 0.0, usize::from(path[0].satellite), Vec::new());
        for (chunk, label) in path.iter().enumerate() {
            let (level, satellite) = (label.level.into(), label.satellite.into());
            session
                .begin(&mut replay, Moment { now_s: time_s + ahead_s, sky: &SkyView::default(), peers: &[] });
            let (end_s, handoff_s) = arrival(
                self.constellation,
                self.settings,
                time_s,
                on,
                satellite,
                self.video.mbit(level, chunk),
            );
            let name =
                std::sync::Arc::<str>::from(self.constellation.trace.satellites[satellite].id.as_str());
            log.extend(
                (satellite != on).then(|| HandoffRecord { time_s: handoff_s, satellite: name.clone() }),
            );
            ahead_s += if self.settings.transport == Transport::Pensieve { self.timing.rtt_s } else { 0.0 };
            session.heard(self.video.audio_bytes(chunk));
            session.arrived(end_s + ahead_s, end_s, self.video.bytes(level, chunk), name);
            (time_s, on) = (label.time_s, satellite);
        }
        let error =
            (!session.is_finished()).then(|| format!("no satellite can ever carry chunk {}", path.len() + 1));
        session.finish(time_s + ahead_s, log, error)
    }
}

struct Endings {
    from_s: f64,
    cell_s: f64,
    best: Vec<[f64; PRICES.len()]>,
}

fn best(layers: &[Vec<Label>]) -> &Label {
    let last = &layers[layers.len() - 1];
    last.iter().fold(&last[0], |best, label| if label.qoe > best.qoe { label } else { best })
}

/// Moves into `kept` the candidates that no other is at least as good as in time, in QoE, and in
/// QoE before stalls. A label that has stalled less can always stall later for the same price.
fn keep_undominated(candidates: &mut Vec<Label>, kept: &mut Vec<Label>, stall_weight: f64) {
    candidates.sort_unstable_by(|a, b| a.time_s.total_cmp(&b.time_s).then(b.qoe.total_cmp(&a.qoe)));
    // The best QoE so far at each unstalled value or above, which falls as that value rises.
    let mut stairs: BTreeMap<i64, f64> = BTreeMap::new();
    for label in candidates.drain(..) {
        let unstalled = ((label.qoe + stall_weight * label.dry_s) * 1e8).round() as i64;
        if stairs.range(unstalled - 1..).next().is_some_and(|(_, &qoe)| qoe >= label.qoe - 1e-9) {
            continue;
        }
        while let Some((&lower, _)) =
            stairs.range(..=unstalled).next_back().filter(|(_, qoe)| **qoe <= label.qoe)
        {
            stairs.remove(&lower);
        }
        stairs.insert(unstalled, label.qoe);
        kept.push(label);
    }
}

/// The best session of a player who knows the whole trace, with a proven bound where the search could not be exact.
/// The first chunk is every policy's: the first level, on the satellite with the most capacity.
pub fn offline_best(constellation: &Constellation, settings: &SimSettings) -> Bounded {
    let mut found = search(constellation, settings);
    Scoring { video: &settings.video, habits: settings.behaviour }.score_under(
        constellation,
        1,
        &mut found.record,
    );
    found
}

fn search(constellation: &Constellation, settings: &SimSettings) -> Bounded {
    let played = settings.behaviour.most_chunks.and_then(|chunks| settings.video.first(chunks));
    let settings =
        &SimSettings { video: played.map_or(settings.video.clone(), Into::into), ..settings.clone() };
    let search = Search::new(constellation, settings);
    let (satellite, level) = (
        constellation.place(settings.start_s, [Some(Rule::Mb)]).satellites[0],
        settings.behaviour.first_level,
    );
    let level = level.min(settings.video.levels() - 1);
    let start = Label {
        time_s: settings.start_s,
        dry_s: settings.start_s,
        qoe: 0.0,
        promise: 0.0,
        parent: 0,
        satellite: satellite as u16,
        level: 0,
    };
    let on_each = (0..constellation.downlinks.len()).map(|other| search.extend(&start, 0, other, level));
    let own = search.extend(&start, 0, satellite, level);
    let first = if own.time_s < settings.start_s + settings.behaviour.give_up_s {
        own
    } else {
        on_each.fold(own, |a, b| if b.time_s < a.time_s { b } else { a })
    };
    if first.time_s.is_infinite() {
        let session =
            Session::new(settings.video.clone(), settings.behaviour, search.timing, Seat::alone(0), 0.0);
        return Bounded {
            record: session.finish(0.0, Vec::new(), Some("no satellite can ever carry chunk 1".into())),
            most_qoe: None,
        };
    }
    let most_qoe = search.priced.get(1).map_or(0.0, |priced| priced[level][0]);
    let first = Label { promise: most_qoe, ..first };
    let on_time_s = first.dry_s + search.playing_s[1];
    let endings_for = |stall_s: f64| search.endings(settings.start_s, on_time_s + stall_s + 1.0);

    let scored_chunks = (settings.video.chunks() - 1).max(1) as f64;
    let endings = endings_for(most_qoe.max(0.0) / settings.video.stall_weight());
    let found = search.run(first, f64::MIN, Crowding::KeepBest, &endings).expect("a beam search never stops");
    if found.len() < settings.video.chunks() {
        return Bounded { record: search.record(&found), most_qoe: Some(most_qoe / scored_chunks) };
    }
    let floor = best(&found).qoe;
    match search.run(
        first,
        floor,
        Crowding::Stop,
        &endings_for((most_qoe - floor) / settings.video.stall_weight()),
    ) {
        Some(proven) => {
            let is_better = proven.len() == found.len() && best(&proven).qoe >= floor;
            Bounded { record: search.record(if is_better { &proven } else { &found }), most_qoe: None }
        }
        None => {
            let start = bound::Start {
                time_s: first.time_s,
                dry_s: first.dry_s,
                satellite: first.satellite.into(),
                level,
            };
            let ceiling = bound::ceiling(constellation, settings, start, floor, most_qoe);
            Bounded { record: search.record(&found), most_qoe: Some(ceiling / scored_chunks) }
        }
    }
}
