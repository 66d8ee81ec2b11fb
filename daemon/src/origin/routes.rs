//! What the origin answers.

use std::ops::Range;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;

use hyper::body::{Body, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode};
use leo_api::{Client, LoggedRequest};
use leo_policy::Video;

use super::audience::{Audience, Exchange};
use super::cmcd::Cmcd;
use super::delivery::Meter;
use super::range;
use super::source::{self, Source};
use super::videos::Videos;
use crate::http::{self, MAX_BODY_BYTES, Refusal, Response};

const MAX_FILLER_BYTES: u64 = 1 << 40;
pub(super) const MANIFEST: &str = "video.mpd";

pub(super) enum Root {
    Video(Arc<Video>),
    Folder(OwnedFd),
}

pub(super) struct Origin {
    pub root: Root,
    pub videos: Videos,
    pub daemon: Client,
    pub audience: Option<Rc<Audience>>,
}

/// The terminal at the other end of a connection.
#[derive(Clone)]
pub(super) struct Caller {
    pub terminal: usize,
    pub meter: Option<Rc<Meter>>,
}

fn made_up(video: &Video, path: &str) -> Option<Source> {
    match path {
        MANIFEST => Some(Source::Text(leo_video::manifest_for(video).into())),
        _ => leo_video::made_up_length(video, path).map(Source::Filler),
    }
}

/// A response, and the path and the bytes of the file that it sends, if it sends one.
type Answer = (Response, Option<(String, Range<u64>)>);

/// What the audience is told of a request from `terminal`.
fn exchange_of(terminal: usize, head: &Parts, (response, file): &Answer) -> Exchange {
    let text =
        |name| head.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    let cmcd = Cmcd::of(head.uri.query(), &head.headers);
    let (file, is_head) = (file.clone().filter(|_| head.method == Method::GET), head.method == Method::HEAD);
    let other_length = if is_head { 0 } else { response.body().size_hint().lower() };
    let logged = LoggedRequest {
        terminal,
        method: head.method.to_string(),
        url: head.uri.path_and_query().map_or(String::new(), ToString::to_string),
        range: text(header::RANGE),
        status: response.status().as_u16(),
        length: file.as_ref().map_or(other_length, |(_, bytes)| bytes.end - bytes.start),
        cmcd: cmcd.as_ref().map(|cmcd| cmcd.text.clone()),
        ..LoggedRequest::default()
    };
    let fields: usize =
        response.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + 4).sum();
    let head_bytes = ("HTTP/1.1 200 OK\r\n\r\n".len() + fields) as u64;
    Exchange { logged, file, head_bytes, agent: text(header::USER_AGENT).unwrap_or_default(), cmcd }
}

impl Origin {
    pub async fn answer(self: Rc<Self>, caller: Option<Caller>, request: Request<Incoming>) -> Response {
        let (head, body) = request.into_parts();
        let routed =
            match caller.as_ref().filter(|_| head.method == Method::PUT && head.uri.path() == "/state") {
                Some(caller) => {
                    self.exchange(caller.terminal, Request::new(body)).await.map(|response| (response, None))
                }
                None => self.route(&head),
            };
        let mut answer = routed.unwrap_or_else(|refusal| (refusal.into_response(), None));
        // A player's page may come from anywhere.
        for name in [
            header::ACCESS_CONTROL_ALLOW_ORIGIN,
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
        ] {
            answer.0.headers_mut().insert(name, HeaderValue::from_static("*"));
        }
        if let (Some(audience), Some(Caller { terminal, meter: Some(meter) })) =
            (self.audience.clone(), caller)
        {
            let advice = audience.serve(exchange_of(terminal, &head, &answer), meter).await;
            if let Some(value) = advice.and_then(|text| HeaderValue::try_from(text).ok()) {
                answer.0.headers_mut().insert("cmsd-dynamic", value);
            }
        }
        answer.0
    }

    fn find(&self, path: &str) -> Option<Source> {
        let own = match &self.root {
            Root::Video(video) => made_up(video, path),
            Root::Folder(folder) => Source::file(folder, if path.is_empty() { "index.html" } else { path }),
        };
        let filler = || {
            path.strip_prefix("bytes/")?
                .parse()
                .ok()
                .filter(|&bytes| bytes <= MAX_FILLER_BYTES)
                .map(Source::Filler)
        };
        let of_terminal = || {
            let (terminal, rest) = path.strip_prefix("terminals/")?.split_once('/')?;
            made_up(&*self.videos.get(terminal.parse().ok()?)?, rest)
        };
        own.or_else(filler).or_else(of_terminal)
    }

    /// Stores the caller's state, and answers with the other viewers'.
    async fn exchange(&self, terminal: usize, request: Request<Incoming>) -> Result<Response, Refusal> {
        let state = http::read_json(request, MAX_BODY_BYTES).await?;
        let peers = self.daemon.clone().terminal(Some(terminal)).exchange(&state).await;
        peers.map(|peers| http::json(&peers)).map_err(|error| Refusal::new(400, error))
    }

    fn route(&self, head: &Parts) -> Result<Answer, Refusal> {
        let mut response = Response::new(http::whole(""));
        match head.method {
            Method::OPTIONS => {
                *response.status_mut() = StatusCode::NO_CONTENT;
                response.headers_mut().insert(header::ACCESS_CONTROL_MAX_AGE, 86_400.into());
                return Ok((response, None));
            }
            Method::GET | Method::HEAD => {}
            _ => return Err(Refusal::new(405, "the origin answers GET, HEAD and OPTIONS")),
        }
        let whole_path = percent_encoding::percent_decode_str(head.uri.path()).decode_utf8_lossy();
        let path = whole_path.trim_start_matches('/');
        let source = self.find(path).ok_or_else(|| Refusal::new(404, "the origin has no such file"))?;
        let length = source.length();
        // The origin gives no ETag and no date, so no If-Range matches, and the whole file is sent (RFC 9110, 13.1.5).
        let asked = head.headers.get(header::RANGE).filter(|_| !head.headers.contains_key(header::IF_RANGE));
        let asked = asked.and_then(|range| range::parse(range.to_str().ok()?, length));
        let (status, part, content_range) = match asked {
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
        let headers = response.headers_mut();
        if let Some(value) = content_range.and_then(|text| HeaderValue::try_from(text).ok()) {
            headers.insert(header::CONTENT_RANGE, value);
        }
        headers.insert(header::CONTENT_LENGTH, (part.end - part.start).into());
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(source::content_type(&whole_path)));
        headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
        // A cached segment would not cross the link.
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        *response.status_mut() = status;
        *response.body_mut() = source.into_body(part.clone());
        Ok((response, (!part.is_empty()).then(|| (path.to_owned(), part))))
    }
}
