//! The netlink requests that move a link to another namespace, and give it there what it needs.

use std::io;
use std::net::IpAddr;

use futures_util::TryStreamExt;
use netlink_packet_route::address::{AddressAttribute, AddressMessage, AddressScope};
use netlink_packet_route::link::{LinkAttribute, LinkMessage};
use netlink_packet_route::route::{RouteAttribute, RouteFlags, RouteMessage};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use netlink_packet_route::tc::TcHandle;
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use super::netlink::{Netlink, Prefix, os_error};
use super::netns::Namespace;
use crate::Result;
use crate::error::Context;

/// Before the main table's rule.
const RULE_PRIORITY: u32 = 7400;

/// Sends what comes from `source` to `table`.
fn source_rule(source: IpAddr, table: u32) -> RuleMessage {
    let mut rule = RuleMessage::default();
    (rule.header.family, rule.header.src_len) =
        if source.is_ipv4() { (AddressFamily::Inet, 32) } else { (AddressFamily::Inet6, 128) };
    rule.header.action = RuleAction::ToTable;
    rule.attributes = vec![
        RuleAttribute::Source(source),
        RuleAttribute::Table(table),
        RuleAttribute::Priority(RULE_PRIORITY),
    ];
    rule
}

/// Such a route needs the route to its gateway, so it must be made after the others.
pub(crate) fn has_gateway(route: &RouteMessage) -> bool {
    route.attributes.iter().any(|each| matches!(each, RouteAttribute::Gateway(_)))
}

/// Takes one error number for success.
fn unless(number: i32, outcome: io::Result<()>) -> io::Result<()> {
    outcome.or_else(|error| if error.raw_os_error() == Some(number) { Ok(()) } else { Err(error) })
}

impl Netlink {
    pub async fn link_named(&self, name: &str) -> Result<Option<LinkMessage>> {
        let links: Vec<LinkMessage> =
            (self.handle.link().get().execute().try_collect().await.map_err(os_error))
                .doing(format!("list the links of {}", self.place))?;
        let wanted = LinkAttribute::IfName(name.into());
        Ok(links.into_iter().find(|link| link.attributes.contains(&wanted)))
    }

    async fn set(&self, index: u32, attributes: Vec<LinkAttribute>) -> io::Result<()> {
        let mut message = LinkMessage::default();
        (message.header.index, message.attributes) = (index, attributes);
        self.handle.link().set(message).execute().await.map_err(os_error)
    }

    /// A link that has gone is no error.
    pub async fn alter(&self, index: u32, attributes: Vec<LinkAttribute>) -> Result<()> {
        unless(libc::ENODEV, self.set(index, attributes).await)
            .doing(format!("change a link in {}", self.place))
    }

    /// The link arrives down, with no addresses and no routes.
    pub async fn move_link(
        &self,
        index: u32,
        to: &Namespace,
        name: &str,
        new_index: Option<u32>,
    ) -> io::Result<()> {
        let mut attributes = vec![LinkAttribute::NetNsFd(to.fd()), LinkAttribute::IfName(name.into())];
        attributes.extend(new_index.map(|index| LinkAttribute::NewIfIndex(index as i32)));
        self.set(index, attributes).await
    }

    pub async fn addresses_of(&self, index: u32) -> Result<Vec<AddressMessage>> {
        let all = self.handle.address().get().set_link_index_filter(index).execute();
        all.try_collect().await.map_err(os_error).doing(format!("list the addresses of {}", self.place))
    }

    /// Of both families, in every table.
    async fn all_routes(&self) -> Result<Vec<RouteMessage>> {
        let mut routes = Vec::new();
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let mut wanted = RouteMessage::default();
            wanted.header.address_family = family;
            let all = self.handle.route().get(wanted).execute().try_collect::<Vec<_>>().await;
            routes.extend(all.map_err(os_error).doing(format!("list the routes of {}", self.place))?);
        }
        Ok(routes)
    }

    pub async fn routes_through(&self, index: u32) -> Result<Vec<RouteMessage>> {
        let mut routes = self.all_routes().await?;
        routes.retain(|route| route.attributes.contains(&RouteAttribute::Oif(index)));
        Ok(routes)
    }

    /// Copies the main table to `table`, and has whatever comes from the present addresses go by that.
    pub async fn keep_own_routes(&self, table: u32) -> Result<()> {
        let main = RouteAttribute::Table(libc::RT_TABLE_MAIN.into());
        let mut routes = self.all_routes().await?;
        routes.retain(|route| route.attributes.contains(&main));
        routes.sort_by_key(has_gateway);
        for mut route in routes {
            route.header.flags &= RouteFlags::Onlink;
            route.attributes.retain(|each| *each != main);
            route.attributes.push(RouteAttribute::Table(table));
            self.restore(RouteNetlinkMessage::NewRoute(route)).await?;
        }
        let addresses = self.handle.address().get().execute().try_collect::<Vec<_>>().await.map_err(os_error);
        for own in addresses.doing(format!("list the addresses of {}", self.place))? {
            for attribute in own.attributes.iter().filter(|_| own.header.scope == AddressScope::Universe) {
                if let AddressAttribute::Address(address) = attribute {
                    self.add_source_rule(*address, table).await?;
                }
            }
        }
        Ok(())
    }

    /// Removes a table's routes, and the rules that lead to it.
    pub async fn remove_table(&self, table: u32) -> Result<()> {
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let mut rule = RuleMessage::default();
            (rule.header.family, rule.attributes) = (family, vec![RuleAttribute::Table(table)]);
            while self.handle.rule().del(rule.clone()).execute().await.is_ok() {}
        }
        for route in self.all_routes().await? {
            if route.attributes.contains(&RouteAttribute::Table(table)) {
                let removed = self.handle.route().del(route).execute().await.map_err(os_error);
                unless(libc::ESRCH, removed).doing(format!("remove a route in {}", self.place))?;
            }
        }
        Ok(())
    }

    /// Whether someone has given a link a queueing discipline or a filter. The kernel's own have no handle.
    pub async fn has_traffic_control(&self, index: u32) -> Result<bool> {
        let all = self.handle.qdisc().get().execute().try_collect::<Vec<_>>().await;
        let all = all.map_err(os_error).doing(format!("list the queues of {}", self.place))?;
        Ok(all.iter().any(|each| each.header.index == index as i32 && each.header.handle != TcHandle::UNSPEC))
    }

    /// Makes an address or a route, unless it is there.
    pub async fn restore(&self, message: RouteNetlinkMessage) -> Result<()> {
        unless(libc::EEXIST, self.create(message).await)
            .doing(format!("add an address or a route in {}", self.place))
    }

    /// A route with a metric, in the main table or another.
    pub async fn add_ranked_route(
        &self,
        index: u32,
        to: Prefix,
        congestion: Option<&str>,
        rank: RouteAttribute,
    ) -> Result<()> {
        let mut route = to.route_with(index, congestion);
        route.attributes.push(rank);
        self.restore(RouteNetlinkMessage::NewRoute(route)).await
    }

    pub async fn add_source_rule(&self, source: IpAddr, table: u32) -> Result<()> {
        let added = self.create(RouteNetlinkMessage::NewRule(source_rule(source, table))).await;
        added.needing(format!("add a routing rule in {}", self.place), "it needs CONFIG_IP_MULTIPLE_TABLES")
    }

    /// One that is not there is no error.
    pub async fn remove_source_rule(&self, source: IpAddr, table: u32) -> Result<()> {
        let removed = self.handle.rule().del(source_rule(source, table)).execute().await.map_err(os_error);
        unless(libc::ENOENT, removed).doing(format!("remove a routing rule in {}", self.place))
    }
}
