//! What the origin answers.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use leo_api::LoggedRequest;
use leo_policy::{Peer, Video};
use leo_video::live::File;

use crate::cmcd::Cmcd;
use crate::http::{Json, Refusal, json};
use crate::live::OnAir;
use crate::source::{self, Source};
use crate::tracker::{Exchange, Sent, Tracker};
use crate::upstream::Proxy;
use crate::videos::MadeUp;
use crate::{Lab, Meter, Videos, range};

const MAX_FILLER_BYTES: u64 = 1 << 40;
pub(crate) const MANIFEST: &str = "video.mpd";

pub(crate) enum Root {
    Video(Arc<Video>),
    Folder(OwnedFd),
    Upstream(Arc<Proxy>),
}

pub(crate) struct Site {
    pub root: Root,
    pub air: Option<Arc<OnAir>>,
    pub videos: Videos,
    pub lab: Arc<dyn Lab>,
    pub tracker: Option<Arc<Tracker>>,
}

/// The other end of a connection, if that is a terminal.
#[derive(Clone)]
pub(crate) struct Caller {
    pub terminal: Option<usize>,
    pub meter: Option<Meter>,
}

pub(crate) fn router(site: Site) -> Router {
    let site = Arc::new(site);
    let preflight = async || (StatusCode::NO_CONTENT, [(header::ACCESS_CONTROL_MAX_AGE, "86400")]);
    let files = get(file).options(preflight);
    let routes = Router::new()
        .route("/state", files.clone().put(exchange))
        .route("/", files.clone())
        .route("/{*path}", files)
        .method_not_allowed_fallback(async || Refusal::new(405, "the origin answers GET, HEAD and OPTIONS"))
        .with_state(site.clone());
    // Around the routes and not among them, so that it sees each response as it is sent.
    Router::new().fallback_service(routes).layer(from_fn_with_state(site, track))
}

fn made_up(video: &Video, path: &str) -> Option<Source> {
    match path {
        MANIFEST => Some(Source::Text(leo_video::manifest_for(video).into())),
        _ => leo_video::made_up_length(video, path).map(Source::Filler),
    }
}

impl Site {
    fn find(&self, path: &str) -> Option<Source> {
        let own = match &self.root {
            Root::Video(video) => made_up(video, path),
            Root::Folder(folder) => Source::file(folder, if path.is_empty() { "index.html" } else { path }),
            Root::Upstream(_) => None,
        };
        let filler = || {
            path.strip_prefix("bytes/")?
                .parse()
                .ok()
                .filter(|&bytes| bytes <= MAX_FILLER_BYTES)
                .map(Source::Filler)
        };
        let of_terminal = || match self.videos.find(path)? {
            (MadeUp::OnDemand(video), rest) => made_up(&video, rest),
            (MadeUp::Live(_), _) => None,
        };
        own.or_else(filler).or_else(of_terminal)
    }

    /// The channel that has `path`, and which of its files that is.
    fn find_live(&self, path: &str) -> Option<(Arc<OnAir>, File)> {
        let (air, rest) = match self.videos.find(path) {
            Some((MadeUp::Live(air), rest)) => (air, rest),
            _ => (self.air.clone()?, path),
        };
        air.channel().file(rest).map(|file| (air, file))
    }
}

/// What the tracker is told of a request from `terminal`.
fn exchange_of(terminal: usize, head: &Parts, response: &Response) -> Exchange {
    let text =
        |name| head.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    let cmcd = Cmcd::of(head.uri.query(), &head.headers);
    let file = response.extensions().get::<Sent>().filter(|_| head.method == Method::GET).cloned();
    let logged = LoggedRequest {
        terminal,
        method: head.method.to_string(),
        url: head.uri.path_and_query().map_or(String::new(), ToString::to_string),
        range: text(header::RANGE),
        status: response.status().as_u16(),
        length: file
            .as_ref()
            .map_or(response.body().size_hint().lower(), |sent| sent.bytes.end - sent.bytes.start),
        cmcd: cmcd.as_ref().map(|cmcd| cmcd.text.clone()),
        ..LoggedRequest::default()
    };
    let fields: usize =
        response.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + 4).sum();
    let head_bytes = ("HTTP/1.1 200 OK\r\n\r\n".len() + fields) as u64;
    Exchange { logged, file, head_bytes, agent: text(header::USER_AGENT).unwrap_or_default(), cmcd }
}

async fn track(
    State(site): State<Arc<Site>>,
    Extension(caller): Extension<Caller>,
    request: Request,
    next: Next,
) -> Response {
    let (head, body) = request.into_parts();
    let mut response = next.run(Request::from_parts(head.clone(), body)).await;
    // A player's page may come from anywhere.
    for name in [
        header::ACCESS_CONTROL_ALLOW_ORIGIN,
        header::ACCESS_CONTROL_ALLOW_HEADERS,
        header::ACCESS_CONTROL_EXPOSE_HEADERS,
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static("*"));
    }
    if let (Some(tracker), Some(terminal), Some(meter)) =
        (site.tracker.clone(), caller.terminal, caller.meter)
    {
        // On a task of its own, since the connection's ends if the player hangs up.
        let advice = tokio::spawn(tracker.serve(exchange_of(terminal, &head, &response), meter)).await;
        if let Some(value) = advice.ok().flatten().and_then(|text| HeaderValue::try_from(text).ok()) {
            response.headers_mut().insert("cmsd-dynamic", value);
        }
    }
    response
}

/// Stores the caller's state, and answers with the other viewers'.
async fn exchange(
    State(site): State<Arc<Site>>,
    Extension(caller): Extension<Caller>,
    Json(state): Json<Peer>,
) -> Result<Response, Refusal> {
    let terminal = caller.terminal.ok_or_else(|| Refusal::new(403, "only a terminal has a state"))?;
    Ok(json(&site.lab.exchange(terminal, state)?))
}

async fn file(State(site): State<Arc<Site>>, head: Parts) -> Result<Response, Refusal> {
    let Parts { uri, headers, .. } = &head;
    let whole_path = percent_encoding::percent_decode_str(uri.path()).decode_utf8_lossy();
    let path = whole_path.trim_start_matches('/');
    if let Some((air, file)) = site.find_live(path) {
        return air.answer(file, path, &head).await;
    }
    let source = match (site.find(path), &site.root) {
        (Some(source), _) => source,
        (None, Root::Upstream(proxy)) => return proxy.answer(&head).await,
        (None, _) => return Err(Refusal::new(404, "the origin has no such file")),
    };
    let length = source.length();
    // The origin gives no ETag and no date, so no If-Range matches, and the whole file is sent (RFC 9110, 13.1.5).
    let asked = headers.get(header::RANGE).filter(|_| !headers.contains_key(header::IF_RANGE));
    let (status, part, content_range) =
        match asked.and_then(|range| range::parse(range.to_str().ok()?, length)) {
            None => (StatusCode::OK, 0..length, None),
            Some(part) if part.is_empty() => {
                (StatusCode::RANGE_NOT_SATISFIABLE, 0..0, Some(format!("bytes */{length}")))
            }
            Some(part) => (
                StatusCode::PARTIAL_CONTENT,
                part.clone(),
                Some(format!("bytes {}-{}/{length}", part.start, part.end - 1)),
            ),
        };
    let headers = [
        (header::CONTENT_LENGTH, &*(part.end - part.start).to_string()),
        (header::CONTENT_TYPE, source::content_type(&whole_path)),
        (header::ACCEPT_RANGES, "bytes"),
        // A cached segment would not cross the link.
        (header::CACHE_CONTROL, "no-store"),
    ];
    let content_range = content_range.map(|text| [(header::CONTENT_RANGE, text)]);
    let sent = (!part.is_empty())
        .then(|| Extension(Sent { path: path.to_owned(), bytes: part.clone(), length, live: None }));
    Ok((status, headers, content_range, sent, source.into_body(part)).into_response())
}
