//! The TAP holder's device and its loop.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

use super::schedule::{Frame, LARGEST_FRAME, Schedule};
use crate::Result;
use crate::clock::now_ns;
use crate::error::Context;

/// Frames read, and frames written, in one turn. Neither side can starve the other.
const BATCH: usize = 64;
/// Under load the loop sleeps this long between turns, instead of waking for every packet.
const TICK_NS: u64 = 100_000;
/// An idle CPU takes this long to wake. After a quiet spell the holder wakes early and spins instead,
/// which so costs it at most 1% of a core.
const WAKING_NS: u64 = 200_000;
const QUIET_NS: u64 = 100 * WAKING_NS;

/// Makes a TAP device in the calling thread's namespace. It passes super-packets whole.
pub(super) fn open(name: &str, index: u32) -> Result<File> {
    const CURE: &str = "it needs CAP_NET_ADMIN and /dev/net/tun (modprobe tun)";
    let device = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun");
    let device = device.needing("open /dev/net/tun", CURE)?;
    // SAFETY: `ifreq` is plain data, for which all zeros is a valid value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(name.bytes()).for_each(|(slot, byte)| *slot = byte as libc::c_char);
    request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as libc::c_short;
    let offloads = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
    let fd = device.as_raw_fd();
    // SAFETY: each call gets the argument that linux/if_tun.h gives it, and the pointers outlive the calls.
    let failed = unsafe {
        libc::ioctl(fd, libc::TUNSETIFINDEX, &raw const index) < 0
            || libc::ioctl(fd, libc::TUNSETIFF, &raw mut request) < 0
            || libc::ioctl(fd, libc::TUNSETOFFLOAD, libc::c_ulong::from(offloads)) < 0
    };
    if failed { Err(Errno::last()).needing("make a TAP device", CURE) } else { Ok(device) }
}

/// Asks for prompt wake-ups. Where that is refused the holder still works, and reports its lateness.
fn hurry() {
    let _ = nix::sys::prctl::set_timerslack(1);
    // SAFETY: the parameter outlives the call, and 0 means the calling thread in both.
    unsafe {
        if libc::sched_setscheduler(0, libc::SCHED_FIFO, &libc::sched_param { sched_priority: 1 }) != 0 {
            libc::setpriority(libc::PRIO_PROCESS, 0, -20);
        }
    }
}

/// Reads frames, and writes each back when it is due. No frame is due within `notice_ns` of its
/// coming, so a wait that short need not be woken for one.
pub(super) fn hold(mut device: &File, mut schedule: Schedule, notice_ns: u64) {
    hurry();
    let mut scratch = vec![0; LARGEST_FRAME];
    let (mut read_at_ns, mut written_at_ns) = (0, 0);
    loop {
        let (start_ns, mut read, mut written) = (now_ns(), 0, 0);
        while written < BATCH
            && let Some(frame) = schedule.pop_due(start_ns)
        {
            if let Err(error) = device.write(frame.bytes()) {
                tracing::warn!("the holder lost a frame: {error}");
            }
            written += 1;
        }
        while read < BATCH
            && let Ok(length) = device.read(&mut scratch)
        {
            Frame::new(&scratch[..length]).into_iter().for_each(|frame| schedule.push(frame, start_ns));
            read += 1;
        }
        if read == BATCH || written == BATCH {
            continue;
        }
        let now = now_ns();
        let is_busy = read > 0 && now - std::mem::replace(&mut read_at_ns, now) < 2 * TICK_NS;
        // Frames that are due close together are written together.
        let least_ns = if written > 0 { TICK_NS / 2 } else { 0 };
        written_at_ns = if written > 0 { now } else { written_at_ns };
        let early_ns = |due_ns: u64| if due_ns > written_at_ns + QUIET_NS { WAKING_NS } else { 0 };
        let wait_ns =
            schedule.next_due_ns().map(|due_ns| due_ns.saturating_sub(now + early_ns(due_ns)).max(least_ns));
        if let Some(wait_ns) = wait_ns.filter(|&wait_ns| wait_ns <= notice_ns) {
            std::thread::sleep(Duration::from_nanos(wait_ns));
        } else if is_busy {
            std::thread::sleep(Duration::from_nanos(wait_ns.map_or(TICK_NS, |wait_ns| wait_ns.min(TICK_NS))));
        } else {
            let timeout = wait_ns.map(|wait_ns| Duration::from_nanos(wait_ns).into());
            // An interrupted wait only starts the next turn early.
            let _ = ppoll(&mut [PollFd::new(device.as_fd(), PollFlags::POLLIN)], timeout, None);
        }
    }
}
