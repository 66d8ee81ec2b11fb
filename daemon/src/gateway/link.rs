//! The links that join a lab to the host.

use leo_ebpf::abi::ENDPOINT_MAC;
use netlink_packet_route::link::LinkAttribute;
use tokio::runtime::Handle;

use crate::Result;
use crate::kernel::netlink::{End, Netlink};
use crate::kernel::netns::Namespace;

/// The host's end. Its fixed name allows one gateway at a time, and lets a firewall rule name it.
pub(super) const LINK: &str = "leo-gateway";
/// The ground's end.
pub(super) const IF_GATEWAY: u32 = 104;
/// The last byte of the host's address in the lab's subnet.
pub(super) const GATEWAY_HOST: u8 = 253;

/// With no ARP, a frame is addressed to its sender's own address, so both ends have the same.
/// An `index` of 0 lets the kernel choose.
pub(super) fn end(name: &str, index: u32) -> End {
    End::new(name, index).with(LinkAttribute::Address(ENDPOINT_MAC.into()))
}

pub(super) fn netlink_here(place: &str) -> Result<Netlink> {
    Netlink::here(&Handle::current(), place.into())
}

pub(super) fn netlink_in(namespace: &Namespace, place: &str) -> Result<Netlink> {
    let runtime = Handle::current();
    namespace.run(|| Netlink::here(&runtime, place.into()))
}
