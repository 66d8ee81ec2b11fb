//! Terminals on one satellite.

use crate::command::Run;
use crate::lab::at_once;
use crate::lab::{Lab, TCP_PAYLOAD, mbps_from};
use crate::{assert_near, is_emulated, turns};

fn one_satellite(mbps: f64) -> Lab {
    Lab::up(&format!("--rate {mbps}M --satellites 1 --terminals 2"))
}

/// Each terminal's part of the link, when both download at once with their iperf3 flags.
fn shares(lab: &Lab, mbps: f64, flags: [&str; 2]) -> [f64; 2] {
    let _servers = [5201, 5202].map(|port| lab.iperf_server(port));
    let clients = [0, 1].map(|terminal| {
        lab.iperf_client(terminal, 5201 + terminal as u16, &format!("-R -t 25 {}", flags[terminal]))
    });
    let shares = clients.map(|mut client| mbps_from(&client.json(), 5) / (mbps * TCP_PAYLOAD));
    assert!(shares[0] + shares[1] < 1.015, "{shares:?} is more than the link");
    shares
}

#[test]
fn four_cubic_flows_and_one_bbr_flow_get_half_each() {
    let _turn = turns::alone();
    at_once([4.0, 100.0], |mbps| {
        for share in shares(&one_satellite(mbps), mbps, ["-C cubic -P 4", "-C bbr"]) {
            assert_near(share, 0.5, 0.05);
        }
    });
}

#[test]
fn weights_of_1_and_3_hold() {
    let _turn = turns::timing();
    let mbps = if is_emulated() { 4.0 } else { 20.0 };
    let lab = one_satellite(mbps);
    lab.command("weight 3 --terminal 1").ok();
    let [light, heavy] = shares(&lab, mbps, ["-C cubic -P 2", "-C cubic -P 2"]);
    assert_near(heavy / light, 3.0, 0.3);
}

#[test]
fn what_one_terminal_leaves_goes_to_the_other() {
    let _turn = turns::timing();
    let [light, greedy] = shares(&one_satellite(4.0), 4.0, ["-u -b 400k -l 1448", "-C cubic"]);
    assert_near(light, 0.4 / (4.0 * TCP_PAYLOAD), 0.01);
    assert_near(greedy, 1.0 - light, 0.03);
}
