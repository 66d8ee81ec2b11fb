//! Running a joint policy for a player that knows nothing of satellites.

use std::time::Instant;

use leo_api::Sky;
use leo_policy::predict::{PAYLOAD, harmonic_mean, since_outage};
use leo_policy::{Observation, Peer, Policy, Sample, Video};

/// A segment that has been asked for and not yet sent.
pub(super) struct Asked<'a> {
    pub video: &'a Video,
    /// One sample for each chunk before it.
    pub history: Vec<Sample>,
    pub level: usize,
    pub buffer_s: f64,
    pub peers: &'a [Peer],
}

#[derive(Default)]
pub(super) struct Advice {
    /// The satellite to send this segment through, if not the present one.
    pub satellite: Option<usize>,
    pub throughput_mbps: f64,
    /// The level for the segment after it, since the player has chosen this one's.
    pub next_level: usize,
    pub decision_us: f64,
}

pub(super) fn advise(policy: &mut dyn Policy, asked: Asked<'_>, sky: &Sky) -> Advice {
    let (Asked { video, mut history, level, buffer_s, peers }, started) = (asked, Instant::now());
    let mut decide = |history: &[Sample], buffer_s, view: &leo_policy::sky::SkyView, steers| {
        policy.decide(&Observation {
            video,
            history,
            buffer_s,
            sky: view,
            timing: sky.timing,
            peers,
            sessions: 1,
            steers,
        })
    };
    let (mut view, chunk) = (sky.view(), history.len());
    let now = decide(&history, buffer_s, &view, true);
    let target = now.satellite.filter(|&index| index != view.serving);
    view.serving = target.unwrap_or(view.serving);
    let throughput_mbps = view
        .current()
        .map_or(0.0, |satellite| PAYLOAD * satellite.share * harmonic_mean(since_outage(satellite)));
    let mut next_level = now.level;
    if chunk + 1 < video.chunks() {
        let request_s = sky.timing.rtt_s + video.mbit(level, chunk) / throughput_mbps.max(1e-3);
        let download_s = request_s + target.map_or(0.0, |_| sky.timing.blackout_s);
        history.push(Sample { level, download_s, throughput_mbps: video.mbit(level, chunk) / request_s });
        next_level =
            decide(&history, (buffer_s - download_s).max(0.0) + video.duration_s(chunk), &view, false).level;
    }
    Advice {
        satellite: target.filter(|&index| view.get(index).is_some()),
        throughput_mbps,
        next_level: next_level.min(video.levels() - 1),
        decision_us: started.elapsed().as_secs_f64() * 1e6,
    }
}
