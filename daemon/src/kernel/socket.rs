//! Socket options that `nix` has no type for.

use std::io;
use std::os::fd::{AsFd, AsRawFd};

/// `getsockopt` into `bytes`. Some options also read a request from there.
pub(crate) fn read_option(
    socket: &impl AsFd,
    level: libc::c_int,
    name: libc::c_int,
    bytes: &mut [u8],
) -> io::Result<()> {
    let mut size = bytes.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `size` bytes to `bytes`, and both outlive the call.
    let result = unsafe {
        libc::getsockopt(socket.as_fd().as_raw_fd(), level, name, bytes.as_mut_ptr().cast(), &raw mut size)
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
