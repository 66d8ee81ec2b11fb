//! The gateway: a veth pair from the ground to the host, and IPv4 masquerading there.
//!
//! It is the only part of a lab that changes the host. Each change is written down before it is made,
//! and the host's namespace is pinned beside that record, so that [`undo`] works after any crash.

pub(crate) mod dns;
mod firewall;
mod forwarding;
mod link;
mod nft;
mod probe;

use std::net::IpAddr;
use std::path::PathBuf;

use nix::net::if_::if_nametoindex;

use crate::error::Context;
use crate::kernel::netlink::Prefix;
use crate::kernel::netns::{self, Namespace};
use crate::{Error, LabName, Result, Spec};
pub(crate) use forwarding::Forwarding;
use link::{GATEWAY_HOST, IF_GATEWAY, LINK, end, netlink_here, netlink_in};

fn pinned_host(lab: &LabName) -> PathBuf {
    lab.folder().join("host")
}

/// Refuses, before anything is built, a gateway that could not work.
pub(crate) async fn check(spec: &Spec) -> Result<()> {
    if if_nametoindex(LINK).is_ok() {
        return Err(Error::GatewayTaken(LINK));
    }
    let own = spec.subnet.host(0).to_bits();
    for Prefix { address, length } in netlink_here("the host")?.routes().await? {
        let IpAddr::V4(address) = address else { continue };
        // A default route in the two halves that VPNs use is no claim on the addresses.
        if length > 1 && (address.to_bits() ^ own) >> (32 - length.min(24)) == 0 {
            return Err(Error::SubnetRouted { subnet: spec.subnet, route: format!("{address}/{length}") });
        }
    }
    Ok(())
}

/// `congestion` goes on the ground's new routes.
pub(crate) async fn open(spec: &Spec, ground: &Namespace, congestion: Option<&str>) -> Result<Forwarding> {
    let host = Namespace::current()?;
    host.pin(&pinned_host(&spec.name))?;
    let (inside, outside) = (netlink_in(ground, "the ground")?, netlink_here("the host")?);
    inside.add_veth(end("gateway", IF_GATEWAY), end(LINK, 0).inside(&host)).await?;
    let link = if_nametoindex(LINK).doing("find the gateway's link")?;
    let forwarding = Forwarding::start(&spec.name, link)?;

    let address = spec.subnet.host(GATEWAY_HOST);
    outside.add_address(link, address.into()).await?;
    outside.set_up(link, Vec::new()).await?;
    outside.add_route(link, Prefix::around(address.into()), None).await?;
    inside.set_up(IF_GATEWAY, Vec::new()).await?;
    for destination in [Prefix::only(address), Prefix::ALL_IPV4] {
        inside.add_route(IF_GATEWAY, destination, congestion).await?;
    }
    if !probe::host_forwards(&forwarding, ground, spec.subnet).await? {
        return Err(firewall::refusal()?);
    }
    dns::start(ground, spec)?;
    Ok(forwarding)
}

/// Takes back whatever [`open`] got as far as doing.
pub(crate) fn undo(lab: &LabName, ground: Option<&Namespace>) -> Result<()> {
    let pin = pinned_host(lab);
    if !pin.exists() {
        return Ok(());
    }
    if let Some(host) = Namespace::pinned(&pin)? {
        host.run(|| forwarding::undo(lab))?;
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
