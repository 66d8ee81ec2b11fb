//! The layouts and numbers shared with the programs. `c/maps.h` explains each field.

use aya::Pod;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Down,
    Up,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Down, Self::Up];
}

pub const IF_ENDPOINT: u32 = 100;
/// The ground's other end of `eth0`.
pub const IF_CORE: u32 = 101;
pub const IF_SKY_SIDE: u32 = 102;
pub const IF_GROUND_SIDE: u32 = 103;
pub const IF_HOLDER: u32 = 110;
/// With the in-kernel holder, the other end of each `IF_HOLDER`.
pub const IF_RELEASE: u32 = 112;
pub const IF_FIRST_TERMINAL: u32 = 200;
pub const IF_FIRST_SATELLITE: u32 = 1000;
pub const ENDPOINT_MAC: [u8; 6] = [2, b'L', b'E', b'O', 0, 1];

pub const HEAD_DROP: u32 = 1;
pub const HOLD_IN_BLACKOUT: u32 = 2;
pub const KERNEL_HOLDER: u32 = 4;
pub const BYPASS: u32 = 8;
pub(crate) const CODEL: u32 = 16;
pub(crate) const PIE: u32 = 32;
pub(crate) const ECN: u32 = 64;

#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct Settings {
    pub clock_offset_ns: u64,
    pub fixed_now_ns: u64,
    pub seed: u64,
    pub generation: u32,
    pub flags: u32,
    pub recovery: u64,
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct Terminal {
    pub blackout_until_ns: u64,
    pub satellite: u32,
    /// 1 or more.
    pub weight: u16,
    pub epoch: u16,
}

pub(crate) const IN_BYTES: u32 = 0;
pub(crate) const IN_PACKETS: u32 = 1;
pub(crate) const IN_NS: u32 = 2;

#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Curve {
    pub period_ns: u64,
    pub period_bytes: u64,
    pub queue_limit: u64,
    pub typical_queue_bytes: u64,
    pub first: u32,
    pub count: u32,
    pub queue_unit: u32,
    pub unused: u32,
}

pub(crate) const IN_VIEW: u32 = 1 << 24;
pub(crate) const SETS: u32 = 2 << 24;
pub(crate) const ALL_LOST: u32 = 4 << 24;
pub(crate) const GOES_DARK: u32 = 8 << 24;

#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Step {
    pub start_ns: u64,
    pub before_bytes: u64,
    pub rate_bytes: u64,
    pub last_bytes: u64,
    pub loss_onset: u32,
    /// The delay in microseconds, with the flags above it.
    pub delay_and_flags: u32,
}

pub(crate) const FIXES_RATE: u32 = 1;
pub(crate) const FIXES_DELAY: u32 = 2;
pub(crate) const FIXES_LOSS: u32 = 4;

#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub(crate) struct Change {
    pub rate_bytes: u64,
    pub loss_onset: u64,
    pub queue_bytes: u64,
    pub delay_us: u32,
    pub flags: u32,
}

/// The packets that an active queue has dropped and marked.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct Signals {
    pub dropped: u64,
    pub marked: u64,
}

#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub(crate) struct Watch {
    pub is_on: u64,
    pub missed: u64,
}

/// Indexes [`Counters`].
#[derive(Debug, Clone, Copy)]
pub enum Fate {
    Entered,
    Delivered,
    QueueFull,
    Blackout,
    OutOfView,
    Lost,
    Obstructed,
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct Counters {
    pub packets: [u64; 7],
    pub bytes: [u64; 7],
}

/// Packets that were not let onto a link at all.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct Rejections {
    /// For an address that no terminal has.
    pub stray: u64,
    /// Broadcasts too.
    pub multicast: u64,
    pub oversize: u64,
    pub not_ip: u64,
}

/// Stands for a terminal's number where a frame is for none of them.
pub(crate) const NOBODY: usize = 255;

#[repr(C, align(4))]
#[derive(Debug, Clone, Copy)]
pub(crate) struct Prefixes {
    pub v6: [u8; 16],
    pub v4: [u8; 4],
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct Lateness {
    /// Bucket n counts packets released less than 2^n microseconds late, and no earlier bucket's.
    pub buckets: [u64; 24],
    pub worst_ns: u64,
}

macro_rules! plain_data {
    ($($type:ty),*) => {$(
        // SAFETY: the type is `repr(C)`, holds integers alone, and has no padding.
        unsafe impl Pod for $type {}
    )*};
}
plain_data!(
    Settings, Terminal, Curve, Step, Counters, Rejections, Prefixes, Lateness, Change, Signals, Watch
);

#[cfg(target_endian = "big")]
compile_error!("the bit fields of the eBPF programs are laid out for little-endian machines");
