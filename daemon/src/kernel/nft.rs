//! The little of nftables' netlink protocol that a lab needs (`linux/netfilter/nf_tables.h`).

use std::io;
use std::net::Ipv4Addr;

use nix::sys::socket::SockProtocol;
use rtnetlink::packet_core::{NLM_F_ACK, NLM_F_APPEND, NLM_F_CREATE, NLM_F_DUMP};

use super::raw_netlink::{self, Answer, Bytes, attribute, fields, nest, text};

const SUBSYSTEM: u16 = libc::NFNL_SUBSYS_NFTABLES as u16;
const REGISTER: u32 = libc::NFT_REG_1 as u32;
const IPV4: u8 = libc::NFPROTO_IPV4 as u8;

fn number(kind: u16, value: u32) -> Bytes {
    attribute(kind, &value.to_be_bytes())
}

fn expression(name: &str, parts: &[Bytes]) -> Bytes {
    nest(1, &[text(1, name), nest(2, parts)])
}

fn compare_bytes(is_equal: bool, value: &[u8]) -> Bytes {
    expression(
        "cmp",
        &[number(1, REGISTER), number(2, u32::from(!is_equal)), nest(3, &[attribute(1, value)])],
    )
}

fn compare(is_equal: bool, value: u32) -> Bytes {
    compare_bytes(is_equal, &value.to_ne_bytes())
}

/// Matches a packet for any link whose name starts so.
pub(crate) fn goes_to_any(start: &str) -> Bytes {
    let name = expression("meta", &[number(1, REGISTER), number(2, libc::NFT_META_OIFNAME as u32)]);
    [name, compare_bytes(true, start.as_bytes())].concat()
}

pub(crate) fn comes_from(link: u32) -> Bytes {
    [expression("meta", &[number(1, REGISTER), number(2, libc::NFT_META_IIF as u32)]), compare(true, link)]
        .concat()
}

pub(crate) fn goes_to(link: u32) -> Bytes {
    [expression("meta", &[number(1, REGISTER), number(2, libc::NFT_META_OIF as u32)]), compare(true, link)]
        .concat()
}

/// Matches a packet of a connection that is established, or related to one.
pub(crate) fn is_reply() -> Bytes {
    let data = |kind, value: u32| nest(kind, &[attribute(1, &value.to_ne_bytes())]);
    let mask = expression(
        "bitwise",
        &[number(1, REGISTER), number(2, REGISTER), number(3, 4), data(4, 0b110), data(5, 0)],
    );
    [expression("ct", &[number(1, REGISTER), number(2, libc::NFT_CT_STATE as u32)]), mask, compare(false, 0)]
        .concat()
}

pub(crate) fn verdict(accepts: bool) -> Bytes {
    expression("immediate", &[number(1, 0), nest(2, &[nest(2, &[number(1, u32::from(accepts))])])])
}

/// Matches the bytes at `offset` in the header `base`.
fn has_bytes(base: libc::c_int, offset: u32, value: &[u8]) -> Bytes {
    let parts =
        [number(1, REGISTER), number(2, base as u32), number(3, offset), number(4, value.len() as u32)];
    [expression("payload", &parts), compare_bytes(true, value)].concat()
}

pub(crate) fn has_source(address: Ipv4Addr) -> Bytes {
    has_bytes(libc::NFT_PAYLOAD_NETWORK_HEADER, 12, &address.octets())
}

pub(crate) fn has_destination(address: Ipv4Addr, port: u16, is_udp: bool) -> Bytes {
    let protocol = if is_udp { libc::IPPROTO_UDP } else { libc::IPPROTO_TCP } as u8;
    [
        has_bytes(libc::NFT_PAYLOAD_NETWORK_HEADER, 9, &[protocol]),
        has_bytes(libc::NFT_PAYLOAD_NETWORK_HEADER, 16, &address.octets()),
        has_bytes(libc::NFT_PAYLOAD_TRANSPORT_HEADER, 2, &port.to_be_bytes()),
    ]
    .concat()
}

fn load(register: u32, value: &[u8]) -> Bytes {
    expression("immediate", &[number(1, register), nest(2, &[attribute(1, value)])])
}

fn translate(kind: libc::c_int, address: Ipv4Addr, more: Option<Bytes>) -> Bytes {
    let parts = [number(1, kind as u32), number(2, IPV4.into()), number(3, REGISTER)];
    [load(REGISTER, &address.octets()), expression("nat", &parts.into_iter().chain(more).collect::<Vec<_>>())]
        .concat()
}

pub(crate) fn set_destination(address: Ipv4Addr, port: Option<u16>) -> Bytes {
    let loaded = port.map(|port| load(REGISTER + 1, &port.to_be_bytes())).unwrap_or_default();
    [loaded, translate(libc::NFT_NAT_DNAT, address, port.map(|_| number(5, REGISTER + 1)))].concat()
}

/// Each connection gets a port at random.
pub(crate) fn set_source(address: Ipv4Addr) -> Bytes {
    const FULLY_RANDOM: u32 = 16;
    translate(libc::NFT_NAT_SNAT, address, Some(number(7, FULLY_RANDOM)))
}

pub(crate) fn leave_untracked() -> Bytes {
    expression("notrack", &[])
}

pub(crate) fn count() -> Bytes {
    expression("counter", &[])
}

pub(crate) struct Chain {
    pub name: &'static str,
    pub kind: &'static str,
    pub hook: libc::c_int,
    pub priority: i32,
    pub rules: Vec<Vec<Bytes>>,
}

impl Chain {
    /// For rules that change a connection's addresses.
    pub fn translating(name: &'static str, hook: libc::c_int, rules: Vec<Vec<Bytes>>) -> Self {
        let is_of_source = [libc::NF_INET_POST_ROUTING, libc::NF_INET_LOCAL_IN].contains(&hook);
        Self { name, kind: "nat", hook, priority: if is_of_source { 100 } else { -100 }, rules }
    }

    /// Masquerades the packets that meet every one of `conditions`.
    pub fn masquerading(mut conditions: Vec<Bytes>) -> Self {
        conditions.push(expression("masq", &[]));
        Self::translating("postrouting", libc::NF_INET_POST_ROUTING, vec![conditions])
    }
}

fn message(kind: u16, flags: u16, family: u8, parts: &[Bytes]) -> Bytes {
    let [high, low] = SUBSYSTEM.to_be_bytes();
    raw_netlink::request(kind, flags, [family, 0, high, low], parts)
}

fn command(kind: libc::c_int, flags: u16, family: u8, parts: &[Bytes]) -> Bytes {
    message(SUBSYSTEM << 8 | kind as u16, flags, family, parts)
}

fn talk(request: &[u8]) -> io::Result<Vec<Answer>> {
    raw_netlink::talk(SockProtocol::NetlinkNetFilter, request)
}

struct Change {
    kind: libc::c_int,
    flags: u16,
    parts: Vec<Bytes>,
}

/// Applies all of `changes` or none.
fn commit(changes: &[Change]) -> io::Result<()> {
    let mut batch = message(libc::NFNL_MSG_BATCH_BEGIN as u16, 0, 0, &[]);
    for (number, change) in (1..).zip(changes) {
        let acknowledge = if number == changes.len() { NLM_F_ACK } else { 0 };
        batch.extend(command(change.kind, change.flags | acknowledge, IPV4, &change.parts));
    }
    batch.extend(message(libc::NFNL_MSG_BATCH_END as u16, 0, 0, &[]));
    talk(&batch).map(drop)
}

fn on_table(kind: libc::c_int, table: &str) -> Change {
    Change { kind, flags: 0, parts: vec![text(1, table)] }
}

/// Makes `chains` the whole of an IPv4 table, which need not exist.
pub(crate) fn replace_table(table: &str, chains: &[Chain]) -> io::Result<()> {
    let mut changes: Vec<Change> = [libc::NFT_MSG_NEWTABLE, libc::NFT_MSG_DELTABLE, libc::NFT_MSG_NEWTABLE]
        .map(|kind| on_table(kind, table))
        .into();
    for chain in chains {
        let hook = nest(4, &[number(1, chain.hook as u32), number(2, chain.priority as u32)]);
        changes.push(Change {
            kind: libc::NFT_MSG_NEWCHAIN,
            flags: NLM_F_CREATE,
            parts: vec![text(1, table), text(3, chain.name), hook, text(7, chain.kind)],
        });
        changes.extend(chain.rules.iter().map(|rule| Change {
            kind: libc::NFT_MSG_NEWRULE,
            flags: NLM_F_CREATE | NLM_F_APPEND,
            parts: vec![text(1, table), text(2, chain.name), nest(4, rule)],
        }));
    }
    commit(&changes)
}

pub(crate) fn remove_table(table: &str) -> io::Result<()> {
    commit(&[on_table(libc::NFT_MSG_DELTABLE, table)])
}

/// The value at a path of nested attributes.
fn field(attributes: &[u8], path: &[u16]) -> Option<Bytes> {
    path.iter().try_fold(attributes.to_vec(), |outer, &kind| fields(&outer, kind).next())
}

fn text_at(attributes: &[u8], path: &[u16]) -> Option<String> {
    Some(String::from_utf8_lossy(&field(attributes, path)?).trim_end_matches('\0').to_owned())
}

fn number_at(attributes: &[u8], path: &[u16]) -> Option<i32> {
    Some(i32::from_be_bytes(field(attributes, path)?.try_into().ok()?))
}

/// A table that sees IPv4.
#[derive(PartialEq, Eq)]
pub(crate) struct Table {
    pub family: &'static str,
    pub name: String,
}

/// Every chain or every rule of the tables that see IPv4, each with its attributes.
fn dump(kind: libc::c_int) -> io::Result<Vec<(Table, Bytes)>> {
    let with_table = |answer: Answer| {
        let family = match i32::from(answer.family) {
            libc::NFPROTO_IPV4 => "ip",
            libc::NFPROTO_INET => "inet",
            _ => return None,
        };
        Some((Table { family, name: text_at(&answer.attributes, &[1])? }, answer.attributes))
    };
    Ok(talk(&command(kind, NLM_F_DUMP, 0, &[]))?.into_iter().filter_map(with_table).collect())
}

pub(crate) struct ForwardChain {
    pub table: Table,
    pub name: String,
    pub has_drop_policy: bool,
}

pub(crate) fn forward_chains() -> io::Result<Vec<ForwardChain>> {
    let mut chains = Vec::new();
    for (table, chain) in dump(libc::NFT_MSG_GETCHAIN)? {
        if number_at(&chain, &[4, 1]) == Some(libc::NF_INET_FORWARD) {
            let name = text_at(&chain, &[3]).unwrap_or_default();
            chains.push(ForwardChain {
                table,
                name,
                has_drop_policy: number_at(&chain, &[5]) == Some(libc::NF_DROP),
            });
        }
    }
    Ok(chains)
}

pub(crate) struct Rule {
    pub table: Table,
    /// It drops or rejects what it matches.
    pub drops: bool,
    /// What its counter has seen, if it has one.
    pub packets: Option<u64>,
}

pub(crate) fn rules() -> io::Result<Vec<Rule>> {
    let mut rules = Vec::new();
    for (table, attributes) in dump(libc::NFT_MSG_GETRULE)? {
        let mut rule = Rule { table, drops: false, packets: None };
        for expression in fields(&field(&attributes, &[4]).unwrap_or_default(), 1) {
            match text_at(&expression, &[1]).unwrap_or_default().as_str() {
                "reject" => rule.drops = true,
                "immediate" => rule.drops |= number_at(&expression, &[2, 2, 2, 1]) == Some(libc::NF_DROP),
                "target" => rule.drops |= text_at(&expression, &[2, 1]).as_deref() == Some("REJECT"),
                "counter" => {
                    let packets = field(&expression, &[2, 2]).and_then(|bytes| bytes.try_into().ok());
                    rule.packets = packets.map(u64::from_be_bytes);
                }
                _ => {}
            }
        }
        rules.push(rule);
    }
    Ok(rules)
}
