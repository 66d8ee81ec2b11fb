//! One of the lab's namespaces, and its settings. None of them is the host's.

use std::net::IpAddr;

use leo_api::Subnet;
use leo_ebpf::abi::IF_ENDPOINT;
use leo_ebpf::{Program, Shaper};

use super::congestion::Congestion;
use super::tuning::Tuning;
use crate::claim::Claim;
use crate::kernel::netlink::{LOOPBACK, Netlink, Prefix};
use crate::kernel::netns::{self, Namespace};
use crate::kernel::sysctl::set_sysctl;
use crate::{LabSettings, Node, Result};

/// A namespace with a netlink socket inside it.
pub(crate) struct Site {
    pub namespace: Namespace,
    pub netlink: Netlink,
}

fn sysctls(node: Node, tuning: &Tuning) -> Vec<(&'static str, String)> {
    // Links that only relay must not speak for themselves.
    let mut settings = vec![("ipv6/conf/default/disable_ipv6", "1".to_owned())];
    if matches!(node, Node::Ground | Node::Terminal(_)) {
        settings.extend(tuning.sysctls());
        // The ground forwards, so that terminals can reach each other.
        let forwards = u8::from(node == Node::Ground).to_string();
        settings.extend([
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

impl Site {
    pub async fn create(
        node: Node,
        settings: &LabSettings,
        tuning: &Tuning,
        claim: &mut Claim,
    ) -> Result<Self> {
        let name = settings.name.namespace(node);
        let runtime = tokio::runtime::Handle::current();
        let (namespace, (netlink, cookie)) = Namespace::create(|| {
            for (setting, value) in sysctls(node, tuning) {
                set_sysctl(setting, &value)?;
            }
            Ok((Netlink::here(&runtime, name.clone())?, netns::cookie_here()?))
        })?;
        super::named::name(claim, &name, &namespace, cookie)?;
        netlink.set_up(LOOPBACK, Vec::new()).await?;
        Ok(Self { namespace, netlink })
    }

    pub fn enter(namespace: &Namespace, place: &str) -> Result<Self> {
        Ok(Self { netlink: Netlink::inside(namespace, place)?, namespace: namespace.try_clone()? })
    }

    /// Attaches `program` to a link, and brings the link up.
    pub async fn start(&self, link: u32, shaper: &Shaper, program: Program) -> Result<()> {
        self.netlink.attach(link, shaper, program).await?;
        self.netlink.set_up(link, Vec::new()).await
    }

    /// Brings up the `eth0` of a terminal, or with `None` of the ground, with its addresses and routes.
    pub async fn connect(
        &self,
        terminal: Option<usize>,
        subnet: Subnet,
        congestion: &str,
    ) -> Result<Congestion> {
        let congestion = self.namespace.run(|| {
            set_sysctl("ipv6/conf/eth0/disable_ipv6", "0")?;
            Congestion::set_here(congestion)
        })?;
        self.netlink.set_up(IF_ENDPOINT, Vec::new()).await?;
        let (v4, v6) = subnet.addresses(terminal);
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
