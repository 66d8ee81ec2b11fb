//! The netlink requests that build a lab, on one namespace's socket.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::AsRawFd;

use futures_util::{StreamExt, TryStreamExt};
use leo_ebpf::{Program, Shaper};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::address::AddressHeaderFlags;
use netlink_packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute, LinkMessage};
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteMessage};
use netlink_packet_route::tc::{TcAttribute, TcBpfFlags, TcFilterBpfOption, TcHandle, TcMessage, TcOption};
use rtnetlink::packet_core::{
    DefaultNla, NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use rtnetlink::{Handle, LinkMessageBuilder, LinkUnspec, LinkVeth, RouteMessageBuilder};

use crate::Result;
use crate::error::Context;
use crate::netns::Namespace;

const ALL_PROTOCOLS: u16 = 3;
/// From `linux/pkt_sched.h`.
const FQ_PACKET_LIMIT: u16 = 1;
const FQ_FLOW_LIMIT: u16 = 2;
const FQ_QUANTUM: u16 = 3;
const FQ_INITIAL_QUANTUM: u16 = 4;
const FQ_ORPHAN_MASK: u16 = 10;
const FQ_HORIZON_US: u16 = 14;
const FQ_HORIZON_DROP: u16 = 15;

#[derive(Clone)]
pub(crate) struct Netlink {
    handle: Handle,
    /// The namespace, for error messages.
    place: String,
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

fn os_error(error: rtnetlink::Error) -> io::Error {
    match error {
        rtnetlink::Error::NetlinkError(message) => message.to_io(),
        other => io::Error::other(other),
    }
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

    pub async fn add_address(&self, index: u32, address: IpAddr, prefix: u8) -> Result<()> {
        let mut request = self.handle.address().add(index, address, prefix);
        request.message_mut().header.flags |= AddressHeaderFlags::Nodad;
        let cure = address.is_ipv6().then_some("it needs a kernel with IPv6 enabled");
        request
            .execute()
            .await
            .map_err(os_error)
            .or_cure(format!("add address {address} in {}", self.place), cure)
    }

    pub async fn add_route(&self, index: u32, to: IpAddr, prefix: u8) -> Result<()> {
        let route = match to {
            IpAddr::V4(to) => RouteMessageBuilder::<Ipv4Addr>::new()
                .destination_prefix(to, prefix)
                .output_interface(index)
                .build(),
            IpAddr::V6(to) => RouteMessageBuilder::<Ipv6Addr>::new()
                .destination_prefix(to, prefix)
                .output_interface(index)
                .build(),
        };
        self.handle
            .route()
            .add(route)
            .execute()
            .await
            .map_err(os_error)
            .doing(format!("add a route in {}", self.place))
    }

    /// The destination of every IPv4 route, in every table.
    pub async fn routes(&self) -> Result<Vec<(Ipv4Addr, u8)>> {
        let all = self.handle.route().get(RouteMessageBuilder::<Ipv4Addr>::new().build()).execute();
        let routes: Vec<RouteMessage> =
            all.try_collect().await.map_err(os_error).doing(format!("list the routes of {}", self.place))?;
        let destination = |route: &RouteMessage| {
            route.attributes.iter().find_map(|attribute| match attribute {
                RouteAttribute::Destination(RouteAddress::Inet(address)) => {
                    Some((*address, route.header.destination_prefix_length))
                }
                _ => None,
            })
        };
        Ok(routes.iter().filter_map(destination).collect())
    }

    /// A link that is not there is no error.
    pub async fn remove_link(&self, index: u32) -> Result<()> {
        match self.handle.link().del(index).execute().await.map_err(os_error) {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(()),
            removed => removed.doing(format!("remove link {index} in {}", self.place)),
        }
    }

    async fn create(&self, message: RouteNetlinkMessage) -> io::Result<()> {
        let mut request = NetlinkMessage::from(message);
        request.header.flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL;
        let mut replies = self.handle.clone().request(request).map_err(os_error)?;
        while let Some(reply) = replies.next().await {
            if let NetlinkPayload::Error(error) = reply.payload
                && error.code.is_some()
            {
                return Err(error.to_io());
            }
        }
        Ok(())
    }

    fn tc_message(index: u32, parent: TcHandle, kind: &str, options: Vec<TcOption>) -> TcMessage {
        let mut message = TcMessage::with_index(index as i32);
        message.header.parent = parent;
        message.attributes.push(TcAttribute::Kind(kind.into()));
        message.attributes.extend((!options.is_empty()).then_some(TcAttribute::Options(options)));
        message
    }

    /// Attaches through clsact. It is on every kernel, and unlike tcx it does not wait out an RCU
    /// grace period for each link, which for a large lab would take many seconds.
    pub async fn attach(&self, index: u32, shaper: &Shaper, program: Program) -> Result<()> {
        let action = || format!("attach {} in {}", program.name(), self.place);
        let mut clsact = Self::tc_message(index, TcHandle::CLSACT, "clsact", Vec::new());
        clsact.header.handle = TcHandle { major: u16::MAX, minor: 0 };
        let added = self.create(RouteNetlinkMessage::NewQueueDiscipline(clsact)).await;
        added.needing(action(), "it needs CONFIG_NET_SCH_INGRESS (modprobe sch_ingress)")?;
        let options = [
            TcFilterBpfOption::ProgFd(shaper.program_fd(program)?.as_raw_fd() as u32),
            TcFilterBpfOption::ProgName(program.name().into()),
            TcFilterBpfOption::Flags(TcBpfFlags::DirectAction),
        ];
        let minor =
            if matches!(program, Program::Pace) { TcHandle::MIN_EGRESS } else { TcHandle::MIN_INGRESS };
        let mut filter = Self::tc_message(
            index,
            TcHandle { major: u16::MAX, minor },
            "bpf",
            options.map(TcOption::Bpf).into(),
        );
        filter.header.info = 1 << 16 | u32::from(ALL_PROTOCOLS.to_be());
        let added = self.create(RouteNetlinkMessage::NewTrafficFilter(filter)).await;
        added.needing(action(), "it needs CONFIG_NET_CLS_BPF (modprobe cls_bpf)")
    }

    /// Leaves a link with no queueing discipline, whatever the host's default is.
    pub async fn add_no_queue(&self, index: u32) -> Result<()> {
        let message = Self::tc_message(index, TcHandle::ROOT, "noqueue", Vec::new());
        self.create(RouteNetlinkMessage::NewQueueDiscipline(message))
            .await
            .doing(format!("remove a queue in {}", self.place))
    }

    /// Makes `fq` a plain delay line: one flow, in order of time, with no limit that a lab can reach.
    pub async fn add_fq(&self, index: u32) -> io::Result<()> {
        let numbers = [
            (FQ_PACKET_LIMIT, 1 << 30),
            (FQ_FLOW_LIMIT, 1 << 30),
            (FQ_QUANTUM, 1 << 20),
            (FQ_INITIAL_QUANTUM, 1 << 20),
            (FQ_ORPHAN_MASK, 0),
            (FQ_HORIZON_US, u32::MAX),
        ];
        let options = numbers
            .map(|(kind, value)| (kind, value.to_ne_bytes().to_vec()))
            .into_iter()
            .chain([(FQ_HORIZON_DROP, vec![0])]);
        let options = options.map(|(kind, value)| TcOption::Other(DefaultNla::new(kind, value))).collect();
        self.create(RouteNetlinkMessage::NewQueueDiscipline(Self::tc_message(
            index,
            TcHandle::ROOT,
            "fq",
            options,
        )))
        .await
    }

    /// How many frames a link has dropped for want of room to send them.
    pub async fn sending_drops(&self, index: u32) -> Result<u64> {
        let link = self.handle.link().get().match_index(index).execute().try_next().await;
        let attributes = link
            .map_err(os_error)
            .doing("read a link's counters")?
            .map(|link| link.attributes)
            .unwrap_or_default();
        let drops = |attribute| {
            if let LinkAttribute::Stats64(stats) = attribute { Some(stats.tx_dropped) } else { None }
        };
        Ok(attributes.into_iter().find_map(drops).unwrap_or(0))
    }
}
