//! The stamp that the shaper writes over a held frame's MAC addresses (`struct stamp` in `c/packet.h`).

const TICK_SHIFT: u32 = 10;
const TICK_BYTES: usize = 5;
const OVERFLOW: u8 = 2;
const HAS_GAPS: u8 = 0x08;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    /// When the packet arrives, on the kernel's monotonic clock.
    pub due_ns: u64,
    /// How long before that it leaves the queue.
    pub delay_ns: u64,
    pub terminal: u8,
    pub epoch: u8,
    flags: u8,
}

impl Stamp {
    pub const BYTES: usize = 12;

    /// The stamp's time wraps, so it is read as the one nearest to `now_ns`.
    pub fn read(frame: &[u8; Self::BYTES], now_ns: u64) -> Self {
        let [a, b, c, d, e, f, g, h, terminal, epoch, _, last] = *frame;
        let ticks = u64::from_le_bytes([a, b, c, d, e, 0, 0, 0]);
        let spare = 64 - 8 * TICK_BYTES as u32 - TICK_SHIFT;
        let ahead_ns = ((ticks << TICK_SHIFT).wrapping_sub(now_ns) << spare) as i64 >> spare;
        Self {
            due_ns: now_ns.saturating_add_signed(ahead_ns),
            delay_ns: u64::from(u32::from_le_bytes([f, g, h, 0])) * 1000,
            terminal,
            epoch,
            flags: last >> 4,
        }
    }

    /// Whether the packet has a place in its link's queue, as opposed to waiting for anything else.
    pub fn is_queued(&self) -> bool {
        self.flags == 0
    }

    /// Whether the queue was full, and the oldest packet should make way for this one.
    pub fn is_overflow(&self) -> bool {
        self.flags == OVERFLOW
    }

    /// The satellite that a frame is crossing.
    pub fn satellite(frame: &[u8; Self::BYTES]) -> usize {
        usize::from(u16::from_le_bytes([frame[10], frame[11] & 0x07]))
    }

    /// Whether a frame's Ethernet type is a mask of its lost segments. From now on the stamp says that it is not.
    #[doc(hidden)]
    pub fn take_gaps(frame: &mut [u8; Self::BYTES]) -> bool {
        let has_gaps = frame[11] & HAS_GAPS != 0;
        frame[11] &= !HAS_GAPS;
        has_gaps
    }

    /// Gives a frame a new time of arrival.
    pub fn retime(frame: &mut [u8; Self::BYTES], due_ns: u64) {
        frame[..TICK_BYTES].copy_from_slice(&(due_ns >> TICK_SHIFT).to_le_bytes()[..TICK_BYTES]);
        frame[Self::BYTES - 1] &= 0x0f;
    }
}
