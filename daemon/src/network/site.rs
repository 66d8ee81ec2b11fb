//! One of the lab's namespaces, and its settings. None of them is the host's.

use std::fs;
use std::net::IpAddr;
use std::time::Duration;

use leo_ebpf::abi::IF_ENDPOINT;
use leo_ebpf::{Program, Shaper};
use leo_traces::Trace;

use super::congestion::Congestion;
use crate::claim::Claim;
use crate::error::Context;
use crate::kernel::netlink::{LOOPBACK, Netlink, Prefix};
use crate::kernel::netns::{self, Namespace};
use crate::{Node, Result, Spec};

/// A namespace with a netlink socket inside it.
pub(crate) struct Site {
    pub namespace: Namespace,
    pub netlink: Netlink,
}

/// Room for four bandwidth-delay products: the usual 4 MB caps a flow near 400 Mbit/s at 80 ms.
fn socket_buffer_bytes(trace: &Trace, rtt: Duration) -> u64 {
    let rates = trace.satellites.iter().flat_map(|satellite| satellite.downlink_mbps.values());
    let fastest_mbps = rates.copied().fold(0.0, f64::max);
    (4.0 * fastest_mbps * 125_000.0 * rtt.as_secs_f64()).clamp(16e6, 1e9) as u64
}

fn sysctls(node: Node, spec: &Spec) -> Vec<(&'static str, String)> {
    // Links that only relay must not speak for themselves.
    let mut settings = vec![("ipv6/conf/default/disable_ipv6", "1".to_owned())];
    if matches!(node, Node::Ground | Node::Terminal(_)) {
        let most_bytes = socket_buffer_bytes(&spec.trace, spec.link.rtt);
        // The ground forwards, so that terminals can reach each other.
        let forwards = u8::from(node == Node::Ground).to_string();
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
            ("ipv4/ip_forward", forwards.clone()),
            ("ipv6/conf/all/forwarding", forwards),
            // Its link is no router's, or it would announce that by multicast.
            ("ipv6/conf/default/forwarding", "0".into()),
        ]);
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

impl Site {
    pub async fn create(node: Node, spec: &Spec, claim: &mut Claim) -> Result<Self> {
        let name = spec.name.namespace(node);
        let runtime = tokio::runtime::Handle::current();
        let (namespace, (netlink, cookie)) = Namespace::create(|| {
            for (setting, value) in sysctls(node, spec) {
                set_sysctl(setting, &value)?;
            }
            Ok((Netlink::here(&runtime, name.clone())?, netns::cookie_here()?))
        })?;
        claim.name(&name, &namespace, cookie)?;
        netlink.set_up(LOOPBACK, Vec::new()).await?;
        Ok(Self { namespace, netlink })
    }

    /// Attaches `program` to a link, and brings the link up.
    pub async fn start(&self, link: u32, shaper: &Shaper, program: Program) -> Result<()> {
        self.netlink.attach(link, shaper, program).await?;
        self.netlink.set_up(link, Vec::new()).await
    }

    /// Brings up the `eth0` of a terminal, or with `None` of the ground, with its addresses and routes.
    pub async fn connect(&self, terminal: Option<usize>, spec: &Spec) -> Result<Congestion> {
        let congestion = self.namespace.run(|| {
            set_sysctl("ipv6/conf/eth0/disable_ipv6", "0")?;
            Congestion::set_here(&spec.congestion)
        })?;
        self.netlink.set_up(IF_ENDPOINT, Vec::new()).await?;
        let (v4, v6) = spec.subnet.addresses(terminal);
        for (address, everywhere) in [(IpAddr::V4(v4), Prefix::ALL_IPV4), (IpAddr::V6(v6), Prefix::ALL_IPV6)]
        {
            self.netlink.add_address(IF_ENDPOINT, address).await?;
            self.netlink.add_route(IF_ENDPOINT, Prefix::around(address), congestion.for_routes()).await?;
            if terminal.is_some() {
                self.netlink.add_route(IF_ENDPOINT, everywhere, congestion.for_routes()).await?;
            }
        }
        Ok(congestion)
    }
}
