//! One player's one viewing of one manifest, put together from its requests.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use leo_api::{ObservedSession, Remarks};
use leo_policy::estimator::{Delivery, LiveEstimator, LivePart, PlaybackEstimator, Present, Report, Sound};
use leo_policy::live::{Live, Playhead};
use leo_policy::{Sample, Video};
use leo_video::{Ladder, Media, Part, Presentation};

use crate::agents;
use crate::cmcd::Cmcd;
use crate::coverage::Coverage;

/// A segment that is fetched again after this long is a new download of it.
const RETRY_S: f64 = 60.0;
/// A player may wait this long before it tries again for a segment that broke off.
const BACKING_OFF_S: f64 = 5.0;

/// The number of the live channel's presentation, which is in no catalog.
pub(crate) const LIVE: usize = usize::MAX;

pub(crate) struct LiveShown {
    pub presentation: Presentation,
    pub live: Live,
    /// In each segment.
    pub parts: usize,
}

struct LiveViewing {
    estimator: LiveEstimator,
    parts: usize,
    /// The link when its last part of picture came.
    interruptions: Interruptions,
}

impl LiveViewing {
    fn picture(&self, part: &Part) -> Option<LivePart> {
        let (level, chunk) = (part.segment.level, part.segment.chunk);
        let picture = LivePart { segment: chunk / self.parts, part: chunk % self.parts, level };
        matches!(part.media, Media::Picture { .. }).then_some(picture)
    }
}

/// What the link has done to a terminal so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Interruptions {
    pub outage_s: f64,
    pub handoffs: usize,
}

impl Interruptions {
    /// For how long the link has carried nothing since `earlier`.
    fn dead_since_s(self, earlier: Self, blackout_s: f64) -> f64 {
        self.outage_s - earlier.outage_s + self.handoffs.saturating_sub(earlier.handoffs) as f64 * blackout_s
    }
}

/// A segment of picture that is on its way.
#[derive(Clone, Copy)]
pub(crate) struct Download {
    pub ladder: usize,
    pub chunk: usize,
    pub level: usize,
    pub asked_s: f64,
    pub bytes: u64,
}

/// Some bytes of a response have reached the player.
pub(crate) struct Arrival<'a> {
    pub path: &'a str,
    pub bytes: Range<u64>,
    pub time_s: f64,
    /// When their segment was asked for, on the origin's clock and on the lab's.
    pub asked_s: f64,
    pub lab_s: f64,
    pub satellite: &'a str,
    pub decision_us: f64,
    /// Only a part's last bytes come with these and a satellite.
    pub interruptions: Interruptions,
}

pub(crate) struct Viewing {
    pub id: u64,
    pub agent: String,
    pub sid: Option<String>,
    /// Its number in the catalog.
    pub presentation: usize,
    shown: Presentation,
    /// One for each ladder. The one with most chunks is the one that is being played.
    estimators: Vec<PlaybackEstimator>,
    /// In their place, for the live channel.
    live: Option<LiveViewing>,
    /// Segments of which only a part has come, by file and first byte.
    partial: HashMap<(String, u64), Coverage>,
    /// Responses that are under way, and since when there has been none.
    under_way: usize,
    idle: (f64, Interruptions),
    /// The last segment whose response broke off, and when.
    broken_off: Option<(Part, f64)>,
    /// The link at its last request, and until when a request may be one that the link held back.
    interruptions: Interruptions,
    held_until_s: f64,
    pub has_asked: bool,
    pub download: Option<Download>,
    /// The bitrate of the sound that it last took, and how far that reached.
    audio_kbps: u32,
    heard_to_s: f64,
}

impl Viewing {
    pub fn new(id: u64, terminal: usize, presentation: usize, shown: &Presentation, now_s: f64) -> Self {
        Self {
            id,
            agent: String::new(),
            sid: None,
            presentation,
            estimators: shown
                .ladders
                .iter()
                .map(|ladder| PlaybackEstimator::new(ladder.video.clone(), terminal, now_s))
                .collect(),
            audio_kbps: shown.audio_kbps,
            shown: shown.clone(),
            live: None,
            partial: HashMap::new(),
            under_way: 0,
            idle: (now_s, Interruptions::default()),
            broken_off: None,
            interruptions: Interruptions::default(),
            held_until_s: 0.0,
            has_asked: false,
            download: None,
            heard_to_s: 0.0,
        }
    }

    /// Of the live channel, which at `now_s` is capturing `edge_s`.
    pub fn live(id: u64, terminal: usize, shown: &LiveShown, rtt_s: f64, now_s: f64, edge_s: f64) -> Self {
        let video = shown.presentation.ladders[0].video.clone();
        let estimator = LiveEstimator::new(video, shown.live, terminal, rtt_s, now_s, edge_s);
        let live = LiveViewing { estimator, parts: shown.parts, interruptions: Interruptions::default() };
        Self { live: Some(live), ..Self::new(id, terminal, LIVE, &shown.presentation, now_s) }
    }

    /// What a policy needs to decide `chunk` of a ladder: a sample for each chunk before it, and the buffer.
    pub fn state(
        &self,
        ladder: usize,
        chunk: usize,
        now_s: f64,
    ) -> Option<(Vec<Sample>, f64, Option<Playhead>)> {
        match &self.live {
            Some(LiveViewing { estimator, .. }) => {
                let history = Some(estimator.history().to_vec()).filter(|history| !history.is_empty())?;
                Some((history, estimator.buffer_s(now_s), Some(estimator.playhead(now_s))))
            }
            None => {
                Some((self.estimators[ladder].history(chunk)?, self.estimators[ladder].buffer_s(now_s), None))
            }
        }
    }

    pub fn identify(&mut self, agent: &str, sid: Option<&String>) {
        if !self.has_asked {
            self.agent = agent.into();
            for (estimator, ladder) in self.estimators.iter_mut().zip(&self.shown.ladders) {
                estimator.set_manner(agents::model_of(agent, ladder.variants_kbps.is_some()));
            }
        }
        self.sid = self.sid.take().or(sid.cloned());
    }

    /// The ladder that is being played.
    pub fn ladder(&self) -> usize {
        (0..self.estimators.len()).rev().max_by_key(|&ladder| self.estimators[ladder].chunks()).unwrap_or(0)
    }

    pub fn estimator(&self, ladder: usize) -> &PlaybackEstimator {
        &self.estimators[ladder]
    }

    pub fn video(&self, ladder: usize) -> Arc<Video> {
        self.shown.ladders[ladder].video.clone()
    }

    /// What a player must be allowed, sound included, to take `level`.
    pub fn total_kbps(&self, ladder: usize, level: usize) -> u32 {
        let Ladder { video, variants_kbps } = &self.shown.ladders[ladder];
        variants_kbps
            .as_ref()
            .map_or(video.bitrates_kbps()[level].saturating_add(self.audio_kbps), |listed| listed[level])
    }

    pub fn is_empty(&self) -> bool {
        self.estimators.iter().all(|estimator| estimator.chunks() == 0)
            && self.live.as_ref().is_none_or(|live| live.estimator.history().is_empty())
    }

    pub fn is_finished(&self) -> bool {
        let ladder = self.ladder();
        self.estimators[ladder].chunks() == self.shown.ladders[ladder].video.chunks()
    }

    pub fn idle_for_s(&self, now_s: f64) -> f64 {
        if self.under_way > 0 { 0.0 } else { now_s - self.idle.0 }
    }

    pub fn has(&self, part: &Part) -> bool {
        matches!(part.media, Media::Picture { ladder } if self.estimators[ladder].has(part.segment.chunk, part.segment.level))
    }

    /// Those of `parts` that are of its manifest. Of periods that share a segment, it means the next to be played.
    pub fn own(&self, parts: &[Part]) -> Vec<Part> {
        let is_next = |part: &&Part| match part.media {
            Media::Picture { ladder } => part.segment.chunk >= self.estimators[ladder].next_chunk(),
            Media::Sound { to_s, .. } => to_s > self.heard_to_s,
        };
        let own: Vec<Part> =
            parts.iter().filter(|part| part.presentation == self.presentation).cloned().collect();
        let alike = own.chunk_by(|a, b| a.segment.range == b.segment.range);
        alike.map(|alike| alike.iter().find(is_next).unwrap_or(&alike[alike.len() - 1]).clone()).collect()
    }

    /// Notes a request that left the player at `time_s`, which is `lab_s` on the lab's clock.
    /// `first` is the segment that it starts with, if any.
    pub fn began(
        &mut self,
        (time_s, lab_s): (f64, f64),
        first: Option<&Part>,
        cmcd: Option<&Cmcd>,
        (interruptions, blackout_s): (Interruptions, f64),
    ) {
        let was_starved = cmcd.is_some_and(|cmcd| cmcd.was_starved);
        if let Some(live) = &mut self.live {
            if let Some(picture) = first.and_then(|part| live.picture(part)) {
                let is_fresh = interruptions.dead_since_s(live.interruptions, blackout_s) == 0.0;
                live.estimator.asked(picture, time_s, lab_s);
                if let Some(&Cmcd { buffer_s, speed, .. }) = cmcd {
                    live.estimator.reported(
                        picture,
                        Report { time_s, buffer_s, was_starved, speed },
                        is_fresh,
                    );
                }
                let chunk = live.estimator.history().len();
                self.download =
                    Some(Download { ladder: 0, chunk, level: picture.level, asked_s: time_s, bytes: 0 });
            }
            self.under_way += 1;
            self.has_asked |= first.is_some();
            return;
        }
        let (idle_s, earlier) = self.idle;
        // TCP doubles its wait at each try, from 1 s for a SYN, so a request may come as long again after the link is back.
        let dead_s = interruptions.dead_since_s(earlier, blackout_s);
        let silent_to_s = time_s - if dead_s > 0.0 { 2.0 * dead_s + 1.0 } else { 0.0 };
        let dead_s =
            interruptions.dead_since_s(std::mem::replace(&mut self.interruptions, interruptions), blackout_s);
        if dead_s > 0.0 && self.has_asked {
            self.distrust_until(time_s + dead_s);
        }
        let is_fresh = self.held_for_s(time_s) == 0.0;
        let is_picture = first.is_some_and(|part| matches!(part.media, Media::Picture { .. }));
        // A browser's next try may begin with a preflight, which has no segment.
        let was_backing_off = self.broken_off.as_ref().is_some_and(|(part, broke_s)| {
            time_s - broke_s < BACKING_OFF_S && first.is_none_or(|first| first == part)
        });
        for estimator in &mut self.estimators {
            if self.under_way == 0 && !was_starved && !was_backing_off && silent_to_s > idle_s {
                estimator.was_silent(idle_s, silent_to_s);
            }
            if let Some(cmcd) = cmcd {
                let buffer_s = cmcd.buffer_s.filter(|_| is_picture && is_fresh);
                estimator.reported(Report { time_s, buffer_s, was_starved, speed: cmcd.speed });
            }
        }
        self.under_way += 1;
        self.has_asked |= first.is_some();
    }

    pub fn distrust_until(&mut self, time_s: f64) {
        self.held_until_s = self.held_until_s.max(time_s);
    }

    /// For how long a request at `time_s` may have been held back. Its buffer has drained by as much since.
    pub fn held_for_s(&self, time_s: f64) -> f64 {
        (self.held_until_s - time_s).max(0.0)
    }

    /// The response has reached the start of `part`.
    pub fn reached(&mut self, part: &Part, time_s: f64) {
        let (chunk, level) = (part.segment.chunk, part.segment.level);
        match part.media {
            Media::Picture { .. } if self.live.is_some() => {}
            Media::Picture { ladder } => {
                self.estimators[ladder].asked(chunk, level);
                self.download = Some(Download { ladder, chunk, level, asked_s: time_s, bytes: 0 });
            }
            Media::Sound { kbps, .. } => self.audio_kbps = kbps,
        }
    }

    fn download_of(&mut self, part: &Part) -> Option<&mut Option<Download>> {
        let is_it = |download: &Download| {
            part.media == Media::Picture { ladder: download.ladder }
                && (download.chunk, download.level) == (part.segment.chunk, part.segment.level)
        };
        self.download.as_ref().is_some_and(is_it).then_some(&mut self.download)
    }

    pub fn received(&mut self, part: &Part, arrival: &Arrival<'_>) {
        let Some(live) = &mut self.live else { return self.received_on_demand(part, arrival) };
        let (range, picture) = (&part.segment.range, live.picture(part));
        if let Some(download) = self.download.as_mut().filter(|_| picture.is_some()) {
            download.bytes = arrival.bytes.end - arrival.bytes.start;
        }
        match (picture, part.media) {
            _ if arrival.bytes.end < range.end => {}
            (Some(picture), _) => {
                let Arrival { time_s, satellite, decision_us, .. } = *arrival;
                live.estimator.received(picture, range.end - range.start, time_s, satellite, decision_us);
                live.interruptions = arrival.interruptions;
                self.download.take_if(|download| download.chunk < live.estimator.history().len());
            }
            (None, Media::Sound { to_s, .. }) => live.estimator.heard(to_s, arrival.time_s),
            (None, Media::Picture { .. }) => {}
        }
    }

    fn received_on_demand(&mut self, part: &Part, arrival: &Arrival<'_>) {
        let (key, whole) = ((arrival.path.to_owned(), part.segment.range.start), &part.segment.range);
        let is_fresh =
            |known: &Coverage| arrival.bytes.start > whole.start || arrival.asked_s - known.asked_s < RETRY_S;
        let known = self.partial.remove(&key).filter(is_fresh);
        let mut coverage =
            known.unwrap_or_else(|| Coverage::new(whole.clone(), arrival.asked_s, arrival.lab_s));
        coverage.add(&arrival.bytes, arrival.time_s);
        if let Some(Some(download)) = self.download_of(part) {
            download.bytes = arrival.bytes.end.saturating_sub(arrival.bytes.start.max(whole.start));
        }
        if let (Media::Picture { ladder }, 0) = (part.media, part.segment.chunk) {
            self.estimators[ladder].opened(part.segment.level, arrival.time_s, coverage.leading_share());
        }
        if !coverage.is_whole() {
            self.partial.insert(key, coverage);
            return;
        }
        self.land(part);
        match part.media {
            Media::Sound { from_s, to_s, .. } => {
                self.heard_to_s = self.heard_to_s.max(to_s);
                let sound = Sound { from_s, to_s, arrived_s: arrival.time_s };
                self.estimators.iter_mut().for_each(|estimator| estimator.heard(sound));
            }
            Media::Picture { ladder } => {
                let delivery = Delivery {
                    chunk: part.segment.chunk,
                    level: part.segment.level,
                    asked_s: coverage.asked_s,
                    arrived_s: arrival.time_s,
                    start_s: coverage.lab_s,
                    satellite: arrival.satellite.into(),
                    decision_us: arrival.decision_us,
                };
                self.estimators[ladder].delivered_gradually(delivery, coverage.progress);
            }
        }
    }

    fn land(&mut self, part: &Part) {
        if let Some(download) = self.download_of(part) {
            *download = None;
        }
    }

    /// A response is over, perhaps in the middle of `last`.
    pub fn ended(&mut self, time_s: f64, last: Option<&Part>, interruptions: Interruptions) {
        if let Some(part) = last {
            self.land(part);
            self.broken_off = Some((part.clone(), time_s));
        }
        self.under_way -= 1;
        self.idle = (time_s, interruptions);
    }

    /// `None` before its first chunk.
    pub fn observed(&self, now_s: f64, hears_audio: bool) -> Option<ObservedSession> {
        let (ladder, is_fetching) = (self.ladder(), self.under_way > 0);
        let (result, unknown, frozen_s, video_chunks) = match &self.live {
            Some(live) => {
                let (result, doubts) = live.estimator.assess(is_fetching.then_some(now_s))?;
                (result, doubts, 0.0, live.estimator.history().len())
            }
            None => {
                let assessed = self.estimators[ladder].assess(Present { now_s, is_fetching, hears_audio })?;
                (
                    assessed.record.into(),
                    assessed.doubts,
                    assessed.frozen_s,
                    self.shown.ladders[ladder].video.chunks(),
                )
            }
        };
        let (manifest, agent, sid) =
            (format!("/{}", self.shown.path.display()), self.agent.clone(), self.sid.clone());
        Some(ObservedSession::new(result, Remarks { manifest, video_chunks, agent, sid, frozen_s, unknown }))
    }
}
