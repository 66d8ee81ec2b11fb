//! QoE, prediction, and the bitrate algorithms of the separate policies.

use std::sync::Arc;

use leo_policy::predict::{Harmonic, goodput, harmonic_mean, robust, since_outage};
use leo_policy::qoe::{Terms, reward};
use leo_policy::sky::SatelliteView;
use leo_policy::{PolicyName, Sample};

use crate::{Viewer, assert_close, go, setting_in, sky, stay, steady};

fn level(name: &str, left: usize, buffer_s: f64) -> usize {
    Viewer::new(left, buffer_s, sky([steady(0, 4.0)])).decides(name).level
}

#[test]
fn qoe_is_the_papers_equation_without_the_first_chunk() {
    assert_close(reward(2.0, 4.0, 0.5), 2.0 - 2.15 - 2.0);
    let terms = Terms::of([(1.0, 9.0), (4.0, 0.0), (2.0, 1.0)]);
    assert_eq!(terms, Terms { quality: 3.0, stall_penalty: 2.15, smoothness_penalty: 2.5 });
    assert_close(terms.qoe(), -1.65);
    assert_eq!(Terms::of([(1.0, 9.0)]), Terms::default());
}

#[test]
fn the_harmonic_mean_is_of_the_last_five() {
    assert_close(harmonic_mean(&[100.0, 1.0, 2.0, 4.0, 4.0, 2.0]), 5.0 / 2.5);
    assert_eq!(harmonic_mean(&[]), 0.0);
}

#[test]
fn the_robust_estimate_allows_for_its_largest_recent_error() {
    // It expected 4 and got 2, an error of 100%. The mean is 5 / (4/4 + 1/2).
    assert_close(robust(&[4.0, 4.0, 4.0, 4.0, 2.0]), 5.0 / 1.5 / 2.0);
    assert_close(robust(&[4.0; 5]), 4.0);
    // With fewer than five samples it assumes 30%.
    assert_close(robust(&[4.0; 4]), 4.0 / 1.3);
    // Ten samples after a fall, neither the mean nor any of its last five errors remembers it.
    assert_close(robust(&[[8.0].as_slice(), &[4.0; 10]].concat()), 4.0);
}

#[test]
fn a_satellite_is_judged_by_its_past_since_its_last_outage() {
    let past = |past_mbps: &[f64]| SatelliteView { past_mbps: past_mbps.into(), ..steady(0, 0.0) };
    assert_eq!(since_outage(&past(&[5.0, 0.0, 2.0, 3.0])), [2.0, 3.0]);
    assert!(since_outage(&past(&[5.0, 0.0])).is_empty());
}

#[test]
fn goodput_is_a_sessions_part_and_nothing_on_a_setting_satellite() {
    let viewer = Viewer { sessions: 2, ..Viewer::new(5, 4.0, sky([])) };
    assert_close(goodput(&Harmonic, &viewer.seen(), &steady(0, 12.0), 0.5)[4], 3.0);
    assert_eq!(goodput(&Harmonic, &viewer.seen(), &setting_in(2.0, steady(0, 12.0)), 1.0), [0.0; 5]);
}

#[test]
fn the_buffer_rule_climbs_from_5_s_to_15_s() {
    assert_eq!(
        [0.0, 9.9, 10.0, 14.9, 15.0, 60.0].map(|buffer_s| level("bb-mb", 5, buffer_s)),
        [0, 0, 1, 1, 2, 2]
    );
}

#[test]
fn bola_changes_level_where_its_scores_cross() {
    // The scores are (14.328 - buffer) / 1, (17.328 - buffer) / 2 and (20.328 - buffer) / 4.
    assert_eq!([11.3, 11.4, 14.3, 14.4].map(|buffer_s| level("bola-mb", 5, buffer_s)), [0, 1, 1, 2]);
}

#[test]
fn mpc_weighs_a_stall_against_a_lower_level() {
    // The last chunk takes 1.1 s at the middle level and 2.1 s at the top. After one at the top they score
    // 0 and 4, less 4.3 for each second of stall. So the top wins from 2.1 - 4 / 4.3 = 1.17 s of buffer.
    assert_eq!([1.15, 1.19].map(|buffer_s| level("mpc-mb", 1, buffer_s)), [1, 2]);
}

#[test]
fn mpc_plans_from_its_own_downloads_unless_it_has_a_predictor() {
    let mut viewer = Viewer::new(5, 4.0, sky([steady(0, 40.0)]));
    viewer.history.fill(Sample { level: 0, download_s: 2.0, throughput_mbps: 0.9 });
    assert_eq!(viewer.decides("mpc-mb"), stay(0));
    let mut informed = "mpc-mrss".parse::<PolicyName>().unwrap().build(Some(Arc::new(Harmonic))).unwrap();
    assert_eq!(informed.decide(&viewer.seen()), stay(2));
    // It plans for the satellite that it is going to.
    viewer.sky = sky([steady(0, 0.9), steady(1, 40.0)]);
    assert_eq!(informed.decide(&viewer.seen()), go(1, 2));
}
