//! What the programs copy out of a watched terminal's link (`struct sighting` in `c/capture.h`).

use crate::abi::Direction;

const HEAD_BYTES: usize = 24;
const FIRST_REJECTION: u8 = 16;

/// What became of a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    Entered,
    Delivered,
    /// With the cause, as a lab's status names it.
    Dropped(&'static str),
}

#[derive(Debug, Clone)]
pub struct Sighting {
    /// On the kernel's monotonic clock.
    pub time_ns: u64,
    pub terminal: usize,
    pub direction: Direction,
    pub satellite: usize,
    /// The terminal's handoffs so far, wrapping, if that is known.
    pub epoch: Option<u16>,
    pub event: Event,
    /// The IP packet's length, and its bytes up to the MTU.
    pub length: u32,
    pub bytes: Vec<u8>,
}

impl Sighting {
    pub(crate) fn read(record: &[u8]) -> Option<Self> {
        const FATES: [&str; 6] = ["queue", "blackout", "out of view", "loss", "obstruction", "AQM"];
        const REJECTIONS: [&str; 4] = ["stray", "multicast", "oversize", "not IP"];
        let (head, bytes) = record.split_first_chunk::<HEAD_BYTES>()?;
        let short = |at: usize| u16::from_ne_bytes([head[at], head[at + 1]]);
        Some(Self {
            time_ns: u64::from_ne_bytes(*head.first_chunk()?),
            length: u32::from_ne_bytes(*head[8..].first_chunk()?),
            satellite: short(12).into(),
            epoch: Some(short(14)),
            terminal: head[16].into(),
            direction: *Direction::BOTH.get(usize::from(head[17]))?,
            event: match head[18] {
                0 => Event::Entered,
                1 => Event::Delivered,
                fate @ 2..FIRST_REJECTION => Event::Dropped(FATES.get(usize::from(fate - 2))?),
                other => Event::Dropped(REJECTIONS.get(usize::from(other - FIRST_REJECTION))?),
            },
            bytes: bytes.to_vec(),
        })
    }
}
