//! The video origin in the ground namespace. It runs on its own thread, as the lab's owner.

mod range;
mod source;

use std::collections::HashMap;
use std::ffi::OsString;
use std::net::{Ipv6Addr, TcpListener};
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::{Arc, Mutex, PoisonError, mpsc};

use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, StatusCode};
use leo_policy::Video;
use nix::sys::socket::{setsockopt, sockopt};

use crate::error::Context;
use crate::http::{self, Refusal, Response};
use crate::netns::Namespace;
use crate::user::User;
use crate::{Content, Error, Result};
use source::Source;

const PORT: u16 = 80;
const CONNECTIONS: usize = 4096;
const MAX_FILLER_BYTES: u64 = 1 << 40;

/// The made-up videos that terminals have asked for, by terminal.
#[derive(Clone, Default)]
pub(crate) struct Videos(Arc<Mutex<HashMap<usize, Arc<Video>>>>);

impl Videos {
    /// Returns the URL of the video's manifest.
    pub fn put(&self, terminal: usize, video: Video) -> String {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(terminal, Arc::new(video));
        format!("http://{}/terminals/{terminal}/video.mpd", leo_api::addresses(None).0)
    }

    fn get(&self, terminal: usize) -> Option<Arc<Video>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(&terminal).cloned()
    }
}

enum Root {
    Video(Video),
    Folder(OwnedFd),
}

struct Origin {
    root: Root,
    videos: Videos,
}

/// Starts the origin. It ends with the process.
pub(crate) fn start(ground: &Namespace, content: Content, congestion: &str, owner: User) -> Result<Videos> {
    let listener = ground
        .run(|| TcpListener::bind((Ipv6Addr::UNSPECIFIED, PORT)).doing("listen on port 80 in the ground"))?;
    let cure = "choose --congestion from net.ipv4.tcp_available_congestion_control";
    setsockopt(&listener, sockopt::TcpCongestion, &OsString::from(congestion))
        .needing(format!("use congestion control {congestion:?}"), cure)?;
    let (videos, (report, ready)) = (Videos::default(), mpsc::channel());
    let shared = videos.clone();
    let run = move || {
        let prepare = || {
            owner.become_in_this_thread()?;
            let root = match content {
                Content::Video(video) => Root::Video(video),
                Content::Folder(path) => {
                    Root::Folder(std::fs::File::open(&path).doing(format!("open {}", path.display()))?.into())
                }
            };
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .max_blocking_threads(4)
                .build()
                .doing("start the origin")?;
            let adopt =
                || listener.set_nonblocking(true).and_then(|()| tokio::net::TcpListener::from_std(listener));
            let listener = runtime.block_on(async { adopt() }).doing("start the origin")?;
            Ok((Rc::new(Origin { root, videos: shared }), runtime, listener))
        };
        match prepare() {
            Ok((origin, runtime, listener)) => {
                let _ = report.send(Ok(()));
                tokio::task::LocalSet::new().block_on(&runtime, origin.serve(listener));
            }
            Err(error) => drop(report.send(Err(error))),
        }
    };
    std::thread::Builder::new().name("origin".into()).spawn(run).doing("start the origin")?;
    ready.recv().unwrap_or_else(|_| Err(Error::Other("the origin failed to start".into())))?;
    Ok(videos)
}

fn made_up(video: &Video, path: &str) -> Option<Source> {
    match path {
        "video.mpd" => Some(Source::Text(leo_video::manifest_for(video).into())),
        _ => leo_video::segment_of(video, path).map(Source::Filler),
    }
}

impl Origin {
    async fn serve(self: Rc<Self>, listener: tokio::net::TcpListener) {
        let accept = async || {
            listener.accept().await.and_then(|(stream, _)| stream.set_nodelay(true).map(|()| stream))
        };
        http::accept_each(CONNECTIONS, accept, |stream| {
            let origin = self.clone();
            http::serve(stream, move |request| std::future::ready(origin.answer(&request)))
        })
        .await;
    }

    fn answer(&self, request: &Request<Incoming>) -> Response {
        let mut response = self.route(request).unwrap_or_else(Refusal::into_response);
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

    fn route(&self, request: &Request<Incoming>) -> std::result::Result<Response, Refusal> {
        let mut response = Response::new(http::whole(""));
        if request.method() == Method::OPTIONS {
            *response.status_mut() = StatusCode::NO_CONTENT;
            response.headers_mut().insert(header::ACCESS_CONTROL_MAX_AGE, 86_400.into());
            return Ok(response);
        }
        if request.method() != Method::GET && request.method() != Method::HEAD {
            return Err(Refusal::new(405, "the origin answers GET, HEAD and OPTIONS"));
        }
        let path = percent_encoding::percent_decode_str(request.uri().path()).decode_utf8_lossy();
        let source = self
            .find(path.strip_prefix('/').unwrap_or(&path))
            .ok_or_else(|| Refusal::new(404, "the origin has no such file"))?;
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
        let headers = response.headers_mut();
        headers.extend(
            content_range
                .and_then(|text| HeaderValue::try_from(text).ok())
                .map(|value| (header::CONTENT_RANGE, value)),
        );
        headers.insert(header::CONTENT_LENGTH, (part.end - part.start).into());
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(source::content_type(&path)));
        headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
        // A cached segment would not cross the link.
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        *response.status_mut() = status;
        *response.body_mut() = source.into_body(part);
        Ok(response)
    }
}
