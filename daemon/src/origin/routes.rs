//! What the origin answers.

use std::ops::Range;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, StatusCode};
use leo_api::Client;
use leo_policy::Video;
use leo_video::{Catalog, Segment};

use super::audience::{Audience, Wanted};
use super::cmcd::Cmcd;
use super::delivery::Meter;
use super::range;
use super::source::{self, Source};
use super::videos::Videos;
use crate::http::{self, MAX_BODY_BYTES, Refusal, Response};

const MAX_FILLER_BYTES: u64 = 1 << 40;
const MANIFEST: &str = "video.mpd";

pub(super) enum Root {
    Video(Arc<Video>),
    Folder(OwnedFd, Option<Catalog>),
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
        _ => leo_video::segment_of(video, path).map(|segment| Source::Filler(segment.range.end)),
    }
}

impl Root {
    fn is_manifest(&self, path: &str) -> bool {
        match self {
            Self::Video(_) => path == MANIFEST,
            Self::Folder(_, catalog) => catalog
                .iter()
                .flat_map(|catalog| &catalog.manifests)
                .any(|manifest| manifest == Path::new(path)),
        }
    }

    fn segment(&self, path: &str, offset: u64) -> Option<Segment> {
        match self {
            Self::Video(video) => leo_video::segment_of(video, path),
            Self::Folder(_, catalog) => catalog.as_ref()?.find(Path::new(path), offset).cloned(),
        }
    }
}

impl Origin {
    pub async fn answer(self: Rc<Self>, caller: Option<Caller>, request: Request<Incoming>) -> Response {
        let mut response = self.route(caller, request).await.unwrap_or_else(Refusal::into_response);
        // A player's page may come from anywhere.
        for name in [
            header::ACCESS_CONTROL_ALLOW_ORIGIN,
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
        ] {
            response.headers_mut().insert(name, HeaderValue::from_static("*"));
        }
        response
    }

    fn find(&self, path: &str) -> Option<Source> {
        let own = match &self.root {
            Root::Video(video) => made_up(video, path),
            Root::Folder(folder, _) => {
                Source::file(folder, if path.is_empty() { "index.html" } else { path })
            }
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

    /// Tells the audience of a request for `part` of a file, and returns any `CMSD-Dynamic` header.
    async fn observe(
        &self,
        caller: Caller,
        request: &Request<Incoming>,
        path: &str,
        part: &Range<u64>,
    ) -> Option<String> {
        let audience =
            self.audience.clone().filter(|_| request.method() == Method::GET && !part.is_empty())?;
        if self.root.is_manifest(path) {
            audience.begin(caller.terminal);
        }
        let segment = self.root.segment(path, part.start).filter(|segment| segment.range.end <= part.end)?;
        let wanted = Wanted {
            terminal: caller.terminal,
            bytes: segment.range.end - part.start,
            segment,
            cmcd: Cmcd::of(request.uri().query(), request.headers()),
            is_ours: request
                .headers()
                .get(header::USER_AGENT)
                .is_some_and(|agent| agent.as_bytes().starts_with(b"leo-netem/")),
        };
        audience.serve(wanted, caller.meter?).await
    }

    async fn route(&self, caller: Option<Caller>, request: Request<Incoming>) -> Result<Response, Refusal> {
        let mut response = Response::new(http::whole(""));
        match (request.method().as_str(), &caller) {
            ("OPTIONS", _) => {
                *response.status_mut() = StatusCode::NO_CONTENT;
                response.headers_mut().insert(header::ACCESS_CONTROL_MAX_AGE, 86_400.into());
                return Ok(response);
            }
            ("PUT", Some(caller)) if request.uri().path() == "/state" => {
                return self.exchange(caller.terminal, request).await;
            }
            ("GET" | "HEAD", _) => {}
            _ => return Err(Refusal::new(405, "the origin answers GET, HEAD and OPTIONS")),
        }
        let whole_path = percent_encoding::percent_decode_str(request.uri().path()).decode_utf8_lossy();
        let path = whole_path.strip_prefix('/').unwrap_or(&whole_path);
        let source = self.find(path).ok_or_else(|| Refusal::new(404, "the origin has no such file"))?;
        let length = source.length();
        let asked =
            request.headers().get(header::RANGE).and_then(|range| range::parse(range.to_str().ok()?, length));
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
        let advice =
            if let Some(caller) = caller { self.observe(caller, &request, path, &part).await } else { None };
        let headers = response.headers_mut();
        for (name, text) in [
            (header::CONTENT_RANGE, content_range),
            (header::HeaderName::from_static("cmsd-dynamic"), advice),
        ] {
            headers.extend(text.and_then(|text| HeaderValue::try_from(text).ok()).map(|value| (name, value)));
        }
        headers.insert(header::CONTENT_LENGTH, (part.end - part.start).into());
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(source::content_type(&whole_path)));
        headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
        // A cached segment would not cross the link.
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        *response.status_mut() = status;
        *response.body_mut() = source.into_body(part);
        Ok(response)
    }
}
