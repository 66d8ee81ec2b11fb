//! Runs the real programs in the kernel, in virtual time, against the Rust trace curve.

use std::time::Duration;

use aya::programs::{TestRun, TestRunOptions};
use leo_ebpf::abi::{Direction, Fate, Terminal};
use leo_ebpf::{Program, Shaper, Stamp, Tables};
use leo_traces::link::{Aqm, Link, Queue};
use leo_traces::{Capacity, Channel, End, Satellite, Series, Trace, nanos, random, seconds};
use rand::Rng;

const BOOT_NS: u64 = 77_000_000_000_000;
const REDIRECT: u32 = 7;

struct Bench(Shaper);

impl Bench {
    fn new(trace: &Trace, link: Link, weights: &[u16]) -> Self {
        // Blackouts that hold accept a packet from any interface, and a test run arrives on loopback.
        let link = Link { blackout_mode: leo_traces::link::BlackoutMode::Hold, ..link };
        let tables = Tables::new(trace, &link, weights.len()).unwrap();
        let mut shaper = Shaper::load(&tables, &link, false).unwrap_or_else(|error| panic!("{error}"));
        shaper.set_clock(BOOT_NS, 0).unwrap();
        for (number, &weight) in weights.iter().enumerate() {
            shaper.set_terminal(number, Terminal { weight, ..Terminal::default() }).unwrap();
        }
        Self(shaper)
    }

    /// When a packet of `bytes` sent at `time_s` arrives, unless it is dropped.
    fn send(&mut self, time_s: f64, terminal: u8, bytes: usize) -> Option<f64> {
        let now_ns = BOOT_NS + nanos(time_s);
        self.0.freeze(now_ns).unwrap();
        let mut frame = vec![0; 14 + bytes];
        (frame[12], frame[14]) = (8, 0x45);
        frame[30..34].copy_from_slice(&[100, 64, 0, terminal + 1]);
        let mut out = frame.clone();
        let options =
            TestRunOptions { data_in: Some(&frame), data_out: Some(&mut out), ..TestRunOptions::new() };
        let action =
            self.0.program(Program::Shape(Direction::Down)).unwrap().test_run(options).unwrap().return_value;
        (action == REDIRECT)
            .then(|| seconds(Stamp::read(out.first_chunk().unwrap(), now_ns).due_ns - BOOT_NS))
    }

    fn packets(&self, fate: Fate) -> u64 {
        self.0.counters(0, Direction::Down).unwrap().packets[fate as usize]
    }
}

fn one_link(steps: &[(f64, f64)], duration_s: f64) -> Trace {
    let rates = steps.iter().map(|&(start, rate)| (nanos(start), rate)).collect();
    Trace::new(nanos(duration_s), vec![Satellite::new("A", rates)])
}

fn queue(queue: Queue) -> Link {
    Link { queue, ..Link::default() }
}

#[test]
fn departures_follow_the_trace_curve() {
    let mut admitted = 0;
    for seed in 0..40 {
        let mut random = random(seed, 0);
        let step_s = [0.001, 0.01, 1.0, 90.0][seed as usize % 4];
        let top_kbps = [60, 3_000, 100_000, 5_000_000][seed as usize / 4 % 4];
        let mut time_s = 0.0;
        let steps: Vec<(f64, f64)> = (0..random.random_range(1..40))
            .map(|index| {
                let start_s = time_s;
                time_s += step_s * f64::from(random.random_range(1..4));
                let is_outage = index > 0 && random.random_bool(0.25);
                (start_s, if is_outage { 0.0 } else { f64::from(random.random_range(50..=top_kbps)) / 1e3 })
            })
            .collect();
        let mut trace = one_link(&steps, time_s);
        trace.end = if seed % 5 == 4 && steps[steps.len() - 1].1 > 0.0 { End::Hold } else { End::Loop };
        let curve = Capacity::downlink(&trace, 0);
        let bytes_until = |time_s: f64| curve.mbit_until(time_s) * 125_000.0;
        let time_of = |bytes: f64| curve.time_of(bytes / 125_000.0);
        let mut bench = Bench::new(&trace, queue(Queue::Bytes(30_000)), &[1]);

        let (mut now_s, mut position) = (0.0, 0.0_f64);
        for _ in 0..400 {
            if random.random_bool(0.05) {
                now_s = seconds(nanos(now_s + random.random_range(0.0..time_s)));
            }
            let bytes = random.random_range(28..=1500);
            position = position.max(bytes_until(now_s));
            let backlog = position - bytes_until(now_s) + bytes as f64;
            // The integer curve rounds down by under a byte at a step, and at each lap of a second or more.
            let slack = 3.0 + backlog / 2000.0 + (time_of(position + bytes as f64) - now_s);
            let Some(arrival_s) = bench.send(now_s, 0, bytes) else {
                assert!(backlog > 30_000.0 - slack, "seed {seed}: dropped with {backlog} bytes queued");
                continue;
            };
            assert!(backlog < 30_000.0 + slack, "seed {seed}: admitted with {backlog} bytes queued");
            position += bytes as f64;
            let window = time_of(position - slack) - 2e-6..time_of(position + slack) + 2e-6;
            assert!(
                window.contains(&(arrival_s - 0.04)),
                "seed {seed}: {arrival_s} - 40 ms is not in {window:?}"
            );
            admitted += 1;
        }
    }
    assert!(admitted > 5000, "{admitted}");
}

#[test]
fn a_queue_limit_may_be_bytes_packets_or_time() {
    for (limit, bytes, fit) in [
        (Queue::Bytes(15_000), 1000, 15),
        (Queue::Packets(20), 100, 20),
        (Queue::Packets(20), 1500, 20),
        (Queue::Time(Duration::from_millis(50)), 1000, 50),
    ] {
        let mut bench = Bench::new(&Trace::constant(1, 8.0), queue(limit), &[1]);
        assert_eq!((0..100).filter_map(|_| bench.send(1.0, 0, bytes)).count(), fit, "{limit:?}");
        assert_eq!(bench.packets(Fate::QueueFull), 100 - fit as u64);
    }
}

#[test]
fn a_satellite_carries_nothing_past_its_setting() {
    let mut bench =
        Bench::new(&one_link(&[(0.0, 0.8), (1.0, f64::NAN), (2.0, 0.8)], 3.0), Link::default(), &[1]);
    assert_eq!((0..20).filter_map(|_| bench.send(0.95, 0, 1000)).count(), 5);
    assert_eq!(bench.send(1.5, 0, 100), None);
    assert_eq!(bench.packets(Fate::OutOfView), 16);
    // The pass that starts at 2 s runs on through the loop.
    assert_eq!((0..20).filter_map(|_| bench.send(2.95, 0, 1000)).count(), 20);
}

#[test]
fn a_stopped_trace_and_an_endless_outage_drop_everything() {
    let stopped = Trace { end: End::Stop, ..Trace::constant(1, 8.0) };
    let mut bench = Bench::new(&stopped, Link::default(), &[1]);
    assert!(bench.send(0.5, 0, 1000).is_some());
    assert_eq!((bench.send(1.5, 0, 1000), bench.packets(Fate::OutOfView)), (None, 1));
    let mut bench = Bench::new(&Trace::constant(1, 0.0), Link::default(), &[1]);
    assert_eq!((bench.send(0.5, 0, 1000), bench.packets(Fate::QueueFull)), (None, 1));
}

#[test]
fn a_falling_delay_keeps_packets_in_order() {
    let mut trace = Trace::constant(1, 80.0);
    trace.satellites[0]
        .channels
        .insert(Channel::DelayMs, [(0, 100.0), (nanos(0.5), 10.0)].into_iter().collect());
    let mut bench = Bench::new(&trace, Link::default(), &[1]);
    let arrivals = [0.49, 0.51, 0.7].map(|time_s| bench.send(time_s, 0, 1000).unwrap());
    for (arrival_s, expected_s) in arrivals.into_iter().zip([0.5901, 0.5901, 0.7101]) {
        assert!((arrival_s - expected_s).abs() < 2e-6, "{arrivals:?}");
    }
}

#[test]
fn loss_is_seeded_and_has_the_rate_and_burst_length_asked_for() {
    let mut trace = Trace::constant(1, 1000.0);
    trace.satellites[0].channels.insert(Channel::Loss, Series::constant(0.1));
    let lost = |seed, loss_burst| {
        let mut bench = Bench::new(&trace, Link { seed, loss_burst, ..Link::default() }, &[1]);
        (0..30_000).map(|packet| bench.send(f64::from(packet) * 1e-4, 0, 100).is_none()).collect::<Vec<_>>()
    };
    for (loss_burst, mean_run) in [(1.0, 1.0 / 0.9), (5.0, 5.0)] {
        let lost = lost(1, loss_burst);
        let total = lost.iter().filter(|&&lost| lost).count() as f64;
        let runs = lost.chunk_by(|a, b| a == b).filter(|run| run[0]).count() as f64;
        assert!((total / 3000.0 - 1.0).abs() < 0.12, "{total} lost");
        assert!((total / runs / mean_run - 1.0).abs() < 0.1, "runs of {}", total / runs);
    }
    assert_eq!(lost(1, 1.0), lost(1, 1.0));
    assert_ne!(lost(1, 1.0), lost(2, 1.0));
}

#[test]
fn terminals_share_by_weight_and_a_light_one_loses_nothing() {
    let mut bench = Bench::new(&Trace::constant(1, 8.0), Link::default(), &[100, 300, 100]);
    let mut delivered = [0_i32; 3];
    for tick in 0..10_000 {
        // Terminals 0 and 1 offer 16 and 8 Mbit/s, and terminal 2 offers 0.8.
        for terminal in [0, 0, 1].into_iter().chain((tick % 10 == 0).then_some(2)) {
            let arrival_s = bench.send(f64::from(tick) * 1e-3, terminal, 1000);
            delivered[usize::from(terminal)] +=
                i32::from(arrival_s.is_some_and(|at| (1.04..10.04).contains(&at)));
        }
    }
    for (got, expected) in delivered.into_iter().zip([2025, 6075, 900]) {
        assert!((got - expected).abs() < 20, "{delivered:?}");
    }
    assert!((delivered.iter().sum::<i32>() - 9000).abs() <= 1, "{delivered:?}");
}

#[test]
fn the_most_terminals_share_one_link_evenly() {
    let mut bench = Bench::new(&Trace::constant(1, 80.0), Link::default(), &[100; leo_ebpf::MAX_TERMINALS]);
    let mut admitted = [0_i32; leo_ebpf::MAX_TERMINALS];
    for packet in 0..50_000 {
        let terminal = packet % admitted.len();
        admitted[terminal] += i32::from(bench.send(packet as f64 * 4e-5, terminal as u8, 1000).is_some());
    }
    // Two seconds carry 80 packets for each, and a few more are still queued.
    assert!(admitted.iter().all(|count| (78..=88).contains(count)), "{admitted:?}");
}

#[test]
fn a_packet_that_fq_lets_go_at_its_horizon_is_not_delivered_early() {
    let (trace, link) = (Trace::constant(1, 8.0), Link::default());
    let mut shaper = Shaper::load(&Tables::new(&trace, &link, 1).unwrap(), &link, true).unwrap();
    shaper.set_clock(BOOT_NS, 0).unwrap();
    shaper.set_terminal(0, Terminal { weight: 1, ..Terminal::default() }).unwrap();
    let mut frame = vec![0; 100];
    Stamp::retime(frame.first_chunk_mut().unwrap(), BOOT_NS + nanos(7200.0));
    for (time_s, delivered) in [(4295.0, 0), (7200.0, 1)] {
        shaper.freeze(BOOT_NS + nanos(time_s)).unwrap();
        let options = TestRunOptions { data_in: Some(&frame), ..TestRunOptions::new() };
        shaper.program(Program::Release(Direction::Down)).unwrap().test_run(options).unwrap();
        assert_eq!(shaper.counters(0, Direction::Down).unwrap().packets[Fate::Delivered as usize], delivered);
    }
}

/// When each packet that CoDel drops was sent, by RFC 8289's own procedure on a real queue of full packets.
fn codel_drops(sent_s: &[f64], each_s: f64) -> Vec<f64> {
    let (mut free_s, mut above_until_s, mut next_drop_s) = (0.0_f64, None, 0.0);
    let (mut is_dropping, mut count, mut last_count, mut drops) = (false, 0.0_f64, 0.0, Vec::new());
    for &time_s in sent_s {
        let now_s = free_s.max(time_s);
        above_until_s = (now_s - time_s >= 0.005).then(|| above_until_s.unwrap_or(now_s + 0.1));
        let may_drop = above_until_s.is_some_and(|until_s| now_s >= until_s);
        is_dropping &= may_drop;
        if is_dropping && now_s >= next_drop_s {
            count += 1.0;
            next_drop_s += 0.1 / count.sqrt();
        } else if may_drop && !is_dropping {
            let delta = count - last_count;
            count = if delta > 1.0 && now_s - next_drop_s < 1.6 { delta } else { 1.0 };
            (is_dropping, last_count, next_drop_s) = (true, count, now_s + 0.1 / count.sqrt());
        } else {
            free_s = now_s + each_s;
            continue;
        }
        drops.push(time_s);
    }
    drops
}

/// The times of the packets that are dropped, and each other one's wait.
fn through_active_queue(aqm: Aqm, sent_s: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let mut bench = Bench::new(&one_link(&[(0.0, 11.0)], 100.0), queue(Queue::Bytes(10_000_000)), &[1]);
    bench.0.manage_queues(Some(aqm), false).unwrap();
    let (mut drops_s, mut waits_s) = (Vec::new(), Vec::new());
    for &time_s in sent_s {
        match bench.send(time_s, 0, 1500) {
            Some(due_s) => waits_s.push(due_s - time_s - 0.040 - 0.012 / 11.0),
            None => drops_s.push(time_s),
        }
    }
    assert_eq!(bench.0.signals(0, Direction::Down).unwrap().dropped, drops_s.len() as u64);
    (drops_s, waits_s)
}

#[test]
fn codel_drops_when_the_rfc_would() {
    // Two overloads, close enough for the second to start at the first one's pace.
    let sent_s: Vec<f64> = (0..2000).chain(2600..4000).map(|number| f64::from(number) * 1e-3).collect();
    let (expected_s, (drops_s, _)) =
        (codel_drops(&sent_s, 0.012 / 11.0), through_active_queue(Aqm::Codel, &sent_s));
    assert!(
        expected_s.len() > 100 && expected_s.len().abs_diff(drops_s.len()) <= 1,
        "{expected_s:?} {drops_s:?}"
    );
    assert!(
        expected_s.iter().zip(&drops_s).all(|(a, b)| (a - b).abs() < 0.0025),
        "{expected_s:?} {drops_s:?}"
    );
}

#[test]
fn pie_lets_a_burst_through_and_then_holds_the_wait_at_15_ms() {
    let sent_s: Vec<f64> = (0..20_000).map(|number| f64::from(number) * 0.8e-3).collect();
    let (drops_s, waits_s) = through_active_queue(Aqm::Pie, &sent_s);
    let settled = &waits_s[waits_s.len() / 2..];
    let mean_s = settled.iter().sum::<f64>() / settled.len() as f64;
    assert!(drops_s[0] > 0.15 && (mean_s - 0.015).abs() < 0.001, "{} {mean_s}", drops_s[0]);
}

#[test]
fn pie_holds_its_target_on_a_link_that_delivers_in_bursts() {
    // As in a Mahimahi trace, some milliseconds carry several packets and others none. The mean is 12 Mbit/s.
    let steps = [(0.0, 36.0), (0.001, 0.0), (0.003, 12.0), (0.004, 0.0), (0.005, 24.0)];
    let mut bench = Bench::new(&one_link(&steps, 0.006), queue(Queue::Bytes(10_000_000)), &[1]);
    bench.0.manage_queues(Some(Aqm::Pie), false).unwrap();
    let sent_s = (0..20_000).map(|number| f64::from(number) * 0.73e-3);
    let waits_s: Vec<f64> =
        sent_s.filter_map(|time_s| Some(bench.send(time_s, 0, 1500)? - time_s - 0.041)).collect();
    let settled = &waits_s[waits_s.len() / 2..];
    let mean_s = settled.iter().sum::<f64>() / settled.len() as f64;
    assert!((mean_s - 0.015).abs() < 0.003, "{mean_s}");
}
