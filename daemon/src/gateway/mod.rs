//! The gateway: a veth pair from the ground to the host, and IPv4 masquerading there.
//!
//! It is the only part of a lab that changes the host. Each change is written down before it is made,
//! and the host's namespace is pinned beside that record, so that [`undo`] works after any crash.

pub(crate) mod dns;
mod firewall;
mod nft;

use std::fs;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use leo_ebpf::abi::ENDPOINT_MAC;
use netlink_packet_route::link::LinkAttribute;
use nix::net::if_::{if_indextoname, if_nameindex, if_nametoindex};

use crate::error::Context;
use crate::netlink::{End, Netlink};
use crate::netns::{self, Namespace};
use crate::{Error, LabName, Result, Spec};

/// The host's end. Its fixed name allows one gateway at a time, and lets a firewall rule name it.
const LINK: &str = "leo-gateway";
/// The ground's end.
const IF_GATEWAY: u32 = 104;
const GATEWAY_HOST: u8 = 253;

fn table(lab: &LabName) -> String {
    format!("leo-netem-{lab}")
}

/// The pinned namespace, and the indexes of the links on which forwarding was turned on.
fn records(lab: &LabName) -> [PathBuf; 2] {
    ["host", "forwarding"].map(|name| lab.folder().join(name))
}

fn forwarding(link: u32) -> Option<String> {
    Some(format!("/proc/sys/net/ipv4/conf/{}/forwarding", if_indextoname(link).ok()?.to_str().ok()?))
}

fn netlink_here(place: &str) -> Result<Netlink> {
    Netlink::here(&tokio::runtime::Handle::current(), place.into())
}

/// Refuses, before anything is built, a gateway that could not work.
pub(crate) async fn check(spec: &Spec) -> Result<()> {
    if if_nametoindex(LINK).is_ok() {
        return Err(Error::Other(format!(
            "the link {LINK} exists, so another lab has the gateway; take that lab down first"
        )));
    }
    let own = spec.subnet.host(0).to_bits();
    // A default route, whole or in the two halves that VPNs use, is no claim on the addresses.
    let overlaps = |&(address, length): &(Ipv4Addr, u8)| {
        length > 1 && (address.to_bits() ^ own) >> (32 - length.min(24)) == 0
    };
    if let Some((address, length)) = netlink_here("the host")?.routes().await?.into_iter().find(overlaps) {
        let subnet = spec.subnet;
        return Err(Error::Other(format!(
            "the lab's addresses {subnet} overlap the host's route to {address}/{length}; choose others, such as --subnet 10.77.0.0/24"
        )));
    }
    firewall::check()
}

fn chains(link: u32, opened: &[u32]) -> [nft::Chain; 2] {
    use nft::{Chain, comes_from, goes_to, is_reply, masquerade, verdict};
    // Only replies enter the lab, and a link that did not forward before forwards nothing else.
    let mut rules = vec![vec![goes_to(link), is_reply(), verdict(true)], vec![goes_to(link), verdict(false)]];
    rules.extend(opened.iter().map(|&other| vec![comes_from(other), verdict(false)]));
    [
        Chain { name: "forward", kind: "filter", hook: libc::NF_INET_FORWARD, priority: 0, rules },
        Chain {
            name: "postrouting",
            kind: "nat",
            hook: libc::NF_INET_POST_ROUTING,
            priority: 100,
            rules: vec![vec![comes_from(link), masquerade()]],
        },
    ]
}

pub(crate) async fn open(spec: &Spec, ground: &Namespace) -> Result<()> {
    let (host, [pin, record], runtime) =
        (Namespace::current()?, records(&spec.name), tokio::runtime::Handle::current());
    host.pin(&pin)?;
    let (inside, outside) =
        (ground.run(|| Netlink::here(&runtime, "the ground".into()))?, netlink_here("the host")?);
    // With no ARP, a frame is addressed to its sender's own address.
    let end = |name, index| End::new(name, index).with(LinkAttribute::Address(ENDPOINT_MAC.into()));
    inside.add_veth(end("gateway", IF_GATEWAY), end(LINK, 0).inside(&host)).await?;
    let link = if_nametoindex(LINK).doing("find the gateway's link")?;
    let is_off = |index: &u32| {
        forwarding(*index)
            .and_then(|path| fs::read_to_string(path).ok())
            .is_some_and(|value| value.trim() == "0")
    };
    let links = if_nameindex().doing("list the host's links")?;
    let opened: Vec<u32> = links
        .iter()
        .map(|each| each.index())
        .filter(|&index| index > 1 && index != link)
        .filter(is_off)
        .collect();
    fs::write(record, opened.iter().map(|index| format!("{index}\n")).collect::<String>())
        .doing("record the gateway's changes")?;
    nft::add_table(&table(&spec.name), &chains(link, &opened))
        .needing("add the gateway's firewall table", "it needs CONFIG_NFT_MASQ and CONFIG_NFT_CT")?;
    for path in opened.into_iter().chain([link]).filter_map(forwarding) {
        fs::write(&path, "1").doing(format!("set {path}"))?;
    }
    outside.add_address(link, spec.subnet.host(GATEWAY_HOST).into(), 24).await?;
    outside.set_up(link, Vec::new()).await?;
    inside.set_up(IF_GATEWAY, Vec::new()).await?;
    inside.add_route(IF_GATEWAY, spec.subnet.host(GATEWAY_HOST).into(), 32).await?;
    inside.add_route(IF_GATEWAY, Ipv4Addr::UNSPECIFIED.into(), 0).await?;
    dns::start(ground, spec)
}

/// Takes back whatever [`open`] got as far as doing.
pub(crate) fn undo(lab: &LabName, ground: Option<&Namespace>) -> Result<()> {
    let [pin, record] = records(lab);
    if !pin.exists() {
        return Ok(());
    }
    if let Some(host) = Namespace::pinned(&pin)? {
        host.run(|| {
            let opened = fs::read_to_string(&record).unwrap_or_default();
            for path in opened.lines().filter_map(|index| forwarding(index.parse().ok()?)) {
                fs::write(&path, "0").doing(format!("put back {path}"))?;
            }
            match nft::remove_table(&table(lab)) {
                Err(error) if error.raw_os_error() == Some(libc::ENOENT) => Ok(()),
                removed => removed.doing("remove the gateway's firewall table"),
            }
        })?;
    }
    // The link would go with the ground, but only some time later.
    let remove = || {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().doing("remove the gateway")?;
        runtime.block_on(async { netlink_here("the ground")?.remove_link(IF_GATEWAY).await })
    };
    ground.map_or(Ok(()), |ground| ground.run(remove))?;
    netns::unpin(&pin)
}
