//! Active queues under real TCP, as iperf3, ping and tshark see them.

use crate::capture::{capture, interrupt, shown};
use crate::command::{Run, Scratch, leo, number};
use crate::lab::{Lab, TCP_PAYLOAD, at_once, mbps_from, quantile};
use crate::turns;

const LINK: &str = "--rate 20M --satellites 1 --queue 1s";

/// An active queue ends slow start early, and Cubic then takes this long to climb to the link's rate.
const CLIMB_S: usize = 15;
const MEASURED_S: usize = 30;
/// Cubic's sawtooth is several seconds long and now and then twice as deep, so one flow is a small sample.
const LABS: usize = 2;

/// Cubic's share of the ideal goodput, and the median delay that it adds in ms.
fn under_load(lab: &Lab) -> (f64, f64) {
    let _server = lab.iperf_server(5201);
    let mut client = lab.iperf_client(0, 5201, &format!("-R -C cubic -t {}", CLIMB_S + MEASURED_S));
    std::thread::sleep(std::time::Duration::from_secs(CLIMB_S as u64));
    let added_ms = quantile(&lab.ping(&format!("-c {} -i 0.1", 9 * MEASURED_S)), 0.5) - 80.0;
    (mbps_from(&client.json(), CLIMB_S) / (20.0 * TCP_PAYLOAD), added_ms)
}

#[test]
fn active_queues_keep_the_delay_short_and_the_link_busy() {
    let _turn = turns::alone();
    let flags = ["", "--aqm codel", "--aqm pie", "--aqm codel --ecn", "--aqm pie --ecn"];
    let labs = flags.map(|flags| [(); LABS].map(|()| Lab::up(&format!("{LINK} {flags}"))));
    // On busy cores the sender is bursty, and loses two packets where it would lose one. So few labs run at a time.
    let rounds: Vec<_> = (0..LABS).map(|round| at_once(&labs, |alike| under_load(&alike[round]))).collect();
    for (at, (flags, alike)) in flags.iter().zip(&labs).enumerate() {
        let measured: Vec<(f64, f64)> = rounds.iter().map(|round| round[at]).collect();
        let share = measured.iter().map(|each| each.0).sum::<f64>() / LABS as f64;
        let added_ms = measured.iter().map(|each| each.1).sum::<f64>() / LABS as f64;
        println!("{flags:20} {share:.3} of the goodput, {added_ms:.1} ms added; by lab {measured:.2?}");
        match *flags {
            "" => assert!(added_ms > 50.0),
            _ => assert!(share > 0.8 && added_ms < 15.0),
        }
        for status in alike.iter().map(Lab::status) {
            let (dropped, marked) = (number(&status["packets"]["dropped"]["aqm"]), number(&status["marked"]));
            assert_eq!(marked > 0.0, flags.ends_with("--ecn"), "{status}");
            assert!(flags.ends_with("--ecn") || (dropped > 0.0) != flags.is_empty(), "{status}");
        }
    }
}

#[test]
fn the_marks_that_status_counts_are_in_the_packets() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::up("--rate 10M --rtt 10ms --queue 1s --aqm codel --ecn"), Scratch::new());
    let file = scratch.path("marks.pcapng");
    let running = capture(&lab, &file, "--side terminal");
    lab.shell(
        "",
        "for version in -4 -6; do curl -sSf $version -o /dev/null http://ground/bytes/1500000; done",
    )
    .ok();
    interrupt(running);
    let filters = ["ip.dsfield.ecn == 3 && ip.checksum.status == 1", "ipv6.tclass.ecn == 3"];
    let counts = filters.map(|filter| shown(&file, filter, "frame.number").len());
    let status = lab.status();
    assert!(
        counts[0] > 0 && counts[1] > 0 && status["marked"] == counts[0] + counts[1],
        "{counts:?} {status}"
    );
    assert_eq!(status["packets"]["dropped"]["aqm"], 0);
    assert!(!shown(&file, "tcp.flags.ece == 1 && tcp.flags.syn == 0", "frame.number").is_empty());
}

#[test]
fn an_active_queue_is_a_link_setting_like_any_other() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let scenario = scratch
        .write("sky.toml", "[link]\naqm = 'codel'\nqueue = '1s'\n[[satellite]]\nid = 'A'\nrate = '3M'\n");
    let play = "--policy bb-mb --ladder 2850 --chunks 3 --json";
    let grid = "[[experiment]]\nname = 'a'\ndatasets = ['noaa']\npolicies = ['bb-mb']\n\
        flags = ['--aqm', 'codel', '--rate', '3M', '--queue', '1s', '--ladder', '2850', '--chunks', '3']";
    let eval =
        format!("eval {} --emulate --json --out {}", scratch.write("grid.toml", grid), scratch.path("eval"));
    for settings in [
        &Lab::named().command(&format!("run --rate 3M --queue 1s --aqm codel {play}")).json()["settings"],
        &Lab::named().command(&format!("run {scenario} {play}")).json()["settings"],
        &leo(&eval).json()["settings"]["cells"][1]["settings"],
    ] {
        assert!(
            settings["link"]["aqm"] == "codel"
                && number(&settings["labs"][0]["packets"]["dropped"]["aqm"]) > 0.0,
            "{settings}"
        );
    }
    let shell = format!("shell {scenario} --ecn --out {} -- sysctl -n net.ipv4.tcp_ecn", scratch.path("out"));
    assert_eq!(leo(&shell).ok(), "1\n");
    let link: serde_json::Value =
        serde_json::from_slice(&std::fs::read(scratch.path("out/link.json")).unwrap()).unwrap();
    assert!(link["link"]["aqm"] == "codel" && link["link"]["ecn"] == true, "{link}");
    assert!(leo(&format!("sim {scenario} --json")).json()["warnings"].to_string().contains("active queue"));
    leo("sim noaa --ecn").fails_with(&["give --aqm"]);
}
