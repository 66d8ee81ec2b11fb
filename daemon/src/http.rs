//! What the control API and the origin share: serving HTTP/1.1 within limits, and refusing.

use std::convert::Infallible;
use std::fmt::Display;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::header::CONTENT_TYPE;
use hyper::{Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};

const MAX_HEADER_BYTES: usize = 64 * 1024;
pub(crate) const MAX_BODY_BYTES: usize = 64 * 1024;
const BODY_PATIENCE: Duration = Duration::from_secs(10);
/// A connection that sends no request for this long is closed.
const IDLE_PATIENCE: Duration = Duration::from_secs(300);

pub(crate) type Body = UnsyncBoxBody<Bytes, std::io::Error>;
pub(crate) type Response = hyper::Response<Body>;

/// An HTTP status, and a message that names the cause and the cure.
#[derive(Debug)]
pub(crate) struct Refusal {
    status: u16,
    pub message: String,
}

impl Refusal {
    pub fn new(status: u16, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }

    pub fn into_response(self) -> Response {
        let mut response = json(&leo_api::Failure { error: self.message });
        *response.status_mut() =
            StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        response
    }
}

impl From<leo_ebpf::Error> for Refusal {
    fn from(error: leo_ebpf::Error) -> Self {
        Self::new(500, error)
    }
}

impl From<crate::Error> for Refusal {
    fn from(error: crate::Error) -> Self {
        Self::new(500, error)
    }
}

pub(crate) fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(|never| match never {}).boxed_unsync()
}

pub(crate) fn json(value: &impl Serialize) -> Response {
    let text = serde_json::to_string(value).expect("API messages have string keys");
    let mut response = Response::new(whole(text + "\n"));
    response.headers_mut().insert(CONTENT_TYPE, hyper::header::HeaderValue::from_static("application/json"));
    response
}

pub(crate) async fn read_json<T: DeserializeOwned>(
    request: Request<Incoming>,
    most_bytes: usize,
) -> Result<T, Refusal> {
    let too_large =
        || Refusal::new(413, format!("the body is cut short, or over the limit of {most_bytes} bytes"));
    if hyper::body::Body::size_hint(request.body()).lower() > most_bytes as u64 {
        return Err(too_large());
    }
    let body =
        tokio::time::timeout(BODY_PATIENCE, Limited::new(request.into_body(), most_bytes).collect()).await;
    let bytes =
        body.map_err(|_| Refusal::new(408, "the body did not arrive"))?.map_err(|_| too_large())?.to_bytes();
    serde_json::from_slice(&bytes)
        .map_err(|error| Refusal::new(400, format!("the body is wrong: {error}; see docs/api.md")))
}

/// Serves one connection until it closes. A malformed request gets a 4xx and ends only its connection.
pub(crate) async fn serve<F: Future<Output = Response>>(
    stream: impl AsyncRead + AsyncWrite + Unpin + 'static,
    answer: impl Fn(Request<Incoming>) -> F,
) {
    let service = hyper::service::service_fn(|request: Request<Incoming>| {
        // hyper's own limit lets a longer head through if it arrives in one read.
        let head_bytes: usize =
            request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
        let answered = (head_bytes <= MAX_HEADER_BYTES).then(|| answer(request));
        async {
            Ok::<_, Infallible>(match answered {
                Some(answered) => answered.await,
                None => {
                    Refusal::new(431, format!("the headers are over the limit of {MAX_HEADER_BYTES} bytes"))
                        .into_response()
                }
            })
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

/// Accepts connections for ever, serving at most `most` at a time so that no client can use up the
/// daemon's descriptors.
pub(crate) async fn accept_each<S, F: Future<Output = ()> + 'static>(
    most: usize,
    accept: impl AsyncFn() -> std::io::Result<S>,
    handle: impl Fn(S) -> F,
) {
    let mut connections = tokio::task::JoinSet::new();
    loop {
        while connections.try_join_next().is_some() {}
        if connections.len() >= most {
            connections.join_next().await;
        }
        match accept().await {
            Ok(stream) => drop(connections.spawn_local(handle(stream))),
            Err(error) => {
                tracing::debug!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
    }
}
