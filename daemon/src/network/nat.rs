//! A carrier's NAT in the ground: all terminals share one IPv4 address, and only they can begin a connection.

use std::time::Duration;

use leo_api::Subnet;
use leo_ebpf::abi::IF_ENDPOINT;

use crate::Result;
use crate::error::Context;
use crate::kernel::netlink::LOOPBACK;
use crate::kernel::netns::Namespace;
use crate::kernel::nft::{self, Chain};
use crate::kernel::sysctl::set_sysctl;

/// The last byte of the shared address. No terminal has it, so the link drops what has no mapping as a stray.
const SHARED_HOST: u8 = 252;
const TIMEOUTS: [&str; 7] = [
    "udp_timeout",
    "udp_timeout_stream",
    "tcp_timeout_established",
    "tcp_timeout_unacknowledged",
    "tcp_timeout_max_retrans",
    "icmp_timeout",
    "generic_timeout",
];

/// `origin` is the origin's port, if there is one. It must tell terminals apart, so it sees their own addresses.
pub(crate) fn start(
    ground: &Namespace,
    subnet: Subnet,
    timeout: Duration,
    origin: Option<u16>,
) -> Result<()> {
    let shared = subnet.host(SHARED_HOST);
    let outward = || vec![nft::comes_from(IF_ENDPOINT), nft::set_source(shared)];
    let exempt =
        origin.map(|port| vec![nft::has_destination(subnet.ground(), port, false), nft::verdict(true)]);
    let inward = || nft::goes_to(IF_ENDPOINT);
    let chains = [
        Chain::translating("input", libc::NF_INET_LOCAL_IN, exempt.into_iter().chain([outward()]).collect()),
        Chain::translating("postrouting", libc::NF_INET_POST_ROUTING, vec![outward()]),
        // Dropping it here would fail the sender's call, where a real NAT is silent.
        Chain::translating(
            "output",
            libc::NF_INET_LOCAL_OUT,
            vec![vec![inward(), nft::set_destination(shared, None)]],
        ),
        Chain {
            name: "forward",
            kind: "filter",
            hook: libc::NF_INET_FORWARD,
            priority: 0,
            rules: vec![
                vec![inward(), nft::is_reply(), nft::verdict(true)],
                vec![inward(), nft::verdict(false)],
            ],
        },
        // A forwarded port sends each SYN round again, and that copy is no new connection.
        Chain {
            name: "loopback",
            kind: "filter",
            hook: libc::NF_INET_LOCAL_OUT,
            priority: -300,
            rules: vec![vec![nft::goes_to(LOOPBACK), nft::leave_untracked()]],
        },
    ];
    ground.run(|| {
        nft::replace_table("leo-nat", &chains).needing("start the NAT", "it needs nftables with NAT")?;
        let seconds = timeout.as_secs_f64().ceil().to_string();
        TIMEOUTS
            .iter()
            .try_for_each(|name| set_sysctl(&format!("netfilter/nf_conntrack_{name}"), &seconds))?;
        // A connection whose mapping has ended gets no new one, and a lossy link confuses no mapping.
        set_sysctl("netfilter/nf_conntrack_tcp_loose", "0")?;
        set_sysctl("netfilter/nf_conntrack_tcp_be_liberal", "1")
    })
}
