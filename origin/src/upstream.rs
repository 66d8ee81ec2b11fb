//! Standing in front of the user's own server, and reading its manifests as they pass.

use std::collections::HashSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use leo_api::tls;
use leo_traces::read::text::decode_to_string;
use leo_video::{Catalog, Resource};
use serde::{Deserialize, Serialize};
use url::{Position, Url};

use crate::Records;
use crate::http::Refusal;
use crate::tracker::{Sent, SharedCatalog};

/// The most that is held of a manifest, or of a body whose length is not told beforehand.
const MOST_BYTES: usize = 256 << 20;
const PATIENCE: Duration = Duration::from_secs(30);
const MOST_FAULTS: usize = 20;
/// These are about one connection, or about a body that may not be passed on as it is.
const NOT_PASSED_ON: [&str; 9] = [
    "connection",
    "keep-alive",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "host",
    "accept-encoding",
    "alt-svc",
];

/// A server whose files the origin passes on.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Upstream {
    /// Of a folder, or of a manifest in it.
    pub url: String,
    /// Certificates to trust in place of the system's.
    pub certificates: Option<Vec<u8>>,
}

impl Upstream {
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), certificates: None }
    }
}

pub(crate) struct Proxy {
    client: reqwest::Client,
    /// It ends with a slash.
    folder: Url,
    /// The manifest that the user named, if any.
    manifest: Option<Url>,
    catalog: SharedCatalog,
    /// The manifests that have been read, and the playlists that they name. Whoever reads one holds the lock.
    read: tokio::sync::Mutex<HashSet<PathBuf>>,
    records: Records,
}

fn is_manifest(path: &str) -> bool {
    [".mpd", ".m3u8"].iter().any(|ending| path.to_lowercase().ends_with(ending))
}

fn decoded(path: &str) -> String {
    percent_encoding::percent_decode_str(path.trim_start_matches('/')).decode_utf8_lossy().into_owned()
}

fn passed_on(mut headers: HeaderMap) -> HeaderMap {
    NOT_PASSED_ON.iter().for_each(|name| drop(headers.remove(*name)));
    headers
}

/// A cookie for the ground, which has another name and no TLS.
fn for_the_ground(cookie: &str) -> String {
    let binds = |part: &str| {
        ["domain=", "secure", "samesite=none", "partitioned"]
            .iter()
            .any(|start| part.trim().to_lowercase().starts_with(start))
    };
    cookie
        .split(';')
        .enumerate()
        .filter(|(at, part)| *at == 0 || !binds(part))
        .map(|(_, part)| part)
        .collect::<Vec<_>>()
        .join(";")
}

/// Which bytes of its file a response of `length` has, and the length of that file.
fn place_of(status: StatusCode, headers: &HeaderMap, length: u64) -> Option<(Range<u64>, u64)> {
    if status != StatusCode::PARTIAL_CONTENT {
        return (status == StatusCode::OK).then_some((0..length, length));
    }
    let (part, whole) =
        headers.get(header::CONTENT_RANGE)?.to_str().ok()?.strip_prefix("bytes ")?.split_once('/')?;
    let first: u64 = part.split_once('-')?.0.parse().ok()?;
    Some((first..first.checked_add(length)?, whole.parse().unwrap_or(Catalog::UNKNOWN_END)))
}

async fn whole(mut response: reqwest::Response) -> Result<Vec<u8>, String> {
    let mut body = Vec::new();
    while let Some(block) = response.chunk().await.map_err(|error| tls::cause_of(&error))? {
        body.extend_from_slice(&block);
        if body.len() > MOST_BYTES {
            return Err(format!("it is over {MOST_BYTES} bytes; have the server send its length"));
        }
    }
    Ok(body)
}

impl Proxy {
    pub fn new(upstream: &Upstream, catalog: SharedCatalog, records: Records) -> Result<Self, String> {
        let url = Url::parse(&upstream.url).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
        let mut folder = url.ok_or("the upstream is no URL; write it like https://cdn.example.com/film/")?;
        let manifest = Some(folder.clone()).filter(|url| is_manifest(url.path()));
        let path = if manifest.is_some() {
            folder.path().rsplit_once('/').unwrap_or_default().0
        } else {
            folder.path()
        };
        folder.set_path(&format!("{}/", path.trim_end_matches('/')));
        let mut client = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
        if let Some(certificates) = &upstream.certificates {
            client = tls::trusting(client, certificates)?;
        }
        let client = client.connect_timeout(PATIENCE).build().map_err(|error| tls::cause_of(&error))?;
        records.open().manifests.paths =
            manifest.iter().map(|url| format!("/{}", decoded(url.path()))).collect();
        Ok(Self { client, folder, manifest, catalog, read: Default::default(), records })
    }

    /// A path counts from the upstream's folder, unless it starts with that. The server is always the same.
    fn url_of(&self, path: &str, query: Option<&str>) -> Url {
        let (mut url, folder) = (self.folder.clone(), self.folder.path());
        url.set_path(&if path.starts_with(folder) {
            path.into()
        } else {
            format!("{folder}{}", path.trim_start_matches('/'))
        });
        let named = self.manifest.as_ref().filter(|named| named.path() == url.path());
        url.set_query(query.or(named.and_then(Url::query)));
        url
    }

    /// Points the upstream's own absolute URLs at `host`.
    fn redirected(&self, text: &str, host: &str) -> String {
        let server = &self.folder[Position::BeforeHost..Position::AfterPort];
        let ground = format!("http://{host}/");
        text.replace(&format!("{}://{server}/", self.folder.scheme()), &ground)
            .replace(&format!("//{server}/"), &ground["http:".len()..])
    }

    fn fault(&self, path: &str, cause: impl std::fmt::Display) -> String {
        let (fault, faults) =
            (format!("/{path} of the upstream: {cause}"), &mut self.records.open().manifests.faults);
        if faults.len() < MOST_FAULTS && !faults.contains(&fault) {
            faults.push(fault.clone());
        }
        fault
    }

    async fn ask(&self, method: Method, url: Url, headers: HeaderMap) -> Result<reqwest::Response, String> {
        let answer =
            tokio::time::timeout(PATIENCE, self.client.request(method, url).headers(headers).send()).await;
        let explained = |error| {
            tls::distrust_of(&error).unwrap_or(format!("{}; check that it is up", tls::cause_of(&error)))
        };
        answer.map_err(|_| format!("no answer came in {PATIENCE:?}; check that it is up"))?.map_err(explained)
    }

    /// Reads a playlist or an index, with the player's own headers.
    async fn fetch(
        &self,
        Resource { url, range }: &Resource,
        mut headers: HeaderMap,
    ) -> Result<Vec<u8>, String> {
        let bytes =
            range.as_ref().map(|range| format!("bytes={}-{}", range.start, range.end.saturating_sub(1)));
        headers.extend(bytes.and_then(|bytes| Some((header::RANGE, bytes.parse().ok()?))));
        let response = self.ask(Method::GET, self.url_of(url.path(), url.query()), headers).await?;
        let status = response.status();
        let body =
            tokio::time::timeout(PATIENCE, whole(response)).await.map_err(|_| "it did not all come")??;
        match (status, range) {
            (StatusCode::OK, Some(range)) => {
                Ok(body.get(range.start as usize..range.end as usize).unwrap_or_default().into())
            }
            (StatusCode::OK, None) if body.starts_with(b"#EXTM3U") => {
                Ok(self.redirected(&String::from_utf8_lossy(&body), "ground").into())
            }
            (StatusCode::OK | StatusCode::PARTIAL_CONTENT, _) => Ok(body),
            _ => Err(format!("{} answered {status}", url.path())),
        }
    }

    /// Adds a manifest to the catalog, unless it is there or is a part of one that is.
    async fn learn(self: &Arc<Self>, path: &str, text: &str, headers: HeaderMap) {
        let mut read = self.read.lock().await;
        if read.contains(&PathBuf::from(path)) {
            return;
        }
        let (proxy, runtime) = (self.clone(), tokio::runtime::Handle::current());
        let (own, text) = (PathBuf::from(path), self.redirected(text, "ground"));
        let learned = tokio::task::spawn_blocking(move || {
            let paths = Mutex::new(vec![own.clone()]);
            let fetch = |resource: &Resource| {
                paths
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .push(decoded(resource.url.path()).into());
                let fetched = runtime.block_on(proxy.fetch(resource, headers.clone()));
                fetched.map_err(|cause| leo_traces::Error::new(cause, "check the manifest's URLs"))
            };
            let catalog = Catalog::with_remote(proxy.catalog.get().as_deref(), &own, &text, &fetch)?;
            leo_traces::Result::Ok((catalog, paths.into_inner().unwrap_or_else(PoisonError::into_inner)))
        });
        match learned.await {
            Ok(Ok((catalog, paths))) => {
                read.extend(paths);
                self.records.open().manifests.paths =
                    catalog.manifests.iter().map(|path| format!("/{}", path.display())).collect();
                self.catalog.set(catalog);
            }
            Ok(Err(error)) => drop(self.fault(path, error)),
            Err(error) => drop(self.fault(path, error)),
        }
    }

    /// The upstream's headers, as the player is to have them.
    fn for_player(&self, upstreams: &HeaderMap, host: &str) -> HeaderMap {
        let mut headers = HeaderMap::new();
        for (name, value) in &passed_on(upstreams.clone()) {
            let changed = match (name, value.to_str()) {
                (&header::LOCATION, Ok(text)) => Some(self.redirected(text, host)),
                (&header::SET_COOKIE, Ok(text)) => Some(for_the_ground(text)),
                _ => None,
            };
            headers.append(name, changed.and_then(|text| text.parse().ok()).unwrap_or(value.clone()));
        }
        // A cached segment would not cross the link.
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers
    }

    async fn pass_on(self: &Arc<Self>, head: &Parts, path: &str) -> Result<Response, String> {
        let host = head.headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or("ground");
        let mut asked = passed_on(head.headers.clone());
        if is_manifest(path) {
            // It is read whole, and may be changed.
            for name in [header::RANGE, header::IF_NONE_MATCH, header::IF_MODIFIED_SINCE] {
                asked.remove(name);
            }
        }
        let response = self
            .ask(head.method.clone(), self.url_of(head.uri.path(), head.uri.query()), asked.clone())
            .await?;
        let (status, mut headers) = (response.status(), self.for_player(response.headers(), host));
        if head.method != Method::GET {
            return Ok((status, headers).into_response());
        }
        let kind = headers
            .get(header::CONTENT_TYPE)
            .and_then(|kind| kind.to_str().ok())
            .unwrap_or_default()
            .to_lowercase();
        let is_read = (is_manifest(path) || kind.contains("mpegurl") || kind.contains("dash+xml"))
            && status.is_success();
        let (length, body) = match response.content_length().filter(|_| !is_read) {
            Some(length) => {
                let next = async |mut response: reqwest::Response| {
                    reqwest::Result::Ok(response.chunk().await?.map(|block| (block, response)))
                };
                (length, Body::from_stream(futures_util::stream::try_unfold(response, next)))
            }
            None => {
                let mut bytes = whole(response).await?;
                if let Some(Ok(text)) = is_read.then(|| decode_to_string(&bytes)) {
                    // The playlists that it names may need the cookie that comes with it.
                    let cookies = headers
                        .get_all(header::SET_COOKIE)
                        .iter()
                        .filter_map(|set| set.to_str().ok()?.split(';').next());
                    let cookies: Vec<&str> = head
                        .headers
                        .get(header::COOKIE)
                        .and_then(|own| own.to_str().ok())
                        .into_iter()
                        .chain(cookies)
                        .collect();
                    asked.remove(header::RANGE);
                    asked.extend(
                        cookies
                            .join("; ")
                            .parse()
                            .ok()
                            .filter(|_| !cookies.is_empty())
                            .map(|all| (header::COOKIE, all)),
                    );
                    self.learn(path, &text, asked).await;
                    headers.remove(header::CONTENT_ENCODING);
                    bytes = self.redirected(&text, host).into();
                }
                (bytes.len() as u64, Body::from(Bytes::from(bytes)))
            }
        };
        let status = if is_read { StatusCode::OK } else { status };
        headers.insert(header::CONTENT_LENGTH, length.into());
        let place = place_of(status, &headers, length).filter(|_| length > 0);
        let sent = place
            .map(|(bytes, length)| axum::Extension(Sent { path: path.into(), bytes, length, live: None }));
        Ok((status, headers, sent, body).into_response())
    }

    pub async fn answer(self: &Arc<Self>, head: &Parts) -> Result<Response, Refusal> {
        let path = decoded(head.uri.path());
        self.pass_on(head, &path).await.map_err(|cause| Refusal::new(502, self.fault(&path, cause)))
    }
}
