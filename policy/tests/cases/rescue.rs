//! `joint-rescue`, between chunks and during one.

use leo_policy::sky::SatelliteView;
use leo_policy::{Decision, Progress};

use crate::{Viewer, go, policy, setting_in, sky, stay, steady};

fn decides(buffer_s: f64, satellites: impl Into<Vec<SatelliteView>>) -> Decision {
    Viewer::new(20, buffer_s, sky(satellites)).decides("joint-rescue")
}

/// What it does with a chunk at the top level that has had `received_bytes` in `request_s`.
fn watches(viewer: &Viewer, request_s: f64, received_bytes: u64) -> Option<Decision> {
    let progress = Progress { level: 2, received_bytes, request_bytes: received_bytes, request_s };
    policy("joint-rescue").watch(&viewer.seen(), &progress)
}

#[test]
fn it_takes_the_level_that_the_link_can_keep_up() {
    assert_eq!([1.1, 2.3, 9.0].map(|mbps| decides(3.0, [steady(0, mbps)])), [stay(0), stay(1), stay(2)]);
}

#[test]
fn it_spends_its_buffer_only_when_the_video_ends_before_that_does() {
    // At 2.3 Mbit/s a chunk at the top level costs 1.6 s of buffer, so 9 s pay for three of them.
    let mut viewer = Viewer::new(3, 9.0, sky([steady(0, 2.3)]));
    viewer.history.iter_mut().for_each(|sample| sample.level = 1);
    assert_eq!(viewer.decides("joint-rescue"), stay(2));
    viewer.video = crate::video(46);
    assert_eq!(viewer.decides("joint-rescue"), stay(1));
}

#[test]
fn a_handoff_must_gain_more_on_a_crowded_satellite() {
    let moves = |other| decides(3.0, [steady(0, 3.0), other]).satellite.is_some();
    assert!(!moves(steady(1, 3.05)) && moves(steady(1, 3.6)));
    // Its quarter of this one is the same 3.6 Mbit/s.
    assert!(!moves(SatelliteView { share: 0.25, ..steady(1, 14.4) }));
}

#[test]
fn it_leaves_a_setting_satellite_for_a_slower_one_and_never_joins_a_setting_one() {
    assert_eq!(decides(3.0, [setting_in(1.5, steady(0, 9.0)), steady(1, 3.0)]).satellite, Some(1));
    assert_eq!(decides(3.0, [steady(0, 3.0), setting_in(1.5, steady(1, 90.0))]).satellite, None);
}

#[test]
fn a_download_that_is_going_well_is_left_alone() {
    // A tenth is left, which is 0.2 s here, and a new connection elsewhere costs 0.5 s.
    let viewer = Viewer::new(20, 6.0, sky([steady(0, 4.0), steady(1, 40.0)]));
    assert_eq!(watches(&viewer, 1.9, 900_000), None);
}

#[test]
fn a_download_that_an_outage_catches_goes_on_elsewhere_at_the_same_level() {
    let mut failed = steady(0, 4.0);
    failed.past_mbps[9] = 0.0;
    let viewer = Viewer::new(20, 6.0, sky([failed, steady(1, 5.0)]));
    assert_eq!(watches(&viewer, 1.9, 500_000), Some(go(1, 2)));
    // Three round trips are too few to judge a request by.
    assert_eq!(watches(&viewer, 0.29, 0), None);
    assert_eq!(watches(&Viewer { steers: false, ..viewer }, 1.9, 500_000), None);
}

#[test]
fn with_nowhere_to_go_it_drops_a_chunk_only_if_a_lower_one_would_come_sooner() {
    // At 0.5 Mbit/s the lowest level takes 4 s, and the rest of this chunk 14.4 s or 1.6 s.
    let viewer = Viewer::new(20, 2.0, sky([steady(0, 0.5)]));
    assert_eq!([100_000, 900_000].map(|bytes| watches(&viewer, 1.9, bytes)), [Some(stay(0)), None]);
}

#[test]
fn it_opens_a_new_connection_when_the_link_is_back_and_nothing_comes() {
    let (viewer, mut rescue) = (Viewer::new(20, 9.0, sky([steady(0, 5.0)])), policy("joint-rescue"));
    let answers = [1.5, 1.75, 2.0, 2.25].map(|request_s| {
        rescue.watch(
            &viewer.seen(),
            &Progress { level: 2, received_bytes: 500_000, request_bytes: 500_000, request_s },
        )
    });
    assert_eq!(answers, [None, None, None, Some(stay(2))]);
}

#[test]
fn it_goes_by_the_downloads_own_pace_when_the_sky_still_looks_good() {
    // 2 Mbit are left, which is 1 s on the other satellite. This one counts as half its 3 Mbit/s and 1.5 times
    // the pace: about 0.75 s at a pace of 0.8 Mbit/s, and 1.3 s at 0.02.
    let viewer = Viewer::new(20, 9.0, sky([steady(0, 3.0), steady(1, 4.0)]));
    let at_pace = |mbps: f64| {
        let mut rescue = policy("joint-rescue");
        [4.0, 4.25, 4.5, 4.75].map(|request_s: f64| {
            let bytes = (750_000.0 - (4.75 - request_s) * mbps * 125_000.0) as u64;
            rescue.watch(
                &viewer.seen(),
                &Progress { level: 2, received_bytes: bytes, request_bytes: bytes, request_s },
            )
        })
    };
    assert_eq!(at_pace(0.8), [None; 4]);
    assert_eq!(at_pace(0.02), [None, None, None, Some(go(1, 2))]);
}
