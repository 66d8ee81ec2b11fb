//! Who is asking, and which terminal they may ask about.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{FromRequestParts, Path, Request, State};
use axum::http::header::{HOST, ORIGIN};
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::Response;
use leo_origin::http::Refusal;
use tokio::net::UnixStream;

use super::running::Control;
use crate::kernel::netns;

/// Who is asking.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Caller {
    /// Root, with its process, or the lab's owner; both from outside the terminals.
    Root(i32),
    Owner,
    Inside(usize),
    /// Root or the owner, on the socket of a lab that is open to them from inside.
    OwnerInside(usize),
    Stranger,
}

impl Caller {
    /// The one terminal that it may know of, if it is inside one.
    pub fn only(self) -> Option<usize> {
        if let Self::Inside(number) | Self::OwnerInside(number) = self { Some(number) } else { None }
    }
}

impl Control {
    /// The socket is a file, so it can be reached from inside a terminal too, and is then that terminal's API.
    /// This guards against mistakes, and not against the owner, who can leave the namespace.
    pub(super) fn identify(&self, stream: &UnixStream) -> Caller {
        let Some(peer) =
            stream.peer_cred().ok().filter(|peer| peer.uid() == 0 || peer.uid() == self.owner_uid)
        else {
            return Caller::Stranger;
        };
        let namespace = peer.pid().and_then(netns::of_process);
        let outside = peer.pid().filter(|_| peer.uid() == 0).map_or(Caller::Owner, Caller::Root);
        self.terminals
            .iter()
            .position(|terminal| Some(*terminal) == namespace)
            .map_or(outside, if self.is_open_inside { Caller::OwnerInside } else { Caller::Inside })
    }
}

/// Turns away strangers and web pages, whatever they ask.
pub(super) async fn admit(
    State(control): State<Arc<Control>>,
    Extension(caller): Extension<Caller>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    if caller == Caller::Stranger {
        return Err(Refusal::new(403, crate::Error::NotOwner(control.name.to_string())));
    }
    let host = request.headers().get(HOST).and_then(|host| host.to_str().ok()).unwrap_or("localhost");
    let is_local = ["localhost", "127.0.0.1"].contains(&host.split(':').next().unwrap_or(host));
    if caller.only().is_some() && (request.headers().contains_key(ORIGIN) || !is_local) {
        return Err(Refusal::new(
            403,
            "web pages may not use this API; call it from a program, as 127.0.0.1",
        ));
    }
    let may_change = !request.method().is_safe();
    let response = next.run(request).await;
    if may_change {
        control.changed.notify_one();
    }
    Ok(response)
}

pub(super) async fn refuse_terminals(
    State(spares_owner): State<bool>,
    Extension(caller): Extension<Caller>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    if caller.only().is_some() && !(spares_owner && matches!(caller, Caller::OwnerInside(_))) {
        return Err(Refusal::new(403, "a terminal may steer only itself; do this from outside the lab"));
    }
    Ok(next.run(request).await)
}

/// The number of the terminal that a route names, which is the caller's own if the caller is inside one.
pub(super) struct Terminal(pub usize);

impl FromRequestParts<Arc<Control>> for Terminal {
    type Rejection = Refusal;

    async fn from_request_parts(head: &mut Parts, control: &Arc<Control>) -> Result<Self, Refusal> {
        let only = Extension::<Caller>::from_request_parts(head, control).await?.only();
        let which =
            Path::<String>::from_request_parts(head, control).await.map(|path| path.0).unwrap_or_default();
        let count = control.terminals.len();
        let number = if which == "self" { Some(only.unwrap_or(0)) } else { which.parse().ok() };
        match (number.filter(|&number| number < count), only) {
            (number, Some(own)) if number != Some(own) => {
                Err(Refusal::new(403, format!("terminal {own} may steer only itself")))
            }
            (Some(number), _) => Ok(Self(number)),
            (None, _) => {
                Err(Refusal::new(404, format!("there is no such terminal; this lab has 0 to {}", count - 1)))
            }
        }
    }
}
