//! The simulator against arithmetic, brute force, and Pensieve's published logs.

#[path = "../../tests/support/data.rs"]
mod data;

use std::sync::Arc;

use leo_policy::Behaviour;
use leo_policy::abr::Replay;
use leo_policy::constellation::Constellation;
use leo_policy::results::SessionRecord;
use leo_policy::{Decision, FULL_LADDER_KBPS, Observation, Policy, PolicyName, Progress, Video};
use leo_sim::optimum::{download, optimum};
use leo_sim::{Setup, Transport, simulate};
use leo_traces::{Satellite, Trace, random, read};
use rand::Rng;

fn sky(csv: &str) -> Constellation {
    Constellation::new(read::from_bytes(csv.as_bytes(), &read::Options::default()).unwrap().trace)
}

/// Rates that change every second and now and then fail.
fn rough_sky(seed: u64, satellites: u64) -> Constellation {
    let satellite = |index: u64| {
        let step = |second: u64| {
            let mut random = random(seed, index * 1000 + second);
            (
                second * 1_000_000_000,
                if random.random_bool(0.1) { 0.0 } else { random.random_range(0.2..4.0) },
            )
        };
        Satellite::new(index.to_string(), (0..200).map(step).collect())
    };
    Constellation::new(Trace::new(200_000_000_000, (0..satellites).map(satellite).collect()))
}

fn fluid(video: Video) -> Setup {
    Setup { transport: Transport::Fluid, ..Setup::new(Arc::new(video)) }
}

/// Chunks of 2 s and 1.9 Mbit, which take 2 Mbit of the link.
fn plain(chunks: usize) -> Setup {
    fluid(Video::new(vec![950], vec![2.0; chunks], vec![vec![237_500; chunks]]).unwrap())
}

fn play(sky: &Constellation, setup: &Setup, name: &str, viewers: usize) -> Vec<SessionRecord> {
    let mut policies: Vec<_> =
        (0..viewers).map(|_| name.parse::<PolicyName>().unwrap().build(None).unwrap()).collect();
    simulate(
        sky,
        setup,
        &mut policies.iter_mut().map(|policy| &mut **policy as &mut dyn Policy).collect::<Vec<_>>(),
    )
}

#[track_caller]
fn assert_close(got: f64, expected: f64) {
    assert!((got - expected).abs() < 1e-6, "{got} for {expected}");
}

#[test]
fn a_slow_link_stalls_by_what_arithmetic_says() {
    let session = &play(&sky("time,A\n0,0.5\n"), &plain(4), "bb-mb", 1)[0];
    assert_close(session.startup_s, 4.08);
    assert_close(session.stall_s, 3.0 * 2.08);
    assert_close(session.qoe, 0.95 - 4.3 * 2.08);
}

#[test]
fn viewers_and_sessions_on_one_satellite_split_it() {
    for sessions in [1, 2] {
        for session in play(&sky("time,A\n0,4\n"), &Setup { sessions, ..plain(3) }, "bb-mb", 4) {
            session.chunks.iter().for_each(|chunk| assert_close(chunk.download_s, 2.08));
        }
    }
}

#[test]
fn a_handoff_costs_a_blackout_and_a_timeout_changes_satellite() {
    let session = &play(&sky("time,A,B\n0,2,1\n1,2,4\n99,2,4\n"), &plain(4), "bb-mrss", 1)[0];
    assert_eq!((session.handoffs, &*session.chunks[2].satellite), (1, "B"));
    assert_close(session.chunks[2].download_s, 0.2 + 0.08 + 0.5);

    let session = &play(&sky("time,A,B,C\n0,4,2,\n1,0,2,\n99,0,2,\n"), &plain(2), "bb-mb", 1)[0];
    assert_close(session.chunks[1].download_s, 10.0 + 0.2 + 0.08 + 1.0);
    assert_eq!(session.chunks[1].retries, 1);
}

#[test]
fn tcp_costs_a_handshake_and_slow_start() {
    let setup = Setup { transport: Transport::Tcp, ..plain(2) };
    let session = &play(&sky("time,A\n0,10000\n"), &setup, "bb-mb", 1)[0];
    // 165 packets take windows of 10, 20, 40, 80 and the rest. The manifest takes two round trips.
    assert_eq!(
        [session.startup_s, session.chunks[1].download_s].map(|time_s| (time_s / 0.08).round()),
        [7.0, 2.0]
    );
}

/// Abandons its first request after a second, and resumes it. It notes what it has read at each look.
#[derive(Default)]
struct Impatient {
    read: Vec<u64>,
}

impl Policy for Impatient {
    fn decide(&mut self, _: &Observation<'_>) -> Decision {
        Decision { level: 0, satellite: None }
    }

    fn watch_every_s(&self) -> Option<f64> {
        Some(1.0)
    }

    fn watch(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<Decision> {
        self.read.push(progress.received_bytes);
        (self.read.len() == 1).then(|| self.decide(seen))
    }
}

#[test]
fn in_a_crowd_an_abandoned_request_loses_packets_and_its_handshake_queues() {
    let setup = Setup { transport: Transport::Tcp, ..plain(2) };
    let (mut impatient, mut other) = (Impatient::default(), Replay(vec![0; 2]));
    simulate(&sky("time,A\n0,1\n"), &setup, &mut [&mut impatient, &mut other]);
    // Each has half of 1 Mbit/s, and five packets are behind losses.
    let readable = |seconds: f64| seconds * 62_500.0 * 1448.0 / 1500.0 - 5.0 * 1448.0;
    // The other keeps 70% of half of the queue's 64 kB.
    let handshake_s = 1.5 * 0.08 + 0.7 * 32_000.0 * 8e-6;
    let [first, second] =
        [impatient.read[0], impatient.read[1] - impatient.read[0]].map(|bytes| bytes as f64);
    assert!((first - readable(1.0 - 0.04)).abs() < 2000.0, "{first}");
    assert!((second - readable(1.0 - handshake_s)).abs() < 2000.0, "{second}");
}

#[test]
fn a_dead_sky_ends_every_policy_with_an_explanation() {
    let mut dying = sky("time,A,B\n0,3,3\n5,0,0\n").trace;
    dying.end = leo_traces::End::Hold;
    let dying = Constellation::new(dying);
    for name in PolicyName::all().filter(|name| name.build(None).is_some()) {
        for transport in [Transport::Tcp, Transport::Fluid] {
            let setup = Setup { transport, background: 2, ..fluid(Video::paper()) };
            for session in play(&dying, &setup, &name.to_string(), 2) {
                assert!(
                    session.error.unwrap().contains("nothing arrived") && !session.chunks.is_empty(),
                    "{name}"
                );
            }
        }
    }
}

#[test]
fn only_a_terminals_first_session_decides_its_handoffs() {
    let sky = sky("time,A,B\n0,9,1\n1,1,9\n99,1,9\n");
    for (names, handoffs) in [(["bb-mb", "bb-mrss"], 0), (["bb-mrss", "bb-mb"], 1)] {
        let [mut first, mut second] =
            names.map(|name| name.parse::<PolicyName>().unwrap().build(None).unwrap());
        let sessions = simulate(&sky, &Setup { sessions: 2, ..plain(6) }, &mut [&mut *first, &mut *second]);
        assert_eq!(sessions[0].handoffs, handoffs);
    }
}

/// The best sum of rewards from `chunk` on, over every level and satellite.
fn brute(
    sky: &Constellation,
    setup: &Setup,
    chunk: usize,
    (on, before): (usize, usize),
    time_s: f64,
    dry_s: f64,
) -> f64 {
    let video = &setup.video;
    if chunk == video.chunks() {
        return 0.0;
    }
    let value = |(satellite, level)| {
        let (end_s, _) = download(sky, setup, time_s, on, satellite, video.mbit(level, chunk));
        let gain = video.mbps(level)
            - 4.3 * (end_s - dry_s).max(0.0)
            - (video.mbps(level) - video.mbps(before)).abs();
        gain + brute(sky, setup, chunk + 1, (satellite, level), end_s, dry_s.max(end_s) + 2.0)
    };
    (0..sky.downlinks.len())
        .flat_map(|satellite| (0..3).map(move |level| (satellite, level)))
        .map(value)
        .fold(f64::MIN, f64::max)
}

#[test]
fn the_optimum_is_that_of_brute_force() {
    let setup = fluid(Video::paper().cut(None, None, Some(7)).unwrap());
    for seed in 0..40 {
        let sky = rough_sky(seed, 2);
        let (found, record) = {
            let best = optimum(&sky, &setup);
            (best.is_exact, best.record)
        };
        let first = (sky.trace.find(&record.chunks[0].satellite).unwrap(), 0);
        assert!(found);
        assert_close(
            record.qoe * 6.0,
            brute(&sky, &setup, 1, first, record.startup_s, record.startup_s + 2.0),
        );
    }
}

#[test]
fn replaying_pensieves_logs_gives_every_download_time_and_stall() {
    let Some(folder) = data::data("pensieve") else { return };
    let numbers = |path: std::path::PathBuf| -> Vec<Vec<f64>> {
        let text = std::fs::read_to_string(path).unwrap();
        let row = |line: &str| line.split_whitespace().map(|cell| cell.parse().unwrap()).collect();
        text.lines().filter(|line| !line.trim().is_empty()).map(row).collect()
    };
    let level = |level| {
        numbers(folder.join(format!("envivio/video_size_{level}"))).iter().map(|row| row[0] as u64).collect()
    };
    let video = Video::new(FULL_LADDER_KBPS.into(), vec![4.0; 49], (0..6).map(level).collect()).unwrap();
    let setup = Setup { transport: Transport::Pensieve, habits: Behaviour::PENSIEVE, ..fluid(video) };
    let mut checked = 0;
    for trace in std::fs::read_dir(folder.join("traces")).unwrap().map(Result::unwrap) {
        let sky = Constellation::new(read::load(&trace.path(), &read::Options::default()).unwrap().trace);
        for policy in ["bb", "mpc", "rl"] {
            let log = numbers(folder.join(format!("logs/log_sim_{policy}_{}", trace.file_name().display())));
            let levels = log.iter().map(|row| FULL_LADDER_KBPS.binary_search(&(row[1] as u32)).unwrap());
            let session = &simulate(&sky, &setup, &mut [&mut Replay(levels.collect())])[0];
            for (chunk, row) in session.chunks.iter().zip(&log) {
                assert_close(chunk.download_s, row[5] / 1e3);
                assert_close(chunk.stall_s, row[3]);
                checked += 1;
            }
        }
    }
    assert_eq!(checked, 142 * 3 * 48);
}

#[test]
fn rescue_resumes_a_chunk_that_an_outage_catches() {
    let (sky, setup) = (
        sky("time,A,B\n0,3.4,3.3\n3,0,3.3\n25,3.4,3.3\n200,3.4,3.3\n"),
        Setup::new(Arc::new(Video::paper())),
    );
    let [waited, rescued] = ["joint-mpc", "joint-rescue"].map(|name| play(&sky, &setup, name, 1).remove(0));
    assert!(waited.stall_s > 5.0 && rescued.stall_s < 0.5, "{} and {}", waited.stall_s, rescued.stall_s);
    let (number, caught) = rescued.chunks.iter().enumerate().find(|(_, chunk)| chunk.retries > 0).unwrap();
    let level = setup.video.levels_of(&[caught.bitrate_kbps]).unwrap()[0];
    assert_eq!((&*caught.satellite, caught.bytes), ("B", setup.video.bytes(level, number)));
}

#[test]
fn rescue_drops_to_the_lowest_level_when_there_is_nowhere_to_go() {
    let (sky, setup) = (sky("time,A\n0,4\n3,0.4\n300,0.4\n"), Setup::new(Arc::new(Video::paper())));
    let [waited, rescued] = ["joint-mpc", "joint-rescue"].map(|name| play(&sky, &setup, name, 1).remove(0));
    assert!(rescued.stall_s < waited.stall_s / 2.0, "{} and {}", waited.stall_s, rescued.stall_s);
    assert!(
        rescued
            .chunks
            .iter()
            .any(|chunk| chunk.retries > 0 && chunk.bitrate_kbps == 300 && chunk.download_s < 5.0)
    );
}

#[test]
fn viewers_see_each_other_before_any_use_is_measured() {
    // Each has 2 Mbit/s, and makes its first decision within the first second.
    let records = play(&sky("time,A\n0,8\n"), &Setup::new(Arc::new(Video::paper())), "joint-mpc", 4);
    assert!(
        records.iter().all(|record| record.chunks[1].start_s < 1.0 && record.chunks[1].bitrate_kbps == 1200)
    );
    assert!(records.iter().all(|record| record.chunks[1].stall_s == 0.0));
}

#[test]
fn under_loss_tcp_is_as_fast_as_the_square_root_law_says() {
    for (loss, rtt_s) in [(0.002_f64, 0.02), (0.01, 0.02), (0.01, 0.08)] {
        let sky = sky(&format!("time,A,A:loss,A:delay_ms\n0,1000,{loss},{}\n", rtt_s * 500.0));
        let video = Video::new(vec![40_000], vec![2.0; 8], vec![vec![5_000_000; 8]]).unwrap();
        let setup = Setup {
            habits: Behaviour { timeout_s: None, ..Behaviour::PAPER },
            ..Setup::new(Arc::new(video))
        };
        let download_s: f64 =
            play(&sky, &setup, "bb-mb", 1)[0].chunks.iter().map(|chunk| chunk.download_s).sum();
        // Mathis et al. (1997). At such losses Cubic is as fast as Reno.
        let expected_mbps = 1448.0 * 8e-6 / rtt_s * (1.5 / loss).sqrt();
        let ratio = 8.0 * 40.0 / download_s / expected_mbps;
        assert!((0.75..1.3).contains(&ratio), "{ratio} at {loss} and {rtt_s} s");
    }
}
