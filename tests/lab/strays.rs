//! Frames that no link takes. Each is counted with its cause, and none reaches the wrong terminal.

use serde_json::Value;

use crate::command::{Run, number};
use crate::lab::Lab;
use crate::turns;

/// Sends three pings that get no answer.
fn ping(lab: &Lab, place: &str, set_up: &str, target: &str) {
    lab.shell(place, &format!("{set_up} && ! ping -q -c 3 -i 0.01 -W 0.3 {target}")).ok();
}

fn dropped(lab: &Lab, cause: &str) -> Value {
    let packets = lab.drained()["packets"].clone();
    let all: f64 = packets["dropped"].as_object().unwrap().values().map(number).sum();
    assert_eq!(number(&packets["entered"]), number(&packets["delivered"]) + all, "{packets}");
    packets["dropped"][cause].clone()
}

fn received(lab: &Lab) -> String {
    lab.command("exec -- cat /sys/class/net/eth0/statistics/rx_packets").ok()
}

#[test]
fn a_packet_for_a_stranger_reaches_no_terminal() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 10M --subnet 10.77.0.0/24");
    let before = received(&lab);
    let strangers =
        ["10.77.1.1", "100.64.0.1", "fd4c:454f::101", "fd4c:454f:1::1", "10.77.0.2", "fd4c:454f::2"];
    for (count, stranger) in (1..).zip(strangers) {
        ping(&lab, "--ground", &format!("ip route add {stranger} dev eth0"), stranger);
        assert_eq!(received(&lab), before, "{stranger}");
        assert_eq!(dropped(&lab, "stray"), 3 * count, "{stranger}");
    }
    assert_eq!(lab.ping("-4 -c 1").len() + lab.ping("-6 -c 1").len(), 2);
}

#[test]
fn multicast_and_frames_that_are_not_ip_are_counted() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 10M");
    lab.wait_for_time(2.0);
    assert_eq!(lab.status()["packets"]["entered"], 0, "an idle lab is not silent");
    for (count, (place, target)) in (1..).zip([
        ("", "-I eth0 239.1.2.3"),
        ("", "-b 255.255.255.255"),
        ("", "ff02::99%eth0"),
        ("--ground", "-I eth0 239.1.2.3"),
        ("--ground", "-b 100.64.0.255"),
    ]) {
        ping(&lab, place, "true", target);
        assert_eq!(dropped(&lab, "multicast"), 3 * count, "{place} {target}");
    }
    assert_eq!(lab.status()["terminals"][0]["up"]["dropped"]["multicast"], 9);
    let frame = "import socket; s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW); s.bind((\"eth0\", 0)); s.send(bytes(12) + b\"\\x88\\xb5\" + bytes(50))";
    for place in ["", "--ground"] {
        lab.shell(place, &format!("python3 -c '{frame}'")).ok();
    }
    assert_eq!(dropped(&lab, "not_ip"), 2);
}

#[test]
fn frames_over_an_mtu_are_counted() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 10M");
    assert_eq!(lab.ping("-4 -c 1 -M do -s 1472").len(), 1);
    ping(&lab, "", "ip link set eth0 mtu 9000", "-4 -s 1473 ground");
    ping(&lab, "--ground", "ip link set eth0 mtu 9000", "-6 -s 8000 terminal0");
    let terminal = &lab.drained()["terminals"][0];
    assert_eq!([&terminal["up"]["dropped"]["oversize"], &terminal["down"]["dropped"]["oversize"]], [3, 3]);

    lab.shell("", "ip link set eth0 mtu 1280").ok();
    ping(&lab, "--ground", "true", "-4 -s 1400 terminal0");
    assert_eq!(dropped(&lab, "refused"), 3);
    assert_eq!(lab.status()["terminals"][0]["down"]["delivered"], 1);
}
