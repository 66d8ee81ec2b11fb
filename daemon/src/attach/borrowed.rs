//! Borrowing one of the host's links. The terminal routes for the devices on it, and masquerades them as a dish's
//! own router does.

use std::fs;
use std::net::{IpAddr, Ipv4Addr};

use leo_api::{Attachment, Guest};
use leo_ebpf::abi::IF_ENDPOINT;
use netlink_packet_route::address::{AddressAttribute, AddressFlags, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::route::{RouteAttribute, RouteFlags, RouteMessage, RouteProtocol, RouteType};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};

use super::record::{Borrowed, Record};
use super::terminal::{Loan, Terminal, index_of};
use crate::error::Context;
use crate::kernel::moving::has_gateway;
use crate::kernel::netlink::{Netlink, Prefix};
use crate::kernel::netns::Namespace;
use crate::kernel::nft;
use crate::kernel::sysctl::set_sysctl;
use leo_origin::http::Refusal;

/// The link's name in the terminal.
const LAN: &str = "lan";
const TABLE: &str = "leo-router";
/// For a link that has no address.
const ROUTER: Ipv4Addr = Ipv4Addr::new(192, 168, 100, 1);

fn encode(message: RouteNetlinkMessage) -> Vec<u8> {
    let mut message = NetlinkMessage::from(message);
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    bytes
}

fn decode(bytes: &[u8]) -> Option<RouteNetlinkMessage> {
    match NetlinkMessage::deserialize(bytes).ok()?.payload {
        NetlinkPayload::InnerMessage(message) => Some(message),
        _ => None,
    }
}

/// An IPv4 address or route, for the link as it is in the terminal.
fn for_lan(message: RouteNetlinkMessage, index: u32) -> Option<RouteNetlinkMessage> {
    match message {
        RouteNetlinkMessage::NewAddress(mut address) if address.header.family == AddressFamily::Inet => {
            address.header.index = index;
            address
                .attributes
                .retain(|each| !matches!(each, AddressAttribute::Label(_) | AddressAttribute::CacheInfo(_)));
            Some(RouteNetlinkMessage::NewAddress(address))
        }
        RouteNetlinkMessage::NewRoute(mut route) if route.header.address_family == AddressFamily::Inet => {
            route
                .attributes
                .retain(|each| !matches!(each, RouteAttribute::Oif(_) | RouteAttribute::PrefSource(_)));
            route.attributes.push(RouteAttribute::Oif(index));
            Some(RouteNetlinkMessage::NewRoute(route))
        }
        _ => None,
    }
}

fn ipv4_of(address: &AddressMessage) -> Option<Ipv4Addr> {
    address.attributes.iter().find_map(|attribute| match attribute {
        AddressAttribute::Local(IpAddr::V4(v4)) => Some(*v4),
        _ => None,
    })
}

fn read_sysctls(link: &str) -> Vec<(String, String)> {
    let folders = ["ipv4/conf", "ipv6/conf", "ipv4/neigh", "ipv6/neigh"].map(|kind| format!("{kind}/{link}"));
    let names = folders.iter().flat_map(|folder| {
        let files = fs::read_dir(format!("/proc/sys/net/{folder}")).into_iter().flatten().flatten();
        files.map(move |file| format!("{folder}/{}", file.file_name().display()))
    });
    names
        .filter_map(|name| Some((fs::read_to_string(format!("/proc/sys/net/{name}")).ok()?, name)))
        .map(|(value, name)| (name, value))
        .collect()
}

/// Whether the kernel will make a route again by itself. NetworkManager makes an address's route in the kernel's name.
fn is_made_again(route: &RouteMessage, addresses: &[AddressMessage]) -> bool {
    let has_no_route = |address: &AddressMessage| {
        let says_so = |each: &AddressAttribute| matches!(each, AddressAttribute::Flags(flags) if flags.contains(AddressFlags::Noprefixroute));
        address.header.family == route.header.address_family && address.attributes.iter().any(says_so)
    };
    match route.header.protocol {
        RouteProtocol::Kernel => {
            route.header.kind != RouteType::Unicast || !addresses.iter().any(has_no_route)
        }
        protocol => protocol == RouteProtocol::Ra,
    }
}

/// Why a link cannot be borrowed, or could not be given back as it is.
async fn objection(
    host: &Netlink,
    link: &LinkMessage,
    routes: &[RouteMessage],
) -> crate::Result<Option<&'static str>> {
    Ok(if link.header.flags.contains(LinkFlags::Loopback) {
        Some("it is the loopback link; name the one that the device is on")
    } else if routes.iter().any(|route| route.header.destination_prefix_length == 0) {
        Some("the host's default route goes through it; use a second link, such as a USB adapter")
    } else if link.attributes.iter().any(|attribute| matches!(attribute, LinkAttribute::Controller(_))) {
        Some("it is part of a bridge or a bond; take it out first, with `ip link set NAME nomaster`")
    } else if host.has_traffic_control(link.header.index).await? {
        Some(
            "it has a queueing discipline, which moving it would lose; remove that first, with `tc qdisc del`",
        )
    } else {
        None
    })
}

pub(super) async fn borrow(dish: &Terminal<'_>, name: &str, asker: i32) -> Result<Loan, Refusal> {
    let refuse = |status, why: &str| Refusal::new(status, format!("cannot attach {name:?}: {why}"));
    let host = Namespace::of_process(asker).ok_or_else(|| refuse(400, "the process that asked has ended"))?;
    let outside = Netlink::inside(&host, "the host")?;
    let link = outside
        .link_named(name)
        .await?
        .ok_or_else(|| refuse(404, "there is no such link; `ip link` lists them"))?;
    let index = link.header.index;
    let (addresses, mut routes) = (outside.addresses_of(index).await?, outside.routes_through(index).await?);
    if let Some(why) = objection(&outside, &link, &routes).await? {
        return Err(refuse(409, why));
    }
    let own = addresses.iter().find_map(ipv4_of);
    let address = own.unwrap_or(ROUTER);
    if dish.subnet.host(address.octets()[3]) == address {
        return Err(refuse(409, "its address is one of the lab's; give `up` another --subnet"));
    }
    routes.retain(|route| !is_made_again(route, &addresses));
    routes.sort_by_key(has_gateway);
    routes.iter_mut().for_each(|route| route.header.flags &= RouteFlags::Onlink);
    let settings = addresses.into_iter().map(RouteNetlinkMessage::NewAddress);
    let borrowed = Borrowed {
        name: name.into(),
        index,
        was_up: link.header.flags.contains(LinkFlags::Up),
        settings: settings.chain(routes.into_iter().map(RouteNetlinkMessage::NewRoute)).map(encode).collect(),
        sysctls: host.run(|| Ok(read_sysctls(name)))?,
    };
    dish.write(&Record::Borrowed(borrowed.clone()), &host)?;
    let cure = "a bridge or a Wi-Fi link cannot leave the host, so wire an access point to an Ethernet link";
    outside
        .move_link(index, dish.namespace(), LAN, None)
        .await
        .needing(format!("move {name:?} into the lab"), cure)?;
    borrowed.route(dish.namespace(), own.is_some()).await?;
    let attachment =
        Attachment { terminal: dish.number, guest: Guest::Link(name.into()), name: LAN.into(), address };
    Ok(Loan { attachment, lent: None })
}

impl Borrowed {
    async fn route(&self, terminal: &Namespace, has_address: bool) -> crate::Result<()> {
        let netlink = Netlink::inside(terminal, "a terminal")?;
        let index = index_of(&netlink, LAN).await?;
        netlink.set_up(index, Vec::new()).await?;
        if !has_address {
            netlink.add_address(index, ROUTER.into()).await?;
            netlink.add_route(index, Prefix::around(ROUTER.into()), None).await?;
        }
        for message in self.settings.iter().filter_map(|bytes| for_lan(decode(bytes)?, index)) {
            netlink.restore(message).await?;
        }
        terminal.run(|| {
            let chain = nft::Chain::masquerading(vec![nft::goes_to(IF_ENDPOINT)]);
            nft::replace_table(TABLE, &[chain])
                .needing("masquerade in a terminal", "it needs nftables with NAT")?;
            set_sysctl("ipv4/ip_forward", "1")
        })
    }

    pub async fn undo(&self, host: &Namespace, terminal: Option<&Namespace>) -> crate::Result<()> {
        let outside = Netlink::inside(host, "the host")?;
        if let Some(terminal) = terminal {
            terminal.run(|| {
                // It may not have got as far as the table.
                let _ = nft::remove_table(TABLE);
                set_sysctl("ipv4/ip_forward", "0")
            })?;
            let inside = Netlink::inside(terminal, "a terminal")?;
            if let Some(link) = inside.link_named(LAN).await? {
                let moved = inside.move_link(link.header.index, host, &self.name, Some(self.index)).await;
                let cure = "if another link has taken its name, rename that one, and try again";
                moved.needing(format!("give {:?} back to the host", self.name), cure)?;
            }
        }
        // It has gone for good if it was unplugged.
        if outside.link_named(&self.name).await?.is_none_or(|link| link.header.index != self.index) {
            return Ok(());
        }
        host.run(|| {
            let now = read_sysctls(&self.name);
            // Some can be read and not written.
            self.sysctls
                .iter()
                .filter(|old| !now.contains(old))
                .for_each(|(name, value)| drop(set_sysctl(name, value)));
            Ok(())
        })?;
        if self.was_up {
            outside.set_up(self.index, Vec::new()).await?;
        }
        for message in self.settings.iter().filter_map(|bytes| decode(bytes)) {
            // The link is back, so one route that no longer fits the host must not keep the lab from going.
            if let Err(error) = outside.restore(message).await {
                tracing::warn!("{:?} is not all as it was: {error}", self.name);
            }
        }
        Ok(())
    }
}
