//! Someone else's live player as its server sees it.
//!
//! Requests do not tell how far behind the edge it plays, but the buffer that it reports by CMCD does. Between two
//! reports it is played on at its last speed, and it stalls when it runs out of what has come.

use std::collections::VecDeque;
use std::sync::Arc;

use super::{Doubt, DoubtKind, Report};
use crate::live::{Live, LivePlayback, LiveViewer, LiveWeights, Playhead, SpeedControl};
use crate::results::{ChunkRecord, SessionRecord, SessionResult};
use crate::unfinished::Scoring;
use crate::{Behaviour, Sample, Video};

/// A playhead that has moved this much between two reports has started.
const MOVED_S: f64 = 0.25;
/// One that is further from where it was expected has jumped, or has stood still.
const NOTABLE_S: f64 = 1.5;
/// Sound that came less than this before its picture cannot have played over a frozen one for long.
const TOGETHER_S: f64 = 0.5;

/// A part of a segment of picture. Segments are numbered from the channel's start.
#[derive(Clone, Copy)]
pub struct LivePart {
    pub segment: usize,
    pub part: usize,
    pub level: usize,
}

/// The segment that is on its way.
#[derive(Clone, Copy)]
struct Fetch {
    asked_s: f64,
    lab_s: f64,
    bytes: u64,
}

pub struct LiveEstimator {
    /// Its ladder, with room for as many chunks as are kept.
    video: Arc<Video>,
    viewer: LiveViewer,
    record: SessionRecord,
    history: Vec<Sample>,
    fetch: Option<Fetch>,
    began_s: f64,
    started_s: Option<f64>,
    /// The media time up to which the picture has come, and the stall up to then.
    picture_s: f64,
    stalled_s: f64,
    /// When each of the last parts of sound came, and the media time up to which it had then.
    sounds_s: VecDeque<(f64, f64)>,
    /// For how long it has had sound to play, and no picture.
    sound_alone_s: f64,
    uses_cmcd: bool,
    /// How many of its reports have told where it plays.
    corrections: usize,
    /// The playhead at its last report, and the stall up to then.
    reported: Option<(f64, f64)>,
    /// How long it has stood still with something to play.
    unexplained_s: f64,
}

impl LiveEstimator {
    /// At `now_s` the encoder is capturing `edge_s`.
    pub fn new(video: Arc<Video>, live: Live, terminal: usize, rtt_s: f64, now_s: f64, edge_s: f64) -> Self {
        Self {
            viewer: LiveViewer::new(live, video.duration_s(0), rtt_s, LivePlayback::new(live, now_s, edge_s)),
            video,
            record: SessionRecord { user: terminal, estimated: true, ..SessionRecord::default() },
            history: Vec::new(),
            fetch: None,
            began_s: now_s,
            started_s: None,
            picture_s: 0.0,
            stalled_s: 0.0,
            sounds_s: VecDeque::new(),
            sound_alone_s: 0.0,
            uses_cmcd: false,
            corrections: 0,
            reported: None,
            unexplained_s: 0.0,
        }
    }

    pub fn history(&self) -> &[Sample] {
        &self.history
    }

    pub fn buffer_s(&self, now_s: f64) -> f64 {
        self.viewer.playback.state(now_s).0
    }

    pub fn playhead(&self, now_s: f64) -> Playhead {
        self.viewer.playhead(now_s)
    }

    fn is_full(&self) -> bool {
        self.history.len() + 1 >= self.video.chunks()
    }

    /// Until it has started, it is taken to wait at the target.
    fn update(&mut self, time_s: f64) {
        let playable_s = self.sounds_s.back().map_or(self.picture_s, |sound| sound.1.min(self.picture_s));
        let playback = &mut self.viewer.playback;
        if self.started_s.is_none() {
            let wanted_s = playback.edge_s(time_s) - self.viewer.live.target_s;
            playback.place(time_s, wanted_s);
            self.started_s = (!self.uses_cmcd && playable_s > wanted_s).then_some(time_s);
        }
        if self.started_s.is_some() {
            playback.append(time_s, playable_s);
        }
    }

    /// It has asked for picture from `first` on. `lab_s` is the same moment on the lab's clock.
    pub fn asked(&mut self, first: LivePart, time_s: f64, lab_s: f64) {
        if first.segment > self.viewer.chunk() {
            self.viewer.turn_to(first.segment);
            self.fetch = Some(Fetch { asked_s: time_s, lab_s, bytes: 0 });
        }
        self.viewer.expect_more(time_s);
    }

    /// What it said with that request. `is_fresh` is false if the link may have held the request back.
    pub fn reported(&mut self, first: LivePart, report: Report, is_fresh: bool) {
        self.uses_cmcd = true;
        if !is_fresh || self.is_full() {
            return;
        }
        // Within a segment, or while another is on its way, a player has not yet counted all that has come.
        let asked_from_s = first.segment as f64 * self.viewer.chunk_s;
        let is_settled = first.part == 0 && self.picture_s > asked_from_s - 1e-6;
        if let Some(buffer_s) = report.buffer_s.filter(|&buffer_s| is_settled && buffer_s > 0.0) {
            self.corrections += 1;
            self.correct(report.time_s, asked_from_s - buffer_s);
        }
        self.viewer.playback.set_control(report.time_s, SpeedControl::fixed(report.speed.unwrap_or(1.0)));
    }

    fn correct(&mut self, time_s: f64, position_s: f64) {
        let playback = &mut self.viewer.playback;
        playback.advance(time_s);
        let before = self.reported.replace((position_s, playback.stall_s()));
        let Some((earlier_s, earlier_stall_s)) = before else { return };
        if self.started_s.is_none() {
            if position_s - earlier_s > MOVED_S {
                self.started_s = Some((time_s - (position_s - earlier_s)).max(self.began_s));
                playback.place(time_s, position_s);
                self.update(time_s);
            }
            return;
        }
        let ahead_s = playback.state(time_s).1 - (playback.edge_s(time_s) - position_s);
        if playback.stall_s() > earlier_stall_s {
            // It took this much longer to go on than its next part took to come.
            playback.charge_stall((-ahead_s).max(0.0));
            self.reported = Some((position_s, playback.stall_s()));
        } else if ahead_s < -NOTABLE_S {
            self.unexplained_s -= ahead_s;
        }
        if ahead_s > NOTABLE_S {
            playback.jump(time_s, position_s)
        } else {
            playback.place(time_s, position_s)
        }
    }

    /// A part of picture has come, with `bytes`.
    pub fn received(&mut self, part: LivePart, bytes: u64, time_s: f64, satellite: &str, decision_us: f64) {
        let LiveViewer { live, chunk_s, .. } = self.viewer;
        if self.is_full() {
            return;
        }
        let end_s = live.media_s(chunk_s, part.segment, part.part + 1);
        let earlier = self.sounds_s.iter().rfind(|sound| sound.0 < time_s - TOGETHER_S);
        let lead_s = earlier.map_or(0.0, |sound| (sound.1 - self.picture_s).max(0.0));
        self.picture_s = self.picture_s.max(end_s);
        self.update(time_s);
        let stall_s = self.viewer.playback.stall_s();
        self.sound_alone_s += lead_s.min(stall_s - std::mem::replace(&mut self.stalled_s, stall_s));
        let Some(fetch) = self.fetch.as_mut().filter(|_| part.segment == self.viewer.chunk()) else { return };
        fetch.bytes += bytes;
        self.viewer.received(time_s, part.part + 1);
        if part.part + 1 < live.parts(chunk_s) {
            return;
        }
        let Fetch { asked_s, lab_s, bytes } = *fetch;
        let download_s = (time_s - asked_s).max(1e-6);
        self.fetch = None;
        self.history.push(Sample {
            level: part.level,
            download_s,
            throughput_mbps: self.viewer.throughput_mbps(bytes),
        });
        self.record.chunks.push(ChunkRecord {
            satellite: satellite.into(),
            bitrate_kbps: self.video.bitrates_kbps()[part.level],
            bytes,
            download_s,
            stall_s: self.viewer.playback.close_chunk(time_s),
            buffer_s: self.buffer_s(time_s),
            decision_us,
            start_s: lab_s,
            retries: 0,
        });
    }

    /// Sound up to the media time `to_s` has come.
    pub fn heard(&mut self, to_s: f64, time_s: f64) {
        if !self.is_full() {
            self.sounds_s.push_back((time_s, self.sounds_s.back().map_or(to_s, |last| last.1.max(to_s))));
            while self.sounds_s.get(1).is_some_and(|next| next.0 < time_s - TOGETHER_S) {
                self.sounds_s.pop_front();
            }
            self.update(time_s);
        }
    }

    fn doubts(&self, is_stalled: bool) -> Vec<Doubt> {
        let unreported = "the player did not report its buffer with most segments, so its latency and its stalls are \
            a guess; turn on its CMCD";
        let paused = format!(
            "by its own reports the player stood still for {:.1} s with no stall",
            self.unexplained_s
        );
        let frozen = format!(
            "the player had sound and no picture for {:.1} s that count as stall, and may have played on",
            self.sound_alone_s
        );
        let all = [
            (self.sound_alone_s > NOTABLE_S, DoubtKind::FrozenPicture, frozen),
            (
                2 * self.corrections < self.history.len() || self.started_s.is_none(),
                DoubtKind::Latency,
                unreported.into(),
            ),
            (self.unexplained_s > 0.0, DoubtKind::Pause, paused),
            (
                is_stalled,
                DoubtKind::UnendedStall,
                "the player is waiting for a part that is on its way".into(),
            ),
            (
                self.is_full(),
                DoubtKind::TooManyRequests,
                format!("only its first {} segments are kept", self.history.len()),
            ),
        ];
        all.into_iter().filter(|doubt| doubt.0).map(|(_, kind, message)| Doubt { kind, message }).collect()
    }

    /// The session up to its last part, or up to `fetching_until_s`; `None` before its first chunk.
    pub fn assess(&self, fetching_until_s: Option<f64>) -> Option<(SessionResult, Vec<Doubt>)> {
        self.history.first()?;
        let mut playback = self.viewer.playback.clone();
        let until_s = fetching_until_s.filter(|_| !self.is_full() && self.started_s.is_some());
        until_s.inspect(|&now_s| playback.advance(now_s));
        let mut record = SessionRecord {
            startup_s: self.started_s.map_or(0.0, |started_s| started_s - self.began_s),
            stall_s: playback.stall_s(),
            ..self.record.clone()
        };
        Scoring { video: &self.video, habits: Behaviour::PAPER }.score(&mut record);
        let live = playback.record(LiveWeights::of(self.video.bitrates_kbps()));
        let is_stalled = until_s.is_some_and(|now_s| playback.state(now_s).0 == 0.0);
        Some((SessionResult::charged(record, Some(live)), self.doubts(is_stalled)))
    }
}
