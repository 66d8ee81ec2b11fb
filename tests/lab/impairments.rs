//! Each direction's own delay and loss, jitter, reordering, the MTU, and the ways in which a link can be gone.

use crate::command::{Run, Scratch, leo, list, number};
use crate::flood::{Flood, Flooded};
use crate::lab::{Lab, at_once, quantile};
use crate::{assert_near, may_reorder, patience_s, slack_s, turns};

/// 500 small packets a second, down and then up. `meanwhile` is called once.
fn both_ways(lab: &Lab, seconds: f64, meanwhile: impl Fn() + Sync) -> Vec<Flooded> {
    at_once([true, false], |is_down| {
        Flood { is_down, mbps: 0.4, bytes: 100, seconds }.run(lab, || is_down.then(&meanwhile).unwrap_or(()))
    })
}

/// In order of size.
fn delays_s(flooded: &Flooded) -> Vec<f64> {
    let mut delays: Vec<f64> = flooded.arrivals.iter().map(|each| each.time_s - each.sent_s).collect();
    delays.sort_by(f64::total_cmp);
    delays
}

#[test]
fn each_direction_has_its_own_delay_and_loss() {
    let _turn = turns::timing();
    let check = |lab: &Lab, expected: [(f64, f64); 2]| {
        for (flooded, (delay_s, loss)) in both_ways(lab, 2.0, || {}).iter().zip(expected) {
            assert_near(quantile(&delays_s(flooded), 0.5), delay_s, 0.003 + slack_s());
            assert_near(flooded.arrivals.len() as f64, 1000.0 * (1.0 - loss), 250.0 * loss);
        }
    };
    let scratch = Scratch::new();
    let scenario =
        "[[satellite]]\nid = 'A'\nrate = '20M'\ndelay = '10ms'\nuplink_delay = '110ms'\nuplink_loss = '20%'";
    let table = "time,A,A:downlink_delay_ms,A:uplink_delay_ms,A:uplink_loss\n0,20,10,110,0.2\n";
    let flags = "--rate 20M --downlink-delay 10ms --uplink-delay 110ms --uplink-loss 20%";
    for link in [flags, &scratch.write("sky.toml", scenario), &scratch.write("sky.csv", table)] {
        let lab = Lab::up(&format!("{link} --add-rtt 40ms"));
        check(&lab, [(0.03, 0.0), (0.13, 0.2)]);
        if link == flags {
            lab.command("set --downlink-delay 150ms --downlink-loss 30%").ok();
            assert!(lab.command("status").ok().contains("set: downlink delay 150 ms, downlink loss 30%"));
            check(&lab, [(0.15, 0.3), (0.13, 0.2)]);
            lab.command("set --rtt 20ms --loss 0").ok();
            check(&lab, [(0.01, 0.0); 2]);
        }
    }
}

#[test]
fn jitter_spreads_the_delay_and_keeps_the_order() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 20M --rtt 400ms --jitter 100ms");
    // Packets that are further apart than the jitter do not hold each other up.
    let sparse = std::thread::scope(|scope| {
        let flood = scope.spawn(|| Flood { bytes: 100, ..Flood::down(0.004, 10.0) }.run(&lab, || {}));
        Flood { is_down: false, ..Flood::down(2.0, 3.0) }.run(&lab, || {}).assert_in_order(may_reorder(&lab));
        flood.join().unwrap()
    });
    for (share, delay_s) in [(0.01, 0.1), (0.5, 0.2), (1.0, 0.3)] {
        assert_near(quantile(&delays_s(&sparse), share), delay_s, 0.035 + slack_s());
    }
}

#[test]
fn a_reordered_packet_skips_the_delay() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 20M --rtt 600ms --reorder 10%");
    for flooded in both_ways(&lab, 2.0, || {}) {
        let delays = delays_s(&flooded);
        assert_eq!(delays.len(), 1000);
        assert_near(delays.partition_point(|&delay_s| delay_s < 0.15) as f64, 100.0, 35.0);
        assert_near(quantile(&delays, 0.5), 0.3, 0.003 + slack_s());
        assert!(!flooded.arrivals.is_sorted_by_key(|arrival| arrival.number));
    }
}

#[test]
fn the_mtu_limits_packets_and_tcp_adapts() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 20M --rtt 4ms --mtu 1300");
    assert_eq!([1272, 1273].map(|bytes| lab.ping(&format!("-4 -c 1 -W 2 -M do -s {bytes}")).len()), [1, 0]);
    lab.shell("", "curl -sSf -o /dev/null http://ground/bytes/1000000").ok();
    let down = &lab.drained()["terminals"][0]["down"];
    assert_near(number(&down["delivered_bytes"]) / number(&down["delivered"]), 1280.0, 20.0);
    // A program that raises its own MTU gains nothing.
    lab.command("exec --root -- ip link set eth0 mtu 1500").ok();
    assert!(lab.ping("-4 -c 1 -W 0.5 -M do -s 1400").is_empty());
    assert_eq!(lab.status()["terminals"][0]["up"]["dropped"]["oversize"], 1);
    leo("shell --mtu 9000 -- true").fails_with(&["1280 to 1500"]);
}

#[test]
fn every_kind_of_outage_stops_both_directions_and_holds_packets_for_as_long_as_it_is_told_to() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let steady = "duration = '200s'\n[[satellite]]\nid = 'A'\nrate = '20M'\nuplink = '5M'\n";
    let failing = format!("{steady}[[change]]\nat = '100s'\nuntil = '102s'\nrate = '0'\n");
    let (steady, failing) = (scratch.write("steady.toml", steady), scratch.write("failing.toml", failing));
    let obstructed = format!("{steady} --obstruct A@100s+2s");
    let kinds = [
        (&steady, "obstruct A 2s"),
        (&steady, "set --rate 0 --for 2s"),
        (&obstructed, "seek 99.7s"),
        (&failing, "seek 99.7s"),
    ];
    let check = |hold_s: f64, (link, command): (&String, &str)| {
        let lab = Lab::up(&format!("{link} --rtt 20ms --queue 1MB --outage-hold {hold_s}s"));
        let begin = || {
            lab.wait_for_time(number(&lab.status()["time_s"]) + 0.3);
            lab.command(command).ok();
        };
        for flooded in both_ways(&lab, 3.6 + patience_s(), begin) {
            let tolerance_s = 0.06 + 3.0 * slack_s();
            let (silences, lost) = (flooded.silences(0.5), flooded.sent - flooded.arrivals.len() as u64);
            assert_eq!(silences.len(), 1, "{command} on {link}: {silences:?}");
            assert_near(silences[0], 2.0, tolerance_s);
            assert_near(lost as f64 / 500.0, 2.0 - hold_s, tolerance_s);
            assert_near(quantile(&delays_s(&flooded), 1.0), hold_s + 0.01, tolerance_s);
        }
    };
    for kind in kinds {
        at_once([0.0, 0.8], |hold_s| check(hold_s, kind));
    }
}

#[test]
fn terminals_with_dishes_of_their_own_share_neither_capacity_nor_outages() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 10M --satellites 1 --rtt 20ms --terminals 2 --own-dishes --failover on");
    let _servers = [5201, 5202].map(|port| lab.iperf_server(port));
    for mut client in [0, 1].map(|terminal| lab.iperf_client(terminal, 5201 + terminal as u16, "-R -t 3")) {
        assert_near(crate::lab::mbps_from(&client.json(), 1), 9.65, 0.7);
    }
    lab.command("obstruct dish0 1min").ok();
    lab.command("exec --terminal 1 -- ping -c 2 -i 0.3 ground").ok();
    assert!(lab.ping("-c 1 -W 1").is_empty());
    lab.command("handoff dish1").fails_with(&["another terminal's dish"]);

    let homes = Lab::up("starlink-home --terminals 2 --own-dishes").status();
    let rates: Vec<f64> = list(&homes["satellites"]).iter().map(|dish| number(&dish["rate_mbps"])).collect();
    assert!(rates.len() == 2 && rates[0] != rates[1], "{homes}");
    leo("shell noaa --terminals 2 --own-dishes -- true").fails_with(&["one link"]);
}

#[test]
fn the_simulator_downloads_about_as_fast_as_a_lab_under_loss() {
    let _turn = turns::long_timing();
    at_once([("0.3%", 60), ("0.7%", 30), ("2%", 20)], |(loss, rtt_ms)| {
        let flags = format!(
            "--rate 50M --satellites 1 --rtt {rtt_ms}ms --downlink-loss {loss} --policy bb-mb --ladder 4000 --chunks 20 --json"
        );
        let download_s = |results: serde_json::Value| {
            list(&results["sessions"][0]["chunks"])
                .iter()
                .map(|chunk| number(&chunk["download_s"]))
                .sum::<f64>()
        };
        let simulated_s = (1..=5).map(|seed| download_s(leo(&format!("sim {flags} --seed {seed}")).json()));
        let real_s = download_s(Lab::named().command(&format!("run {flags}")).json());
        let ratio = simulated_s.sum::<f64>() / 5.0 / real_s;
        println!("{loss} at {rtt_ms} ms: {real_s:.1} s in a lab, and {ratio:.2} times that in the simulator");
        assert_near(ratio, 1.0, 0.35);
    });
}

#[test]
fn the_tcp_buffer_limits_what_is_in_flight() {
    let _turn = turns::timing();
    let mbps = |flags| {
        crate::lab::mbps_from(&Lab::up(&format!("--rate 40M --rtt 100ms {flags}")).iperf("-R -t 4"), 2)
    };
    // 200 kB in each round trip is 16 Mbit/s.
    let rates = at_once(["--tcp-buffer 200kB", ""], mbps);
    assert!((5.0..21.0).contains(&rates[0]) && rates[1] > 30.0, "{rates:?}");
}
