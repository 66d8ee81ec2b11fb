//! Cutting the segments that the shaper has lost out of a super-packet. Each run of the others stays one frame.

use std::ops::Range;

use leo_ebpf::Stamp;

use super::frame::{
    Frame, IP, IPV4_CHECKSUM, IPV4_ID, IPV4_LENGTH, IPV6_LENGTH, Layout, OFFLOAD_BYTES,
    OFFLOAD_CHECKSUM_START, OFFLOAD_TYPE, UDP_CHECKSUM, UDP_LENGTH, add_to_sum, is_ipv4, word,
};

const ETHERNET_TYPE: Range<usize> = IP - 2..IP;
// Places in a TCP header.
const TCP_SEQUENCE: usize = 4;
const TCP_FLAGS: usize = 13;
const TCP_CHECKSUM: usize = 16;
/// FIN and PSH belong to the last segment, and CWR to the first.
const OF_THE_LAST: u8 = 0x09;
const OF_THE_FIRST: u8 = 0x80;

/// The frame of a super-packet's `segments`, as the kernel would have made it.
fn part(whole: &[u8], layout: &Layout, segments: Range<usize>) -> Vec<u8> {
    let &Layout { transport, payload, segment_bytes, is_udp } = layout;
    let [from, to] = [segments.start, segments.end].map(|at| (payload + at * segment_bytes).min(whole.len()));
    let mut part = [&whole[..payload], &whole[from..to]].concat();
    let (fewer, skipped) = ((whole.len() - part.len()) as u16, segments.start as u16);
    let mut change = |at: usize, by: &dyn Fn(u16) -> u16| {
        part[at..at + 2].copy_from_slice(&by(word(whole, at)).to_be_bytes());
    };
    change(if is_ipv4(whole) { IPV4_LENGTH } else { IPV6_LENGTH }, &|length| length.wrapping_sub(fewer));
    if is_ipv4(whole) {
        let (id, next_id) = (word(whole, IPV4_ID), word(whole, IPV4_ID).wrapping_add(skipped));
        change(IPV4_ID, &|_| next_id);
        change(IPV4_CHECKSUM, &|sum| ![!fewer, !id, next_id].into_iter().fold(!sum, add_to_sum));
    }
    // Until offload finishes it, the checksum is the plain sum of the addresses and the length.
    change(transport + if is_udp { UDP_CHECKSUM } else { TCP_CHECKSUM }, &|sum| add_to_sum(sum, !fewer));
    if is_udp {
        change(transport + UDP_LENGTH, &|length| length.wrapping_sub(fewer));
    } else {
        let sequence = part[transport + TCP_SEQUENCE..].first_chunk_mut().expect("the header is whole");
        *sequence = u32::from_be_bytes(*sequence).wrapping_add((from - payload) as u32).to_be_bytes();
        part[transport + TCP_FLAGS] &=
            !(if to < whole.len() { OF_THE_LAST } else { 0 } | if from > payload { OF_THE_FIRST } else { 0 });
    }
    if segments.len() == 1 {
        part[OFFLOAD_TYPE..OFFLOAD_CHECKSUM_START].fill(0);
    }
    part
}

/// Passes on a frame as it came from the device, or the parts of it that are not lost.
pub(super) fn without_lost(bytes: &mut [u8], mut pass: impl FnMut(Frame)) {
    let stamp = bytes.get_mut(OFFLOAD_BYTES..).and_then(<[u8]>::first_chunk_mut);
    if !stamp.is_some_and(Stamp::take_gaps) {
        return Frame::new(bytes).into_iter().for_each(pass);
    }
    let lost = word(bytes, ETHERNET_TYPE.start).swap_bytes();
    let ethernet_type = if is_ipv4(bytes) { libc::ETH_P_IP } else { libc::ETH_P_IPV6 } as u16;
    bytes[ETHERNET_TYPE].copy_from_slice(&ethernet_type.to_be_bytes());
    let layout = Layout::of(bytes);
    if layout.segment_bytes == 0
        || layout.payload > bytes.len()
        || !layout.is_udp && layout.payload < layout.transport + 20
    {
        // The kernel has cut it already, and which segment this is cannot be told.
        return Frame::new(bytes).into_iter().for_each(pass);
    }
    let count = (bytes.len() - layout.payload).div_ceil(layout.segment_bytes).min(u16::BITS as usize);
    let kept: Vec<usize> = (0..count).filter(|segment| lost >> segment & 1 == 0).collect();
    for run in kept.chunk_by(|a, b| a + 1 == *b) {
        Frame::new(&part(bytes, &layout, run[0]..run[0] + run.len())).into_iter().for_each(&mut pass);
    }
}
