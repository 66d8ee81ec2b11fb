//! The messages of the control API (see `docs/api.md`), and a client for it.

mod client;
mod messages;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4};

pub use client::{Client, Error};
pub use messages::*;

/// Where the API listens inside each terminal.
pub const TERMINAL_API: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 7437));
/// A player's hold on a terminal lapses unless it is renewed within this time.
pub const STEERING_LEASE_S: f64 = 6.0;

/// The addresses of the ground (`None`) or of a terminal. They exist only inside a lab.
pub fn addresses(terminal: Option<usize>) -> (Ipv4Addr, Ipv6Addr) {
    let last = terminal.map_or(254, |number| number as u8 + 1);
    (Ipv4Addr::new(100, 64, 0, last), Ipv6Addr::new(0xfd4c, 0x454f, 0, 0, 0, 0, 0, last.into()))
}
