//! Finding out whether the host forwards for the gateway, by trying. No packet leaves the host.
//!
//! Rules can be written in too many ways to be read. So the ground sends two kinds of packet through the host:
//! towards the internet, to be counted and dropped just before they would leave; and to a stand-in on a link of
//! its own, whose refusals show whether replies get back.

use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use leo_api::Subnet;
use nix::net::if_::if_nametoindex;

use super::forwarding::{self, Forwarding};
use super::link::{IF_GATEWAY, end, netlink_here};
use crate::Result;
use crate::error::Context;
use crate::kernel::netlink::{Netlink, Prefix};
use crate::kernel::netns::Namespace;
use crate::kernel::nft::{Chain, comes_from, count, goes_to, verdict};

const LINK: &str = "leo-probe";
/// The last bytes of the addresses at the link's two ends. No terminal has them.
const HOST_END: u8 = 251;
const STAND_IN: u8 = 252;
const IF_STAND_IN: u32 = 100;
/// Set aside for documentation (RFC 5737), so it takes the host's default route.
const INTERNET: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 1);
/// The port that a strict firewall is likeliest to let through.
const PORT: u16 = 443;
const PATIENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(10);

/// A namespace behind the host. It has no name, so it and its link go with the daemon.
struct StandIn {
    _namespace: Namespace,
    netlink: Netlink,
    /// The host's end.
    link: u32,
}

impl StandIn {
    async fn create(subnet: Subnet) -> Result<Self> {
        let (namespace, ()) = Namespace::create(|| Ok(()))?;
        let (netlink, host) =
            (Netlink::inside(&namespace, "the gateway's probe")?, netlink_here("the host")?);
        netlink.add_veth(end("eth0", IF_STAND_IN), end(LINK, 0).inside(&Namespace::current()?)).await?;
        let link = if_nametoindex(LINK).doing("find the probe's link")?;
        let sides = [(&host, link, HOST_END, STAND_IN), (&netlink, IF_STAND_IN, STAND_IN, HOST_END)];
        for (side, index, own, other) in sides {
            side.add_address(index, subnet.host(own).into()).await?;
            side.set_up(index, Vec::new()).await?;
            side.add_route(index, Prefix::only(subnet.host(other)), None).await?;
        }
        forwarding::turn(link, true)?;
        Ok(Self { _namespace: namespace, netlink, link })
    }
}

/// Whether any packet has been forwarded on each way.
#[derive(Default)]
struct Passed {
    to_stand_in: bool,
    from_stand_in: bool,
    to_internet: bool,
}

/// Counts each way of [`Passed`], after every firewall's forward chain.
fn counting_chain(gateway: u32, stand_in: u32) -> Chain {
    let rules = vec![
        vec![comes_from(gateway), goes_to(stand_in), count(), verdict(true)],
        vec![comes_from(stand_in), goes_to(gateway), count()],
        vec![comes_from(gateway), count(), verdict(false)],
    ];
    Chain { name: "probe", kind: "filter", hook: libc::NF_INET_POST_ROUTING, priority: 0, rules }
}

/// Sends a datagram and a SYN from the calling thread's namespace. The counters tell what became of them.
fn send_to(address: Ipv4Addr) {
    let target = SocketAddr::from((address, PORT));
    let _ = UdpSocket::bind("0.0.0.0:0").and_then(|socket| socket.send_to(b"?", target));
    let _ = TcpStream::connect_timeout(&target, Duration::from_millis(1));
}

pub(super) async fn host_forwards(
    forwarding: &Forwarding,
    ground: &Namespace,
    subnet: Subnet,
) -> Result<bool> {
    // Connecting a datagram socket only looks up the route.
    let has_internet =
        UdpSocket::bind("0.0.0.0:0").and_then(|socket| socket.connect((INTERNET, PORT))).is_ok();
    let (stand_in, address) = (StandIn::create(subnet).await?, subnet.host(STAND_IN));
    let inside = Netlink::inside(ground, "the ground")?;
    inside.add_route(IF_GATEWAY, Prefix::only(address), None).await?;
    forwarding.set_rules(Some(counting_chain(forwarding.link, stand_in.link)))?;

    let (deadline, mut passed) = (Instant::now() + PATIENCE, Passed::default());
    while Instant::now() < deadline && !(passed.from_stand_in && passed.to_internet == has_internet) {
        ground.run(|| {
            [address, INTERNET].into_iter().for_each(send_to);
            Ok(())
        })?;
        tokio::time::sleep(PAUSE).await;
        if let [out, back, internet] = forwarding.counters()?[..] {
            passed = Passed { to_stand_in: out > 0, from_stand_in: back > 0, to_internet: internet > 0 };
        }
    }

    inside.remove_route(IF_GATEWAY, Prefix::only(address)).await?;
    stand_in.netlink.remove_link(IF_STAND_IN).await?;
    forwarding.set_rules(None)?;
    // A firewall that lets the lab out by the host's own links alone tells nothing of replies.
    let replies_are_dropped = passed.to_stand_in && !passed.from_stand_in;
    Ok(if has_internet { passed.to_internet } else { passed.to_stand_in } && !replies_are_dropped)
}
