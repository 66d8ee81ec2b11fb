//! Where a relay leads.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use tokio::net::TcpStream;

/// A host's name or address, and a port.
pub(super) type Target = (String, u16);

/// `localhost` is both loopback addresses, as it is to curl and to browsers, whatever `/etc/hosts` says.
pub(super) async fn connect(target: &Target) -> io::Result<TcpStream> {
    let loopback: [SocketAddr; 2] =
        [(Ipv4Addr::LOCALHOST, target.1).into(), (Ipv6Addr::LOCALHOST, target.1).into()];
    match target.0.as_str() {
        "localhost" => TcpStream::connect(&loopback[..]).await,
        _ => TcpStream::connect(target).await,
    }
}
