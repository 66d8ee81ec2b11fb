//! Ports that are relayed between the host and the terminals. Each relay is a thread that is the lab's owner.
//!
//! A terminal translates a forwarded `localhost` port to the relay's in the ground, so the program's own connection is
//! what crosses the link. Nothing on the host is changed.

mod datagrams;
mod handshake;
mod streams;
mod target;

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs, UdpSocket};

use leo_api::{Port, PortKind, Subnet};
use leo_ebpf::abi::IF_ENDPOINT;
use tokio::sync::oneshot;

use crate::error::Context;
use crate::kernel::netlink::Netlink;
use crate::kernel::nft::{self, Chain};
use crate::kernel::sysctl::set_sysctl;
use crate::network::name_files;
use crate::network::topology::Endpoints;
use crate::user::User;
use crate::{Error, LabName, LabSettings, Result};
use handshake::Gate;
use target::Target;

const MOST_PORTS: usize = 64;
const TERMINAL_SYSCTLS: [(&str, &str); 4] = [
    ("ipv4/conf/all/route_localnet", "1"),
    ("netfilter/nf_conntrack_tcp_be_liberal", "1"),
    ("netfilter/nf_conntrack_udp_timeout", "600"),
    ("netfilter/nf_conntrack_udp_timeout_stream", "600"),
];

enum Listener {
    Datagrams(UdpSocket),
    /// With a gate, a connection is accepted only once the target has accepted one.
    Streams(TcpListener, Option<Gate>),
}

impl Listener {
    fn bind(address: impl ToSocketAddrs, is_udp: bool) -> io::Result<Self> {
        match is_udp {
            true => UdpSocket::bind(address).map(Self::Datagrams),
            false => TcpListener::bind(address).map(|listener| Self::Streams(listener, None)),
        }
    }

    fn address(&self) -> io::Result<SocketAddr> {
        match self {
            Self::Datagrams(socket) => socket.local_addr(),
            Self::Streams(listener, _) => listener.local_addr(),
        }
    }

    fn gated(self) -> io::Result<Self> {
        let Self::Streams(listener, _) = self else { return Ok(self) };
        Gate::before(&listener).map(|gate| Self::Streams(listener, Some(gate)))
    }

    async fn relay(self, target: Target) -> io::Result<()> {
        match self {
            Self::Datagrams(socket) => datagrams::relay(socket, target).await,
            Self::Streams(listener, gate) => streams::relay(listener, gate, target).await,
        }
    }
}

/// It ends when this is dropped.
struct Relay {
    port: Port,
    /// Where it listens: in the ground for a forwarded port, and on the host for a published one.
    address: SocketAddr,
    _keeper: oneshot::Sender<()>,
}

pub(crate) struct Ports {
    lab: LabName,
    owner: User,
    subnet: Subnet,
    is_behind_nat: bool,
    relays: Vec<Relay>,
}

impl Ports {
    pub fn new(settings: &LabSettings) -> Self {
        let LabSettings { name, owner, subnet, nat_timeout, .. } = settings;
        Self {
            lab: name.clone(),
            owner: owner.clone(),
            subnet: *subnet,
            is_behind_nat: nat_timeout.is_some(),
            relays: Vec::new(),
        }
    }

    pub fn list(&self) -> Vec<Port> {
        self.relays.iter().map(|relay| relay.port.clone()).collect()
    }

    /// The relay reaches `target` from the calling thread's namespace.
    fn start(&self, port: &Port, listener: Listener, target: Target) -> Result<Relay> {
        let (address, (keeper, dropped)) = (listener.address().doing("start a relay")?, oneshot::channel());
        let relay = move || async move {
            tokio::select! {
                Err(error) = listener.relay(target) => tracing::warn!("the relay at {address} has failed: {error}"),
                _ = dropped => {}
            }
        };
        self.owner.spawn("relay", || Ok(relay()))?;
        Ok(Relay { port: port.clone(), address, _keeper: keeper })
    }

    fn forward(&self, port: &Port, endpoints: &Endpoints) -> Result<Relay> {
        let target = (port.host.clone(), port.host_port);
        let found = self.owner.on_own_thread(|| target.to_socket_addrs().map(drop))?;
        found.needing(format!("find the host {:?}", port.host), "check its name")?;
        let listen = || Listener::bind((self.subnet.ground(), 0), port.udp).and_then(Listener::gated);
        let listener =
            endpoints.ground.run(|| listen().needing("listen in the ground", "it needs CAP_NET_RAW"))?;
        self.start(port, listener, target)
    }

    fn publish(&self, port: &Port, endpoints: &Endpoints) -> Result<Relay> {
        if port.terminal >= endpoints.terminals.len() {
            return Err(Error::Other(format!(
                "there is no terminal {}; give `up` more with --terminals",
                port.terminal
            )));
        }
        let listener =
            self.owner.on_own_thread(|| Listener::bind((&*port.host, port.host_port), port.udp))?;
        let action = format!("listen on {}:{} of the host", port.host, port.host_port);
        let listener = listener.needing(action, "give a port that is free, and over 1023")?;
        let (v4, v6) = self.subnet.addresses(Some(port.terminal));
        let address: IpAddr = if self.is_behind_nat { v6.into() } else { v4.into() };
        endpoints.ground.run(|| self.start(port, listener, (address.to_string(), port.inside)))
    }

    /// Has each terminal send its forwarded ports to their relays.
    async fn redirect(&self, endpoints: &Endpoints) -> Result<()> {
        let rule = |relay: &Relay| {
            let asked = nft::has_destination(Ipv4Addr::LOCALHOST, relay.port.inside, relay.port.udp);
            vec![asked, nft::set_destination(self.subnet.ground(), Some(relay.address.port()))]
        };
        let forwarded = self.relays.iter().filter(|relay| relay.port.kind == PortKind::Forward);
        let chains = [
            Chain::translating("output", libc::NF_INET_LOCAL_OUT, forwarded.map(rule).collect()),
            Chain::masquerading(vec![nft::goes_to(IF_ENDPOINT), nft::has_source(Ipv4Addr::LOCALHOST)]),
        ];
        for terminal in &endpoints.terminals {
            terminal.run(|| {
                nft::replace_table("leo-forward", &chains)
                    .needing("forward a port", "it needs nftables with NAT")?;
                TERMINAL_SYSCTLS.iter().try_for_each(|(name, value)| set_sysctl(name, value))
            })?;
            if let Some(congestion) = endpoints.congestion.for_routes() {
                Netlink::inside(terminal, "a terminal")?.set_loopback_congestion(congestion).await?;
            }
        }
        name_files::keep_localhost_to_ipv4(&self.lab)
    }

    /// If it fails, all is as it was.
    pub async fn open(&mut self, port: Port, endpoints: &Endpoints) -> Result<()> {
        let port = port.checked().map_err(Error::Other)?;
        if let Some(taken) = self.relays.iter().find(|relay| relay.port.clashes_with(&port)) {
            return Err(Error::Other(format!("{} already; give another port", taken.port)));
        }
        if self.relays.len() == MOST_PORTS {
            return Err(Error::Other(format!(
                "a lab relays {MOST_PORTS} ports at most; use --gateway for more"
            )));
        }
        if port.kind == PortKind::Publish {
            return self.publish(&port, endpoints).map(|relay| self.relays.push(relay));
        }
        self.relays.push(self.forward(&port, endpoints)?);
        self.redirect(endpoints).await.inspect_err(|_| drop(self.relays.pop()))
    }

    pub async fn close(&mut self, port: &Port, endpoints: &Endpoints) -> Result<()> {
        let Some(place) = self.relays.iter().position(|relay| relay.port.clashes_with(port)) else {
            return Err(Error::Other("no such port is relayed; `status` lists those that are".into()));
        };
        self.relays.remove(place);
        if port.kind == PortKind::Forward { self.redirect(endpoints).await } else { Ok(()) }
    }
}
