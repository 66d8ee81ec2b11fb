//! Changing a running link.

use crate::command::{Run, Scratch, list, number};
use crate::flood::Flood;
use crate::lab::{Lab, TCP_PAYLOAD, mbps_from, quantile};
use crate::{assert_near, may_reorder, patience_s, slack_s, turns};

#[test]
fn a_set_round_trip_and_loss_hold_for_one_satellite_until_a_reset() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 50M --satellites 2 --handoff manual");
    let round_trip_ms = || quantile(&lab.ping("-c 9 -i 0.05"), 0.5);
    let tolerance_ms = 2.0 + slack_s() * 1e3;
    lab.command("set --satellite 0 --rtt 6ms").ok();
    assert_near(round_trip_ms(), 6.0, tolerance_ms);
    assert!(lab.command("status").ok().contains("set: round trip 6 ms on satellite 0"));
    lab.command("handoff 1").ok();
    assert_near(round_trip_ms(), 80.0, tolerance_ms);

    lab.command("set --loss 30%").ok();
    // An echo must survive both directions. 45 is four standard deviations.
    assert_near(lab.ping("-c 500 -i 0.004 -W 1").len() as f64, 500.0 * 0.7 * 0.7, 45.0);
    lab.command("set --reset").ok();
    lab.command("handoff 0").ok();
    let times_ms = lab.ping("-c 30 -i 0.01");
    assert_eq!(times_ms.len(), 30);
    assert_near(quantile(&times_ms, 0.5), 80.0, tolerance_ms);
    assert!(list(&lab.status()["changes"]).is_empty());
}

#[test]
fn a_set_rate_lasts_as_long_as_it_is_told_to() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 2M --satellites 1 --queue 100ms");
    let mut from_s = 0.0;
    let flooded = Flood::down(6.0, 5.0 + 2.0 * patience_s()).run(&lab, || {
        lab.wait_for_time(0.5);
        lab.command(&format!("set --rate 4M --for {}s", 2.0 + patience_s())).ok();
        let status = lab.status();
        assert_eq!(status["satellites"][0]["rate_mbps"], 4.0);
        from_s = number(&status["time_s"]) + number(&status["changes"][0]["duration_s"]) - 2.0;
    });
    // Packets that were queued before a change keep their times.
    assert_near(flooded.mbit_between(from_s + 0.5, from_s + 2.0), 1.5 * 4.0, 0.2 + 10.0 * slack_s());
    assert_near(flooded.mbit_between(from_s + 2.3, from_s + 3.8), 1.5 * 2.0, 0.1 + 10.0 * slack_s());
    flooded.assert_in_order(may_reorder(&lab));
}

#[test]
fn a_connection_lives_through_changes_and_a_set_rate_ends_an_outage() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!("{} --rtt 20ms", scratch.write("sky.csv", "time,A\n0,5\n2,0\n12,5\n60,5\n")));
    let _server = lab.iperf_server(5201);
    let mut client = lab.iperf_client(0, 5201, "-R -t 7 --connect-timeout 20000");
    lab.wait_for_time(2.3);
    lab.command("set --rate 30M --uplink 2M").ok();
    assert_near(mbps_from(&client.json(), 4), 30.0 * TCP_PAYLOAD, 2.0);
    assert_near(mbps_from(&lab.iperf("-R -t 2"), 1), 30.0 * TCP_PAYLOAD, 3.0);
    let uploaded = lab.iperf("-t 3");
    assert_near(number(&uploaded["end"]["sum_received"]["bits_per_second"]) / 1e6, 2.0 * TCP_PAYLOAD, 0.25);
}

#[test]
fn a_change_that_cannot_be_made_is_refused_whole() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 5M");
    lab.command("set --rate 1M --rtt 80").fails_with(&["20 s", "seconds"]);
    lab.command("set --rate 1M --satellite X").fails_with(&["\"X\""]);
    lab.command("set --for 2s").fails_with(&["--rate"]);
    lab.shell("", &format!("{} set --rate 1M", crate::command::BINARY)).fails_with(&["outside the lab"]);
    assert!(list(&lab.status()["changes"]).is_empty());
}
