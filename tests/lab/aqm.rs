//! Active queues under real TCP, as iperf3, ping and tshark see them.

use crate::alone;
use crate::capture::{capture, interrupt, shown};
use crate::command::{Run, Scratch, number};
use crate::lab::{Lab, TCP_PAYLOAD, mbps_from, quantile};

const LINK: &str = "--rate 20M --satellites 1 --queue 1s";

/// An active queue ends slow start early, and Cubic then takes this long to climb to the link's rate.
const CLIMB_S: usize = 10;

/// Cubic's share of the ideal goodput over 15 s, and the median delay that it adds in ms.
fn under_load(lab: &Lab) -> (f64, f64) {
    let _server = lab.iperf_server(5201);
    let mut client = lab.iperf_client(0, 5201, &format!("-R -C cubic -t {}", CLIMB_S + 15));
    std::thread::sleep(std::time::Duration::from_secs(CLIMB_S as u64));
    let added_ms = quantile(&lab.ping("-c 280 -i 0.05"), 0.5) - 80.0;
    (mbps_from(&client.json(), CLIMB_S) / (20.0 * TCP_PAYLOAD), added_ms)
}

#[test]
fn active_queues_keep_the_delay_short_and_the_link_busy() {
    let _alone = alone();
    let flags = ["", "--aqm codel", "--aqm pie", "--aqm codel --ecn", "--aqm pie --ecn"];
    let labs = flags.map(|flags| Lab::up(&format!("{LINK} {flags}")));
    let measured = std::thread::scope(|scope| {
        labs.each_ref().map(|lab| scope.spawn(|| under_load(lab))).map(|thread| thread.join().unwrap())
    });
    for ((flags, lab), (share, added_ms)) in flags.iter().zip(&labs).zip(measured) {
        let status = lab.status();
        let (dropped, marked) = (number(&status["packets"]["dropped"]["aqm"]), number(&status["marked"]));
        println!(
            "{flags:20} {share:.3} of the goodput, {added_ms:.1} ms added, {dropped} dropped, {marked} marked"
        );
        match *flags {
            "" => assert!(added_ms > 50.0 && dropped + marked == 0.0),
            _ => assert!(share > 0.8 && added_ms < 15.0),
        }
        assert_eq!(marked > 0.0, flags.ends_with("--ecn"));
        assert!(flags.is_empty() || flags.ends_with("--ecn") || dropped > 0.0);
    }
}

#[test]
fn the_marks_that_status_counts_are_in_the_packets() {
    let _alone = alone();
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
