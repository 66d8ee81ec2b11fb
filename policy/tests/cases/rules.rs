//! The three handoff rules.

use leo_policy::Rule::{Mb, Mrss, Mvt};
use leo_policy::sky::SatelliteView;

use crate::{Viewer, setting_in, sky, steady};

const MARGIN_S: f64 = 2.0;

/// Satellite 1 is the fastest and is shared by three, 2 has the most to spare, and 3 stays longest.
fn with_three_others(own: SatelliteView) -> [SatelliteView; 4] {
    [
        own,
        SatelliteView { share: 1.0 / 3.0, ..setting_in(50.0, steady(1, 9.0)) },
        setting_in(40.0, steady(2, 5.0)),
        setting_in(90.0, steady(3, 1.0)),
    ]
}

fn choices(own: SatelliteView) -> [Option<usize>; 3] {
    [Mb, Mvt, Mrss].map(|rule| rule.choose(&sky(with_three_others(own.clone())), MARGIN_S))
}

#[test]
fn only_mrss_leaves_a_satellite_that_works() {
    assert_eq!(choices(setting_in(2.1, steady(0, 0.1))), [None, None, Some(1)]);
    assert_eq!(choices(steady(0, 9.5)), [None; 3]);
}

#[test]
fn each_takes_its_own_best_when_the_satellite_is_about_to_set_or_has_failed() {
    let mut failed = steady(0, 20.0);
    failed.past_mbps[9] = 0.0;
    for own in [setting_in(2.0, steady(0, 20.0)), failed] {
        assert_eq!(choices(own), [Some(2), Some(3), Some(1)]);
    }
}

#[test]
fn mrss_goes_by_signal_only_if_every_satellite_has_one() {
    let heard = |snr_db, satellite| SatelliteView { snr_db, ..satellite };
    for (third_db, expected) in [(Some(1.0), 1), (None, 2)] {
        let view = sky([
            heard(Some(5.0), steady(0, 3.0)),
            heard(Some(8.0), steady(1, 2.0)),
            heard(third_db, steady(2, 4.0)),
        ]);
        assert_eq!(Mrss.choose(&view, MARGIN_S), Some(expected));
    }
}

#[test]
fn a_tie_is_no_reason_to_move() {
    assert_eq!(Mrss.choose(&sky([steady(1, 3.0 + 1e-9), steady(0, 3.0)]), MARGIN_S), None);
    assert_eq!(Mrss.choose(&sky([steady(1, 3.001), steady(0, 3.0)]), MARGIN_S), Some(1));
}

#[test]
fn mvt_parts_satellites_that_never_set_by_their_rates() {
    assert_eq!(Mvt.choose(&sky([steady(0, 0.0), steady(1, 2.0), steady(2, 3.0)]), MARGIN_S), Some(2));
}

#[test]
fn a_satellite_that_is_about_to_set_is_the_last_resort() {
    let leaving = setting_in(2.0, steady(1, 9.0));
    assert_eq!(Mb.choose(&sky([steady(0, 0.0), leaving.clone(), steady(2, 1.0)]), 0.0), Some(2));
    assert_eq!(Mb.choose(&sky([steady(0, 0.0), leaving]), 0.0), Some(1));
}

#[test]
fn under_a_dead_sky_a_terminal_moves_only_if_its_satellite_has_set() {
    let others = [setting_in(9.0, steady(1, 0.0)), setting_in(30.0, steady(2, 0.0))];
    assert_eq!(Mb.choose(&sky([&[steady(0, 0.0)], &others[..]].concat()), MARGIN_S), None);
    assert_eq!(Mb.choose(&sky(others), MARGIN_S), Some(2));
}

#[test]
fn an_escape_is_to_another_satellite_that_works() {
    assert_eq!(Mb.escape(&sky(with_three_others(steady(0, 50.0)))), Some(2));
    assert_eq!(Mb.escape(&sky([steady(0, 50.0), steady(1, 0.0)])), None);
}

#[test]
fn a_separate_policy_follows_its_rule_if_its_session_steers() {
    let viewer = Viewer::new(5, 10.0, sky(with_three_others(setting_in(1.9, steady(0, 4.0)))));
    for bitrates in ["mpc", "bb", "bola"] {
        let satellites =
            ["mb", "mvt", "mrss"].map(|rule| viewer.decides(&format!("{bitrates}-{rule}")).satellite);
        assert_eq!(satellites, [Some(2), Some(3), Some(1)]);
    }
    assert_eq!(Viewer { steers: false, ..viewer }.decides("mpc-mb").satellite, None);
}

#[test]
fn share_moves_only_for_clearly_more_of_its_own() {
    let moves = |other| leo_policy::HandoffRule::Share.choose(&sky([steady(0, 4.0), other]), 2.0);
    let enough = 4.0 * leo_policy::HandoffRule::HYSTERESIS;
    assert_eq!([enough - 0.01, enough + 0.01].map(|mbps| moves(steady(1, mbps))), [None, Some(1)]);
    assert_eq!(moves(SatelliteView { share: 0.25, ..steady(1, 16.0) }), None);
    assert_eq!(moves(setting_in(1.0, steady(1, 16.0))), None);
    let leaving = sky([setting_in(1.0, steady(0, 4.0)), steady(1, 1.0)]);
    assert_eq!(leo_policy::HandoffRule::Share.choose(&leaving, 2.0), Some(1));
}
