//! Lending a terminal's link, with its addresses, to another namespace.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use leo_api::{Attachment, Guest};
use leo_ebpf::abi::IF_ENDPOINT;
use netlink_packet_route::route::RouteAttribute;

use super::record::{Lent, Record};
use super::terminal::{Loan, Terminal, index_of};
use crate::error::Context;
use crate::kernel::mptcp;
use crate::kernel::netlink::{Netlink, Prefix};
use crate::kernel::netns::{self, Namespace};
use crate::kernel::sysctl::set_sysctl;
use leo_origin::http::Refusal;

/// MPTCP opens two further subflows unless it is told otherwise.
const MOST_DISHES: u8 = 3;
/// A lent link's routes rank after those that the namespace has for the same destinations.
const FIRST_METRIC: u32 = 2000;
const FIRST_TABLE: u32 = 7400;
/// A copy of the guest's own routes, for what it sends from its own addresses.
const OWN_TABLE: u32 = 7399;

pub(super) async fn to_terminal(
    dish: &Terminal<'_>,
    other: usize,
    loans: &[Arc<Loan>],
) -> Result<Loan, Refusal> {
    let terminals = &dish.endpoints.terminals;
    let Some(target) = terminals.get(other).filter(|_| other != dish.number) else {
        let message = format!("the link must go to another of the lab's {} terminals", terminals.len());
        return Err(Refusal::new(404, message + "; give `up` more with --terminals"));
    };
    lend(dish, Guest::Into(other), target.try_clone()?, loans).await
}

pub(super) async fn to_process(
    dish: &Terminal<'_>,
    pid: u32,
    asker: i32,
    loans: &[Arc<Loan>],
) -> Result<Loan, Refusal> {
    let Some(target) = i32::try_from(pid).ok().and_then(Namespace::of_process) else {
        let cure = "a container's is in `podman inspect -f '{{.State.Pid}}' NAME`";
        return Err(Refusal::new(404, format!("there is no process {pid}; {cure}")));
    };
    let identity = Some(target.identity()?);
    if let Some(other) = dish.endpoints.terminals.iter().position(|each| each.identity().ok() == identity) {
        return to_terminal(dish, other, loans).await;
    }
    if [1, std::process::id() as i32, asker].into_iter().any(|host| netns::of_process(host) == identity) {
        let cure = "give it a network namespace of its own, or run it with `exec`";
        return Err(Refusal::new(409, format!("process {pid} is on the host's own network; {cure}")));
    }
    if netns::is_of_a_lab(&target)? {
        return Err(Refusal::new(
            409,
            format!("process {pid} is inside a lab already; attach one from outside"),
        ));
    }
    lend(dish, Guest::Pid(pid), target, loans).await
}

async fn lend(
    dish: &Terminal<'_>,
    guest: Guest,
    target: Namespace,
    loans: &[Arc<Loan>],
) -> Result<Loan, Refusal> {
    let identity = target.identity()?;
    let beside = loans.iter().filter_map(|loan| loan.lent.as_ref());
    let taken: Vec<u8> =
        beside.filter(|lent| lent.0.identity().ok() == Some(identity)).map(|lent| lent.2).collect();
    let is_terminal = matches!(guest, Guest::Into(_));
    let Some(place) = (u8::from(is_terminal)..MOST_DISHES).find(|place| !taken.contains(place)) else {
        return Err(Refusal::new(
            409,
            format!("a namespace can have {MOST_DISHES} dishes at most; detach one"),
        ));
    };
    let (v4, v6) = dish.subnet.addresses(Some(dish.number));
    let lent = Lent { name: format!("dish{}", dish.number), addresses: [v4.into(), v6.into()], place };
    let (name, there) = (lent.name.clone(), Netlink::inside(&target, "the guest")?);
    if there.link_named(&name).await?.is_some() {
        return Err(Refusal::new(409, format!("the guest has a link called {name}; use another terminal")));
    }
    dish.write(&Record::Lent(Lent { name: name.clone(), ..lent }), &target)?;
    let moved =
        Netlink::inside(dish.namespace(), "a terminal")?.move_link(IF_ENDPOINT, &target, &name, None).await;
    moved.doing("move the terminal's link")?;
    let index = index_of(&there, &name).await?;
    let congestion = dish.endpoints.congestion.for_routes().filter(|_| is_terminal);
    lent.connect(&target, index, is_terminal, congestion).await?;
    let attachment = Attachment { terminal: dish.number, guest, name, address: v4 };
    Ok(Loan { attachment, lent: Some((target, index, place)) })
}

/// Two routes that cover every address, and so come before a default route.
fn halves(address: IpAddr) -> [Prefix; 2] {
    let starts: [IpAddr; 2] = match address {
        IpAddr::V4(_) => [0, 1 << 31].map(|bits| Ipv4Addr::from_bits(bits).into()),
        IpAddr::V6(_) => [0, 1 << 127].map(|bits| Ipv6Addr::from_bits(bits).into()),
    };
    starts.map(|address| Prefix { address, length: 1 })
}

impl Lent {
    fn table(&self) -> u32 {
        FIRST_TABLE + u32::from(self.place)
    }

    /// Each address with its id in MPTCP's path manager. A namespace's first dish needs none.
    fn endpoints(&self) -> impl Iterator<Item = (u8, IpAddr)> {
        (240 + 2 * self.place..).zip(self.addresses).filter(|_| self.place > 0)
    }

    async fn connect(
        &self,
        target: &Namespace,
        index: u32,
        is_terminal: bool,
        congestion: Option<&str>,
    ) -> crate::Result<()> {
        target.run(|| {
            set_sysctl(&format!("ipv6/conf/{}/accept_ra", self.name), "0")?;
            set_sysctl(&format!("ipv6/conf/{}/disable_ipv6", self.name), "0")
        })?;
        let netlink = Netlink::inside(target, "the guest")?;
        // Otherwise a connection that came in by the guest's own network would be answered through the dish.
        if !is_terminal && self.place == 0 {
            netlink.keep_own_routes(OWN_TABLE).await?;
        }
        netlink.set_up(index, Vec::new()).await?;
        for address in self.addresses {
            netlink.add_address(index, address).await?;
            let everywhere = if address.is_ipv4() { Prefix::ALL_IPV4 } else { Prefix::ALL_IPV6 };
            let beyond = if is_terminal { vec![everywhere] } else { halves(address).into() };
            for to in beyond.into_iter().chain([Prefix::around(address)]) {
                let metric = RouteAttribute::Priority(FIRST_METRIC + u32::from(self.place));
                netlink.add_ranked_route(index, to, congestion, metric).await?;
            }
            // A socket that is bound to this dish's address uses this dish.
            if self.place > 0 {
                netlink
                    .add_ranked_route(index, everywhere, congestion, RouteAttribute::Table(self.table()))
                    .await?;
                netlink.add_source_rule(address, self.table()).await?;
            }
        }
        let add =
            |(id, address)| mptcp::add_endpoint(id, address, index).doing("tell MPTCP of a second dish");
        target.run(|| self.endpoints().try_for_each(add))
    }

    /// Says whether the link went back to `terminal`. With no terminal it is removed.
    /// The guest may have renamed it, so it goes by its `index` there if that is known.
    pub async fn undo(
        &self,
        guest: &Namespace,
        terminal: Option<&Namespace>,
        index: Option<u32>,
    ) -> crate::Result<bool> {
        let netlink = Netlink::inside(guest, "the guest")?;
        if self.place == 0 {
            netlink.remove_table(OWN_TABLE).await?;
        }
        for (id, address) in self.endpoints() {
            guest.run(|| mptcp::remove_endpoint(id).doing("take a dish from MPTCP"))?;
            netlink.remove_source_rule(address, self.table()).await?;
        }
        let named = netlink.link_named(&self.name).await?.map(|link| link.header.index);
        let Some(index) = index.or(named) else { return Ok(false) };
        let Some(terminal) = terminal else {
            return netlink.remove_link(index).await.map(|()| false);
        };
        let moved = netlink.move_link(index, terminal, "eth0", Some(IF_ENDPOINT)).await;
        moved
            .needing("give the terminal its link back", "if the guest has removed it, start the lab again")
            .map(|()| true)
    }
}
