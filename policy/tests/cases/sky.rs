//! What the network shows a terminal, and the handoffs that it makes itself.

use std::sync::Arc;

use leo_policy::Rule;
use leo_policy::background::{Background, seed_for};
use leo_policy::constellation::Constellation;
use leo_policy::predict::{Oracle, Predictor};
use leo_traces::read;

use crate::assert_close;

fn constellation(csv: &str) -> Constellation {
    Constellation::new(read::from_bytes(csv.as_bytes(), &read::Options::default()).unwrap().trace)
}

/// A falls from 8 to 4 at 20 s and sets at 30 s. B rises at 18 s, and sets at 60 s.
fn two_passes() -> Constellation {
    constellation("time,A,B,B:elevation\n0,8,,\n18,8,6,30\n20,4,6,31\n30,,6,40\n60,,,\n90,,,\n")
}

#[track_caller]
fn assert_rates(got: &[f64], expected: &[f64]) {
    assert_eq!(got.len(), expected.len(), "{got:?}");
    got.iter().zip(expected).for_each(|(&got, &expected)| assert_close(got, expected));
}

#[test]
fn a_view_has_each_second_up_to_now_and_the_time_left() {
    let sky = two_passes();
    let crowd = sky.place(0.0, [None]);
    assert_eq!(sky.view(17.0, 0, &crowd).satellites.len(), 1);
    let view = sky.view(20.5, 0, &crowd);
    let [first, second] = &view.satellites[..] else { panic!("{view:?}") };
    assert_rates(&first.past_mbps, &[8.0, 8.0, 8.0, 8.0, 8.0, 8.0, 8.0, 8.0, 8.0, 6.0]);
    assert_rates(&second.past_mbps, &[6.0; 3]);
    assert_eq!([first.remaining_s, second.remaining_s], [Some(9.5), Some(39.5)]);
    assert_eq!([second.elevation_deg, second.climb_deg_per_s], [Some(31.0), Some(1.0)]);
    assert_rates(&sky.view(18.0, 0, &crowd).satellites[1].past_mbps, &[6.0]);
}

#[test]
fn the_oracle_alone_has_the_seconds_to_come() {
    let sky = Arc::new(two_passes());
    let view = sky.view(17.0, 0, &sky.place(0.0, [None]));
    assert_rates(&Oracle(sky.clone()).predict(&view.satellites[0], 17.0, 2.0), &[8.0, 6.0, 4.0, 4.0, 4.0]);
}

#[test]
fn an_obstruction_reads_as_no_capacity_until_it_is_lifted() {
    let mut sky = two_passes();
    sky.obstruct(0, 5.0, 9.0);
    sky.obstruct(0, 6.5, 6.5);
    assert_eq!([4.9, 5.0, 6.4, 6.5].map(|time_s| sky.rate_mbps(0, time_s)), [8.0, 0.0, 0.0, 8.0]);
    assert_rates(
        &sky.view(8.0, 0, &sky.place(0.0, [None])).satellites[0].past_mbps[4..],
        &[8.0, 0.0, 4.0, 8.0],
    );
    sky.shift_obstructions(10.0);
    assert_eq!([5.5, 15.5, 16.5].map(|time_s| sky.rate_mbps(0, time_s)), [8.0, 0.0, 8.0]);
}

#[test]
fn a_share_is_what_is_left_when_each_other_has_its_use_or_an_equal_part() {
    let sky = constellation("time,A\n0,12\n");
    let mut crowd = sky.place(0.0, [None; 4]);
    let share = |crowd: &_| sky.view(2.0, 0, crowd).satellites[0].share;
    assert_eq!(share(&crowd), 1.0);
    crowd.expect_viewer(1);
    assert_eq!(share(&crowd), 0.5);
    // Over two seconds the others use nothing, 2 and 9 Mbit/s. This one and the last split the other 10.
    crowd.sample(1.0, [0.0; 4]);
    crowd.sample(2.0, [20.0, 0.0, 4.0, 18.0]);
    assert_eq!(crowd.used_mbps(2), 2.0);
    assert_close(share(&crowd), 5.0 / 12.0);
}

#[test]
fn terminals_are_placed_in_turn_each_counting_those_before_it() {
    let sky = constellation("time,A,B\n0,4,10\n");
    // B offers 10, 5, and then 3.3, which is less than A's 4.
    assert_eq!(sky.place(0.0, [Some(Rule::Mb); 4]).satellites, [1, 1, 0, 1]);
    assert_eq!(
        sky.place(0.0, [Some(Rule::Mrss), Some(Rule::Mrss), Some(Rule::Mrss), None]).satellites,
        [1, 1, 1, 0]
    );
}

#[test]
fn under_a_player_the_network_steers_only_when_the_satellite_has_set() {
    let sky = two_passes();
    let crowd = sky.place(0.0, [None]);
    let steers = |time_s, rule, only_if_set| sky.steer(time_s, 0, &crowd, rule, only_if_set);
    assert_eq!([steers(25.0, Rule::Mrss, false), steers(25.0, Rule::Mrss, true)], [Some(1), None]);
    assert_eq!([steers(29.9, Rule::Mb, false), steers(30.0, Rule::Mb, true)], [None, Some(1)]);
    assert_eq!([sky.next_change_s(0, 5.0), sky.next_change_s(1, 5.0)], [30.0, 18.0]);
}

#[test]
fn background_users_wait_10_s_and_fetch_30_kb_at_the_median() {
    let bursts = |seed, user| {
        let mut model = Background::new(seed, user);
        (0..4000).map(|_| model.next_burst()).collect::<Vec<_>>()
    };
    let own = bursts(1, 0);
    assert!((own.iter().map(|burst| burst.wait_s).sum::<f64>() / 4000.0 - 10.0).abs() < 0.5);
    assert!(own.iter().filter(|burst| burst.bytes < 30_000).count().abs_diff(2000) < 100);
    assert!(own == bursts(1, 0) && own != bursts(1, 1) && own != bursts(2, 0));
    assert_eq!(seed_for(0b110, "0000000000000003ff"), 0b101);
}
