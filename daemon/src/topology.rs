//! Building the lab's namespaces and links.
//!
//! ```text
//! terminal 0 ─┐          ┌─ satellite A ─┐
//! terminal 1 ─┼─ switch ─┼─ satellite B ─┼─ ground
//! terminal 2 ─┘          └─ satellite C ─┘
//! ```

use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::time::Duration;

use leo_ebpf::abi::{self, Direction};
use leo_ebpf::{Program, Shaper};
use leo_traces::link::MTU_BYTES;
use leo_traces::{Channel, Trace};
use netlink_packet_route::link::LinkAttribute;

use crate::claim::Claim;
use crate::error::Context;
use crate::netlink::{End, Netlink};
use crate::netns::{self, Namespace};
use crate::{Node, Result, Spec};

const LOOPBACK: u32 = 1;
/// A super-packet arrives all at once, so it may last no longer than this on the link.
const BURST_S: f64 = 0.0005;

/// A namespace with a netlink socket inside it.
pub(crate) struct Site {
    pub namespace: Namespace,
    pub netlink: Netlink,
}

/// The settings of a new namespace. None of them is the host's.
fn sysctls(node: Node, trace: &Trace, rtt: Duration) -> Vec<(&'static str, String)> {
    // Links that only relay must not speak for themselves.
    let mut settings = vec![("ipv6/conf/default/disable_ipv6", "1".to_owned())];
    if matches!(node, Node::Ground | Node::Terminal(_)) {
        // Room for four bandwidth-delay products: the usual 4 MB caps a flow near 400 Mbit/s at 80 ms.
        let fastest_mbps = trace
            .satellites
            .iter()
            .flat_map(|satellite| satellite.downlink_mbps.values())
            .fold(0.0, |a, &b| b.max(a));
        let most_bytes = (4.0 * fastest_mbps * 125_000.0 * rtt.as_secs_f64()).clamp(16e6, 1e9) as u64;
        settings.extend([
            ("ipv4/tcp_wmem", format!("4096 16384 {most_bytes}")),
            ("ipv4/tcp_rmem", format!("4096 131072 {}", 2 * most_bytes)),
            // What one connection learned must not change the next run.
            ("ipv4/tcp_no_metrics_save", "1".into()),
            ("ipv4/ping_group_range", "0 2147483647".into()),
            ("ipv4/ip_unprivileged_port_start", "0".into()),
            ("ipv4/conf/all/send_redirects", "0".into()),
            ("ipv4/conf/default/send_redirects", "0".into()),
            ("ipv6/conf/default/accept_ra", "0".into()),
            ("ipv6/conf/default/accept_redirects", "0".into()),
            ("ipv6/conf/lo/disable_ipv6", "0".into()),
        ]);
        // The ground forwards, so that terminals can reach each other.
        let forwards = u8::from(node == Node::Ground).to_string();
        settings.extend([("ipv4/ip_forward", forwards.clone()), ("ipv6/conf/all/forwarding", forwards)]);
    }
    settings
}

fn set_sysctl(name: &str, value: &str) -> Result<()> {
    let cure = if name.starts_with("ipv6") {
        "it needs IPv6 enabled and /proc/sys writable"
    } else {
        "it needs /proc/sys writable"
    };
    fs::write(format!("/proc/sys/net/{name}"), value)
        .needing(format!("set net/{name} in a new namespace"), cure)
}

/// The most segments in a super-packet: few on a slow link, and one where loss must hit single packets.
fn burst_segments(trace: &Trace) -> u32 {
    let is_lossy = |series: &leo_traces::Series| series.values().iter().any(|&loss| loss > 0.0);
    if trace.satellites.iter().any(|satellite| satellite.channels.get(&Channel::Loss).is_some_and(is_lossy)) {
        return 1;
    }
    let slow_mbps = trace.rate_quantile(0.05, |rate| rate > 0.0).unwrap_or(0.0);
    ((slow_mbps * 125_000.0 * BURST_S / MTU_BYTES as f64) as u32).clamp(1, 65_535)
}

/// The same trace with its uplinks as downlinks.
fn uplinks(trace: &Trace) -> Trace {
    let flip = |satellite: &leo_traces::Satellite| leo_traces::Satellite {
        downlink_mbps: satellite.uplink_mbps(),
        ..satellite.clone()
    };
    Trace::new(trace.duration_ns, trace.satellites.iter().map(flip).collect())
}

pub(crate) struct Builder<'a> {
    pub spec: &'a Spec,
    pub claim: &'a mut Claim,
}

impl Builder<'_> {
    pub async fn site(&mut self, node: Node) -> Result<Site> {
        let (name, runtime) = (self.spec.name.namespace(node), tokio::runtime::Handle::current());
        let settings = sysctls(node, &self.spec.trace, self.spec.link.rtt);
        let (namespace, (netlink, cookie)) = Namespace::create(|| {
            settings.iter().try_for_each(|(name, value)| set_sysctl(name, value))?;
            Ok((Netlink::here(&runtime, name.clone())?, netns::cookie_here()?))
        })?;
        self.claim.name(&name, &namespace, cookie)?;
        netlink.set_up(LOOPBACK, Vec::new()).await?;
        Ok(Site { namespace, netlink })
    }

    /// Builds everything around `switch`, and returns the ground and the terminals.
    pub async fn build(&mut self, switch: &Site, shaper: &Shaper) -> Result<(Namespace, Vec<Namespace>)> {
        let trace = &self.spec.trace;
        let down_segments = burst_segments(trace);
        let has_uplinks =
            trace.satellites.iter().any(|satellite| satellite.channels.contains_key(&Channel::UplinkMbps));
        let up_segments = if has_uplinks { burst_segments(&uplinks(trace)) } else { down_segments };

        let ground = self.site(Node::Ground).await?;
        ground.netlink.add_veth(End::new("core", abi::IF_CORE), endpoint(down_segments)).await?;
        ground.start(abi::IF_CORE, shaper, Program::LeaveGround).await?;
        ground.address(self.spec.subnet.addresses(None)).await?;

        for index in 0..trace.satellites.len() {
            let satellite = self.site(Node::Satellite(index)).await?;
            let (name, link) = (format!("sat{index}"), abi::IF_FIRST_SATELLITE + index as u32);
            let sides = [
                (switch, "sky", abi::IF_SKY_SIDE, Program::Shape(Direction::Down)),
                (&ground, "ground", abi::IF_GROUND_SIDE, Program::EnterGround),
            ];
            for (neighbour, side_name, side, program) in sides {
                neighbour
                    .netlink
                    .add_veth(End::new(&name, link), End::new(side_name, side).inside(&satellite.namespace))
                    .await?;
                satellite.start(side, shaper, Program::Relay).await?;
                neighbour.start(link, shaper, program).await?;
            }
        }
        let mut terminals = Vec::new();
        for number in 0..self.spec.rules.len() {
            let terminal = self.site(Node::Terminal(number)).await?;
            let link = abi::IF_FIRST_TERMINAL + number as u32;
            let far_end = endpoint(up_segments).inside(&terminal.namespace);
            switch.netlink.add_veth(End::new(&format!("terminal{number}"), link), far_end).await?;
            switch.start(link, shaper, Program::Shape(Direction::Up)).await?;
            terminal.address(self.spec.subnet.addresses(Some(number))).await?;
            for anywhere in [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()] {
                terminal.netlink.add_route(abi::IF_ENDPOINT, anywhere, 0).await?;
            }
            terminals.push(terminal.namespace);
        }
        Ok((ground.namespace, terminals))
    }
}

fn endpoint(segments: u32) -> End {
    End::new("eth0", abi::IF_ENDPOINT)
        .with(LinkAttribute::Address(abi::ENDPOINT_MAC.into()))
        .with(LinkAttribute::GsoMaxSegs(segments))
}

impl Site {
    /// Attaches `program` to a link, and brings the link up.
    pub async fn start(&self, link: u32, shaper: &Shaper, program: Program) -> Result<()> {
        self.netlink.attach(link, shaper, program).await?;
        self.netlink.set_up(link, Vec::new()).await
    }

    async fn address(&self, (v4, v6): (Ipv4Addr, Ipv6Addr)) -> Result<()> {
        self.namespace.run(|| set_sysctl("ipv6/conf/eth0/disable_ipv6", "0"))?;
        self.netlink.set_up(abi::IF_ENDPOINT, Vec::new()).await?;
        self.netlink.add_address(abi::IF_ENDPOINT, v4.into(), 24).await?;
        self.netlink.add_address(abi::IF_ENDPOINT, v6.into(), 120).await
    }
}

/// Writes the files that [`Namespace::enter_with_this_process`] mounts.
pub(crate) fn write_name_files(spec: &Spec) -> Result<()> {
    let (lab, terminals) = (&spec.name, spec.rules.len());
    let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let mut hosts = format!("127.0.0.1 localhost {}\n::1 localhost\n", host.trim());
    for terminal in [None].into_iter().chain((0..terminals).map(Some)) {
        let ((v4, v6), name) = (
            spec.subnet.addresses(terminal),
            terminal.map_or("ground".into(), |number| format!("terminal{number}")),
        );
        hosts += &format!("{v4} {name}\n{v6} {name}\n");
    }
    // Nothing listens on loopback, so with no gateway an unknown name fails at once.
    let nowhere = "nameserver 127.0.0.1\noptions attempts:1 timeout:1\n";
    let contents = [
        hosts,
        if spec.has_gateway {
            crate::gateway::dns::resolver_file(spec.subnet.ground())
        } else {
            nowhere.into()
        },
    ];
    for (file, content) in netns::REPLACED_FILES.into_iter().zip(contents) {
        fs::write(lab.folder().join(file), content).doing(format!("write the lab's {file}"))?;
    }
    fs::create_dir(lab.folder().join("sys")).doing("make a mount point")
}

/// Sends a datagram from each terminal to the ground and back, over IPv4 and IPv6.
pub(crate) fn prove(ground: &Namespace, terminals: &[Namespace], subnet: leo_api::Subnet) -> Result<()> {
    let open = |namespace: &Namespace| {
        let socket = || {
            UdpSocket::bind("[::]:0")
                .and_then(|socket| socket.set_read_timeout(Some(Duration::from_millis(100))).map(|()| socket))
        };
        namespace.run(|| socket().doing("open a socket"))
    };
    let (far, (v4, v6)) = (open(ground)?, subnet.addresses(None));
    for (number, terminal) in terminals.iter().enumerate() {
        let near = open(terminal)?;
        for address in [IpAddr::V6(v4.to_ipv6_mapped()), IpAddr::V6(v6)] {
            let echo = || {
                near.send_to(b"?", (address, far.local_addr()?.port()))?;
                far.send_to(b"!", far.recv_from(&mut [0])?.1)?;
                near.recv(&mut [0])
            };
            // The kernel starts a new link's queue a moment after the link comes up.
            let echoed = (0..50).fold(echo(), |result, _| result.or_else(|_| echo()));
            echoed.needing(
                format!("pass a packet from terminal {number} to the ground"),
                "run `leo-netem doctor`",
            )?;
        }
    }
    Ok(())
}
