//! A frame as a TAP device passes it: the kernel's offload header, the stamp, the Ethernet type and an IP packet.

use leo_ebpf::Stamp;

/// `struct virtio_net_hdr`, which the kernel puts before each frame.
pub(super) const OFFLOAD_BYTES: usize = 10;
/// Its `gso_type` for a super-packet of UDP.
pub(super) const SEGMENTED_UDP: u8 = 5;
pub(super) const ETHERNET_BYTES: usize = 14;
pub(super) const UDP_BYTES: usize = 8;
pub(super) const LARGEST_FRAME: usize = OFFLOAD_BYTES + ETHERNET_BYTES + 65_536 + 128;

// Places in a frame.
pub(super) const IP: usize = OFFLOAD_BYTES + ETHERNET_BYTES;
pub(super) const OFFLOAD_TYPE: usize = 1;
pub(super) const OFFLOAD_HEADERS: usize = 2;
pub(super) const OFFLOAD_SEGMENT: usize = 4;
pub(super) const OFFLOAD_CHECKSUM_START: usize = 6;
pub(super) const IPV4_LENGTH: usize = IP + 2;
pub(super) const IPV4_ID: usize = IP + 4;
pub(super) const IPV4_FRAGMENT: usize = IP + 6;
pub(super) const IPV4_CHECKSUM: usize = IP + 10;
pub(super) const IPV6_LENGTH: usize = IP + 4;
// Places in a UDP header.
pub(super) const UDP_LENGTH: usize = 4;
pub(super) const UDP_CHECKSUM: usize = 6;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Frame(Box<[u8]>);

/// The IP packets that a frame stands for, as `measure` in the shaper counts them.
pub(super) struct Size {
    pub packets: u64,
    pub bytes: u64,
}

/// The places of a super-packet's parts in its frame.
pub(super) struct Layout {
    pub transport: usize,
    pub payload: usize,
    /// 0 in a single packet.
    pub segment_bytes: usize,
    pub is_udp: bool,
}

impl Layout {
    pub fn of(frame: &[u8]) -> Self {
        let field = |at: usize| usize::from(u16::from_ne_bytes([frame[at], frame[at + 1]]));
        let (transport, is_udp) =
            (OFFLOAD_BYTES + field(OFFLOAD_CHECKSUM_START), frame[OFFLOAD_TYPE] == SEGMENTED_UDP);
        let tcp_bytes = frame.get(transport + 12).map_or(0, |offset| usize::from(offset >> 4) * 4);
        let payload = transport + if is_udp { UDP_BYTES } else { tcp_bytes };
        Self { transport, payload, segment_bytes: field(OFFLOAD_SEGMENT), is_udp }
    }
}

pub(super) fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

pub(super) fn is_ipv4(bytes: &[u8]) -> bool {
    bytes[IP] >> 4 == 4
}

/// Ones' complement addition, which checksums use (RFC 1624).
pub(super) fn add_to_sum(sum: u16, more: u16) -> u16 {
    let (sum, carry) = sum.overflowing_add(more);
    sum + u16::from(carry)
}

impl Frame {
    pub fn new(bytes: &[u8]) -> Option<Self> {
        (bytes.len() >= OFFLOAD_BYTES + ETHERNET_BYTES).then(|| Self(bytes.into()))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn packet(&self) -> &[u8] {
        &self.0[OFFLOAD_BYTES + ETHERNET_BYTES..]
    }

    pub fn stamp(&self) -> &[u8; Stamp::BYTES] {
        self.0[OFFLOAD_BYTES..].first_chunk().expect("a frame has an Ethernet header")
    }

    pub fn retime(&mut self, due_ns: u64) {
        let stamp = self.0[OFFLOAD_BYTES..].first_chunk_mut().expect("a frame has an Ethernet header");
        Stamp::retime(stamp, due_ns);
    }

    pub fn size(&self) -> Size {
        let (bytes, Layout { payload, segment_bytes: segment, .. }) =
            (self.packet().len(), Layout::of(&self.0));
        let headers = payload.saturating_sub(IP);
        let packets = if segment == 0 { 1 } else { bytes.saturating_sub(headers).div_ceil(segment).max(1) };
        Size { packets: packets as u64, bytes: (bytes + (packets - 1) * headers) as u64 }
    }
}
