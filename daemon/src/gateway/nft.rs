//! The little of nftables' netlink protocol that the gateway needs (`linux/netfilter/nf_tables.h`).

use std::io;
use std::os::fd::AsRawFd;

use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};
use rtnetlink::packet_core::{
    NLM_F_ACK, NLM_F_APPEND, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REQUEST, NlasIterator,
};

const HEADER_BYTES: usize = 20;
const NESTED: u16 = 0x8000;
const SUBSYSTEM: u16 = libc::NFNL_SUBSYS_NFTABLES as u16;
const REGISTER: u32 = libc::NFT_REG_1 as u32;
const IPV4: u8 = libc::NFPROTO_IPV4 as u8;

/// Encoded attributes. Their kinds are numbered as in the header file.
type Bytes = Vec<u8>;

fn attribute(kind: u16, value: &[u8]) -> Bytes {
    let mut bytes = [&(value.len() as u16 + 4).to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn text(kind: u16, value: &str) -> Bytes {
    attribute(kind, &[value.as_bytes(), &[0]].concat())
}

fn number(kind: u16, value: u32) -> Bytes {
    attribute(kind, &value.to_be_bytes())
}

fn nest(kind: u16, parts: &[Bytes]) -> Bytes {
    attribute(kind | NESTED, &parts.concat())
}

fn expression(name: &str, parts: &[Bytes]) -> Bytes {
    nest(1, &[text(1, name), nest(2, parts)])
}

fn compare(is_equal: bool, value: u32) -> Bytes {
    expression(
        "cmp",
        &[
            number(1, REGISTER),
            number(2, u32::from(!is_equal)),
            nest(3, &[attribute(1, &value.to_ne_bytes())]),
        ],
    )
}

pub(super) fn comes_from(link: u32) -> Bytes {
    [expression("meta", &[number(1, REGISTER), number(2, libc::NFT_META_IIF as u32)]), compare(true, link)]
        .concat()
}

pub(super) fn goes_to(link: u32) -> Bytes {
    [expression("meta", &[number(1, REGISTER), number(2, libc::NFT_META_OIF as u32)]), compare(true, link)]
        .concat()
}

/// Matches a packet of a connection that is established, or related to one.
pub(super) fn is_reply() -> Bytes {
    let data = |kind, value: u32| nest(kind, &[attribute(1, &value.to_ne_bytes())]);
    let mask = expression(
        "bitwise",
        &[number(1, REGISTER), number(2, REGISTER), number(3, 4), data(4, 0b110), data(5, 0)],
    );
    [expression("ct", &[number(1, REGISTER), number(2, libc::NFT_CT_STATE as u32)]), mask, compare(false, 0)]
        .concat()
}

pub(super) fn verdict(accepts: bool) -> Bytes {
    expression("immediate", &[number(1, 0), nest(2, &[nest(2, &[number(1, u32::from(accepts))])])])
}

pub(super) fn masquerade() -> Bytes {
    expression("masq", &[])
}

pub(super) struct Chain {
    pub name: &'static str,
    pub kind: &'static str,
    pub hook: libc::c_int,
    pub priority: i32,
    pub rules: Vec<Vec<Bytes>>,
}

fn message(kind: u16, flags: u16, family: u8, parts: &[Bytes]) -> Bytes {
    let (body, resource) = (parts.concat(), SUBSYSTEM.to_be_bytes());
    let length = ((HEADER_BYTES + body.len()) as u32).to_ne_bytes();
    [
        &length[..],
        &kind.to_ne_bytes(),
        &(flags | NLM_F_REQUEST).to_ne_bytes(),
        &[0; 8],
        &[family, 0],
        &resource,
        &body,
    ]
    .concat()
}

fn command(kind: libc::c_int, flags: u16, family: u8, parts: &[Bytes]) -> Bytes {
    message(SUBSYSTEM << 8 | kind as u16, flags, family, parts)
}

/// Sends `request`, and returns each answer's family and attributes, up to the last of `acknowledgements`.
fn talk(request: &[u8], mut acknowledgements: usize) -> io::Result<Vec<(u8, Bytes)>> {
    let socket = socket(
        AddressFamily::Netlink,
        SockType::Raw,
        SockFlag::SOCK_CLOEXEC,
        SockProtocol::NetlinkNetFilter,
    )?;
    send(socket.as_raw_fd(), request, MsgFlags::empty())?;
    let (mut answers, mut block) = (Vec::new(), vec![0; 1 << 16]);
    while acknowledgements > 0 {
        // The kernel answers within the call that asks, so there is never anything to wait for.
        let length = recv(socket.as_raw_fd(), &mut block, MsgFlags::MSG_DONTWAIT)?;
        let mut rest = &block[..length];
        while let Some(head) = rest.first_chunk::<HEADER_BYTES>() {
            let word = |at: usize| i32::from_ne_bytes(std::array::from_fn(|byte| head[at + byte]));
            let length = (word(0) as usize).clamp(HEADER_BYTES, rest.len());
            match (i32::from(u16::from_ne_bytes([head[4], head[5]])), word(16)) {
                (libc::NLMSG_ERROR | libc::NLMSG_DONE, 0) => {
                    acknowledgements = acknowledgements.saturating_sub(1)
                }
                (libc::NLMSG_ERROR | libc::NLMSG_DONE, code) => {
                    return Err(io::Error::from_raw_os_error(-code));
                }
                _ => answers.push((head[16], rest[HEADER_BYTES..length].to_vec())),
            }
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or(&[]);
        }
    }
    Ok(answers)
}

/// Applies all of `commands` or none.
fn commit(commands: Vec<(libc::c_int, u16, Vec<Bytes>)>) -> io::Result<()> {
    let edge = |kind: libc::c_int| message(kind as u16, 0, 0, &[]);
    let is_last = |at: usize| at + 1 == commands.len();
    let each = commands.iter().enumerate().map(|(at, (kind, flags, parts))| {
        command(*kind, flags | if is_last(at) { NLM_F_ACK } else { 0 }, IPV4, parts)
    });
    let batch: Bytes = [edge(libc::NFNL_MSG_BATCH_BEGIN)]
        .into_iter()
        .chain(each)
        .chain([edge(libc::NFNL_MSG_BATCH_END)])
        .flatten()
        .collect();
    talk(&batch, 1).map(drop)
}

pub(super) fn add_table(table: &str, chains: &[Chain]) -> io::Result<()> {
    let mut commands = vec![(libc::NFT_MSG_NEWTABLE, NLM_F_CREATE | NLM_F_EXCL, vec![text(1, table)])];
    for chain in chains {
        let hook = nest(4, &[number(1, chain.hook as u32), number(2, chain.priority as u32)]);
        commands.push((
            libc::NFT_MSG_NEWCHAIN,
            NLM_F_CREATE,
            vec![text(1, table), text(3, chain.name), hook, text(7, chain.kind)],
        ));
        let rule = |rule: &Vec<Bytes>| {
            (
                libc::NFT_MSG_NEWRULE,
                NLM_F_CREATE | NLM_F_APPEND,
                vec![text(1, table), text(2, chain.name), nest(4, rule)],
            )
        };
        commands.extend(chain.rules.iter().map(rule));
    }
    commit(commands)
}

pub(super) fn remove_table(table: &str) -> io::Result<()> {
    commit(vec![(libc::NFT_MSG_DELTABLE, 0, vec![text(1, table)])])
}

fn field(attributes: &[u8], kind: u16) -> Option<Bytes> {
    NlasIterator::new(attributes)
        .map_while(Result::ok)
        .find(|each| each.kind() & !NESTED == kind)
        .map(|each| each.value().to_vec())
}

/// The family, table and name of a chain that drops forwarded IPv4 by default, in a table with no rule that names `link`.
pub(super) fn dropping_chain(link: &str) -> io::Result<Option<[String; 3]>> {
    let dump = |kind| talk(&command(kind, NLM_F_DUMP, 0, &[]), 1);
    let rules = dump(libc::NFT_MSG_GETRULE)?;
    let drops = |(family, chain): (u8, Bytes)| {
        let word =
            |attributes: &[u8], kind| Some(i32::from_be_bytes(field(attributes, kind)?.try_into().ok()?));
        let name =
            |kind| Some(String::from_utf8_lossy(&field(&chain, kind)?).trim_end_matches('\0').to_owned());
        let family_name =
            [(IPV4, "ip"), (libc::NFPROTO_INET as u8, "inet")].into_iter().find(|known| known.0 == family)?.1;
        let names_link = |rule: &(u8, Bytes)| {
            (rule.0, field(&rule.1, 1)) == (family, field(&chain, 1))
                && rule.1.windows(link.len()).any(|part| part == link.as_bytes())
        };
        let is_dropping =
            (word(&field(&chain, 4)?, 1)?, word(&chain, 5)?) == (libc::NF_INET_FORWARD, libc::NF_DROP);
        (is_dropping && !rules.iter().any(names_link)).then_some([family_name.into(), name(1)?, name(3)?])
    };
    Ok(dump(libc::NFT_MSG_GETCHAIN)?.into_iter().find_map(drops))
}
