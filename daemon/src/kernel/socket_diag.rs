//! Looking at other programs' TCP sockets, as `ss` does. It needs no privilege once it is open.

use std::net::SocketAddr;

use netlink_packet_sock_diag::inet::nlas::Nla;
use netlink_packet_sock_diag::inet::{ExtensionFlags, InetRequest, SocketId, StateFlags};
use netlink_packet_sock_diag::{AF_INET, AF_INET6, IPPROTO_TCP, SockDiagMessage};
use rtnetlink::packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use rtnetlink::sys::{Socket, protocols};

const ANY_COOKIE: [u8; 8] = [0xff; 8];
const ANSWER_BYTES: usize = 4096;

/// The TCP sockets of one namespace.
pub(crate) struct TcpSockets(Socket);

impl TcpSockets {
    /// Those of the calling thread's namespace; `None` on a kernel without `CONFIG_INET_TCP_DIAG`.
    pub fn here() -> Option<Self> {
        let sockets = Self(Socket::new(protocols::NETLINK_SOCK_DIAG).ok()?);
        let listed_none = sockets.ask(NLM_F_DUMP, SocketId::new_v4())?;
        matches!(listed_none, NetlinkPayload::Done(done) if done.code == 0).then_some(sockets)
    }

    fn ask(&self, flags: u16, socket_id: SocketId) -> Option<NetlinkPayload<SockDiagMessage>> {
        let mut request = NetlinkMessage::from(SockDiagMessage::InetRequest(InetRequest {
            family: if socket_id.source_address.is_ipv4() { AF_INET } else { AF_INET6 },
            protocol: IPPROTO_TCP,
            extensions: ExtensionFlags::INFO,
            states: StateFlags::empty(),
            socket_id,
        }));
        request.header.flags = NLM_F_REQUEST | flags;
        request.finalize();
        let (mut bytes, mut answer) = (vec![0; request.buffer_len()], Vec::with_capacity(ANSWER_BYTES));
        request.serialize(&mut bytes);
        self.0.send(&bytes, 0).ok()?;
        // The kernel answers within the call that asks.
        self.0.recv(&mut answer, libc::MSG_DONTWAIT).ok()?;
        Some(NetlinkMessage::deserialize(&answer).ok()?.payload)
    }

    /// The `struct tcp_info` of the socket at `own` that is connected to `peer`, if there is one.
    pub fn info(&self, own: SocketAddr, peer: SocketAddr) -> Option<Vec<u8>> {
        let id = SocketId {
            source_address: own.ip().to_canonical(),
            source_port: own.port(),
            destination_address: peer.ip().to_canonical(),
            destination_port: peer.port(),
            interface_id: 0,
            cookie: ANY_COOKIE,
        };
        let NetlinkPayload::InnerMessage(SockDiagMessage::InetResponse(found)) = self.ask(0, id)? else {
            return None;
        };
        found.nlas.into_iter().find_map(|each| if let Nla::TcpInfo(info) = each { Some(info) } else { None })
    }
}
