//! Forwarding on the host, which the gateway shares with Docker, libvirt and whoever else wants it.
//!
//! Replies come in on the host's own links, so each that does not forward is made to, and a firewall rule stops
//! it forwarding anything else. Those links are *borrowed*. When someone turns `ip_forward` on, they want
//! every link to forward: the rules go, and nothing is put back later.

use std::fs;
use std::path::PathBuf;

use nix::net::if_::{if_indextoname, if_nameindex};
use rtnetlink::sys::{AsyncSocket, AsyncSocketExt, TokioSocket, protocols};

use super::nft::{self, Chain, comes_from, goes_to, is_reply, masquerade, verdict};
use crate::error::Context;
use crate::kernel::netlink::LOOPBACK;
use crate::{Error, LabName, Result};

/// `net.ipv4.ip_forward` by another name. A change to it is made to every link too.
const ON_EVERY_LINK: &str = "/proc/sys/net/ipv4/conf/all/forwarding";
/// The line of the record which says that `ip_forward` was on. Every other line is a borrowed link's index.
const WAS_ON: &str = "ip_forward was on";
pub(super) const TABLE_PREFIX: &str = "leo-netem-";

fn table(lab: &LabName) -> String {
    format!("{TABLE_PREFIX}{lab}")
}

fn record(lab: &LabName) -> PathBuf {
    lab.folder().join("forwarding")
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
    borrowed: Vec<u32>,
    /// Whether `ip_forward` was on when the links were borrowed.
    was_on: bool,
    /// Gets a message whenever a setting of the host's forwarding changes.
    changes: TokioSocket,
}

impl Forwarding {
    pub(super) fn start(lab: &LabName, link: u32) -> Result<Self> {
        let changes = subscribe().doing("watch the host's forwarding")?;
        let mut forwarding = Self { lab: lab.clone(), link, borrowed: Vec::new(), was_on: false, changes };
        forwarding.borrow_links()?;
        Ok(forwarding)
    }

    fn borrow_links(&mut self) -> Result<()> {
        self.was_on = !is_off(ON_EVERY_LINK);
        let links = if_nameindex().doing("list the host's links")?;
        let others =
            links.iter().map(|each| each.index()).filter(|index| ![LOOPBACK, self.link].contains(index));
        self.borrowed = others.filter(|&index| is_off_on(index)).collect();
        self.write_record()?;
        self.set_rules(None)?;
        self.borrowed.iter().chain([&self.link]).try_for_each(|&link| turn(link, true))
    }

    fn write_record(&self) -> Result<()> {
        let mut lines: Vec<String> = self.borrowed.iter().map(u32::to_string).collect();
        lines.extend(self.was_on.then(|| WAS_ON.to_owned()));
        let (path, draft) = (record(&self.lab), record(&self.lab).with_extension("new"));
        fs::write(&draft, lines.join("\n"))
            .and_then(|()| fs::rename(draft, path))
            .doing("record the gateway's changes")
    }

    /// Replaces the lab's firewall table in one step, with an `extra` chain if there is one.
    pub(super) fn set_rules(&self, extra: Option<Chain>) -> Result<()> {
        // Only replies enter the lab, and a borrowed link forwards nothing else.
        let mut rules = vec![
            vec![goes_to(self.link), is_reply(), verdict(true)],
            vec![goes_to(self.link), verdict(false)],
        ];
        rules.extend(self.borrowed.iter().map(|&other| vec![comes_from(other), verdict(false)]));
        let mut chains = vec![
            Chain { name: "forward", kind: "filter", hook: libc::NF_INET_FORWARD, priority: 0, rules },
            Chain {
                name: "postrouting",
                kind: "nat",
                hook: libc::NF_INET_POST_ROUTING,
                priority: libc::NF_IP_PRI_NAT_SRC,
                rules: vec![vec![comes_from(self.link), masquerade()]],
            },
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

    fn catch_up(&mut self) -> Result<()> {
        let was_turned_on = !self.was_on && !is_off(ON_EVERY_LINK);
        // Turning `ip_forward` off has closed the gateway's link with the others.
        if was_turned_on || is_off_on(self.link) { self.borrow_links() } else { Ok(()) }
    }

    /// Follows the host's changes to `ip_forward`. It returns only if that fails.
    pub async fn follow_host(mut self) -> Error {
        loop {
            // What it says does not matter, nor that some were lost: the settings themselves are read.
            let _ = self.changes.recv_from_full().await;
            if let Err(error) = self.catch_up() {
                return error;
            }
        }
    }
}

/// Gives back the borrowed links, and removes the table. The calling thread must be in the host's namespace.
pub(super) fn undo(lab: &LabName) -> Result<()> {
    let record = fs::read_to_string(record(lab)).unwrap_or_default();
    let was_turned_on = !record.contains(WAS_ON) && !is_off(ON_EVERY_LINK);
    if !was_turned_on {
        record.lines().filter_map(|line| line.parse().ok()).try_for_each(|link| turn(link, false))?;
    }
    match nft::remove_table(&table(lab)) {
        Err(error) if error.raw_os_error() == Some(libc::ENOENT) => Ok(()),
        removed => removed.doing("remove the gateway's firewall table"),
    }
}
