//! A DNS relay in the ground. It asks from the host's namespace, so a resolver on the host's loopback works.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::time::timeout;

use crate::error::Context;
use crate::netns::Namespace;
use crate::{Result, Spec, http};

const PORT: u16 = 53;
const PATIENCE: Duration = Duration::from_millis(1500);
const TCP_PATIENCE: Duration = Duration::from_secs(30);
const AT_ONCE: usize = 256;
const MOST_BYTES: usize = 4096;

fn host_file() -> String {
    String::from_utf8_lossy(&std::fs::read("/etc/resolv.conf").unwrap_or_default()).into_owned()
}

/// The lab's `resolv.conf`: the relay, and the host's search domains.
pub(crate) fn resolver_file(ground: Ipv4Addr) -> String {
    let host = host_file();
    let domains = host.lines().filter(|line| line.starts_with("search") || line.starts_with("domain"));
    domains.fold(format!("nameserver {ground}\n"), |file, line| file + line + "\n")
}

/// The first three, or this machine if there are none, as the C library has it.
fn servers(file: &str) -> Vec<IpAddr> {
    let listed = file
        .lines()
        .filter_map(|line| line.strip_prefix("nameserver")?.split_whitespace().next()?.parse().ok());
    Some(listed.take(3).collect::<Vec<_>>())
        .filter(|listed| !listed.is_empty())
        .unwrap_or(vec![Ipv4Addr::LOCALHOST.into()])
}

async fn ask(server: IpAddr, query: &[u8]) -> io::Result<Vec<u8>> {
    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let (socket, mut answer) = (UdpSocket::bind((any, 0)).await?, Vec::with_capacity(MOST_BYTES));
    socket.connect((server, PORT)).await?;
    socket.send(query).await?;
    socket.recv_buf(&mut answer).await.map(|_| answer)
}

async fn answer(servers: &[IpAddr], mut query: Vec<u8>) -> Vec<u8> {
    for &server in servers {
        if let Ok(Ok(answer)) = timeout(PATIENCE, ask(server, &query)).await {
            return answer;
        }
    }
    // The query itself, marked as a response with "server failure" (RFC 1035, 4.1.1).
    if let [_, _, flags, code, ..] = &mut query[..] {
        (*flags, *code) = (*flags | 0x80, 0x82);
    }
    query
}

async fn relay(datagrams: Rc<UdpSocket>, streams: TcpListener, servers: Rc<[IpAddr]>) {
    let receive = async || {
        let mut query = Vec::with_capacity(MOST_BYTES);
        datagrams.recv_buf_from(&mut query).await.map(|(_, from)| (query, from))
    };
    let over_udp = http::accept_each(AT_ONCE, receive, |(query, from)| {
        let (socket, servers) = (datagrams.clone(), servers.clone());
        async move { drop(socket.send_to(&answer(&servers, query).await, from).await) }
    });
    let addresses: Vec<SocketAddr> = servers.iter().map(|&server| (server, PORT).into()).collect();
    let over_tcp = http::accept_each(
        AT_ONCE,
        async || streams.accept().await,
        |(mut client, _)| {
            let addresses = addresses.clone();
            let join = async move {
                tokio::io::copy_bidirectional(&mut client, &mut TcpStream::connect(&addresses[..]).await?)
                    .await
            };
            async move { drop(timeout(TCP_PATIENCE, join).await) }
        },
    );
    tokio::join!(over_udp, over_tcp);
}

/// Starts the relay, as the lab's owner. It ends with the process.
pub(super) fn start(ground: &Namespace, spec: &Spec) -> Result<()> {
    let address = (spec.subnet.ground(), PORT);
    let bind = || Ok((std::net::UdpSocket::bind(address)?, std::net::TcpListener::bind(address)?));
    let (datagrams, streams) = ground.run(|| io::Result::doing(bind(), "listen on port 53 in the ground"))?;
    spec.owner.spawn("dns", move || {
        let datagrams = datagrams
            .set_nonblocking(true)
            .and_then(|()| UdpSocket::from_std(datagrams))
            .doing("start the DNS relay")?;
        let streams = streams
            .set_nonblocking(true)
            .and_then(|()| TcpListener::from_std(streams))
            .doing("start the DNS relay")?;
        Ok(relay(datagrams.into(), streams, servers(&host_file()).into()))
    })
}
