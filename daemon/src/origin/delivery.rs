//! When a response has really reached its client: TCP's acknowledgements say so, and a write does not.

use std::os::fd::{AsFd, OwnedFd};

use crate::kernel::socket::read_option;

/// From `struct tcp_info` in `linux/tcp.h`.
const BYTES_ACKED_AT: usize = 120;
const CLOSED: u8 = 7;

/// What the client has acknowledged so far.
pub(super) struct Acknowledged {
    pub bytes: u64,
    /// The connection is still open.
    pub may_grow: bool,
}

/// A second handle on a connection, which outlives the server's own.
pub(super) struct Meter(OwnedFd);

impl Meter {
    pub fn on(stream: &impl AsFd) -> Option<Self> {
        stream.as_fd().try_clone_to_owned().ok().map(Self)
    }

    pub fn read(&self) -> Acknowledged {
        let mut info = [0_u8; BYTES_ACKED_AT + 8];
        let answered = read_option(&self.0, libc::IPPROTO_TCP, libc::TCP_INFO, &mut info);
        Acknowledged {
            bytes: u64::from_ne_bytes(std::array::from_fn(|at| info[BYTES_ACKED_AT + at])),
            may_grow: answered.is_ok() && info[0] != CLOSED,
        }
    }
}
