//! Filling an array map in one system call. aya makes one for each element, which is most of a long trace's start-up.

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use aya::Pod;
use aya::maps::MapData;

const BPF_MAP_UPDATE_BATCH: libc::c_int = 26;

/// The member `batch` of `union bpf_attr` in `linux/bpf.h`.
#[repr(C)]
#[derive(Default)]
struct Request {
    in_batch: u64,
    out_batch: u64,
    keys: u64,
    values: u64,
    count: u32,
    map_fd: u32,
    elem_flags: u64,
    flags: u64,
}

/// Sets the elements from 0 on.
pub(crate) fn fill<T: Pod>(map: &MapData, values: &[T]) -> io::Result<()> {
    let layout = map.info().map_err(io::Error::other)?;
    if layout.key_size() as usize != size_of::<u32>() || layout.value_size() as usize != size_of::<T>() {
        return Err(io::Error::other("its elements have another size"));
    }
    let keys: Vec<u32> = (0..values.len() as u32).collect();
    let mut request = Request {
        keys: keys.as_ptr() as u64,
        values: values.as_ptr() as u64,
        count: keys.len() as u32,
        map_fd: map.fd().as_fd().as_raw_fd() as u32,
        ..Request::default()
    };
    // SAFETY: the kernel reads `count` keys and values, whose sizes were checked, and writes only to `request`.
    let result =
        unsafe { libc::syscall(libc::SYS_bpf, BPF_MAP_UPDATE_BATCH, &raw mut request, size_of::<Request>()) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
