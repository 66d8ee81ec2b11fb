//! Forwarding on the host, which the gateway shares with Docker, libvirt and whoever else wants it.
//!
//! Replies come in on the host's own links, so each that does not forward is made to, and a firewall rule stops
//! it forwarding anything else. Those links are *borrowed*. When someone turns `ip_forward` on, they want
//! every link to forward: the rules go, and nothing is put back later.
//!
//! A lab also borrows whatever other labs have borrowed, and the last one to go gives it back.

use std::fs;

use nix::net::if_::{if_indextoname, if_nameindex};
use rtnetlink::sys::{AsyncSocket, AsyncSocketExt, TokioSocket, protocols};

use super::link::LINK;
use super::record::Record;
use super::turn::Turn;
use crate::error::Context;
use crate::kernel::netlink::LOOPBACK;
use crate::kernel::nft::{self, Chain, comes_from, goes_to, goes_to_any, is_reply, verdict};
use crate::{Error, LabName, Result};

/// `net.ipv4.ip_forward` by another name. A change to it is made to every link too.
const ON_EVERY_LINK: &str = "/proc/sys/net/ipv4/conf/all/forwarding";
pub(super) const TABLE_PREFIX: &str = "leo-netem-";

fn table(lab: &LabName) -> String {
    format!("{TABLE_PREFIX}{lab}")
}

/// The setting of a link, unless the link has gone.
fn setting(link: u32) -> Option<String> {
    Some(format!("/proc/sys/net/ipv4/conf/{}/forwarding", if_indextoname(link).ok()?.to_str().ok()?))
}

fn is_off(setting: &str) -> bool {
    fs::read_to_string(setting).is_ok_and(|value| value.trim() == "0")
}

fn is_off_on(link: u32) -> bool {
    setting(link).is_some_and(|setting| is_off(&setting))
}

pub(super) fn turn(link: u32, on: bool) -> Result<()> {
    let Some(setting) = setting(link) else { return Ok(()) };
    match fs::write(&setting, if on { "1" } else { "0" }) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        written => written.doing(format!("set {setting}")),
    }
}

/// Whether someone has turned `ip_forward` on since the record's links were borrowed, and so has taken them over.
fn has_lapsed(record: &Record) -> bool {
    !record.was_on && !is_off(ON_EVERY_LINK)
}

fn borrowed_by_others(own: &LabName) -> Result<Vec<u32>> {
    let records = Record::of_others(own)?.into_iter().filter(|record| !has_lapsed(record));
    Ok(records.flat_map(|record| record.links).collect())
}

fn subscribe() -> std::io::Result<TokioSocket> {
    let mut socket = TokioSocket::new(protocols::NETLINK_ROUTE)?;
    socket.socket_mut().bind_auto()?;
    socket.socket_mut().add_membership(libc::RTNLGRP_IPV4_NETCONF)?;
    Ok(socket)
}

pub(crate) struct Forwarding {
    lab: LabName,
    /// The host's end of the gateway.
    pub(super) link: u32,
    borrowed: Record,
    /// Gets a message whenever a setting of the host's forwarding changes.
    changes: TokioSocket,
}

impl Forwarding {
    /// The caller has the [`Turn`].
    pub(super) fn start(lab: &LabName, link: u32) -> Result<Self> {
        let changes = subscribe().doing("watch the host's forwarding")?;
        let mut forwarding = Self { lab: lab.clone(), link, borrowed: Record::default(), changes };
        forwarding.borrow_links()?;
        Ok(forwarding)
    }

    fn borrow_links(&mut self) -> Result<()> {
        // This comes first, so that it is off again if `ip_forward` goes off at any moment after it.
        turn(self.link, true)?;
        let (was_on, mut held) = (!is_off(ON_EVERY_LINK), borrowed_by_others(&self.lab)?);
        if !was_on {
            held.extend(&self.borrowed.links);
        }
        let mut links = Vec::new();
        for link in &if_nameindex().doing("list the host's links")? {
            let (index, is_gateway) = (link.index(), link.name().to_bytes().starts_with(LINK.as_bytes()));
            if index != LOOPBACK && !is_gateway && (is_off_on(index) || held.contains(&index)) {
                links.push(index);
            }
        }
        self.borrowed = Record { links, was_on };
        self.borrowed.write(&self.lab)?;
        self.set_rules(None)?;
        self.borrowed.links.iter().try_for_each(|&link| turn(link, true))
    }

    /// Replaces the lab's firewall table in one step, with an `extra` chain if there is one.
    pub(super) fn set_rules(&self, extra: Option<Chain>) -> Result<()> {
        // Only replies enter a lab, and a borrowed link forwards nothing else.
        let mut rules = vec![
            vec![goes_to_any(LINK), is_reply(), verdict(true)],
            vec![goes_to(self.link), verdict(false)],
        ];
        rules.extend(self.borrowed.links.iter().map(|&other| vec![comes_from(other), verdict(false)]));
        let mut chains = vec![
            Chain { name: "forward", kind: "filter", hook: libc::NF_INET_FORWARD, priority: 0, rules },
            Chain::masquerading(vec![comes_from(self.link)]),
        ];
        chains.extend(extra);
        nft::replace_table(&table(&self.lab), &chains).needing(
            "add the gateway's firewall table",
            "it needs CONFIG_NF_TABLES, CONFIG_NFT_MASQ and CONFIG_NFT_CT",
        )
    }

    /// The packets that each counter in the lab's table has seen.
    pub(super) fn counters(&self) -> Result<Vec<u64>> {
        let (rules, own) = (nft::rules().doing("read the gateway's counters")?, table(&self.lab));
        Ok(rules.into_iter().filter(|rule| rule.table.name == own).filter_map(|rule| rule.packets).collect())
    }

    async fn catch_up(&mut self) -> Result<()> {
        // Turning `ip_forward` off has closed the gateway's link with the others.
        if has_lapsed(&self.borrowed) || is_off_on(self.link) {
            let _turn = Turn::take().await?;
            self.borrow_links()?;
        }
        Ok(())
    }

    /// Follows the host's changes to `ip_forward`. It returns only if that fails.
    pub async fn follow_host(mut self) -> Error {
        loop {
            // What it says does not matter, nor that some were lost: the settings themselves are read.
            let _ = self.changes.recv_from_full().await;
            if let Err(error) = self.catch_up().await {
                return error;
            }
        }
    }
}

/// Gives back the borrowed links that no other lab needs, and removes the table.
/// The calling thread must be in the host's namespace.
pub(super) async fn undo(lab: &LabName) -> Result<()> {
    let _turn = Turn::take().await?;
    let (record, shared) = (Record::of(lab), borrowed_by_others(lab)?);
    if !has_lapsed(&record) {
        record.links.iter().filter(|link| !shared.contains(link)).try_for_each(|&link| turn(link, false))?;
    }
    Record::remove(lab)?;
    match nft::remove_table(&table(lab)) {
        Err(error) if error.raw_os_error() == Some(libc::ENOENT) => Ok(()),
        removed => removed.doing("remove the gateway's firewall table"),
    }
}
