//! What the origin and the control API share: serving HTTP/1.1 within limits, and refusing.

use std::fmt::Display;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::JoinHandle;

const MAX_HEADER_BYTES: usize = 64 * 1024;
const MAX_BODY_BYTES: usize = 64 * 1024;
const BODY_PATIENCE: Duration = Duration::from_secs(10);
/// A connection that sends no request for this long is closed.
const IDLE_PATIENCE: Duration = Duration::from_secs(300);
const RETRY: Duration = Duration::from_millis(20);

/// An HTTP status, and a message that names the cause and the cure.
#[derive(Debug)]
pub struct Refusal {
    status: u16,
    pub message: String,
}

impl Refusal {
    pub fn new(status: u16, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }
}

/// Any other error is the server's own fault.
impl<E: std::error::Error> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self::new(500, error)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, json(&leo_api::Failure { error: self.message })).into_response()
    }
}

pub fn json(value: &impl Serialize) -> Response {
    let text = serde_json::to_string(value).expect("API messages have string keys");
    ([(header::CONTENT_TYPE, "application/json")], text + "\n").into_response()
}

/// A body of JSON. Unlike axum's own, it needs no `Content-Type`, which `curl -d` does not give.
pub struct Json<T, const MOST_BYTES: usize = MAX_BODY_BYTES>(pub T);

impl<S: Sync, T: DeserializeOwned, const MOST_BYTES: usize> FromRequest<S> for Json<T, MOST_BYTES> {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let too_large =
            || Refusal::new(413, format!("the body is cut short, or over the limit of {MOST_BYTES} bytes"));
        if request.body().size_hint().lower() > MOST_BYTES as u64 {
            return Err(too_large());
        }
        let body =
            tokio::time::timeout(BODY_PATIENCE, axum::body::to_bytes(request.into_body(), MOST_BYTES)).await;
        let bytes =
            body.map_err(|_| Refusal::new(408, "the body did not arrive"))?.map_err(|_| too_large())?;
        let wrong = |error| Refusal::new(400, format!("the body is wrong: {error}; see docs/api.md"));
        serde_json::from_slice(&bytes).map(Self).map_err(wrong)
    }
}

/// A URL's query.
pub struct Query<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Refusal;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self, Refusal> {
        let wrong = |error| Refusal::new(400, format!("the query is wrong: {error}; see docs/api.md"));
        serde_urlencoded::from_str(head.uri.query().unwrap_or_default()).map(Self).map_err(wrong)
    }
}

/// When a connection was last used. A response that is under way holds a reference to it.
type LastUse = Arc<Mutex<Instant>>;

/// Serves one connection until it closes. A malformed request gets a 4xx and ends only its connection.
async fn serve_connection<Peer: Clone + Send + Sync + 'static>(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    routes: Router,
    last_use: std::sync::Weak<Mutex<Instant>>,
) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|mut request: Request<hyper::body::Incoming>| {
        // hyper's own limit lets a longer head through if it arrives in one read.
        let head_bytes: usize =
            request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
        request.extensions_mut().insert(peer.clone());
        let answered = (head_bytes <= MAX_HEADER_BYTES).then(|| routes.call(request));
        let in_use = last_use.upgrade();
        in_use.iter().for_each(|last| *last.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now());
        async move {
            let Some(answered) = answered else {
                return Ok(Refusal::new(
                    431,
                    format!("the headers are over the limit of {MAX_HEADER_BYTES} bytes"),
                )
                .into_response());
            };
            let keep_in_use = move |error| {
                let _held = &in_use;
                error
            };
            answered.await.map(|response| response.map(|body| Body::new(body.map_err(keep_in_use))))
        }
    });
    let mut server = hyper::server::conn::http1::Builder::new();
    server
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_PATIENCE)
        .max_buf_size(MAX_HEADER_BYTES)
        .half_close(true);
    if let Err(error) = server.serve_connection(TokioIo::new(stream), service).await {
        tracing::debug!("a connection ended: {error}");
    }
}

/// Returns when there are fewer than `most` connections. The one that has been idle longest makes way.
async fn make_room(connections: &mut Vec<(JoinHandle<()>, LastUse)>, most: usize) {
    loop {
        connections.retain(|(task, _)| !task.is_finished());
        if connections.len() < most {
            return;
        }
        let idle = connections.iter().filter(|(_, last_use)| Arc::strong_count(last_use) == 1);
        match idle.min_by_key(|(_, last_use)| *last_use.lock().unwrap_or_else(PoisonError::into_inner)) {
            Some((task, _)) => {
                task.abort();
                tokio::task::yield_now().await;
            }
            None => tokio::time::sleep(RETRY).await,
        }
    }
}

/// Serves `routes` for ever, over at most `most` connections, so that no client can use up the process's descriptors.
/// `accept` gives a connection and what is known of its peer, which is then an extension of each of its requests.
pub async fn serve<Stream, Peer>(
    routes: Router,
    most: usize,
    accept: impl AsyncFn() -> std::io::Result<(Stream, Peer)>,
) where
    Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    Peer: Clone + Send + Sync + 'static,
{
    let mut connections = Vec::new();
    loop {
        match accept().await {
            Ok((stream, peer)) => {
                make_room(&mut connections, most).await;
                let last_use = Arc::new(Mutex::new(Instant::now()));
                let task =
                    tokio::spawn(serve_connection(stream, peer, routes.clone(), Arc::downgrade(&last_use)));
                connections.push((task, last_use));
            }
            Err(error) => {
                tracing::debug!("cannot accept a connection: {error}");
                tokio::time::sleep(RETRY).await;
            }
        }
    }
}
