//! UDP's super-packets: those that a sender makes, and those that the TAP holder joins.

use std::io::IoSlice;
use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use leo_daemon::Node;
use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrIn, sendmsg};

use crate::capture::{capture, interrupt};
use crate::command::{Run, Scratch, number};
use crate::flood::{receive_stamped, socket_at, socket_in, stamp_arrivals};
use crate::lab::Lab;
use crate::turns;

#[test]
fn udp_super_packets_arrive_as_their_datagrams_and_are_counted_so() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 1G");
    let (from, to) =
        (socket_in(&lab, Node::Ground, 0), stamp_arrivals(socket_in(&lab, Node::Terminal(0), 9000)));
    let payload: Vec<u8> = (0..20).flat_map(|number| [number; 1200]).collect();
    let (segments, target) = ([ControlMessage::UdpGsoSegments(&1200)], SockaddrIn::new(100, 64, 0, 1, 9000));
    sendmsg(from.as_raw_fd(), &[IoSlice::new(&payload)], &segments, MsgFlags::empty(), Some(&target))
        .unwrap();
    to.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    let numbers: Vec<u8> = std::iter::from_fn(|| receive_stamped(&to)).map(|(head, _)| head[0]).collect();
    assert_eq!(numbers, (0..20).collect::<Vec<u8>>());
    let down = &lab.status()["terminals"][0]["down"];
    assert_eq!((number(&down["delivered"]), number(&down["delivered_bytes"])), (20.0, 20.0 * 1228.0));
}

const BURST: usize = 20_000;

/// Runs of ten have one length, which is odd for some, and each has its own content.
fn datagram(number: usize) -> Vec<u8> {
    (number as u32).to_le_bytes().into_iter().cycle().take(100 + number / 10 % 3 * 151).collect()
}

/// Sends a burst up from two sockets by turns, and checks all that arrives. Gives the frames that the satellite saw.
fn frames_of_a_burst(lab: &Lab, ground: IpAddr) -> usize {
    let frames = || {
        let links = lab.command("exec --satellite A -- ip -j -s link show sky").json();
        number(&links[0]["stats64"]["rx"]["packets"]) as usize
    };
    let to = stamp_arrivals(socket_at(lab, Node::Ground, "[::]:0"));
    let from: [UdpSocket; 2] = [0, 1].map(|_| socket_at(lab, Node::Terminal(0), "[::]:0"));
    from.iter().for_each(|socket| socket.connect((ground, to.local_addr().unwrap().port())).unwrap());
    let (sender_of, before) = (|number: usize| &from[number / 25 % 2], frames());
    // The burst waits out the outage, so that it leaves at the link's pace and not at this program's.
    lab.command("seek 0s").ok();
    (0..BURST).for_each(|number| _ = sender_of(number).send(&datagram(number)).unwrap());
    to.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
    let mut buffer = [0; 2000];
    for number in 0..BURST {
        let (length, sender) = to.recv_from(&mut buffer).unwrap_or_else(|_| panic!("{number} did not come"));
        assert_eq!(buffer[..length], datagram(number));
        assert_eq!(sender.port(), sender_of(number).local_addr().unwrap().port());
    }
    frames() - before
}

#[test]
fn datagrams_that_the_holder_joins_arrive_as_they_were_sent() {
    let _turn = turns::alone();
    let scratch = Scratch::new();
    let trace = scratch.write("burst.csv", "time,A\n0,0\n1,1000\n100,1000\n");
    let lab = Lab::up(&format!("{trace} --holder tap --uplink-queue 50MB"));
    let (v4, v6) = leo_api::Subnet::default().addresses(None);
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let version: Vec<u32> = release.split(['.', '-']).take(2).map(|part| part.parse().unwrap()).collect();
    // With no offload the kernel works out each checksum from the joined one, and the receiver checks it.
    for offload in ["on", "off"] {
        lab.command(&format!("exec --satellite A -- ethtool -K ground tx {offload}")).ok();
        for ground in [v4.to_ipv6_mapped(), v6] {
            let frames = frames_of_a_burst(&lab, ground.into());
            assert_eq!(frames < BURST, version[..] >= [6, 2][..], "{frames} frames");
        }
    }
    let bytes: usize = (0..BURST).map(|number| 4 * datagram(number).len() + 2 * (28 + 48)).sum();
    let up = &lab.status()["terminals"][0]["up"];
    assert_eq!(
        (number(&up["delivered"]), number(&up["delivered_bytes"])),
        (4.0 * BURST as f64, bytes as f64)
    );

    let running = capture(&lab, &scratch.path("burst.pcapng"), "");
    assert_eq!(frames_of_a_burst(&lab, v6.into()), BURST);
    interrupt(running);
}

#[test]
fn a_loss_takes_single_packets_out_of_a_super_packet() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 1G --rtt 2ms --downlink-loss 5%");
    // With no offload the kernel works out each checksum from what the holder left, and the receiver checks it.
    lab.command("exec --satellite 0 -- ethtool -K sky tx off").ok();
    let (from, to) =
        (socket_in(&lab, Node::Ground, 0), stamp_arrivals(socket_in(&lab, Node::Terminal(0), 9000)));
    let (segments, target) = ([ControlMessage::UdpGsoSegments(&1200)], SockaddrIn::new(100, 64, 0, 1, 9000));
    // The last of each ten is shorter.
    let content = |number: u16| number.to_le_bytes().repeat(if number % 10 == 9 { 250 } else { 600 });
    for first in (0..4000).step_by(10) {
        let payload: Vec<u8> = (first..first + 10).flat_map(content).collect();
        sendmsg(from.as_raw_fd(), &[IoSlice::new(&payload)], &segments, MsgFlags::empty(), Some(&target))
            .unwrap();
        std::thread::sleep(Duration::from_micros(300));
    }
    to.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    let (mut buffer, mut is_lost, mut bytes) = ([0; 2000], [true; 4000], 0);
    while let Ok(length) = to.recv(&mut buffer) {
        let number = u16::from_le_bytes([buffer[0], buffer[1]]);
        assert_eq!(buffer[..length], content(number));
        (is_lost[usize::from(number)], bytes) = (false, bytes + length + 28);
    }
    let lost = is_lost.iter().filter(|&&is_lost| is_lost).count();
    let runs = is_lost.chunk_by(|a, b| a == b).filter(|run| run[0]).count();
    assert!((145..255).contains(&lost) && runs * 10 > lost * 8, "{lost} lost, in {runs} runs");
    let down = &lab.status()["terminals"][0]["down"];
    assert!(down["dropped"]["loss"] == lost && down["delivered_bytes"] == bytes, "{lost} {bytes} {down}");

    let sums = |lab: &Lab| {
        lab.shell(
            "",
            "for version in -4 -6; do curl -sSf $version http://ground/bytes/5000000 | md5sum; done",
        )
        .ok()
    };
    assert_eq!(sums(&lab), sums(&Lab::up("--rate 1G --rtt 2ms")));
    let errors = lab.shell("", "nstat -asz TcpInCsumErrors IpExtInCsumErrors UdpInCsumErrors").ok();
    assert_eq!(
        errors.lines().filter(|line| line.split_whitespace().nth(1) == Some("0")).count(),
        3,
        "{errors}"
    );
}
