//! A frame as a TAP device passes it: the kernel's offload header, the stamp, the Ethernet type and an IP packet.

use leo_ebpf::Stamp;

/// `struct virtio_net_hdr`, which the kernel puts before each frame.
pub(super) const OFFLOAD_BYTES: usize = 10;
/// Its `gso_type` for a super-packet of UDP.
pub(super) const SEGMENTED_UDP: u8 = 5;
pub(super) const ETHERNET_BYTES: usize = 14;
pub(super) const UDP_BYTES: usize = 8;
pub(super) const LARGEST_FRAME: usize = OFFLOAD_BYTES + ETHERNET_BYTES + 65_536 + 128;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Frame(Box<[u8]>);

/// The IP packets that a frame stands for, as `measure` in the shaper counts them.
pub(super) struct Size {
    pub packets: u64,
    pub bytes: u64,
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
        let field = |at: usize| usize::from(u16::from_ne_bytes([self.0[at], self.0[at + 1]]));
        let (bytes, segment, transport) = (self.packet().len(), field(4), field(6));
        let tcp_bytes =
            self.0.get(OFFLOAD_BYTES + transport + 12).map_or(0, |offset| usize::from(offset >> 4) * 4);
        let own_bytes = if self.0[1] == SEGMENTED_UDP { UDP_BYTES } else { tcp_bytes };
        let headers = (transport + own_bytes).saturating_sub(ETHERNET_BYTES);
        let packets = if segment == 0 { 1 } else { bytes.saturating_sub(headers).div_ceil(segment).max(1) };
        Size { packets: packets as u64, bytes: (bytes + (packets - 1) * headers) as u64 }
    }
}
