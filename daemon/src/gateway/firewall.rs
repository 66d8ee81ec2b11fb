//! Naming the firewall that drops the gateway's packets, and the commands that cure it. It is never changed.

use std::net::UdpSocket;

use super::forwarding::TABLE_PREFIX;
use crate::error::Context;
use crate::kernel::nft::{self, ForwardChain};
use crate::kernel::socket::read_option;
use crate::{Error, Result};

/// From `linux/netfilter_ipv4/ip_tables.h`: two requests, and places in them and in their answers.
const GET_INFO: libc::c_int = 64;
const GET_ENTRIES: libc::c_int = 65;
const INFO_BYTES: usize = 84;
const ASKED_SIZE_AT: usize = 32;
const FORWARD_POLICY_AT: usize = 64;
const SIZE_AT: usize = 80;
const ENTRIES_AT: usize = 40;
const VERDICT_AT: usize = 144;
const DROP: u32 = u32::MAX;

/// A chain that may be the one.
struct Suspect {
    name: String,
    has_drop_policy: bool,
    cure: Vec<String>,
}

fn iptables_cure(program: &str, link: &str) -> Vec<String> {
    ["-i", "-o"].map(|side| format!("sudo {program} -I FORWARD {side} {link} -j ACCEPT")).into()
}

/// Whether iptables-legacy's FORWARD chain has the policy DROP; `None` if it has no such chain.
fn legacy_policy_drops() -> Option<bool> {
    // Asking for a table that is not loaded would load it.
    let loaded = std::fs::read_to_string("/proc/thread-self/net/ip_tables_names").ok()?;
    loaded.lines().find(|name| *name == "filter")?;
    let socket = UdpSocket::bind("0.0.0.0:0").ok()?;
    let ask = |request, length: usize, size: u32| {
        let mut bytes = vec![0_u8; length];
        bytes[..6].copy_from_slice(b"filter");
        bytes[ASKED_SIZE_AT..][..4].copy_from_slice(&size.to_ne_bytes());
        read_option(&socket, libc::IPPROTO_IP, request, &mut bytes).ok().map(|()| bytes)
    };
    let word = |bytes: &[u8], at: usize| Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
    let info = ask(GET_INFO, INFO_BYTES, 0)?;
    let size = word(&info, SIZE_AT)?;
    let entries = ask(GET_ENTRIES, ENTRIES_AT + size as usize, size)?;
    let policy_at = ENTRIES_AT + word(&info, FORWARD_POLICY_AT)? as usize;
    Some(word(&entries, policy_at + VERDICT_AT)? == DROP)
}

impl Suspect {
    fn new(chain: ForwardChain, link: &str) -> Self {
        let name = format!("{} {} {}", chain.table.family, chain.table.name, chain.name);
        let cure = if chain.table.name == "firewalld" {
            vec![format!("sudo firewall-cmd --zone=trusted --add-interface={link}")]
        } else if name == "ip filter FORWARD" {
            iptables_cure("iptables", link)
        } else {
            ["iifname", "oifname"]
                .map(|side| format!("sudo nft insert rule {name} {side} {link} accept"))
                .into()
        };
        Self { name, has_drop_policy: chain.has_drop_policy, cure }
    }
}

fn suspects(link: &str) -> std::io::Result<Vec<Suspect>> {
    let rules = nft::rules()?;
    let may_drop = |chain: &ForwardChain| {
        let has_dropping_rule = rules.iter().any(|rule| rule.table == chain.table && rule.drops);
        !chain.table.name.starts_with(TABLE_PREFIX) && (chain.has_drop_policy || has_dropping_rule)
    };
    let mut suspects: Vec<Suspect> =
        nft::forward_chains()?.into_iter().filter(may_drop).map(|chain| Suspect::new(chain, link)).collect();
    if let Some(has_drop_policy) = legacy_policy_drops().filter(|&drops| drops || suspects.is_empty()) {
        let cure = iptables_cure("iptables-legacy", link);
        suspects.push(Suspect { name: "FORWARD of iptables-legacy".into(), has_drop_policy, cure });
    }
    Ok(suspects)
}

/// The error for a host that has not forwarded the probe from `link`.
pub(super) fn refusal(link: &str) -> Result<Error> {
    let (mut causes, mut commands) = (Vec::new(), Vec::new());
    for suspect in suspects(link).doing("read the host's firewall")? {
        let how =
            if suspect.has_drop_policy { "has the policy DROP" } else { "can reject or drop them by a rule" };
        causes.push(format!("the chain {} {how}", suspect.name));
        commands.extend(suspect.cure.iter().map(|command| format!("`{command}`")));
    }
    Ok(if causes.is_empty() {
        Error::Firewall {
            cause: "no forward chain does it".into(),
            cure: format!("look for a prerouting rule or a routing rule that stops packets from {link}"),
        }
    } else {
        Error::Firewall {
            cause: causes.join(", and "),
            cure: format!("let them through with {}", commands.join(" and ")),
        }
    })
}
