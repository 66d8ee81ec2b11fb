//! Finding a firewall on the host that would drop the gateway's packets. It is never changed.

use std::net::UdpSocket;
use std::os::fd::AsRawFd;

use super::{LINK, nft};
use crate::error::Context;
use crate::{Error, Result};

/// From `linux/netfilter_ipv4/ip_tables.h`: two requests, and places in their answers.
const GET_INFO: libc::c_int = 64;
const GET_ENTRIES: libc::c_int = 65;
const INFO_BYTES: usize = 84;
const FORWARD_POLICY_AT: usize = 64;
const SIZE_AT: usize = 80;
const ENTRIES_AT: usize = 40;
const VERDICT_AT: usize = 144;
const DROP: u32 = u32::MAX;

/// Whether iptables-legacy drops forwarded packets by default, with no rule that names the link.
fn legacy_drops() -> Option<bool> {
    // Asking for a table that is not loaded would load it.
    std::fs::read_to_string("/proc/thread-self/net/ip_tables_names")
        .ok()?
        .lines()
        .find(|name| *name == "filter")?;
    let socket = UdpSocket::bind("0.0.0.0:0").ok()?;
    let get = |request, length: usize, size: u32| {
        let (mut bytes, mut length) = (vec![0_u8; length], length as libc::socklen_t);
        bytes[..6].copy_from_slice(b"filter");
        bytes[32..36].copy_from_slice(&size.to_ne_bytes());
        // SAFETY: the kernel writes at most `length` bytes to `bytes`, and both outlive the call.
        let result = unsafe {
            libc::getsockopt(
                socket.as_raw_fd(),
                libc::IPPROTO_IP,
                request,
                bytes.as_mut_ptr().cast(),
                &raw mut length,
            )
        };
        (result == 0).then_some(bytes)
    };
    let word = |bytes: &[u8], at: usize| Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
    let info = get(GET_INFO, INFO_BYTES, 0)?;
    let size = word(&info, SIZE_AT)?;
    let entries = get(GET_ENTRIES, ENTRIES_AT + size as usize, size)?;
    let verdict = word(&entries, ENTRIES_AT + word(&info, FORWARD_POLICY_AT)? as usize + VERDICT_AT)?;
    Some(verdict == DROP && !entries.windows(LINK.len()).any(|part| part == LINK.as_bytes()))
}

pub(super) fn check() -> Result<()> {
    let with_iptables =
        |program: &str| ["-i", "-o"].map(|side| format!("sudo {program} -I FORWARD {side} {LINK} -j ACCEPT"));
    let (chain, cure) = match nft::dropping_chain(LINK)
        .needing("read the host's firewall", "it needs CONFIG_NF_TABLES")?
    {
        Some(chain) if chain == ["ip", "filter", "FORWARD"] => ("FORWARD".into(), with_iptables("iptables")),
        Some(chain) => (
            chain.join(" "),
            ["iifname", "oifname"]
                .map(|side| format!("sudo nft insert rule {} {side} {LINK} accept", chain.join(" "))),
        ),
        None if legacy_drops() == Some(true) => ("FORWARD".into(), with_iptables("iptables-legacy")),
        None => return Ok(()),
    };
    let [inward, outward] = cure;
    Err(Error::Other(format!(
        "the host's firewall chain {chain} has the policy DROP, as Docker sets it, so it would drop the gateway's packets; let them through with `{inward}` and `{outward}`"
    )))
}
