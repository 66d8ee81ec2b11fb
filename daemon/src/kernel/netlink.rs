//! The netlink requests that build a lab, on one namespace's socket.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use futures_util::TryStreamExt;
use netlink_packet_route::address::{AddressAttribute, AddressFlags};
use netlink_packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute, LinkMessage};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteScope, RouteType,
};
use rtnetlink::{Handle, LinkMessageBuilder, LinkUnspec, LinkVeth, RouteMessageBuilder};

use super::netns::Namespace;
use crate::Result;
use crate::error::Context;

/// The index of `lo` in every namespace.
pub(crate) const LOOPBACK: u32 = 1;

/// The addresses that share the first `length` bits of `address`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Prefix {
    pub address: IpAddr,
    pub length: u8,
}

impl Prefix {
    pub const ALL_IPV4: Self = Self { address: IpAddr::V4(Ipv4Addr::UNSPECIFIED), length: 0 };
    pub const ALL_IPV6: Self = Self { address: IpAddr::V6(Ipv6Addr::UNSPECIFIED), length: 0 };

    pub fn only(address: Ipv4Addr) -> Self {
        Self { address: address.into(), length: 32 }
    }

    /// The IPv4 /24 or the IPv6 /120 that `address` is in.
    pub fn around(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(v4) => Self { address: Ipv4Addr::from(v4.to_bits() & !0xff).into(), length: 24 },
            IpAddr::V6(v6) => Self { address: Ipv6Addr::from(v6.to_bits() & !0xff).into(), length: 120 },
        }
    }

    /// TCP connections that take the route use `congestion`, if it is given.
    pub(super) fn route_with(self, link: u32, congestion: Option<&str>) -> RouteMessage {
        let mut route = self.route_through(link);
        route
            .attributes
            .extend(congestion.map(|name| RouteAttribute::Metrics(vec![RouteMetric::CcAlgo(name.into())])));
        route
    }

    fn route_through(self, link: u32) -> RouteMessage {
        match self.address {
            IpAddr::V4(to) => RouteMessageBuilder::<Ipv4Addr>::new()
                .destination_prefix(to, self.length)
                .output_interface(link)
                .scope(RouteScope::Link)
                .build(),
            IpAddr::V6(to) => RouteMessageBuilder::<Ipv6Addr>::new()
                .destination_prefix(to, self.length)
                .output_interface(link)
                .build(),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Netlink {
    pub(super) handle: Handle,
    /// The namespace, for error messages.
    pub(super) place: String,
}

/// One end of a veth pair.
pub(crate) struct End(LinkMessageBuilder<LinkUnspec>);

impl End {
    pub fn new(name: &str, index: u32) -> Self {
        let queues = [LinkAttribute::NumTxQueues(1), LinkAttribute::NumRxQueues(1)];
        let end = LinkMessageBuilder::<LinkUnspec>::new().name(name).index(index).arp(false).multicast(false);
        Self(queues.into_iter().fold(end, LinkMessageBuilder::append_extra_attribute))
    }

    pub fn with(self, attribute: LinkAttribute) -> Self {
        Self(self.0.append_extra_attribute(attribute))
    }

    pub fn inside(self, namespace: &Namespace) -> Self {
        Self(self.0.setns_by_fd(namespace.fd()))
    }
}

pub(super) fn os_error(error: rtnetlink::Error) -> io::Error {
    match error {
        rtnetlink::Error::NetlinkError(message) => message.to_io(),
        other => io::Error::other(other),
    }
}

/// Makes netlink requests on a thread that has no runtime.
pub(crate) fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build().doing("open netlink")?.block_on(work)
}

impl Netlink {
    /// Opens a socket in the calling thread's namespace, served by `runtime` until the last clone is dropped.
    pub fn here(runtime: &tokio::runtime::Handle, place: String) -> Result<Self> {
        let _entered = runtime.enter();
        let (connection, handle, _) =
            rtnetlink::new_connection().doing(format!("open netlink in {place}"))?;
        runtime.spawn(connection);
        Ok(Self { handle, place })
    }

    /// Opens a socket in `namespace`, served by the calling thread's runtime.
    pub fn inside(namespace: &Namespace, place: &str) -> Result<Self> {
        let runtime = tokio::runtime::Handle::current();
        namespace.run(|| Self::here(&runtime, place.into()))
    }

    pub async fn add_veth(&self, here: End, there: End) -> Result<()> {
        let peer = InfoData::Veth(InfoVeth::Peer(there.0.build()));
        let mut message =
            LinkMessageBuilder::<LinkVeth>::new_with_info_kind(InfoKind::Veth).set_info_data(peer).build();
        let LinkMessage { header, attributes, .. } = here.0.build();
        message.header = header;
        message.attributes.extend(attributes);
        let added = self.handle.link().add(message).execute().await.map_err(os_error);
        added.needing(
            format!("make a veth pair in {}", self.place),
            "it needs CAP_NET_ADMIN and CONFIG_VETH (modprobe veth)",
        )
    }

    pub async fn set_up(&self, index: u32, attributes: Vec<LinkAttribute>) -> Result<()> {
        let link = LinkMessageBuilder::<LinkUnspec>::new().index(index).up();
        let message = attributes.into_iter().fold(link, LinkMessageBuilder::append_extra_attribute).build();
        self.handle
            .link()
            .set(message)
            .execute()
            .await
            .map_err(os_error)
            .doing(format!("bring up link {index} in {}", self.place))
    }

    /// Gives a link an address in its [prefix](Prefix::around), and no route.
    pub async fn add_address(&self, index: u32, address: IpAddr) -> Result<()> {
        let mut request = self.handle.address().add(index, address, Prefix::around(address).length);
        let flags = AddressFlags::Nodad | AddressFlags::Noprefixroute;
        request.message_mut().attributes.push(AddressAttribute::Flags(flags));
        let cure = address.is_ipv6().then_some("it needs a kernel with IPv6 enabled");
        let added = request.execute().await.map_err(os_error);
        added.or_cure(format!("add address {address} in {}", self.place), cure)
    }

    pub async fn add_route(&self, index: u32, to: Prefix, congestion: Option<&str>) -> Result<()> {
        let added =
            self.handle.route().add(to.route_with(index, congestion)).execute().await.map_err(os_error);
        added.doing(format!("add a route in {}", self.place))
    }

    /// TCP connections to 127.0.0.1 use `congestion` from now on.
    pub async fn set_loopback_congestion(&self, congestion: &str) -> Result<()> {
        let mut route = Prefix::only(Ipv4Addr::LOCALHOST).route_with(LOOPBACK, Some(congestion));
        (route.header.kind, route.header.scope) = (RouteType::Local, RouteScope::Host);
        route.header.table = libc::RT_TABLE_LOCAL;
        let replaced = self.handle.route().add(route).replace().execute().await.map_err(os_error);
        replaced.doing(format!("change a route in {}", self.place))
    }

    pub async fn remove_route(&self, index: u32, to: Prefix) -> Result<()> {
        let removed = self.handle.route().del(to.route_through(index)).execute().await.map_err(os_error);
        removed.doing(format!("remove a route in {}", self.place))
    }

    /// The destination of every IPv4 route but the default, in every table.
    pub async fn routes(&self) -> Result<Vec<Prefix>> {
        let all = self.handle.route().get(RouteMessageBuilder::<Ipv4Addr>::new().build()).execute();
        let routes: Vec<RouteMessage> =
            all.try_collect().await.map_err(os_error).doing(format!("list the routes of {}", self.place))?;
        let mut destinations = Vec::new();
        for route in routes {
            for attribute in route.attributes {
                if let RouteAttribute::Destination(RouteAddress::Inet(address)) = attribute {
                    let length = route.header.destination_prefix_length;
                    destinations.push(Prefix { address: address.into(), length });
                }
            }
        }
        Ok(destinations)
    }

    /// A link that is not there is no error.
    pub async fn remove_link(&self, index: u32) -> Result<()> {
        match self.handle.link().del(index).execute().await.map_err(os_error) {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(()),
            removed => removed.doing(format!("remove link {index} in {}", self.place)),
        }
    }

    /// How many frames a link could not send: it had no room, or its other end did not take them.
    pub async fn sending_drops(&self, index: u32) -> Result<u64> {
        let link = self.handle.link().get().match_index(index).execute().try_next().await;
        let attributes = match link.map_err(os_error) {
            // A guest may remove the link that it was lent.
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Vec::new(),
            link => link.doing("read a link's counters")?.map(|link| link.attributes).unwrap_or_default(),
        };
        let drops = |attribute| {
            if let LinkAttribute::Stats64(stats) = attribute { Some(stats.tx_dropped) } else { None }
        };
        Ok(attributes.into_iter().find_map(drops).unwrap_or(0))
    }
}
