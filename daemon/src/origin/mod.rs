//! The video origin in the ground namespace. It runs on its own thread, as the lab's owner.

mod audience;
mod cmcd;
mod delivery;
mod range;
mod routes;
mod source;
mod steering;
mod videos;

use std::net::{IpAddr, Ipv6Addr, TcpListener};
use std::rc::Rc;
use std::sync::Arc;

use leo_api::{Client, Subnet};

use crate::error::Context;
use crate::kernel::netns::Namespace;
use crate::{Content, Error, PolicyMaker, Result, Spec, http};
pub(crate) use audience::Sessions;
use audience::{Audience, Steering};
use delivery::Meter;
use routes::{Caller, Origin, Root};
pub(crate) use videos::Videos;

const PORT: u16 = 80;
const CONNECTIONS: usize = 4096;

/// Starts the origin. It ends with the process.
pub(crate) fn start(ground: &Namespace, spec: &Spec, make_policy: PolicyMaker) -> Result<(Videos, Sessions)> {
    let listener = ground
        .run(|| TcpListener::bind((Ipv6Addr::UNSPECIFIED, PORT)).doing("listen on port 80 in the ground"))?;
    let shared = (Videos::default(), Sessions::default());
    let ((videos, sessions), content, socket) = (shared.clone(), spec.content.clone(), spec.name.socket());
    let (follows, steering, subnet, terminals) =
        (spec.follows_players, spec.steering.clone(), spec.subnet, spec.rules.len());
    spec.owner.spawn("origin", move || {
        let daemon = Client::at_socket(&socket)?;
        let video = content.video().filter(|_| follows).cloned().map(Arc::new);
        let root = match content {
            Content::Video(video) => Root::Video(Arc::new(video)),
            Content::Folder(path, catalog) => Root::Folder(
                std::fs::File::open(&path).doing(format!("open {}", path.display()))?.into(),
                catalog,
            ),
        };
        if let (Some(description), Some(video)) = (&steering, &video) {
            make_policy(description, video).map_err(Error::Steering)?;
        }
        let audience = video.map(|video| Audience {
            video,
            sessions,
            daemon: daemon.clone(),
            steering: steering.map(|description| Steering { description, make: make_policy }),
            epoch: std::time::Instant::now(),
            policies: Default::default(),
            states: Default::default(),
        });
        let listener =
            listener.set_nonblocking(true).and_then(|()| tokio::net::TcpListener::from_std(listener));
        let origin = Origin { root, videos, daemon, audience: audience.map(Rc::new) };
        Ok(serve(Rc::new(origin), listener.doing("start the origin")?, subnet, terminals))
    })?;
    Ok(shared)
}

async fn serve(origin: Rc<Origin>, listener: tokio::net::TcpListener, subnet: Subnet, terminals: usize) {
    let accept =
        async || listener.accept().await.and_then(|accepted| accepted.0.set_nodelay(true).map(|()| accepted));
    http::accept_each(CONNECTIONS, accept, |(stream, peer)| {
        let is_at = |&number: &usize| {
            let (v4, v6) = subnet.addresses(Some(number));
            [IpAddr::V4(v4), IpAddr::V6(v6)].contains(&peer.ip().to_canonical())
        };
        let meter = || origin.audience.as_ref().and_then(|_| Meter::on(&stream)).map(Rc::new);
        let (caller, origin) =
            ((0..terminals).find(is_at).map(|terminal| Caller { terminal, meter: meter() }), origin.clone());
        http::serve(stream, move |request| origin.clone().answer(caller.clone(), request))
    })
    .await;
}
