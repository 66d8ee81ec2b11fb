//! When a response has really reached its client: TCP's acknowledgements say so, and a write does not.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};

/// From `struct tcp_info` in `linux/tcp.h`.
const BYTES_ACKED_AT: usize = 120;
const CLOSED: u8 = 7;

/// A second handle on a connection, which outlives the server's own.
pub(super) struct Meter(OwnedFd);

impl Meter {
    pub fn on(stream: &impl AsFd) -> Option<Self> {
        stream.as_fd().try_clone_to_owned().ok().map(Self)
    }

    /// The bytes acknowledged so far, and whether more may yet be.
    pub fn read(&self) -> (u64, bool) {
        let mut info = [0_u8; BYTES_ACKED_AT + 8];
        let mut size = info.len() as libc::socklen_t;
        // SAFETY: the kernel writes at most `size` bytes to `info`, and both outlive the call.
        let result = unsafe {
            libc::getsockopt(
                self.0.as_raw_fd(),
                libc::IPPROTO_TCP,
                libc::TCP_INFO,
                info.as_mut_ptr().cast(),
                &raw mut size,
            )
        };
        (
            u64::from_ne_bytes(std::array::from_fn(|at| info[BYTES_ACKED_AT + at])),
            result == 0 && info[0] != CLOSED,
        )
    }
}
