//! The tools that people measure Starlink with, run through a known trace. Reading their output must give that trace.

use std::path::Path;

use leo_traces::read::{self, Options};
use leo_traces::{Capacity, Channel, Trace};

use crate::command::{Run, Scratch};
use crate::lab::{Lab, Running, TCP_PAYLOAD, wait_until};
use crate::{assert_near, turns};

/// The link is at its first values for 4 s, and then at its second.
const RATES: &str = "time,A,A:uplink,A:delay_ms\n0,12,6,10\n4,4,2,10\n1000,4,2,10\n";
/// The delay rises at 2 s, and nothing passes from 4 s to 5 s.
const DELAYS: &str = "time,A,A:delay_ms,A:loss\n0,10,20,0\n2,10,45,0\n4,10,45,1\n5,10,45,0\n1000,10,45,0\n";

fn trace_of(output: &str) -> Trace {
    let scratch = Scratch::new();
    read::load(Path::new(&scratch.write("log", output)), &Options::default())
        .unwrap_or_else(|error| panic!("{output}\n{error}"))
        .trace
}

/// What the client prints, and what the server does. The trace starts with the client.
fn measure(trace: &str, server: &str, client: &str) -> [String; 2] {
    let scratch = Scratch::new();
    let lab = Lab::up(&format!("{} --queue 60ms", scratch.write("sky.csv", trace)));
    let log = scratch.path("server.log");
    let _server = Running::start(&mut lab.shell("--ground", &format!("exec {server} >{log} 2>&1")));
    let is_listening = || !lab.shell("--ground", "ss -Hltun 'sport != :80'").ok().is_empty();
    wait_until("the server", || server == "true" || is_listening());
    // Entering the lab can take most of a second on a busy machine, so that comes before the trace starts.
    let [ready, go] = ["ready", "go"].map(|name| scratch.path(name));
    let script = format!(": >{ready}; until [ -e {go} ]; do sleep 0.01; done; {client}");
    let mut running = Running::start(&mut lab.shell("", &script));
    wait_until("the client", || Path::new(&ready).exists());
    lab.command("seek 0").ok();
    scratch.write("go", "");
    let printed = running.ok();
    lab.drained();
    [printed, std::fs::read_to_string(log).unwrap()]
}

#[test]
fn iperf3_iperf2_and_nuttcp_give_back_the_rates() {
    let _turn = turns::alone();
    let (iperf3, iperf2) = ("iperf3 -s -1 --forceflush", "stdbuf -oL iperf -s -i 1");
    // The server, the client, whose output is read, and the link's first rate in the direction of the test.
    let tests = [
        (iperf3, "iperf3 -4 -c ground -t 8 -R -P 2 --timestamps", 0, 12.0),
        (iperf3, "iperf3 -4 -c ground -t 8 -R -u -b 20M -J", 0, 12.0),
        (iperf3, "iperf3 -4 -c ground -t 8 -u -b 10M --get-server-output", 0, 6.0),
        (iperf3, "iperf3 -4 -c ground -t 8", 1, 6.0),
        (iperf2, "iperf -c ground -t 8 -i 1 -R -P 2", 0, 12.0),
        (iperf2, "iperf -c ground -t 8 -i 1", 1, 6.0),
        ("stdbuf -oL iperf -s -u -i 1 -y C", "iperf -c ground -t 8 -u -b 10M", 1, 6.0),
        ("nuttcp -S --nofork", "nuttcp -4 -r -l 4k -T 8 -i 1 ground", 0, 12.0),
    ];
    let both = ("iperf3 -s -1 -J", "iperf3 -4 -c ground -t 8 --bidir -u -b 20M -J --get-server-output");
    let (outputs, both) = std::thread::scope(|scope| {
        let threads = tests.map(|(server, client, whose, _)| {
            scope.spawn(move || measure(RATES, server, client)[whose].clone())
        });
        let both = trace_of(&measure(RATES, both.0, both.1)[0]);
        (threads.map(|thread| thread.join().unwrap()), both)
    });
    let assert_follows = |curve: Capacity, first_mbps: f64, output: &str| {
        for (from_s, mbps) in [(1.0, first_mbps), (5.0, first_mbps / 3.0)] {
            let share = curve.mean_mbps(from_s, from_s + 2.0) / (mbps * TCP_PAYLOAD);
            assert!((share - 1.0).abs() < 0.15, "{share} of {mbps} Mbit/s from {from_s} s in\n{output}");
        }
    };
    for ((.., first_mbps), output) in tests.iter().zip(&outputs) {
        assert_follows(Capacity::downlink(&trace_of(output), 0), *first_mbps, output);
    }
    assert_follows(Capacity::downlink(&both, 0), 12.0, "--bidir");
    assert_follows(
        Capacity::new(&both.satellites[0].uplink_mbps(), both.duration_ns, both.end),
        6.0,
        "--bidir",
    );
}

#[test]
fn ping_and_irtt_give_back_the_delay_the_outage_and_the_loss() {
    let _turn = turns::timing();
    let tests = [
        (DELAYS, "true", "ping -D -i 0.05 -c 140 ground"),
        (DELAYS, "true", "ping -O -i 0.1 -c 70 ground"),
        (DELAYS, "irtt server -i 0", "irtt client -4 -Q -i 50ms -d 7s -o - ground"),
        ("time,A,A:loss\n0,10,0.1\n", "true", "ping -D -i 0.004 -c 1500 ground"),
    ];
    let [timed @ .., lossy] = std::thread::scope(|scope| {
        let threads = tests
            .map(|(trace, server, client)| scope.spawn(move || trace_of(&measure(trace, server, client)[0])));
        threads.map(|thread| thread.join().unwrap())
    });
    for trace in timed {
        let delays = &trace.satellites[0].channels[&Channel::DelayMs];
        for (from_s, delay_ms) in [(0, 20.0), (5, 45.0)] {
            let second = delays.slice(from_s * 1_000_000_000, (from_s + 1) * 1_000_000_000);
            assert_near(second.mean(1_000_000_000).unwrap(), delay_ms, 4.0);
        }
        let outages = trace.satellites[0].downlink_mbps.stretches(trace.duration_ns, |rate| rate == 0.0);
        let [(from_ns, to_ns)] = outages[..] else { panic!("{outages:?}") };
        assert_near(from_ns as f64 / 1e9, 3.8, 0.5);
        assert_near((to_ns - from_ns) as f64 / 1e9, 1.05, 0.25);
    }
    assert_near(lossy.satellites[0].mean(Channel::Loss, lossy.duration_ns).unwrap(), 0.1, 0.03);
}
