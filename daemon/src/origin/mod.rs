//! The video origin in the ground namespace. It runs on its own thread, as the lab's owner.
//!
//! `routes` answers requests. `audience` follows each response and enters it in the `ledger`, which keeps a
//! `viewing` for each player. `helm` steers those players.

mod agents;
mod audience;
mod cmcd;
mod coverage;
mod delivery;
mod helm;
mod ledger;
mod range;
mod routes;
mod source;
mod steering;
mod videos;
mod viewing;

use std::net::{IpAddr, Ipv6Addr, TcpListener};
use std::rc::Rc;
use std::sync::Arc;

use leo_api::{Client, Manifests, Subnet};
use leo_video::Catalog;

use crate::error::Context;
use crate::kernel::netns::Namespace;
use crate::kernel::socket_diag::TcpSockets;
use crate::{Content, Error, PolicyMaker, Result, Spec, http};
use audience::Audience;
use delivery::Meter;
use helm::Helms;
pub(crate) use ledger::Ledger;
use routes::{Caller, Origin, Root};
pub(crate) use videos::Videos;

const PORT: u16 = 80;
const CONNECTIONS: usize = 4096;

/// Those that the catalog knows come first. It reads the folder, so it must run as the lab's owner.
fn manifests_of(content: &Content) -> Manifests {
    let (mut paths, mut faults) = (vec![routes::MANIFEST.into()], Vec::new());
    if let Content::Folder(folder, catalog) = content {
        paths = leo_video::manifests_in(folder);
        match catalog {
            Some(catalog) => {
                paths.sort_by_key(|path| !catalog.manifests.contains(path));
                faults = catalog.notes().to_vec();
            }
            None => faults.extend(Catalog::of(folder).err().map(|error| error.to_string())),
        }
    }
    Manifests { paths: paths.iter().map(|path| format!("/{}", path.display())).collect(), faults }
}

/// Each terminal's, or none if the kernel does not show them.
fn sockets_of(terminals: &[Namespace]) -> Vec<TcpSockets> {
    terminals.iter().map_while(|terminal| terminal.run(|| Ok(TcpSockets::here())).ok()?).collect()
}

/// Starts the origin. It ends with the process.
pub(crate) fn start(
    ground: &Namespace,
    terminals: &[Namespace],
    spec: &Spec,
    make_policy: PolicyMaker,
) -> Result<(Videos, Ledger)> {
    let listener = ground
        .run(|| TcpListener::bind((Ipv6Addr::UNSPECIFIED, PORT)).doing("listen on port 80 in the ground"))?;
    let sockets = if spec.follows_players { sockets_of(terminals) } else { Vec::new() };
    let shared = (Videos::default(), Ledger::new());
    let ((videos, ledger), content, socket) = (shared.clone(), spec.content.clone(), spec.name.socket());
    let (follows, steering, subnet, terminals) =
        (spec.follows_players, spec.steering.clone(), spec.subnet, spec.rules.len());
    spec.owner.spawn("origin", move || {
        let daemon = Client::at_socket(&socket)?;
        ledger.open().manifests = manifests_of(&content);
        if let (Some(description), Some(video)) = (&steering, content.video()) {
            make_policy(description, video).map_err(Error::Steering)?;
        }
        let (root, catalog) = match content {
            Content::Video(video) => {
                let catalog = follows.then(|| Catalog::made_up(&video, routes::MANIFEST));
                (Root::Video(Arc::new(video)), catalog)
            }
            Content::Folder(path, catalog) => {
                let folder = std::fs::File::open(&path).doing(format!("open {}", path.display()))?;
                (Root::Folder(folder.into()), catalog)
            }
        };
        let helms = steering
            .map(|description| Rc::new(Helms::new(description, make_policy, ledger.clone(), daemon.clone())));
        let audience = follows.then(|| Audience { catalog, ledger, daemon: daemon.clone(), helms });
        let listener =
            listener.set_nonblocking(true).and_then(|()| tokio::net::TcpListener::from_std(listener));
        let origin = Origin { root, videos, daemon, audience: audience.map(Rc::new) };
        Ok(serve(Rc::new(origin), listener.doing("start the origin")?, subnet, terminals, sockets))
    })?;
    Ok(shared)
}

async fn serve(
    origin: Rc<Origin>,
    listener: tokio::net::TcpListener,
    subnet: Subnet,
    terminals: usize,
    sockets: Vec<TcpSockets>,
) {
    let sockets: Vec<Rc<TcpSockets>> = sockets.into_iter().map(Rc::new).collect();
    let accept =
        async || listener.accept().await.and_then(|accepted| accepted.0.set_nodelay(true).map(|()| accepted));
    http::accept_each(CONNECTIONS, accept, |(stream, peer)| {
        let is_at = |&number: &usize| {
            let (v4, v6) = subnet.addresses(Some(number));
            [IpAddr::V4(v4), IpAddr::V6(v6)].contains(&peer.ip().to_canonical())
        };
        let caller = (0..terminals).find(is_at).map(|terminal| {
            let meter =
                origin.audience.as_ref().and_then(|_| Meter::on(&stream, sockets.get(terminal).cloned()));
            Caller { terminal, meter: meter.map(Rc::new) }
        });
        let origin = origin.clone();
        http::serve(stream, move |request| origin.clone().answer(caller.clone(), request))
    })
    .await;
}
