//! The messages of the control API (see `docs/api.md`), and a client for it.

mod client;
mod compat;
mod history;
mod links;
mod messages;
mod ports;
mod sighting;
mod subnet;
#[doc(hidden)]
pub mod tls;

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};

pub use client::{Client, Error, Packets};
pub use compat::{Change, Steering};
pub use history::{LinkHistory, LinkInterval};
pub use links::{Attachment, Capture, Guest, LinkChange, Queueing, Reset, Side};
pub use messages::*;
pub use ports::{Port, PortKind};
pub use sighting::Sighting;
pub use subnet::Subnet;

/// Where the API listens inside each terminal.
pub const TERMINAL_API: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 7437));
/// A player's hold on a terminal lapses unless it is renewed within this time.
pub const STEERING_LEASE_S: f64 = 6.0;
