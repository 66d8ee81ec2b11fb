//! A steady stream of numbered UDP datagrams across a lab, timed by the kernel on the lab's clock.

use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant, SystemTime};

use leo_daemon::Node;
use leo_daemon::netns::Namespace;
use leo_traces::Capacity;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};

use crate::lab::Lab;

const HEADERS: usize = 28;

pub struct Flood {
    pub is_down: bool,
    pub mbps: f64,
    /// Of each IP packet.
    pub bytes: usize,
    pub seconds: f64,
}

pub struct Arrival {
    pub number: u64,
    pub sent_s: f64,
    pub time_s: f64,
}

pub struct Flooded {
    pub sent: u64,
    pub arrivals: Vec<Arrival>,
    bytes: usize,
}

/// A `port` of 0 is any.
pub fn socket_in(lab: &Lab, node: Node, port: u16) -> UdpSocket {
    socket_at(lab, node, &format!("0.0.0.0:{port}"))
}

pub fn socket_at(lab: &Lab, node: Node, address: &str) -> UdpSocket {
    let (namespace, address) = (Namespace::of(&lab.0.parse().unwrap(), node).unwrap(), address.to_owned());
    let open = move || namespace.enter_with_this_thread().map(|()| UdpSocket::bind(address).unwrap());
    std::thread::spawn(open).join().unwrap().unwrap()
}

/// Has the kernel note when each datagram arrives, and keep all of them.
pub fn stamp_arrivals(socket: UdpSocket) -> UdpSocket {
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true).unwrap();
    setsockopt(&socket, sockopt::RcvBufForce, &(64 << 20)).unwrap();
    socket
}

/// The start of the next datagram, and the wall time at which it arrived.
pub fn receive_stamped(socket: &UdpSocket) -> Option<([u8; 16], f64)> {
    let (mut head, mut control) = ([0; 16], nix::cmsg_space!(nix::sys::time::TimeSpec));
    let mut parts = [IoSliceMut::new(&mut head)];
    let message =
        recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty()).ok()?;
    let Some(ControlMessageOwned::ScmTimestampns(time)) = message.cmsgs().unwrap().next() else {
        panic!("no timestamp")
    };
    Some((head, Duration::from(time).as_secs_f64()))
}

pub fn wall_s() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

/// The wall time at which the lab's clock read 0, from the quickest of several readings.
fn epoch_s(lab: &Lab) -> f64 {
    let daemon = leo_daemon::launch::connect(&lab.0.parse().unwrap()).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let reading = |_| {
        let (before_s, lab_s, after_s) = (wall_s(), runtime.block_on(daemon.sky()).unwrap().time_s, wall_s());
        (after_s - before_s, (before_s + after_s) / 2.0 - lab_s)
    };
    (0..20).map(reading).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
}

impl Flood {
    pub fn down(mbps: f64, seconds: f64) -> Self {
        Self { is_down: true, mbps, bytes: 1000, seconds }
    }

    /// Floods terminal 0, and calls `meanwhile` as it starts.
    pub fn run(&self, lab: &Lab, meanwhile: impl FnOnce()) -> Flooded {
        let ends = [Node::Ground, Node::Terminal(0)].map(|node| stamp_arrivals(socket_in(lab, node, 0)));
        let (from, to) = if self.is_down { (&ends[0], &ends[1]) } else { (&ends[1], &ends[0]) };
        let target = (
            leo_api::Subnet::default().addresses(self.is_down.then_some(0)).0,
            to.local_addr().unwrap().port(),
        );
        to.set_read_timeout(Some(Duration::from_millis(700))).unwrap();
        let (epoch_s, start) = (epoch_s(lab), Instant::now());
        let per_second = self.mbps * 125_000.0 / self.bytes as f64;
        let sent = (per_second * self.seconds) as u64;
        let send = || {
            let mut datagram = vec![0; self.bytes - HEADERS];
            for number in 0..sent {
                std::thread::sleep(
                    Duration::from_secs_f64(number as f64 / per_second).saturating_sub(start.elapsed()),
                );
                datagram[..8].copy_from_slice(&number.to_le_bytes());
                datagram[8..16].copy_from_slice(&(wall_s() - epoch_s).to_le_bytes());
                from.send_to(&datagram, target).unwrap();
            }
        };
        let receive = || {
            let (head, arrived_s) = receive_stamped(to)?;
            let word = |at: usize| head[at..at + 8].try_into().unwrap();
            Some(Arrival {
                number: u64::from_le_bytes(word(0)),
                sent_s: f64::from_le_bytes(word(8)),
                time_s: arrived_s - epoch_s,
            })
        };
        let arrivals = std::thread::scope(|scope| {
            let sender = scope.spawn(send);
            let receiver = scope.spawn(move || {
                let mut arrivals = Vec::new();
                while !sender.is_finished() {
                    arrivals.extend(std::iter::from_fn(receive));
                }
                arrivals.extend(std::iter::from_fn(receive));
                arrivals
            });
            meanwhile();
            receiver.join().unwrap()
        });
        Flooded { sent, arrivals, bytes: self.bytes }
    }
}

impl Flooded {
    /// No more than `share` of the packets may have been overtaken.
    #[track_caller]
    pub fn assert_in_order(&self, share: f64) {
        let overtaken = self.arrivals.windows(2).filter(|pair| pair[0].number > pair[1].number).count();
        assert!(
            overtaken as f64 <= share * self.arrivals.len() as f64,
            "{overtaken} of {} came late",
            self.arrivals.len()
        );
    }

    pub fn mbit_between(&self, from_s: f64, to_s: f64) -> f64 {
        self.arrivals.iter().filter(|arrival| (from_s..to_s).contains(&arrival.time_s)).count() as f64
            * self.bytes as f64
            * 8e-6
    }

    /// For each of `seconds`, the Mbit that arrived one delay later, and the Mbit that the trace allows.
    pub fn against(&self, curve: &Capacity, delay_s: f64, seconds: std::ops::Range<u32>) -> Vec<(f64, f64)> {
        seconds
            .map(f64::from)
            .map(|at| (self.mbit_between(at + delay_s, at + delay_s + 1.0), curve.mean_mbps(at, at + 1.0)))
            .collect()
    }

    /// The times with no arrival that are longer than `least_s`.
    pub fn silences(&self, least_s: f64) -> Vec<f64> {
        self.arrivals
            .windows(2)
            .map(|pair| pair[1].time_s - pair[0].time_s)
            .filter(|&gap_s| gap_s > least_s)
            .collect()
    }
}
