//! Relaying UDP. Each client has a socket of its own towards the target, so that replies find their way back.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::rc::Rc;
use std::time::Instant;

use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::task::{JoinHandle, spawn_local};

use super::target::Target;

/// Past this, the one that has been silent longest makes way.
const MOST_CLIENTS: usize = 512;
const MOST_BYTES: usize = 65_535;
/// A link delivers in bursts. The host's own limit may be lower.
const BUFFER_BYTES: usize = 4 << 20;

struct Flow {
    outward: Rc<UdpSocket>,
    replies: JoinHandle<()>,
    used: Instant,
}

impl Drop for Flow {
    fn drop(&mut self) {
        self.replies.abort();
    }
}

impl Flow {
    async fn open(target: &Target, listener: Rc<UdpSocket>, client: SocketAddr) -> io::Result<Self> {
        // Nothing tells whether an address has a server, and most have one on IPv4.
        let server = tokio::net::lookup_host(target)
            .await?
            .min_by_key(SocketAddr::is_ipv6)
            .ok_or(io::ErrorKind::NotFound)?;
        let any: IpAddr =
            if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let outward = Rc::new(UdpSocket::bind((any, 0)).await?);
        outward.connect(server).await?;
        SockRef::from(&*outward).set_recv_buffer_size(BUFFER_BYTES)?;
        let (inward, mut reply) = (outward.clone(), vec![0; MOST_BYTES]);
        let replies = spawn_local(async move {
            loop {
                if let Ok(length) = inward.recv(&mut reply).await {
                    let _ = listener.send_to(&reply[..length], client).await;
                }
            }
        });
        Ok(Self { outward, replies, used: Instant::now() })
    }
}

/// It returns only if its socket fails.
pub(super) async fn relay(listener: std::net::UdpSocket, target: Target) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    SockRef::from(&listener).set_recv_buffer_size(BUFFER_BYTES)?;
    let (listener, mut datagram) = (Rc::new(UdpSocket::from_std(listener)?), vec![0; MOST_BYTES]);
    let mut flows = HashMap::<SocketAddr, Flow>::new();
    loop {
        let (length, client) = listener.recv_from(&mut datagram).await?;
        if !flows.contains_key(&client) {
            if flows.len() >= MOST_CLIENTS
                && let Some((&oldest, _)) = flows.iter().min_by_key(|(_, flow)| flow.used)
            {
                flows.remove(&oldest);
            }
            flows.extend(Flow::open(&target, listener.clone(), client).await.map(|flow| (client, flow)));
        }
        if let Some(flow) = flows.get_mut(&client) {
            flow.used = Instant::now();
            // A refusal of an earlier datagram fails the next call, which then has sent nothing.
            if flow.outward.send(&datagram[..length]).await.is_err() {
                let _ = flow.outward.send(&datagram[..length]).await;
            }
        }
    }
}
