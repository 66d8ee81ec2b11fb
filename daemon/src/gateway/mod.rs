//! The gateway: a veth pair from the ground to the host, and IPv4 masquerading there.
//!
//! It is the only part of a lab that changes the host. Each change is written down before it is made,
//! and the host's namespace is pinned beside that record, so that [`undo`] works after any crash.
//! Several labs may each have one. They take turns to change the host.

pub(crate) mod dns;
mod firewall;
mod forwarding;
mod link;
mod probe;
mod record;
mod subnet;
mod turn;

use std::path::PathBuf;

use nix::net::if_::if_nametoindex;

use crate::error::Context;
use crate::kernel::netlink::{Netlink, Prefix, block_on};
use crate::kernel::netns::{self, Namespace};
use crate::{LabName, LabSettings, Result, SubnetChoice};
pub(crate) use forwarding::Forwarding;
pub(crate) use link::GATEWAY_HOST;
use link::{IF_GATEWAY, end, netlink_here};
use turn::Turn;

fn pinned_host(lab: &LabName) -> PathBuf {
    lab.folder().join("host")
}

/// A link's name and a subnet, which no other lab can take while this lasts.
pub(crate) struct Reservation {
    name: String,
    pub subnet: leo_api::Subnet,
    _turn: Turn,
}

/// Refuses, before anything is built, a gateway that could not work.
pub(crate) async fn reserve(wanted: leo_api::Subnet, choice: SubnetChoice) -> Result<Reservation> {
    let turn = Turn::take().await?;
    let subnet = subnet::choose(wanted, choice, &netlink_here("the host")?.routes().await?)?;
    Ok(Reservation { name: link::free_name()?, subnet, _turn: turn })
}

/// `congestion` goes on the ground's new routes.
pub(crate) async fn open(
    reservation: Reservation,
    settings: &LabSettings,
    ground: &Namespace,
    congestion: Option<&str>,
) -> Result<Forwarding> {
    let name = reservation.name.as_str();
    let host = Namespace::current()?;
    host.pin(&pinned_host(&settings.name))?;
    let (inside, outside) = (Netlink::inside(ground, "the ground")?, netlink_here("the host")?);
    inside.add_veth(end("gateway", IF_GATEWAY), end(name, 0).inside(&host)).await?;
    let link = if_nametoindex(name).doing("find the gateway's link")?;
    let forwarding = Forwarding::start(&settings.name, link)?;

    let address = settings.subnet.host(GATEWAY_HOST);
    outside.add_address(link, address.into()).await?;
    outside.set_up(link, Vec::new()).await?;
    outside.add_route(link, Prefix::around(address.into()), None).await?;
    inside.set_up(IF_GATEWAY, Vec::new()).await?;
    for destination in [Prefix::only(address), Prefix::ALL_IPV4] {
        inside.add_route(IF_GATEWAY, destination, congestion).await?;
    }
    if !probe::host_forwards(&forwarding, ground, settings.subnet).await? {
        return Err(firewall::refusal(name)?);
    }
    dns::start(ground, settings)?;
    Ok(forwarding)
}

/// Takes back whatever [`open`] got as far as doing.
pub(crate) fn undo(lab: &LabName, ground: Option<&Namespace>) -> Result<()> {
    let pin = pinned_host(lab);
    if !pin.exists() {
        return Ok(());
    }
    if let Some(host) = Namespace::pinned(&pin)? {
        host.run(|| block_on(forwarding::undo(lab)))?;
    }
    // The link would go with the ground, but only some time later.
    if let Some(ground) = ground {
        ground.run(|| block_on(async { netlink_here("the ground")?.remove_link(IF_GATEWAY).await }))?;
    }
    netns::unpin(&pin)
}
