//! Delay, goodput, loss and queues.

use crate::command::{Run, Scratch, list, number};
use crate::flood::Flood;
use crate::lab::at_once;
use crate::lab::{Lab, TCP_PAYLOAD, mbps_from, quantile};
use crate::{assert_near, may_reorder, slack_s, turns};

#[test]
fn the_idle_round_trip_is_80_ms_over_ipv4_and_ipv6() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 100M");
    for family in ["-4", "-6"] {
        let times = lab.ping(&format!("{family} -c 50 -i 0.03"));
        assert_eq!(times.len(), 50);
        assert!(times[0] >= 80.0 && quantile(&times, 0.5) <= 81.0 + slack_s() * 1e3, "{family}: {times:?}");
    }
}

#[test]
fn tcp_goodput_is_within_2_percent_of_ideal() {
    let _turn = turns::alone();
    at_once([(2.0, "-R"), (100.0, "-R"), (100.0, "")], |(mbps, direction)| {
        // A deep queue keeps the link busy while a noisy machine keeps the sender waiting.
        let lab = Lab::up(&format!("--rate {mbps}M --queue 300ms"));
        let _server =
            crate::lab::Running::start(&mut lab.command("exec --ground -- iperf3 -s -1 -J")).listening(5201);
        let report =
            lab.iperf_client(0, 5201, &format!("-C cubic -t 14 --get-server-output {direction}")).json();
        let received = if direction.is_empty() { &report["server_output_json"] } else { &report };
        // A loss at either edge of the window moves a round trip's data across it, so take the median of several.
        let window =
            |seconds: &[serde_json::Value]| mbps_from(&serde_json::json!({ "intervals": seconds }), 0);
        let mut means: Vec<f64> = crate::command::list(&received["intervals"])[3..14]
            .windows(if mbps < 10.0 { 7 } else { 2 })
            .map(window)
            .collect();
        means.sort_by(f64::total_cmp);
        assert_near(quantile(&means, 0.5), mbps * TCP_PAYLOAD, mbps * 0.02);
    });
}

#[test]
fn a_link_loses_nothing_below_its_rate_with_hundreds_of_packets_in_flight() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 5M --rtt 1s");
    for is_down in [true, false] {
        let flooded = Flood { is_down, mbps: 1.6, bytes: 200, seconds: 2.0 }.run(&lab, || {});
        assert_eq!(flooded.arrivals.len(), 2000);
        flooded.assert_in_order(may_reorder(&lab));
        assert_near(flooded.arrivals[1000].time_s - flooded.arrivals[1000].sent_s, 0.5, 0.01 + slack_s());
    }
}

#[test]
fn a_scenario_sets_uplink_delay_and_loss_over_time() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let scenario = "[[satellite]]\nid = 'A'\nrate = '20M'\nuplink = '1M'\ndelay = '15ms'\n[[change]]\nat = '1min'\ndelay = '60ms'\n[[change]]\nat = '2min'\nloss = '10%'\n";
    let lab = Lab::up(&scratch.write("sky.toml", scenario));
    assert_near(quantile(&lab.ping("-c 10 -i 0.05"), 0.5), 31.0, 2.0 + slack_s() * 1e3);
    let flooded = Flood { is_down: false, ..Flood::down(3.0, 3.0) }.run(&lab, || {});
    let start_s = flooded.arrivals[0].time_s;
    assert_near(flooded.mbit_between(start_s + 0.5, start_s + 2.5), 2.0, 0.06);
    lab.command("seek 60s").ok();
    assert_near(quantile(&lab.ping("-c 10 -i 0.05"), 0.5), 121.0, 2.0 + slack_s() * 1e3);

    lab.command("seek 2min").ok();
    let flooded = Flood { bytes: 100, ..Flood::down(1.0, 2.0) }.run(&lab, || {});
    let lost = flooded.sent - flooded.arrivals.len() as u64;
    assert_near(lost as f64, 250.0, 60.0);
    assert_eq!(lab.drained()["terminals"][0]["down"]["dropped"]["loss"], lost);
}

#[test]
fn head_drop_delivers_fresher_packets_than_tail_drop_at_the_same_rate() {
    let _turn = turns::timing();
    // The queue holds 0.4 s. At four times the rate, head-drop keeps a packet for a quarter of that.
    at_once([("tail", 0.4), ("head --holder tap", 0.1)], |(drop, wait_s)| {
        let lab = Lab::up(&format!("--rate 1M --queue 50p --drop {drop}"));
        let flooded = Flood::down(4.0, 4.0).run(&lab, || {});
        let (middle, start_s) = (&flooded.arrivals[300], flooded.arrivals[0].time_s);
        assert_near(middle.time_s - middle.sent_s, 0.04 + wait_s, 0.04 + slack_s());
        assert_near(flooded.mbit_between(start_s + 1.0, start_s + 4.0), 3.0, 0.06);
        assert!(flooded.arrivals.is_sorted_by_key(|arrival| arrival.number));
        let down = &lab.drained()["terminals"][0]["down"];
        assert_eq!(down["dropped"]["queue"], flooded.sent - flooded.arrivals.len() as u64);
    });
}

#[test]
fn super_packets_are_counted_by_their_segments_under_head_drop() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 200M --queue 200p --drop head --holder tap");
    lab.iperf("-R -C cubic -t 3");
    let down = &lab.drained()["terminals"][0]["down"];
    assert!(number(&down["dropped"]["queue"]) > 0.0, "{down}");
    let mean_bytes = number(&down["delivered_bytes"]) / number(&down["delivered"]);
    assert!((1400.0..=1500.0).contains(&mean_bytes), "{down}");
}

#[test]
fn the_starlink_preset_falls_silent_every_15_s_and_loses_nothing() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 20M --preset starlink --holder tap");
    lab.command("seek 26s").ok();
    let flooded = Flood { bytes: 125, ..Flood::down(1.0, 2.0) }.run(&lab, || {});
    assert_eq!(flooded.arrivals.len() as u64, flooded.sent);
    assert_near(flooded.mbit_between(27.025, 27.075), 0.0, 1e-3);
    let first_after = flooded.arrivals.iter().find(|arrival| arrival.sent_s > 27.0).unwrap();
    assert!((27.078..27.18).contains(&first_after.time_s), "{}", first_after.time_s);
}

#[test]
fn a_trace_ends_by_looping_holding_or_stopping() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let trace = scratch.write("trace.csv", "time,A\n0,5\n10,7\n");
    for (end, rate_mbps, replies) in [("loop", 5.0, 1), ("hold", 7.0, 1), ("stop", 0.0, 0)] {
        let lab = Lab::up(&format!("{trace} --end {end}"));
        lab.command("seek 21").ok();
        let status = lab.status();
        assert_eq!(
            (number(&status["satellites"][0]["rate_mbps"]), &status["ended"]),
            (rate_mbps, &(end == "stop").into())
        );
        assert_eq!(lab.ping("-c 1 -W 1").len(), replies, "{end}");
    }
}

#[test]
fn terminals_reach_each_other_through_the_ground() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 100M --terminals 2");
    for family in ["-4", "-6"] {
        let times = crate::lab::round_trips(
            &lab.command(&format!("exec -- ping {family} -n -c 5 -i 0.05 terminal1")).ok(),
        );
        assert_near(times[2], 161.0, 2.0 + slack_s() * 1e3);
    }
    assert_eq!(list(&lab.status()["terminals"]).len(), 2);
}

#[test]
fn what_iperf3_and_ping_print_reads_back_as_the_link() {
    let _turn = turns::timing();
    let (lab, scratch) = (Lab::up("--rate 8M --rtt 20ms"), Scratch::new());
    let info = |program: &str| {
        let log = scratch.write("log", lab.command(&format!("exec -- {program}")).ok());
        crate::command::leo(&format!("trace info --json {log}")).json()["satellites"][0].clone()
    };
    let forms = [
        ("-R", 7.5),
        ("-R -P 3 --timestamps", 7.5),
        ("-R -P 2 -J", 7.5),
        ("-u -b 3M", 3.0),
        ("-u -b 3M -R -J", 3.0),
        ("-b 3M -l 1K", 3.0),
    ];
    for (flags, mbps) in forms {
        let _server = lab.iperf_server(5201);
        let read_mbps = number(&info(&format!("iperf3 -c ground -t 2 -C cubic {flags}"))["mean_mbps"]);
        assert_near(read_mbps, mbps, 0.08 * mbps);
    }
    assert_near(number(&info("ping -D -c 10 -i 0.05 ground")["mean_delay_ms"]), 11.0, 2.0 + slack_s() * 1e3);
}

#[test]
fn the_congestion_control_is_that_of_every_socket_and_results_name_it() {
    let _turn = turns::behaviour();
    // A host allows namespaces its own default and Reno, so one of the first two goes on routes.
    for name in ["cubic", "bbr", "reno"] {
        let lab = Lab::up(&format!("--rate 10M --rtt 2ms --congestion {name}"));
        let _server = lab.iperf_server(5201);
        let used = lab.iperf_client(0, 5201, "-t 1").json()["end"].clone();
        assert_eq!([&used["sender_tcp_congestion"], &used["receiver_tcp_congestion"]], [name; 2]);
        let over_ipv6 = "bash -c 'exec 3<>/dev/tcp/$LEO_GROUND6/80; ss -Hti dst [$LEO_GROUND6]'";
        assert!(lab.shell("", over_ipv6).ok().contains(name));
        assert_eq!(lab.iperf("-t 1 -C reno")["end"]["sender_tcp_congestion"], "reno");
        assert_eq!(lab.command("play --chunks 2 --json").json()["settings"]["congestion"], name);
        assert_eq!(lab.command("results --json").json()["settings"]["congestion"], name);
    }
}
