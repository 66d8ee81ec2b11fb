//! The most datagrams a second that a link carries, between a sender and a receiver that cost little themselves.
//! This program is both of them too, when its first argument names one.

use std::io::{IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nix::sys::socket::{
    ControlMessage, MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg, setsockopt, sockopt,
};

use crate::link::{LINKS, rates_to_try};

const PORT: u16 = 5201;
const BATCH: usize = 32;
const TRIAL_S: f64 = 1.0;
const MOST_LOSS: f64 = 0.001;
const HALVINGS: usize = 7;

/// Counts datagrams, and answers one of a single byte with the count since the last such.
pub fn receive() {
    let socket = UdpSocket::bind(("0.0.0.0", PORT)).unwrap();
    setsockopt(&socket, sockopt::RcvBufForce, &(256 << 20)).unwrap();
    let (mut headers, mut buffers) =
        (MultiHeaders::<SockaddrStorage>::preallocate(BATCH, None), [[0; 1500]; BATCH]);
    let (mut count, mut heard) = (0_u64, Instant::now());
    while heard.elapsed() < Duration::from_secs(3) {
        let mut slices = buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let Ok(messages) =
            recvmmsg(socket.as_raw_fd(), &mut headers, &mut slices, MsgFlags::MSG_DONTWAIT, None)
        else {
            // Waking for each datagram would cost more than receiving it.
            std::thread::sleep(Duration::from_millis(1));
            continue;
        };
        heard = Instant::now();
        for message in messages {
            match message.address.filter(|_| message.bytes == 1) {
                Some(from) => {
                    let from = SocketAddr::V4((*from.as_sockaddr_in().unwrap()).into());
                    socket.send_to(&std::mem::take(&mut count).to_le_bytes(), from).unwrap();
                }
                None => count += 1,
            }
        }
    }
}

/// The time for which any core has been busy.
fn busy_s() -> f64 {
    let stat = std::fs::read_to_string("/proc/stat").unwrap();
    let ticks: Vec<f64> =
        stat.split_whitespace().skip(1).take(7).map(|ticks| ticks.parse().unwrap()).collect();
    (ticks.iter().sum::<f64>() - ticks[3] - ticks[4]) / 100.0
}

/// What is sent.
struct Load {
    name: &'static str,
    /// The lengths of the datagrams, by turns.
    lengths: &'static [usize],
    /// Datagrams to a call, with segmentation offload.
    segments: usize,
    flows: usize,
}

const LOADS: [Load; 4] = [
    Load { name: "64 bytes", lengths: &[64], segments: 1, flows: 1 },
    Load { name: "1200 bytes", lengths: &[1200], segments: 1, flows: 1 },
    Load { name: "1200 bytes, 16 to a call", lengths: &[1200], segments: 16, flows: 1 },
    Load {
        name: "100 flows of mixed sizes",
        lengths: &[64, 1200, 300, 1400, 90, 700, 1350],
        segments: 1,
        flows: 100,
    },
];

/// Sends for a while. Gives the datagrams that arrived in each second and their CPU time, if few enough were lost.
fn trial(
    sockets: &[UdpSocket],
    &Load { lengths, segments, flows, .. }: &Load,
    per_second: f64,
) -> Option<(f64, f64)> {
    // With many flows, each sends a few datagrams in its turn.
    let (payload, size, calls) =
        ([0; 32_000], lengths[0] as u16, if flows > 1 { lengths.len() } else { BATCH / segments });
    let slices: Vec<_> = lengths
        .iter()
        .cycle()
        .take(calls)
        .map(|bytes| [IoSlice::new(&payload[..bytes * segments])])
        .collect();
    let (targets, socket) = (vec![None::<()>; calls], &sockets[0]);
    let cut: Vec<ControlMessage<'_>> =
        (segments > 1).then_some(ControlMessage::UdpGsoSegments(&size)).into_iter().collect();
    let mut headers = MultiHeaders::preallocate(calls, (segments > 1).then(|| nix::cmsg_space!(u16)));
    let (started, busy_before_s, mut sent) = (Instant::now(), busy_s(), 0);
    while started.elapsed().as_secs_f64() < TRIAL_S {
        if sent as f64 > per_second * started.elapsed().as_secs_f64() {
            std::thread::sleep(Duration::from_micros(200));
            continue;
        }
        sent += segments
            * sendmmsg(
                sockets[sent / calls % flows].as_raw_fd(),
                &mut headers,
                &slices,
                &targets,
                &cut,
                MsgFlags::empty(),
            )
            .unwrap()
            .count();
    }
    // A link that is still catching up after this has not kept pace, and the question finds it so.
    std::thread::sleep(Duration::from_millis(60));
    let (asked, mut answer) = (Instant::now(), [0; 8]);
    while socket.send(b"?").and_then(|_| socket.recv(&mut answer)).is_err() {
        assert!(asked.elapsed().as_secs() < 20, "the receiver does not answer");
    }
    let (arrived, is_prompt) =
        (u64::from_le_bytes(answer) as f64, asked.elapsed() < Duration::from_millis(100));
    let has_kept_up = sent as f64 > 0.98 * per_second * TRIAL_S && arrived >= (1.0 - MOST_LOSS) * sent as f64;
    (has_kept_up && is_prompt).then(|| (arrived / TRIAL_S, (busy_s() - busy_before_s) / arrived))
}

/// Searches for the highest rate to `address`, for each load.
pub fn send(address: &str) {
    let sockets = [(); 100].map(|()| {
        let socket = UdpSocket::bind("0.0.0.0:0").unwrap();
        socket.connect((address, PORT)).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(2))).unwrap();
        setsockopt(&socket, sockopt::SndBufForce, &(64 << 20)).unwrap();
        socket
    });
    for load in &LOADS {
        let (mut low, mut high, mut best) = (20_000.0_f64, 2_500_000.0, None);
        for _ in 0..HALVINGS {
            let middle = (low * high).sqrt();
            match trial(&sockets, load, middle) {
                None => high = middle,
                passed => (low, best) = (middle, passed),
            }
        }
        let (per_second, each_s) = best.unwrap_or_default();
        let (thousands, each_us) = (per_second / 1e3, each_s * 1e6);
        println!("    {}: {thousands:.0} thousand a second, {each_us:.1} us of CPU each", load.name);
    }
}

pub fn highest() {
    let own = std::env::current_exe().unwrap();
    let (server, client) =
        (format!("{} receive", own.display()), format!("sleep 0.3; {} send $FAR", own.display()));
    for (name, link) in LINKS {
        for &mbps in rates_to_try(name) {
            link(mbps, &server, &client).inspect(|lines| print!("  {name}, at {mbps} Mbit/s\n{lines}"));
        }
    }
}
