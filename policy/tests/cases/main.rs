//! Small cases for each rule and policy, with their answers worked out beside them.

mod bitrates;
mod estimator;
mod joint;
mod live;
mod playback;
mod rescue;
mod rules;
mod sharing;
mod sky;
mod unfinished;
mod video;

use leo_policy::sky::{SatelliteView, SkyView};
use leo_policy::{Decision, Observation, Peer, Policy, PolicyName, Sample, Timing, Video};

const TIMING: Timing = Timing { rtt_s: 0.1, blackout_s: 0.2 };

#[track_caller]
fn assert_close(got: f64, expected: f64) {
    assert!((got - expected).abs() < 1e-6, "{got} for {expected}");
}

/// Chunks of 2 s at 1, 2 and 4 Mbit/s, which are 2, 4 and 8 Mbit.
fn video(chunks: usize) -> Video {
    let sizes = [250_000, 500_000, 1_000_000].map(|bytes| vec![bytes; chunks]);
    Video::new(vec![1000, 2000, 4000], vec![2.0; chunks], sizes.into()).unwrap()
}

/// It never sets, nobody else is on it, and it has carried `video_mbps` of video for ten seconds.
fn steady(index: usize, video_mbps: f64) -> SatelliteView {
    SatelliteView { index, past_mbps: vec![video_mbps / 0.95; 10], share: 1.0, ..SatelliteView::default() }
}

fn setting_in(seconds: f64, satellite: SatelliteView) -> SatelliteView {
    SatelliteView { remaining_s: Some(seconds), ..satellite }
}

/// The terminal is on satellite 0.
fn sky(satellites: impl Into<Vec<SatelliteView>>) -> SkyView {
    SkyView { time_s: 100.0, serving: 0, satellites: satellites.into() }
}

fn policy(name: &str) -> Box<dyn Policy> {
    name.parse::<PolicyName>().unwrap().build(None).unwrap()
}

/// A viewer that is about to decide.
#[derive(Clone)]
struct Viewer {
    video: Video,
    history: Vec<Sample>,
    buffer_s: f64,
    sky: SkyView,
    peers: Vec<Peer>,
    sessions: usize,
    steers: bool,
}

impl Viewer {
    /// It has had six chunks at the top level and at 4 Mbit/s, and has so many `left`.
    fn new(left: usize, buffer_s: f64, sky: SkyView) -> Self {
        let history = vec![Sample { level: 2, download_s: 2.0, throughput_mbps: 4.0 }; 6];
        Self { video: video(6 + left), history, buffer_s, sky, peers: Vec::new(), sessions: 1, steers: true }
    }

    fn seen(&self) -> Observation<'_> {
        Observation {
            video: &self.video,
            history: &self.history,
            buffer_s: self.buffer_s,
            sky: &self.sky,
            timing: TIMING,
            peers: &self.peers,
            sessions: self.sessions,
            steers: self.steers,
        }
    }

    fn decides(&self, name: &str) -> Decision {
        policy(name).decide(&self.seen())
    }
}

fn stay(level: usize) -> Decision {
    Decision { level, satellite: None }
}

fn go(satellite: usize, level: usize) -> Decision {
    Decision { level, satellite: Some(satellite) }
}

#[test]
fn every_name_reads_back_and_keeps_its_rule() {
    for name in PolicyName::all() {
        assert_eq!(format!(" {} ", name.to_string().to_uppercase()).parse(), Ok(name));
    }
    let rules = ["mpc-mvt", "bb-mrss", "bola-mb", "joint-mpc"].map(|name| policy(name).rule().to_string());
    assert_eq!(rules, ["mvt", "mrss", "mb", "mb"]);
    let learned: Vec<String> =
        PolicyName::all().filter(|name| name.learned().is_some()).map(|name| name.to_string()).collect();
    assert_eq!(
        learned,
        [
            "pensieve-mb",
            "pensieve-mvt",
            "pensieve-mrss",
            "pensieve-share",
            "joint-rl-l",
            "joint-rl-g",
            "joint-rl-l-plus"
        ]
    );
}
