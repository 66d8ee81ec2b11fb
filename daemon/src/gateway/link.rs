//! The links that join a lab to the host.

use leo_ebpf::abi::ENDPOINT_MAC;
use netlink_packet_route::link::LinkAttribute;
use nix::net::if_::if_nametoindex;
use tokio::runtime::Handle;

use crate::kernel::netlink::{End, Netlink};
use crate::{Error, Result};

/// The host's end of the first gateway, which a firewall rule can name. Later ones add a number from 2 on.
pub(super) const LINK: &str = "leo-gateway";
const MOST_GATEWAYS: usize = 250;
/// The ground's end.
pub(super) const IF_GATEWAY: u32 = 104;
/// The last byte of the host's address in the lab's subnet.
pub(crate) const GATEWAY_HOST: u8 = 253;

pub(super) fn free_name() -> Result<String> {
    let mut names =
        [LINK.to_owned()].into_iter().chain((2..=MOST_GATEWAYS).map(|number| format!("{LINK}{number}")));
    names.find(|name| if_nametoindex(name.as_str()).is_err()).ok_or(Error::GatewayTaken(LINK))
}

/// With no ARP, a frame is addressed to its sender's own address, so both ends have the same.
/// An `index` of 0 lets the kernel choose.
pub(super) fn end(name: &str, index: u32) -> End {
    End::new(name, index).with(LinkAttribute::Address(ENDPOINT_MAC.into()))
}

pub(super) fn netlink_here(place: &str) -> Result<Netlink> {
    Netlink::here(&Handle::current(), place.into())
}
