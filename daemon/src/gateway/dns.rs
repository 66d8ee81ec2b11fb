//! A DNS relay in the ground. It asks from the host's namespace, so a resolver on the host's loopback works.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::time::timeout;

use crate::error::Context;
use crate::kernel::netns::Namespace;
use crate::{LabSettings, Result};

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

/// The host's first three, or this machine if it has none, as the C library has it. The file is read for each
/// query, since it changes whenever the host changes network.
fn servers() -> Vec<IpAddr> {
    let address = |line: &str| line.strip_prefix("nameserver")?.split_whitespace().next()?.parse().ok();
    let listed: Vec<IpAddr> = host_file().lines().filter_map(address).take(3).collect();
    if listed.is_empty() { vec![Ipv4Addr::LOCALHOST.into()] } else { listed }
}

async fn ask(server: IpAddr, query: &[u8]) -> io::Result<Vec<u8>> {
    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let (socket, mut answer) = (UdpSocket::bind((any, 0)).await?, Vec::with_capacity(MOST_BYTES));
    socket.connect((server, PORT)).await?;
    socket.send(query).await?;
    socket.recv_buf(&mut answer).await.map(|_| answer)
}

async fn answer(mut query: Vec<u8>) -> Vec<u8> {
    for server in servers() {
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

async fn join_to_server(mut client: TcpStream) -> io::Result<()> {
    let addresses: Vec<SocketAddr> = servers().into_iter().map(|server| (server, PORT).into()).collect();
    let mut server = TcpStream::connect(&addresses[..]).await?;
    tokio::io::copy_bidirectional(&mut client, &mut server).await.map(drop)
}

/// Takes queries for ever, answering at most `most` at a time so that no client can use up the
/// daemon's descriptors.
async fn accept_each<S, F: Future<Output = ()> + 'static>(
    most: usize,
    accept: impl AsyncFn() -> std::io::Result<S>,
    handle: impl Fn(S) -> F,
) {
    let mut queries = tokio::task::JoinSet::new();
    loop {
        while queries.try_join_next().is_some() {}
        if queries.len() >= most {
            queries.join_next().await;
        }
        match accept().await {
            Ok(stream) => drop(queries.spawn_local(handle(stream))),
            Err(error) => {
                tracing::debug!("cannot accept a query: {error}");
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
    }
}

async fn relay(datagrams: Rc<UdpSocket>, streams: TcpListener) {
    let receive = async || {
        let mut query = Vec::with_capacity(MOST_BYTES);
        datagrams.recv_buf_from(&mut query).await.map(|(_, from)| (query, from))
    };
    let over_udp = accept_each(AT_ONCE, receive, |(query, from)| {
        let socket = datagrams.clone();
        async move { drop(socket.send_to(&answer(query).await, from).await) }
    });
    let accept = async || streams.accept().await;
    let over_tcp = accept_each(AT_ONCE, accept, |(client, _)| async {
        drop(timeout(TCP_PATIENCE, join_to_server(client)).await);
    });
    tokio::join!(over_udp, over_tcp);
}

/// Starts the relay, as the lab's owner. It ends with the process.
pub(super) fn start(ground: &Namespace, settings: &LabSettings) -> Result<()> {
    let address = (settings.subnet.ground(), PORT);
    let bind = || Ok((std::net::UdpSocket::bind(address)?, std::net::TcpListener::bind(address)?));
    let (datagrams, streams) = ground.run(|| io::Result::doing(bind(), "listen on port 53 in the ground"))?;
    settings.owner.spawn("dns", move || {
        let datagrams = datagrams
            .set_nonblocking(true)
            .and_then(|()| UdpSocket::from_std(datagrams))
            .doing("start the DNS relay")?;
        let streams = streams
            .set_nonblocking(true)
            .and_then(|()| TcpListener::from_std(streams))
            .doing("start the DNS relay")?;
        Ok(relay(datagrams.into(), streams))
    })
}
