//! When a response has really reached its client, which a write does not tell.
//!
//! The client's own socket says so at once. Where that cannot be seen, TCP's acknowledgements do, but an outage
//! can hold the last of them back.

use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use leo_origin::Received;
use tokio::net::TcpStream;

use crate::kernel::socket::read_option;
use crate::kernel::socket_diag::TcpSockets;

/// From `struct tcp_info` in `linux/tcp.h`.
const BYTES_ACKED_AT: usize = 120;
const BYTES_RECEIVED_AT: usize = 128;
const CLOSED: u8 = 7;

pub(crate) struct Delivery {
    /// A second handle on the connection, which outlives the server's own.
    connection: OwnedFd,
    client: SocketAddr,
    server: SocketAddr,
    /// Those of the client's terminal.
    sockets: Option<Arc<TcpSockets>>,
}

fn count_at(info: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_ne_bytes(*info.get(at..)?.first_chunk()?))
}

impl Delivery {
    pub fn on(stream: &TcpStream, sockets: Option<Arc<TcpSockets>>) -> Option<Self> {
        let (client, server) = (stream.peer_addr().ok()?, stream.local_addr().ok()?);
        Some(Self { connection: stream.as_fd().try_clone_to_owned().ok()?, client, server, sockets })
    }

    /// `None` for a client that has closed its socket, or that is attached behind the terminal.
    fn by_the_client(&self) -> Option<u64> {
        count_at(&self.sockets.as_ref()?.info(self.client, self.server)?, BYTES_RECEIVED_AT)
    }

    pub fn read(&self) -> Received {
        let mut info = [0_u8; BYTES_ACKED_AT + 8];
        let answered = read_option(&self.connection, libc::IPPROTO_TCP, libc::TCP_INFO, &mut info);
        let by_the_client = self.by_the_client();
        Received {
            bytes: by_the_client.or(count_at(&info, BYTES_ACKED_AT)).unwrap_or(0),
            is_by_acknowledgement: by_the_client.is_none(),
            may_grow: answered.is_ok() && info[0] != CLOSED,
        }
    }
}
