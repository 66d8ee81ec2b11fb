//! A live session beside a plain model of its playback, which steps by a millisecond.

use leo_policy::abr::Replay;
use leo_policy::estimator::{DoubtKind, LiveEstimator, LivePart};
use leo_policy::live::Live;
use leo_policy::results::SessionResult;
use leo_policy::session::{Moment, Seat, Session};
use leo_policy::{Behaviour, Decision, Observation, Policy, Video};
use rand::Rng;

use crate::{TIMING, assert_close, sky, steady, video};

const TARGET_S: f64 = 3.0;

fn live(video: Video) -> Video {
    video.into_live(Live::new(TARGET_S, 0.5)).unwrap()
}

/// When part `number` of the stream has been made. The session starts at 0.
fn made_s(number: usize) -> f64 {
    (number + 1) as f64 * 0.5 - TARGET_S
}

/// Each part arrives when `arrival_s` says, given its number and the last arrival.
fn play(
    video: Video,
    policy: &mut dyn Policy,
    mut arrival_s: impl FnMut(usize, f64) -> f64,
) -> SessionResult {
    let (mut session, sky) =
        (Session::new(video.into(), Behaviour::PAPER, TIMING, Seat::alone(0), 0.0), sky([steady(0, 4.0)]));
    let mut now_s: f64 = 0.0;
    while !session.is_finished() {
        let request = session.begin(policy, Moment { now_s, sky: &sky, peers: &[] });
        session.sent(now_s.max(session.made_s(1)));
        for part in 0..4 {
            now_s = arrival_s(4 * request.chunk + part, now_s);
            session.received_parts(now_s, part + 1);
        }
        session.arrived(now_s, now_s, 250_000, "A".into());
    }
    session.conclude(now_s, Vec::new(), None)
}

/// The stall, each millisecond's latency, and the time at another speed, by dash.js's rule.
fn plain_model(arrivals_s: &[f64]) -> (f64, Vec<f64>, f64) {
    let (mut position_s, mut stall_s, mut off_speed_s, mut latencies_s) = (0.0, 0.0, 0.0, Vec::new());
    let (mut time_s, mut has_stalled) = (arrivals_s[0], false);
    while time_s < arrivals_s[arrivals_s.len() - 1] {
        let buffer_s = 0.5 * arrivals_s.iter().filter(|&&at_s| at_s <= time_s).count() as f64 - position_s;
        let latency_s = time_s + TARGET_S - position_s;
        has_stalled = buffer_s <= 0.0 || has_stalled && buffer_s <= TARGET_S / 2.0;
        let mut speed = 0.5 + 1.0 / (1.0 + (-5.0 * (latency_s - TARGET_S)).exp());
        if (speed - 1.0).abs() < 0.02 || has_stalled {
            speed = 1.0;
        }
        if buffer_s > 0.0 {
            position_s += speed * 1e-3;
            off_speed_s += if speed == 1.0 { 0.0 } else { 1e-3 };
        } else {
            stall_s += 1e-3;
        }
        latencies_s.push(latency_s);
        time_s += 1e-3;
    }
    (stall_s, latencies_s, off_speed_s)
}

#[test]
fn stall_latency_and_speed_are_those_of_a_plain_model() {
    for seed in 0..6 {
        let (mut random, mut arrivals_s) = (leo_traces::random(seed, 0), Vec::new());
        let result = play(live(video(30)), &mut Replay(vec![0; 30]), |number, last_s| {
            let outage_s = if number % 37 == 20 { random.random_range(3.0..6.0) } else { 0.0 };
            arrivals_s.push(last_s.max(made_s(number)) + random.random_range(0.05..0.4) + outage_s);
            arrivals_s[number]
        });
        let ((stall_s, mut latencies_s, off_speed_s), live) =
            (plain_model(&arrivals_s), result.live.clone().unwrap());
        latencies_s.sort_by(f64::total_cmp);
        let mean_s = latencies_s.iter().sum::<f64>() / latencies_s.len() as f64;
        let pairs = [
            (result.stall_s, stall_s, 0.05),
            (result.chunks.iter().map(|chunk| chunk.stall_s).sum(), stall_s, 0.05),
            (live.live_latency_s, mean_s, 0.02),
            (live.live_latency_p95_s, latencies_s[latencies_s.len() * 95 / 100], 0.05),
            (live.off_speed_s, off_speed_s, 0.5),
            (result.startup_s, arrivals_s[0], 1e-9),
        ];
        assert!(stall_s > 1.0 && live.skipped_s == 0.0);
        assert!(pairs.iter().all(|(own, plain, within)| (own - plain).abs() < *within), "{seed}: {pairs:?}");
    }
}

#[test]
fn a_player_jumps_to_the_target_only_when_it_is_over_12_s_behind_it() {
    // The link is dead from part 15, the last of chunk 3, when the playhead is at 7.5 s.
    let played = |back_s: f64| {
        play(live(video(30)), &mut Replay(vec![0; 30]), |number, last_s| {
            (last_s.max(made_s(number)) + 0.01).max(if number >= 15 { back_s } else { 0.0 })
        })
    };
    assert_eq!((played(19.0).live.unwrap().skipped_s, played(19.0).chunks.len()), (0.0, 30));
    let jumped = played(21.0);
    // At 21 s it should be playing second 21, which is in chunk 10.
    assert_close(jumped.live.as_ref().unwrap().skipped_s, 13.5);
    assert_eq!(jumped.chunks.len(), 24);
    assert!((jumped.stall_s - 13.53).abs() < 0.02, "{}", jumped.stall_s);
}

#[derive(Default)]
struct Watcher {
    throughputs_mbps: Vec<f64>,
    sizes: Vec<u64>,
}

impl Policy for Watcher {
    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        self.throughputs_mbps.extend(seen.history.last().map(|sample| sample.throughput_mbps));
        self.sizes.push(seen.video.bytes(0, seen.chunk()));
        Decision { level: 0, satellite: None }
    }
}

#[test]
fn a_policy_sees_throughput_without_the_waits_and_no_size_before_it_is_made() {
    let (mut watcher, uneven) = (Watcher::default(), Video::modelled(&[1000], 2.0, 10).unwrap());
    assert_ne!(uneven.bytes(0, 1), uneven.bytes(0, 2));
    // A part of 0.5 Mbit takes 0.1 s, after half a round trip, or a whole one for a request.
    play(live(uneven), &mut watcher, |number, last_s| match number % 4 {
        0 => last_s.max(made_s(number)) + 0.2,
        _ => last_s.max(made_s(number) + 0.05) + 0.1,
    });
    watcher.throughputs_mbps.iter().for_each(|&mbps| assert_close(mbps, 5.0));
    assert_eq!(watcher.sizes, [250_000; 9]);
}

#[test]
fn qoe_is_that_of_lol_plus() {
    // It starts 0.01 s late, and then nothing is late.
    let steady = |number, last_s: f64| last_s.max(made_s(number)) + if number == 0 { 0.01 } else { 0.0 };
    let result = play(live(video(3)), &mut Replay(vec![0, 2, 1]), steady);
    // Chunks of 2 s at 4 and 2 Mbit/s, changes of 3 and 2, and a tenth of the top bitrate for each second behind.
    assert_close(result.qoe, (8.0 + 4.0) / 2.0 - (3.0 + 2.0) / 2.0 - 0.4 * 3.01);
}

#[test]
fn the_origin_doubts_a_stall_in_which_a_player_had_sound() {
    let doubts = |has_sound_in_stall: bool| {
        let live = Live::new(TARGET_S, 0.5);
        let mut estimator =
            LiveEstimator::new(video(99).into_live(live).unwrap().into(), live, 0, 0.1, 0.0, 2.0 + TARGET_S);
        // The picture is held up from part 20 until second 12.
        let held_s = |number: usize| (made_s(number) - 2.0).max(if number >= 20 { 12.0 } else { 0.0 });
        let sound_s =
            |number: usize| if has_sound_in_stall { (made_s(number) - 2.0).max(0.0) } else { held_s(number) };
        let mut events: Vec<_> = (4..48)
            .flat_map(|number| [(sound_s(number), false, number), (held_s(number), true, number)])
            .collect();
        events.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (time_s, is_picture, number) in events {
            let part = LivePart { segment: number / 4, part: number % 4, level: 0 };
            if is_picture {
                estimator.asked(part, time_s, time_s);
                estimator.received(part, 1000, time_s, "A", 0.0);
            } else {
                estimator.heard(0.5 * (number + 1) as f64, time_s);
            }
        }
        let (result, doubts) = estimator.assess(None).unwrap();
        assert_close(result.stall_s, 4.0);
        doubts.iter().map(|doubt| doubt.kind).collect::<Vec<_>>()
    };
    assert_eq!(doubts(false), [DoubtKind::Latency]);
    assert_eq!(doubts(true), [DoubtKind::FrozenPicture, DoubtKind::Latency]);
}
