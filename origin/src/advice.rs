//! Putting a joint policy's questions for a player that knows nothing of satellites.

use std::sync::Arc;
use std::time::Instant;

use leo_api::{Sighting, Sky};
use leo_policy::live::Playhead;
use leo_policy::predict::{PAYLOAD, harmonic_mean, since_outage};
use leo_policy::sky::Sky as _;
use leo_policy::{Observation, Peer, Policy, Progress, Sample, Video};

/// What the origin knows of a viewer at one moment.
pub(crate) struct Situation {
    pub video: Arc<Video>,
    /// One sample for each chunk before the one in question.
    pub history: Vec<Sample>,
    pub buffer_s: f64,
    /// For the live channel.
    pub playhead: Option<Playhead>,
    pub peers: Vec<Peer>,
    /// Whether it may move its terminal.
    pub steers: bool,
    pub sky: Sky,
}

pub(crate) struct Advice {
    /// The satellite to send this segment through, if not the present one.
    pub satellite: Option<usize>,
    pub throughput_mbps: f64,
    /// The level for the segment after it, since the player has chosen this one's.
    pub next_level: usize,
    pub decision_us: f64,
}

impl Situation {
    fn observation<'a>(&'a self, sky: &'a Sighting<'_>) -> Observation<'a> {
        Observation {
            video: &self.video,
            history: &self.history,
            buffer_s: self.buffer_s,
            sky,
            timing: self.sky.timing,
            peers: &self.peers,
            sessions: 1,
            steers: self.steers,
        }
    }

    /// The satellite to move to. With `progress`, the policy is shown that download; it cannot have it abandoned.
    pub fn reconsider(&self, policy: &mut dyn Policy, progress: Option<Progress>) -> Option<usize> {
        let sighting = Sighting::of(&self.sky);
        let (view, seen) = (sighting.view(), self.observation(&sighting));
        self.playhead.inspect(|playhead| policy.see_playhead(playhead));
        let decision = match progress {
            Some(progress) => policy.watch(&seen, &progress)?,
            None => policy.decide(&seen),
        };
        decision.satellite.filter(|&index| self.steers && index != view.serving && view.get(index).is_some())
    }

    /// For a segment at `level` that has been asked for and not yet sent.
    pub fn advise(mut self, policy: &mut dyn Policy, level: usize) -> Advice {
        let (started, video, chunk, timing) =
            (Instant::now(), self.video.clone(), self.history.len(), self.sky.timing);
        let target = self.reconsider(policy, None);
        let sighting = Sighting::of(&self.sky).from_satellite(target.unwrap_or(self.sky.satellite_index));
        let throughput_mbps = sighting
            .view()
            .current()
            .map_or(0.0, |satellite| PAYLOAD * satellite.share * harmonic_mean(since_outage(satellite)));
        // After the last segment, the advice is for any that the player fetches again.
        if chunk + 1 < video.chunks() {
            let request_s = timing.rtt_s + video.mbit(level, chunk) / throughput_mbps.max(1e-3);
            let download_s = request_s + target.map_or(0.0, |_| timing.blackout_s);
            self.history.push(Sample {
                level,
                download_s,
                throughput_mbps: video.mbit(level, chunk) / request_s,
            });
            self.buffer_s = (self.buffer_s - download_s).max(0.0) + video.duration_s(chunk);
        }
        if let Some(playhead) = &mut self.playhead {
            // The next segment is asked for once this one has been made, at the earliest.
            self.buffer_s = self.buffer_s.min(playhead.latency_s - timing.rtt_s / 2.0).max(0.0);
            (playhead.parts, playhead.busy_s, playhead.captured_s) =
                (0, 0.0, playhead.latency_s - self.buffer_s);
            policy.see_playhead(playhead);
        }
        self.steers = false;
        Advice {
            satellite: target,
            throughput_mbps,
            next_level: policy.decide(&self.observation(&sighting)).level.min(video.levels() - 1),
            decision_us: started.elapsed().as_secs_f64() * 1e6,
        }
    }
}
