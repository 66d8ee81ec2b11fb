//! Holding a handshake back until it is known whether the real server accepts, so that a closed port refuses.
//!
//! A listener would answer a SYN at once. So its filter drops each SYN, a raw socket sees it instead, and a copy with a
//! mark is sent round through loopback to let the connection in.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_IND, BPF_JEQ, BPF_JMP, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET,
};
use socket2::{Domain, Protocol, SockFilter, SockRef, Socket, Type};

const IP_BYTES: usize = 20;
const TCP_BYTES: usize = 20;
// Places in a TCP header.
const DESTINATION: u32 = 2;
const FLAGS: u32 = 13;
const CHECKSUM: usize = 16;
const URGENT: u32 = 18;
const SYN: u32 = 0x02;
const RST: u32 = 0x04;
const ACK: u32 = 0x10;
/// It goes in the urgent pointer, which means nothing in a SYN.
const MARK: u16 = 0x4c45;

fn step(code: u32, value: u32) -> SockFilter {
    SockFilter::new(code as u16, 0, 0, value)
}

/// Skips so many steps if what was loaded is `value`, and so many if not.
fn skip(value: u32, if_equal: u8, if_not: u8) -> SockFilter {
    SockFilter::new((BPF_JMP | BPF_JEQ) as u16, if_equal, if_not, value)
}

/// A filter that passes only a SYN with no mark, or only all else. `base` says where the TCP header is.
fn filter(base: u32, passes_new_syn: bool) -> [SockFilter; 7] {
    let [new_syn, other] = if passes_new_syn { [u32::MAX, 0] } else { [0, u32::MAX] };
    [
        step(BPF_LD | BPF_B | base, FLAGS),
        step(BPF_ALU | BPF_AND, SYN | ACK),
        skip(SYN, 0, 3),
        step(BPF_LD | BPF_H | base, URGENT),
        skip(MARK.into(), 1, 0),
        step(BPF_RET, new_syn),
        step(BPF_RET, other),
    ]
}

/// A packet with no options of IP's.
pub(super) struct Syn(Vec<u8>);

impl Syn {
    pub fn new(packet: &[u8]) -> Option<Self> {
        (packet.len() >= IP_BYTES + TCP_BYTES && packet[0] == 0x45).then(|| Self(packet.into()))
    }

    pub fn client(&self) -> SocketAddr {
        (address_at(&self.0, 12), u16::from_be_bytes([self.0[IP_BYTES], self.0[IP_BYTES + 1]])).into()
    }

    /// The packet that lets the connection in, and where to send it.
    pub fn admission(&self) -> (Vec<u8>, SocketAddr) {
        let mut packet = self.0.clone();
        packet[IP_BYTES + URGENT as usize..][..2].copy_from_slice(&MARK.to_be_bytes());
        sealed(packet)
    }

    /// The same for one that refuses it (RFC 9293, 3.10.7.1).
    pub fn refusal(&self) -> (Vec<u8>, SocketAddr) {
        let (ip, tcp) = self.0.split_at(IP_BYTES);
        let next = u32::from_be_bytes([tcp[4], tcp[5], tcp[6], tcp[7]]).wrapping_add(1).to_be_bytes();
        let rest = [(TCP_BYTES as u8 / 4) << 4, (RST | ACK) as u8, 0, 0, 0, 0, 0, 0];
        sealed([&ip[..12], &ip[16..], &ip[12..16], &tcp[2..4], &tcp[..2], &[0; 4], &next, &rest].concat())
    }
}

fn address_at(packet: &[u8], at: usize) -> Ipv4Addr {
    Ipv4Addr::new(packet[at], packet[at + 1], packet[at + 2], packet[at + 3])
}

/// Fills in TCP's checksum. The kernel sees to IP's, and to its length.
fn sealed(mut packet: Vec<u8>) -> (Vec<u8>, SocketAddr) {
    packet[IP_BYTES + CHECKSUM..][..2].fill(0);
    let words =
        packet[12..].chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(*word.get(1).unwrap_or(&0)));
    let mut sum = words.sum::<u32>() + libc::IPPROTO_TCP as u32 + (packet.len() - IP_BYTES) as u32;
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    packet[IP_BYTES + CHECKSUM..][..2].copy_from_slice(&(!sum as u16).to_be_bytes());
    let destination = (address_at(&packet, 16), 0).into();
    (packet, destination)
}

/// The raw socket. It sends and receives as a datagram socket does.
pub(super) struct Gate(pub std::net::UdpSocket);

impl Gate {
    /// The calling thread must be root, and in the listener's namespace.
    pub fn before(listener: &TcpListener) -> io::Result<Self> {
        SockRef::from(listener).attach_filter(&filter(BPF_ABS, false))?;
        let for_port = [
            step(BPF_LDX | BPF_B | BPF_MSH, 0),
            step(BPF_LD | BPF_H | BPF_IND, DESTINATION),
            skip(listener.local_addr()?.port().into(), 1, 0),
            step(BPF_RET, 0),
        ];
        let raw = Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::TCP))?;
        raw.attach_filter(&for_port.into_iter().chain(filter(BPF_IND, true)).collect::<Vec<_>>())?;
        raw.set_header_included_v4(true)?;
        raw.set_nonblocking(true)?;
        // Other packets may have come before the filter did.
        let socket = std::net::UdpSocket::from(raw);
        while socket.recv(&mut [0]).is_ok() {}
        Ok(Self(socket))
    }
}
