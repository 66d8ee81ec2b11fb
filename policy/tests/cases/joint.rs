//! The joint MPC policies, and prioritized sharing.

use leo_policy::sharing::prioritized_weights;
use leo_policy::sky::SatelliteView;
use leo_policy::{Peer, Peers};

use crate::{TIMING, Viewer, go, policy, setting_in, sky, stay, steady, video};

const JOINT: [&str; 3] = ["joint-mpc", "joint-mpc-exhaustive", "joint-mpc-central"];

#[test]
fn a_handoff_must_save_more_than_its_blackout() {
    // With 2 s of buffer, the last chunk takes 2.1 s where it is. Elsewhere it takes 0.3 s + 8 Mbit, which is
    // less above 8 / 1.8 = 4.44 Mbit/s.
    for name in JOINT {
        let decides =
            |other_mbps| Viewer::new(1, 2.0, sky([steady(0, 4.0), steady(7, other_mbps)])).decides(name);
        assert_eq!([decides(4.4), decides(4.5)], [stay(2), go(7, 2)], "{name}");
    }
}

#[test]
fn a_faster_satellite_is_no_use_when_nothing_would_stall() {
    for name in JOINT {
        assert_eq!(
            Viewer::new(5, 20.0, sky([steady(0, 4.0), steady(1, 40.0)])).decides(name),
            stay(2),
            "{name}"
        );
    }
}

#[test]
fn a_satellite_that_is_setting_or_has_set_is_left_for_the_fastest() {
    for name in JOINT {
        let others = [steady(1, 2.0), steady(2, 5.0), setting_in(1.0, steady(3, 50.0))];
        for own in [vec![setting_in(1.0, steady(0, 50.0))], Vec::new()] {
            assert_eq!(
                Viewer::new(5, 2.0, sky([own, others.to_vec()].concat())).decides(name),
                go(2, 2),
                "{name}"
            );
        }
    }
}

#[test]
fn a_session_that_does_not_steer_makes_do_with_its_part() {
    // Its half is 1.2 Mbit/s, at which only the lowest level comes within its 2 s of buffer.
    let viewer =
        Viewer { steers: false, sessions: 2, ..Viewer::new(1, 2.0, sky([steady(0, 2.4), steady(1, 40.0)])) };
    for name in JOINT {
        assert_eq!(viewer.decides(name), stay(0), "{name}");
    }
}

/// A viewer on terminal 1 that has its last chunk to fetch.
fn peer_on(satellite: usize, buffer_s: f64) -> Peer {
    Peer { terminal: 1, satellite, chunk: 6, level: 2, buffer_s, throughput_mbps: 4.0 }
}

fn shared(satellite: SatelliteView) -> SatelliteView {
    SatelliteView { share: 0.5, ..satellite }
}

#[test]
fn central_mpc_moves_for_anothers_sake() {
    // Each has 4 Mbit/s. This viewer has buffer to spare anywhere, and the other stalls unless it has all 8.
    let viewer = Viewer {
        peers: vec![peer_on(0, 1.2)],
        ..Viewer::new(1, 20.0, sky([shared(steady(0, 8.0)), steady(1, 3.0)]))
    };
    assert_eq!([viewer.decides("joint-mpc"), viewer.decides("joint-mpc-central")], [stay(2), go(1, 2)]);
    assert_eq!(
        [policy("joint-mpc").peers(), policy("joint-mpc-central").peers()],
        [Peers::Unseen, Peers::FromNetwork]
    );
}

#[test]
fn central_mpc_stays_for_anothers_sake() {
    // Moving would save this viewer 0.3 s of stall, and cost the other 0.8 s.
    let viewer = Viewer {
        peers: vec![peer_on(1, 0.9)],
        ..Viewer::new(1, 1.8, sky([steady(0, 4.0), shared(steady(1, 12.0))]))
    };
    assert_eq!([viewer.decides("joint-mpc"), viewer.decides("joint-mpc-central")], [go(1, 2), stay(2)]);
}

#[test]
fn central_mpc_leaves_out_a_viewer_that_has_finished() {
    let finished = Peer { chunk: 7, ..peer_on(0, 0.0) };
    let viewer =
        Viewer { peers: vec![finished], ..Viewer::new(1, 20.0, sky([steady(0, 8.0), steady(1, 3.0)])) };
    assert_eq!(viewer.decides("joint-mpc-central"), stay(2));
}

#[test]
fn prioritized_shares_go_where_they_prevent_a_stall() {
    let weights = |buffers_s: [f64; 2], satellites: [usize; 2]| {
        let peers =
            [0, 1].map(|terminal| Peer { terminal, ..peer_on(satellites[terminal], buffers_s[terminal]) });
        prioritized_weights(&video(7), TIMING, &sky([steady(0, 8.0), steady(1, 8.0)]), &peers, 3)
    };
    // Planned buffers are 30% of these. 8 Mbit come within 1.5 s at 6 of the 8 Mbit/s, and within 18 s at 2.
    assert_eq!(weights([5.0, 60.0], [0, 0]), [1.5, 0.5, 1.0]);
    assert_eq!(weights([60.0, 60.0], [0, 0]), [1.0; 3]);
    assert_eq!(weights([5.0, 60.0], [0, 1]), [1.0; 3]);
}
