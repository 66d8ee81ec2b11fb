//! The control API's routes, and who may use which. `docs/api.md` describes them.

use std::rc::Rc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{HOST, ORIGIN};
use hyper::{Method, Request};
use leo_api::{Failover, Handoff, Obstruct, Reset, Seek, Served, SessionState, Steering, Weight};
use leo_policy::dish::Blur;
use tokio::net::{TcpListener, UnixListener, UnixStream};

use super::running::Control;
use super::status;
use crate::http::{self, MAX_BODY_BYTES, Refusal, Response, json, read_json};
use crate::kernel::netns;

const MAX_VIDEO_BYTES: usize = 16 << 20;
const CONNECTIONS_PER_TERMINAL: usize = 64;
const CONTROL_CONNECTIONS: usize = 256;

/// Who is asking.
#[derive(Clone, Copy, PartialEq)]
enum Caller {
    /// Root, with its process, or the lab's owner; both from outside the terminals.
    Root(i32),
    Owner,
    Inside(usize),
    Stranger,
}

impl Control {
    pub async fn serve_socket(self: Rc<Self>, listener: UnixListener) {
        let accept = async || listener.accept().await.map(|accepted| accepted.0);
        http::accept_each(CONTROL_CONNECTIONS, accept, |stream| {
            let (control, caller) = (self.clone(), self.identify(&stream));
            http::serve(stream, move |request| control.clone().answer(caller, request))
        })
        .await;
    }

    pub async fn serve_terminal(self: Rc<Self>, number: usize, listener: TcpListener) {
        let accept = async || {
            listener.accept().await.and_then(|(stream, _)| stream.set_nodelay(true).map(|()| stream))
        };
        http::accept_each(CONNECTIONS_PER_TERMINAL, accept, |stream| {
            let control = self.clone();
            http::serve(stream, move |request| control.clone().answer(Caller::Inside(number), request))
        })
        .await;
    }

    /// The socket is a file, so it can be reached from inside a terminal too, and is then that terminal's API.
    /// This guards against mistakes, and not against the owner, who can leave the namespace.
    fn identify(&self, stream: &UnixStream) -> Caller {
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
            .map_or(outside, Caller::Inside)
    }

    async fn answer(self: Rc<Self>, caller: Caller, request: Request<Incoming>) -> Response {
        let changes = request.method() != Method::GET;
        let response = self.route(caller, request).await.unwrap_or_else(Refusal::into_response);
        if changes {
            self.changed.notify_one();
        }
        response
    }

    async fn route(&self, caller: Caller, request: Request<Incoming>) -> Result<Response, Refusal> {
        let only = match caller {
            Caller::Stranger => return Err(Refusal::new(403, crate::Error::NotOwner(self.name.to_string()))),
            Caller::Inside(number) => Some(number),
            Caller::Root(_) | Caller::Owner => None,
        };
        let host = request.headers().get(HOST).and_then(|host| host.to_str().ok()).unwrap_or("localhost");
        let is_local = ["localhost", "127.0.0.1"].contains(&host.split(':').next().unwrap_or(host));
        if only.is_some() && (request.headers().contains_key(ORIGIN) || !is_local) {
            return Err(Refusal::new(
                403,
                "web pages may not use this API; call it from a program, as 127.0.0.1",
            ));
        }
        let (method, path) = (request.method().clone(), request.uri().path().to_owned());
        let parts: Vec<&str> = path.strip_prefix("/v1/").unwrap_or("").split('/').collect();
        match (method.as_str(), &parts[..]) {
            ("GET", ["status"]) => return Ok(json(&status::status(self, only).await?)),
            ("GET", ["results"]) => {
                let hears_audio = request.uri().query() != Some("audio=false");
                return Ok(json(&status::sessions(self, only, hears_audio)));
            }
            ("GET", ["requests"]) => return Ok(json(&self.ledger.requests(only))),
            ("GET", ["manifests"]) => return Ok(json(&self.ledger.manifests())),
            ("GET", ["video"]) => return Ok(json(&self.video)),
            ("GET", ["attachments"]) => return Ok(json(&self.attachments())),
            ("POST", ["seek" | "obstruct" | "down" | "set" | "reset"])
            | ("PUT", ["warnings" | "queueing"] | ["terminals", _, "weight"])
            | (_, ["terminals", _, "capture" | "attachment"])
                if only.is_some() =>
            {
                return Err(Refusal::new(
                    403,
                    "a terminal may steer only itself; do this from outside the lab",
                ));
            }
            ("POST", ["seek"]) => {
                let seek: Seek = read_json(request, MAX_BODY_BYTES).await?;
                self.lab.borrow_mut().seek(seek.time_s, seek.restart)?;
            }
            ("PUT", ["warnings"]) => drop(self.warnings.replace(read_json(request, MAX_BODY_BYTES).await?)),
            ("POST", ["obstruct"]) => {
                let obstruct: Obstruct = read_json(request, MAX_BODY_BYTES).await?;
                self.lab.borrow_mut().obstruct(&obstruct.satellite, obstruct.duration_s)?;
            }
            ("POST", ["set"]) => self.change(&read_json(request, MAX_BODY_BYTES).await?).await?,
            ("POST", ["reset"]) => {
                let reset: Reset = read_json(request, MAX_BODY_BYTES).await?;
                self.reset(reset.satellite.as_deref()).await?;
            }
            ("PUT", ["queueing"]) => self.set_queueing(read_json(request, MAX_BODY_BYTES).await?).await?,
            ("PUT", ["terminals", which, "attachment"]) => {
                let (number, guest) =
                    (self.terminal(which, only)?, read_json(request, MAX_BODY_BYTES).await?);
                let asker = if let Caller::Root(pid) = caller { Some(pid) } else { None };
                return Ok(json(&self.attach(number, guest, asker).await?));
            }
            ("POST", ["down"]) => {
                let mut gone = self.gone.subscribe();
                self.down_wanted.notify_one();
                let outcome = gone.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
                outcome.unwrap_or(Ok(())).map_err(|error| Refusal::new(500, error))?;
            }
            (method, ["terminals", which, route]) => {
                return self.terminal_route(self.terminal(which, only)?, method, route, request).await;
            }
            _ => return Err(no_route()),
        }
        Ok(done())
    }

    fn terminal(&self, which: &str, only: Option<usize>) -> Result<usize, Refusal> {
        let count = self.terminals.len();
        let number = if which == "self" { Some(only.unwrap_or(0)) } else { which.parse().ok() };
        match (number.filter(|&number| number < count), only) {
            (number, Some(own)) if number != Some(own) => {
                Err(Refusal::new(403, format!("terminal {own} may steer only itself")))
            }
            (Some(number), _) => Ok(number),
            (None, _) => {
                Err(Refusal::new(404, format!("there is no such terminal; this lab has 0 to {}", count - 1)))
            }
        }
    }

    async fn terminal_route(
        &self,
        number: usize,
        method: &str,
        route: &str,
        request: Request<Incoming>,
    ) -> Result<Response, Refusal> {
        match (method, route) {
            ("GET", "sky") => return Ok(json(&self.lab.borrow().sky(number, blur_of(&request)?))),
            ("GET", "handoffs") => return Ok(json(&self.lab.borrow().terminals[number].log)),
            ("GET", "offered") => return Ok(json(&self.lab.borrow_mut().offered(number))),
            ("GET", "capture") => {
                let capture = serde_urlencoded::from_str(request.uri().query().unwrap_or_default());
                let wrong =
                    |error| Refusal::new(400, format!("the query is wrong: {error}; see docs/api.md"));
                return self.capture(number, capture.map_err(wrong)?).await;
            }
            ("DELETE", "attachment") => self.detach(number).await?,
            ("POST", "handoff") => {
                let handoff: Handoff = read_json(request, MAX_BODY_BYTES).await?;
                self.lab.borrow_mut().hand_off(number, &handoff.satellite)?;
                self.changed.notify_one();
                let left_ns = self.lab.borrow().blackout_left_ns(number);
                if left_ns > 0 {
                    tokio::time::sleep(Duration::from_nanos(left_ns)).await;
                }
            }
            ("PUT", "steering") => {
                let steering: Steering = read_json(request, MAX_BODY_BYTES).await?;
                self.lab.borrow_mut().lease(number, Some(steering.rule));
            }
            ("DELETE", "steering") => self.lab.borrow_mut().lease(number, None),
            ("PUT", "weight") => {
                let weight: Weight = read_json(request, MAX_BODY_BYTES).await?;
                self.lab.borrow_mut().set_weight(number, weight.weight)?;
            }
            ("PUT", "state") => {
                let state = read_json(request, MAX_BODY_BYTES).await?;
                return Ok(json(&self.lab.borrow_mut().exchange(number, state)?));
            }
            ("PUT", "session") => {
                let SessionState { session, state } = read_json(request, MAX_BODY_BYTES).await?;
                return Ok(json(&self.lab.borrow_mut().exchange_session(number, session, state)?));
            }
            ("PUT", "failover") => {
                let failover: Failover = read_json(request, MAX_BODY_BYTES).await?;
                self.lab.borrow_mut().terminals[number].fails_over = failover.on;
            }
            ("PUT", "video") => {
                let path = self.videos.put(number, read_json(request, MAX_VIDEO_BYTES).await?);
                return Ok(json(&Served {
                    url: format!("http://{}{path}", self.lab.borrow().subnet.ground()),
                }));
            }
            _ => return Err(no_route()),
        }
        Ok(done())
    }
}

fn blur_of(request: &Request<Incoming>) -> Result<Blur, Refusal> {
    let blur: Blur = serde_urlencoded::from_str(request.uri().query().unwrap_or_default())
        .map_err(|error| Refusal::new(400, format!("noise, lag_s and seed must be numbers: {error}")))?;
    blur.check().map_err(|limits| Refusal::new(400, limits))?;
    Ok(blur)
}

fn done() -> Response {
    json(&serde_json::Map::new())
}

fn no_route() -> Refusal {
    Refusal::new(404, "there is no such route, or not with this method; see docs/api.md")
}
