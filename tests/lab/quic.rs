//! HTTP/3 across handoffs with ngtcp2, and UDP's super-packets.

use std::io::IoSlice;
use std::os::fd::AsRawFd;
use std::process::Command;
use std::time::Duration;

use leo_daemon::Node;
use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrIn, sendmsg};

use crate::alone;
use crate::command::{Run, Scratch, number};
use crate::flood::{receive_stamped, socket_in, stamp_arrivals};
use crate::lab::{Lab, Running, wait_until};

#[test]
fn an_http3_download_survives_handoffs_on_one_connection() {
    let _alone = alone();
    let (lab, scratch) = (Lab::up("--rate 10M --handoff manual"), Scratch::new());
    let content: Vec<u8> = (0..1_000_000_u32).flat_map(u32::to_le_bytes).collect();
    scratch.write("www/file", &content);
    let in_scratch = |mut command: Command| Running::start(command.current_dir(scratch.path("")));
    let certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ground -keyout key.pem -out cert.pem";
    Command::new("openssl").args(certificate.split(' ')).current_dir(scratch.path("")).ok();
    let server =
        in_scratch(lab.command("exec --ground -- gtlsserver -q -d www 100.64.0.254 443 key.pem cert.pem"));
    let sockets = || std::fs::read_to_string(format!("/proc/{}/net/udp", server.pid())).unwrap();
    wait_until("the server", || sockets().contains("FE004064:01BB"));

    let fetch = "gtlsclient -q --exit-on-all-streams-close --download . 100.64.0.254 443 https://ground/file";
    let mut client = in_scratch(lab.command(&format!("exec -- timeout 60 {fetch}")));
    for (satellite, bytes) in [(1, 5e5), (2, 2e6)] {
        wait_until("the download", || {
            number(&lab.status()["terminals"][0]["down"]["delivered_bytes"]) > bytes
        });
        lab.command(&format!("handoff {satellite}")).ok();
    }
    client.ok();
    assert!(std::fs::read(scratch.path("file")).unwrap() == content);
    assert!(number(&lab.status()["packets"]["dropped"]["blackout"]) > 0.0);
}

#[test]
fn udp_super_packets_arrive_as_their_datagrams_and_are_counted_so() {
    let _alone = alone();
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
