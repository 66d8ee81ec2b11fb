//! Relaying TCP connections.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::task::{JoinSet, spawn_local};
use tokio::time::{sleep, timeout};

use super::handshake::{Gate, Syn};
use super::target::{self, Target};

/// For the target to accept, and then for the client to finish its handshake.
const PATIENCE: Duration = Duration::from_secs(130);
const MOST_CONNECTIONS: usize = 4096;
const BUFFER_BYTES: usize = 64 * 1024;

/// By client, the connection that has been made for it; `None` while that is under way.
type Waiting = RefCell<HashMap<SocketAddr, Option<TcpStream>>>;

async fn connect(target: &Target) -> io::Result<TcpStream> {
    timeout(PATIENCE, target::connect(target)).await?
}

/// Closing it then resets the connection, as the other side's failure would have.
fn break_off(stream: &TcpStream) {
    let _ = SockRef::from(stream).set_linger(Some(Duration::ZERO));
}

async fn join(mut client: TcpStream, server: io::Result<TcpStream>) {
    let Ok(mut server) = server else { return break_off(&client) };
    let _ = client.set_nodelay(true).and_then(|()| server.set_nodelay(true));
    if tokio::io::copy_bidirectional_with_sizes(&mut client, &mut server, BUFFER_BYTES, BUFFER_BYTES)
        .await
        .is_err()
    {
        [client, server].iter().for_each(break_off);
    }
}

async fn send(raw: &UdpSocket, (packet, destination): (Vec<u8>, SocketAddr)) {
    // If it is lost, the client sends its SYN again.
    let _ = raw.send_to(&packet, destination).await;
}

async fn answer(syn: Syn, raw: Rc<UdpSocket>, waiting: Rc<Waiting>, target: Rc<Target>) {
    let is_connected = waiting.borrow().get(&syn.client()).map(Option::is_some);
    match is_connected {
        Some(true) => return send(&raw, syn.admission()).await,
        Some(false) => return,
        None if waiting.borrow().len() >= MOST_CONNECTIONS => return,
        None => waiting.borrow_mut().insert(syn.client(), None),
    };
    match connect(&target).await {
        Ok(server) => {
            let own = server.local_addr().ok();
            waiting.borrow_mut().insert(syn.client(), Some(server));
            send(&raw, syn.admission()).await;
            sleep(PATIENCE).await;
            let is_unclaimed = |server: &Option<TcpStream>| {
                server.as_ref().is_some_and(|server| server.local_addr().ok() == own)
            };
            if waiting.borrow().get(&syn.client()).is_some_and(is_unclaimed) {
                waiting.borrow_mut().remove(&syn.client());
            }
        }
        Err(_) => {
            waiting.borrow_mut().remove(&syn.client());
            send(&raw, syn.refusal()).await;
        }
    }
}

async fn keep_gate(raw: Rc<UdpSocket>, waiting: Rc<Waiting>, target: Rc<Target>) {
    let mut packet = [0; 1500];
    while let Ok(length) = raw.recv(&mut packet).await {
        if let Some(syn) = Syn::new(&packet[..length]) {
            spawn_local(answer(syn, raw.clone(), waiting.clone(), target.clone()));
        }
    }
}

/// It returns only if it cannot start.
pub(super) async fn relay(
    listener: std::net::TcpListener,
    gate: Option<Gate>,
    target: Target,
) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let (listener, waiting, target) =
        (TcpListener::from_std(listener)?, Rc::<Waiting>::default(), Rc::new(target));
    if let Some(Gate(raw)) = gate {
        spawn_local(keep_gate(UdpSocket::from_std(raw)?.into(), waiting.clone(), target.clone()));
    }
    let mut connections = JoinSet::new();
    loop {
        let Ok((client, address)) = listener.accept().await else {
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        let (made, target) = (waiting.borrow_mut().remove(&address).flatten(), target.clone());
        while connections.try_join_next().is_some() {}
        if connections.len() >= MOST_CONNECTIONS {
            break_off(&client);
            continue;
        }
        connections.spawn_local(async move {
            let server = match made {
                Some(server) => Ok(server),
                None => connect(&target).await,
            };
            join(client, server).await;
        });
    }
}
