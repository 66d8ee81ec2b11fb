//! The addresses from which MPTCP opens further subflows, in the calling thread's namespace (`linux/mptcp_pm.h`).
//! On a kernel with no MPTCP there is nothing to do.

use std::io;
use std::net::IpAddr;

use nix::sys::socket::SockProtocol;
use rtnetlink::packet_core::NLM_F_ACK;

use super::raw_netlink::{Answer, Bytes, attribute, fields, nest, request, talk, text};

const ADD_ADDRESS: u8 = 1;
const REMOVE_ADDRESS: u8 = 2;
const ADDRESS: u16 = 1;
/// Within `ADDRESS`.
const FAMILY: u16 = 1;
const ID: u16 = 2;
const IPV4: u16 = 3;
const IPV6: u16 = 4;
const FLAGS: u16 = 6;
const LINK: u16 = 7;
const FOR_SUBFLOWS: u32 = 2;

fn ask(family: u16, command: u8, part: Bytes) -> io::Result<Vec<Answer>> {
    talk(SockProtocol::NetlinkGeneric, &request(family, NLM_F_ACK, [command, 1, 0, 0], &[part]))
}

fn tell_manager(command: u8, address: &[Bytes]) -> io::Result<()> {
    let name = text(libc::CTRL_ATTR_FAMILY_NAME as u16, "mptcp_pm");
    let answers = match ask(libc::GENL_ID_CTRL as u16, libc::CTRL_CMD_GETFAMILY as u8, name) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        answers => answers?,
    };
    let mut ids =
        answers.iter().flat_map(|answer| fields(&answer.attributes, libc::CTRL_ATTR_FAMILY_ID as u16));
    let family = ids.next().and_then(|id| id.try_into().ok()).ok_or(io::ErrorKind::InvalidData)?;
    ask(u16::from_ne_bytes(family), command, nest(ADDRESS, address)).map(drop)
}

pub(crate) fn add_endpoint(id: u8, address: IpAddr, link: u32) -> io::Result<()> {
    let (family, address) = match address {
        IpAddr::V4(v4) => (libc::AF_INET, attribute(IPV4, &v4.octets())),
        IpAddr::V6(v6) => (libc::AF_INET6, attribute(IPV6, &v6.octets())),
    };
    let parts = [
        attribute(FAMILY, &(family as u16).to_ne_bytes()),
        attribute(ID, &[id]),
        address,
        attribute(FLAGS, &FOR_SUBFLOWS.to_ne_bytes()),
        attribute(LINK, &link.to_ne_bytes()),
    ];
    tell_manager(ADD_ADDRESS, &parts)
}

/// One that is not there is no error.
pub(crate) fn remove_endpoint(id: u8) -> io::Result<()> {
    match tell_manager(REMOVE_ADDRESS, &[attribute(ID, &[id])]) {
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Ok(()),
        removed => removed,
    }
}
