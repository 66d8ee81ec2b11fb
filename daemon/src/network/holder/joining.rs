//! Joining a flow's datagrams that are due together into one super-packet, as a network card's receive offload does.
//!
//! It crosses the lab for the cost of one packet, and the kernel cuts it into the same datagrams for the socket.

use std::ops::Range;

use leo_ebpf::Stamp;

use super::frame::{
    Frame, IP, IPV4_CHECKSUM, IPV4_FRAGMENT, IPV4_ID, IPV4_LENGTH, IPV6_LENGTH, OFFLOAD_BYTES,
    OFFLOAD_CHECKSUM_START, OFFLOAD_HEADERS, OFFLOAD_SEGMENT, OFFLOAD_TYPE, SEGMENTED_UDP, UDP_BYTES,
    UDP_CHECKSUM, UDP_LENGTH, add_to_sum, is_ipv4, word,
};

/// `tcpdump` shows a super-packet as it is, so nothing is joined below 50,000 frames a second.
const WINDOW_NS: u64 = 50_000_000;
const MANY_FRAMES: u64 = 2500;
/// The kernel's limits for one super-packet.
const MOST_DATAGRAMS: usize = 64;
const MOST_BYTES: usize = 65_000;

const IPV4_BYTES: usize = 20;
const IPV6_BYTES: usize = 40;
const UDP: u8 = 17;
const STAMPED_TIMES: Range<usize> = OFFLOAD_BYTES..OFFLOAD_BYTES + 8;

const NEEDS_CHECKSUM: u8 = 1;
const DONT_FRAGMENT: u16 = 0x4000;

/// Counts frames as they are released.
#[derive(Default)]
pub(super) struct Load {
    window: u64,
    frames: u64,
    frames_before: u64,
}

impl Load {
    pub fn add(&mut self, frames: usize, now_ns: u64) {
        let window = now_ns / WINDOW_NS;
        if window != self.window {
            let frames_before = if window == self.window + 1 { self.frames } else { 0 };
            *self = Self { window, frames: 0, frames_before };
        }
        self.frames += frames as u64;
    }

    pub fn is_high(&self) -> bool {
        self.frames.max(self.frames_before) >= MANY_FRAMES
    }
}

/// Where the payload starts, if the frame is one plain datagram whose checksum is left to offload.
fn payload_start(frame: &Frame) -> Option<usize> {
    let bytes = frame.bytes();
    let udp = match frame.packet() {
        [0x45, _, _, _, _, _, _, _, _, UDP, ..] if word(bytes, IPV4_FRAGMENT) & !DONT_FRAGMENT == 0 => {
            IP + IPV4_BYTES
        }
        [0x60..0x70, _, _, _, _, _, UDP, ..] => IP + IPV6_BYTES,
        _ => return None,
    };
    let checksum_start =
        u16::from_ne_bytes([bytes[OFFLOAD_CHECKSUM_START], bytes[OFFLOAD_CHECKSUM_START + 1]]);
    let is_plain = bytes[..=OFFLOAD_TYPE] == [NEEDS_CHECKSUM, 0]
        && OFFLOAD_BYTES + usize::from(checksum_start) == udp
        && bytes.len() > udp + UDP_BYTES
        && udp + usize::from(word(bytes, udp + UDP_LENGTH)) == bytes.len()
        && Stamp::read(frame.stamp(), 0).is_queued();
    is_plain.then_some(udp + UDP_BYTES)
}

/// Whether cutting a super-packet would give `next` after `last`.
fn follows(next: &[u8], last: &[u8], payload: usize) -> bool {
    let same = |part: Range<usize>| next[part.clone()] == last[part];
    if next.len() != last.len() || !same(0..STAMPED_TIMES.start) || !same(STAMPED_TIMES.end..IPV4_ID) {
        return false;
    }
    if !is_ipv4(last) {
        return same(IPV4_ID..payload);
    }
    // Linux leaves the identification at 0 where it means nothing (RFC 6864). Cutting counts it up.
    let ids = [last, next].map(|bytes| word(bytes, IPV4_ID));
    let is_unnumbered = ids == [0, 0] && word(last, IPV4_FRAGMENT) == DONT_FRAGMENT;
    (ids[1] == ids[0].wrapping_add(1) || is_unnumbered)
        && same(IPV4_FRAGMENT..IPV4_CHECKSUM)
        && same(IPV4_CHECKSUM + 2..payload)
}

/// How many of the first frames can go as one. `frames` is not empty.
pub(super) fn joinable(frames: &[Frame]) -> usize {
    let Some(payload) = payload_start(&frames[0]) else { return 1 };
    let most = (MOST_BYTES / frames[0].bytes().len()).clamp(1, MOST_DATAGRAMS);
    let pairs = frames.windows(2).take(most - 1);
    1 + pairs.take_while(|pair| follows(pair[1].bytes(), pair[0].bytes(), payload)).count()
}

/// Puts frames that are [`joinable`] in `joined`, as one.
pub(super) fn join(frames: &[Frame], joined: &mut Vec<u8>) {
    let first = frames[0].bytes();
    let payload = payload_start(&frames[0]).expect("only datagrams are joinable");
    let (udp, segment) = (payload - UDP_BYTES, first.len() - payload);
    joined.clear();
    joined.extend_from_slice(&first[..payload]);
    frames.iter().for_each(|frame| joined.extend_from_slice(&frame.bytes()[payload..]));

    let more = (joined.len() - first.len()) as u16;
    joined[OFFLOAD_TYPE] = SEGMENTED_UDP;
    let mut put = |at: usize, value: [u8; 2]| joined[at..at + 2].copy_from_slice(&value);
    put(OFFLOAD_HEADERS, ((payload - OFFLOAD_BYTES) as u16).to_ne_bytes());
    put(OFFLOAD_SEGMENT, (segment as u16).to_ne_bytes());
    for length in [udp + UDP_LENGTH, if is_ipv4(first) { IPV4_LENGTH } else { IPV6_LENGTH }] {
        put(length, word(first, length).wrapping_add(more).to_be_bytes());
    }
    // Until offload finishes it, UDP's checksum is the plain sum of the addresses and the length.
    put(udp + UDP_CHECKSUM, add_to_sum(word(first, udp + UDP_CHECKSUM), more).to_be_bytes());
    if is_ipv4(first) {
        put(IPV4_CHECKSUM, (!add_to_sum(!word(first, IPV4_CHECKSUM), more)).to_be_bytes());
    }
}

#[test]
fn the_load_is_high_only_while_frames_are_many() {
    let mut load = Load::default();
    let mut after_200_ms_of = |each_ms: usize, from_ms: u64| {
        (from_ms..from_ms + 200).for_each(|ms| load.add(each_ms, ms * 1_000_000));
        load.is_high()
    };
    let seen = [(49, 0), (51, 200), (49, 400), (51, 600), (0, 5000)];
    assert_eq!(
        seen.map(|(each_ms, from_ms)| after_200_ms_of(each_ms, from_ms)),
        [false, true, false, true, false]
    );
}
