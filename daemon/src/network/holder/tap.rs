//! The TAP holder's device and its loop.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::sleep;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

use super::blame::{Blame, Watch};
use super::cutting::without_lost;
use super::frame::{Frame, LARGEST_FRAME};
use super::joining::{Load, join, joinable};
use super::schedule::Schedule;
use crate::Result;
use crate::error::Context;
use crate::kernel::clock::now_ns;

const CURE: &str = "it needs CAP_NET_ADMIN and /dev/net/tun (modprobe tun)";
/// Frames read, and frames written, in one turn. Neither side can starve the other.
const BATCH: usize = 64;
/// Under load the loop sleeps this long between turns, instead of waking for every packet.
const TICK_NS: u64 = 100_000;
/// An idle CPU takes this long to wake. After a quiet spell the holder wakes early and spins instead,
/// which so costs it at most 1% of a core.
const WAKING_NS: u64 = 200_000;
const QUIET_NS: u64 = 100 * WAKING_NS;

pub(super) struct Tap {
    file: File,
    /// Before Linux 6.2 it does not, and the kernel cuts UDP into single packets for it.
    pub takes_segmented_udp: bool,
}

pub(super) fn open_device() -> Result<File> {
    let device = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun");
    device.needing("open /dev/net/tun", CURE)
}

/// Makes a TAP device in the calling thread's namespace. It passes super-packets whole.
pub(super) fn open(name: &str, index: u32) -> Result<Tap> {
    let file = open_device()?;
    // SAFETY: `ifreq` is plain data, for which all zeros is a valid value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(name.bytes()).for_each(|(slot, byte)| *slot = byte as libc::c_char);
    request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as libc::c_short;
    let offloads = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
    let fd = file.as_raw_fd();
    // SAFETY: each call gets the argument that linux/if_tun.h gives it, and the pointers outlive the calls.
    let is_made = unsafe {
        libc::ioctl(fd, libc::TUNSETIFINDEX, &raw const index) >= 0
            && libc::ioctl(fd, libc::TUNSETIFF, &raw mut request) >= 0
    };
    // SAFETY: this call takes its flags by value.
    let offload = |flags| unsafe { libc::ioctl(fd, libc::TUNSETOFFLOAD, libc::c_ulong::from(flags)) >= 0 };
    let takes_segmented_udp = is_made && offload(offloads | libc::TUN_F_USO4 | libc::TUN_F_USO6);
    if takes_segmented_udp || (is_made && offload(offloads)) {
        Ok(Tap { file, takes_segmented_udp })
    } else {
        Err(Errno::last()).needing("make a TAP device", CURE)
    }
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

/// The loop that reads frames, and writes each back when it is due.
pub(super) struct Carrier {
    device: Tap,
    schedule: Schedule,
    /// No frame is due this soon after it comes, so a wait that short need not be woken for one.
    notice_ns: Arc<AtomicU64>,
    scratch: Vec<u8>,
    due: Vec<Frame>,
    joined: Vec<u8>,
    load: Load,
    read_at_ns: u64,
    written_at_ns: u64,
}

/// The frames that one turn moved.
struct Turn {
    read: usize,
    written: usize,
}

impl Carrier {
    pub fn new(device: Tap, schedule: Schedule, notice_ns: Arc<AtomicU64>) -> Self {
        Self {
            device,
            schedule,
            notice_ns,
            scratch: vec![0; LARGEST_FRAME],
            due: Vec::new(),
            joined: Vec::new(),
            load: Load::default(),
            read_at_ns: 0,
            written_at_ns: 0,
        }
    }

    /// Never returns.
    pub fn run(mut self, blame: Arc<Blame>) {
        hurry();
        let mut watch = Watch::on_this_thread(blame);
        loop {
            let start_ns = now_ns();
            let late_before_ns = self.lateness_ns(start_ns);
            let turn = Turn { written: self.write_due(start_ns), read: self.read_new(start_ns) };
            watch.note(start_ns, late_before_ns.max(self.lateness_ns(start_ns)));
            if turn.read < BATCH && turn.written < BATCH {
                self.rest(&turn);
            }
        }
    }

    fn lateness_ns(&self, now_ns: u64) -> u64 {
        self.schedule.next_due_ns().map_or(0, |due_ns| now_ns.saturating_sub(due_ns))
    }

    fn write_due(&mut self, now_ns: u64) -> usize {
        self.due.clear();
        self.due.extend(std::iter::from_fn(|| self.schedule.pop_due(now_ns)).take(BATCH));
        self.load.add(self.due.len(), now_ns);
        let may_join = self.device.takes_segmented_udp && self.load.is_high();
        let mut rest = &self.due[..];
        while let Some(first) = rest.first() {
            let count = if may_join && !self.schedule.is_watched(first) { joinable(rest) } else { 1 };
            let bytes = if count == 1 {
                first.bytes()
            } else {
                join(&rest[..count], &mut self.joined);
                &self.joined
            };
            if let Err(error) = self.device.file.write(bytes) {
                tracing::warn!("the holder lost a frame: {error}");
            }
            rest = &rest[count..];
        }
        self.due.len()
    }

    fn read_new(&mut self, now_ns: u64) -> usize {
        let mut read = 0;
        while read < BATCH
            && let Ok(length) = self.device.file.read(&mut self.scratch)
        {
            without_lost(&mut self.scratch[..length], |frame| self.schedule.push(frame, now_ns));
            read += 1;
        }
        read
    }

    /// Waits until a frame is due, or one may have come.
    fn rest(&mut self, turn: &Turn) {
        let now = now_ns();
        let is_busy = turn.read > 0 && now - self.read_at_ns < 2 * TICK_NS;
        if turn.read > 0 {
            self.read_at_ns = now;
        }
        if turn.written > 0 {
            self.written_at_ns = now;
        }
        // Frames that are due close together are written together.
        let least_ns = if turn.written > 0 { TICK_NS / 2 } else { 0 };
        let wait_ns = self.schedule.next_due_ns().map(|due_ns| {
            let early_ns = if due_ns > self.written_at_ns + QUIET_NS { WAKING_NS } else { 0 };
            due_ns.saturating_sub(now + early_ns).max(least_ns)
        });
        match wait_ns {
            Some(wait_ns) if wait_ns <= self.notice_ns.load(Ordering::Relaxed) => {
                sleep(Duration::from_nanos(wait_ns))
            }
            _ if is_busy => sleep(Duration::from_nanos(wait_ns.unwrap_or(TICK_NS).min(TICK_NS))),
            _ => {
                let timeout = wait_ns.map(|wait_ns| Duration::from_nanos(wait_ns).into());
                // An interrupted wait only starts the next turn early.
                let _ = ppoll(&mut [PollFd::new(self.device.file.as_fd(), PollFlags::POLLIN)], timeout, None);
            }
        }
    }
}
