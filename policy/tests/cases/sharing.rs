//! What a policy knows of those who share its terminal or its satellite.

use leo_policy::constellation::Constellation;
use leo_policy::dish::MeasurementError;
use leo_policy::mpc::Problem;
use leo_policy::sky::{Sky, SkyView};
use leo_policy::{Observation, Peer, Rule};
use leo_traces::Trace;

use crate::{Viewer, assert_close, go, policy, sky, stay, steady};

struct FromTerminalZero(SkyView);

impl Sky for FromTerminalZero {
    fn view(&self) -> &SkyView {
        &self.0
    }

    fn terminal(&self) -> Option<usize> {
        Some(0)
    }
}

#[test]
fn central_mpc_hands_off_for_the_sake_of_another_session_on_its_terminal() {
    // Each session gets 2 Mbit/s here and 8 there. The first has buffer for all that is left either way.
    let viewer = Viewer { sessions: 2, ..Viewer::new(2, 30.0, sky([steady(0, 4.0), steady(1, 16.0)])) };
    let own_sky = FromTerminalZero(viewer.sky.clone());
    let decide = |peers: &[Peer]| {
        policy("joint-mpc-central").decide(&Observation { sky: &own_sky, peers, ..viewer.seen() })
    };
    let sibling = |buffer_s| Peer { chunk: 3, level: 2, buffer_s, ..Peer::default() };
    assert_eq!(decide(&[sibling(30.0)]), stay(2));
    assert_eq!(decide(&[sibling(2.0)]), go(1, 2));
}

#[test]
fn a_share_follows_the_weights() {
    let constellation = Constellation::new(Trace::constant(1, 10.0));
    let mut crowd = constellation.place(0.0, [Some(Rule::Mb); 3]);
    crowd.set_weight(0, 3.0);
    // In one second the others used 8 and 1 Mbit/s. The last leaves 9, of which 3 parts in 4 are terminal 0's.
    crowd.sample(1.0, [0.0, 8.0, 1.0]);
    assert_close(constellation.view(1.0, 0, &crowd).satellites[0].share, 0.9 * 0.75);
    // Terminal 0 has used nothing, so it counts only once its share is reserved.
    assert_close(constellation.view(1.0, 1, &crowd).satellites[0].share, 0.9);
    crowd.set_reserved(0, true);
    assert_close(constellation.view(1.0, 1, &crowd).satellites[0].share, 0.9 * 0.25);
}

#[test]
fn noise_has_the_asked_size_and_no_bias_and_spares_the_serving_satellite() {
    let constellation = Constellation::new(Trace::constant(2, 10.0));
    let crowd = constellation.place(0.0, [None]);
    let blur = MeasurementError { noise: 0.3, ..MeasurementError::default() };
    let look = |second: u32| constellation.view_through(blur, f64::from(second) + 0.5, 0, &crowd).satellites;
    let seen: Vec<f64> = (20..4020).map(|second| look(second)[1].latest_mbps()).collect();
    let mean = seen.iter().sum::<f64>() / 4000.0;
    let deviation = (seen.iter().map(|mbps| (mbps - mean).powi(2)).sum::<f64>() / 4000.0).sqrt();
    assert!((mean - 10.0).abs() < 0.15 && (deviation - 3.0).abs() < 0.15, "{mean} {deviation}");
    assert_close(look(20)[0].latest_mbps(), 10.0);
    assert_close(look(21)[1].past_mbps[8], seen[0]);
}

#[test]
fn a_short_horizon_does_not_see_the_stall_beyond_it() {
    // At 2 Mbit/s a top chunk takes 4.1 s and adds 2, so 8.5 s of buffer last three chunks and not five.
    let viewer = Viewer::new(9, 8.5, sky([steady(0, 2.0)]));
    let problem = Problem::of(&viewer.seen());
    assert_close(problem.stay_within(3, &[2.0; 5]).value, 12.0);
    assert!(problem.stay(&[2.0; 5]).value < 15.0);
}

#[test]
fn the_rescue_planner_under_a_rule_keeps_to_the_rule() {
    let viewer = Viewer::new(30, 4.0, sky([steady(0, 1.2), steady(1, 20.0)]));
    assert_eq!(viewer.decides("rescue-mb").satellite, None);
    assert!(viewer.decides("rescue-mb").level < 2);
    assert_eq!(viewer.decides("rescue-mrss"), go(1, 2));
}
