//! Netlink by hand, for the two protocols that no kept library speaks: nftables, and MPTCP's path manager.
//! Both put four bytes of their own between the netlink header and the attributes.

use std::io;
use std::os::fd::AsRawFd;

use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};
use rtnetlink::packet_core::{NLM_F_REQUEST, NlasIterator};

const HEADER_BYTES: usize = 20;
const NESTED: u16 = 0x8000;

/// Encoded attributes. Their kinds are numbered as in the kernel's header files.
pub(crate) type Bytes = Vec<u8>;

pub(crate) fn attribute(kind: u16, value: &[u8]) -> Bytes {
    let mut bytes = [&(value.len() as u16 + 4).to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

pub(crate) fn text(kind: u16, value: &str) -> Bytes {
    attribute(kind, &[value.as_bytes(), &[0]].concat())
}

pub(crate) fn nest(kind: u16, parts: &[Bytes]) -> Bytes {
    attribute(kind | NESTED, &parts.concat())
}

/// The values of the attributes of one kind.
pub(crate) fn fields(attributes: &[u8], kind: u16) -> impl Iterator<Item = Bytes> {
    let all = NlasIterator::new(attributes).map_while(Result::ok);
    all.filter(move |each| each.kind() & !NESTED == kind).map(|each| each.value().to_vec())
}

pub(crate) fn request(kind: u16, flags: u16, head: [u8; 4], parts: &[Bytes]) -> Bytes {
    let body = parts.concat();
    let length = ((HEADER_BYTES + body.len()) as u32).to_ne_bytes();
    [&length[..], &kind.to_ne_bytes(), &(flags | NLM_F_REQUEST).to_ne_bytes(), &[0; 8], &head, &body].concat()
}

pub(crate) struct Answer {
    /// The first of the protocol's own bytes.
    pub family: u8,
    pub attributes: Bytes,
}

/// Sends `request`, and returns the answers that come before its acknowledgement or the end of its dump.
pub(crate) fn talk(protocol: SockProtocol, request: &[u8]) -> io::Result<Vec<Answer>> {
    let socket = socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, protocol)?;
    send(socket.as_raw_fd(), request, MsgFlags::empty())?;
    let (mut answers, mut block) = (Vec::new(), vec![0; 1 << 16]);
    loop {
        // The kernel answers within the call that asks, so there is never anything to wait for.
        let length = recv(socket.as_raw_fd(), &mut block, MsgFlags::MSG_DONTWAIT)?;
        let mut rest = &block[..length];
        while let Some(head) = rest.first_chunk::<HEADER_BYTES>() {
            let word = |at: usize| i32::from_ne_bytes(std::array::from_fn(|byte| head[at + byte]));
            let length = (word(0) as usize).clamp(HEADER_BYTES, rest.len());
            match (i32::from(u16::from_ne_bytes([head[4], head[5]])), word(16)) {
                (libc::NLMSG_ERROR | libc::NLMSG_DONE, 0) => return Ok(answers),
                (libc::NLMSG_ERROR | libc::NLMSG_DONE, code) => {
                    return Err(io::Error::from_raw_os_error(-code));
                }
                _ => {
                    answers.push(Answer { family: head[16], attributes: rest[HEADER_BYTES..length].to_vec() })
                }
            }
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or(&[]);
        }
    }
}
