//! HTTP requests, with progress that survives their being abandoned.

use std::cell::Cell;
use std::sync::Arc;

use leo_api::tls;
use leo_policy::Peer;
use leo_video::Resource;
use reqwest::StatusCode;
use reqwest::cookie::Jar;
use reqwest::header::{
    ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_RANGE, HeaderMap, HeaderName, HeaderValue, RANGE,
};
use url::{Host, Url};

use crate::{Error, Preferences};

/// What a session's requests all share.
#[derive(Default)]
struct Identity {
    headers: HeaderMap,
    certificates: Option<Vec<u8>>,
    cookies: Arc<Jar>,
}

/// One connection pool. Dropping its last clone closes its connections.
#[derive(Clone)]
pub(crate) struct Http(reqwest::Client, Arc<Identity>);

fn transfer(url: &Url, error: &reqwest::Error) -> Error {
    match tls::distrust_of(error) {
        Some(cause) => Error::Manifest { url: url.to_string(), cause },
        None => Error::Transfer { url: url.to_string(), cause: tls::cause_of(error) },
    }
}

/// The first byte of a 206, and the file's length if the server knows it.
fn content_range(response: &reqwest::Response) -> Option<(u64, Option<u64>)> {
    let header = response.headers().get(CONTENT_RANGE)?.to_str().ok()?;
    let (part, length) = header.strip_prefix("bytes ")?.split_once('/')?;
    Some((part.split_once('-')?.0.trim().parse().ok()?, length.trim().parse().ok()))
}

/// How far one response has got in its file.
struct Answered {
    /// After any redirect.
    url: Url,
    position: u64,
    has_more: bool,
}

impl Http {
    /// For the servers behind `url`. A proxy would take the traffic off the emulated link, so none is used.
    pub fn new(url: &Url) -> Result<Self, Error> {
        Self::open(url, Arc::default())
    }

    /// The same, with the user's headers and certificates.
    pub fn for_session(url: &Url, preferences: &Preferences<'_>) -> Result<Self, Error> {
        let mut headers = HeaderMap::new();
        for (name, value) in &preferences.headers {
            let (Ok(known), Ok(value)) =
                (name.parse::<HeaderName>(), HeaderValue::from_bytes(value.as_bytes()))
            else {
                return Err(Error::Ended(format!(
                    "the header {name:?} is not one that HTTP allows; write it as 'Name: value'"
                )));
            };
            headers.append(known, value);
        }
        Self::open(
            url,
            Identity { headers, certificates: preferences.certificates.clone(), cookies: Arc::default() }
                .into(),
        )
    }

    /// A pool of its own, with the same headers, certificates and cookies.
    pub fn another(&self, url: &Url) -> Result<Self, Error> {
        Self::open(url, self.1.clone())
    }

    fn open(url: &Url, identity: Arc<Identity>) -> Result<Self, Error> {
        // Reading the system's certificates takes tens of milliseconds, and the lab's origin needs none.
        let is_origin = url.scheme() == "http"
            && url.port().is_none()
            && url.host() == Some(Host::Ipv4(leo_api::Subnet::default().ground()));
        let mut builder = reqwest::Client::builder()
            .no_proxy()
            .tls_built_in_root_certs(!is_origin)
            .pool_idle_timeout(None)
            .cookie_provider(identity.cookies.clone())
            .user_agent(concat!("leo-netem/", env!("CARGO_PKG_VERSION")));
        if let Some(certificates) = &identity.certificates {
            builder = tls::trusting(builder, certificates).map_err(Error::Ended)?;
        }
        Ok(Self(builder.build().map_err(|error| transfer(url, &error))?, identity))
    }

    /// Passes `take` what one response has of the bytes from `start` to `end`.
    async fn get_once(
        &self,
        url: &Url,
        (start, end): (u64, Option<u64>),
        take: &mut impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<Answered, Error> {
        let mut request =
            self.0.get(url.clone()).headers(self.1.headers.clone()).header(ACCEPT_ENCODING, "identity");
        if start > 0 || end.is_some() {
            let last = end.map_or(String::new(), |end| (end - 1).to_string());
            request = request.header(RANGE, format!("bytes={start}-{last}"));
        }
        let mut response = request.send().await.map_err(|error| transfer(url, &error))?;
        let failed = |cause: String| Error::Transfer { url: url.to_string(), cause };
        let coding = response.headers().get(CONTENT_ENCODING).and_then(|coding| coding.to_str().ok());
        if let Some(coding) = coding.filter(|coding| !["identity", "gzip", "x-gzip"].contains(coding)) {
            let cause = format!("the server sent it as {coding:?} unasked; have it send plain files or gzip");
            return Err(Error::Manifest { url: url.to_string(), cause });
        }
        let is_whole_file = response.status() == StatusCode::OK;
        let (mut position, length) = match response.status() {
            // A server that ignores Range sends the file from its start.
            StatusCode::OK => (0, None),
            StatusCode::PARTIAL_CONTENT => content_range(&response)
                .filter(|&(first, _)| first <= start)
                .ok_or_else(|| failed("the server sent other bytes than were asked for".into()))?,
            // All of it had come already.
            StatusCode::RANGE_NOT_SATISFIABLE if start > 0 && end.is_none() => {
                return Ok(Answered { url: response.url().clone(), position: start, has_more: false });
            }
            status if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
                return Err(failed(format!("the server answered {status}")));
            }
            status => return Err(Error::Status { url: url.to_string(), status: status.as_u16() }),
        };
        while let Some(block) = response.chunk().await.map_err(|error| transfer(url, &error))? {
            let within = |at: u64| at.saturating_sub(position).min(block.len() as u64) as usize;
            take(&block[within(start)..within(end.unwrap_or(u64::MAX))])?;
            position += block.len() as u64;
            if is_whole_file && end.is_some_and(|end| position >= end) {
                break;
            }
        }
        let has_more = !is_whole_file && length.is_none_or(|length| position < length);
        Ok(Answered { url: response.url().clone(), position, has_more })
    }

    /// Passes `take` the bytes of `resource` from `offset` on, and returns the URL after redirects.
    /// A server may answer with only a part of a range, and is then asked for the rest.
    pub async fn get(
        &self,
        resource: &Resource,
        offset: u64,
        mut take: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<Url, Error> {
        let mut start = resource.range.as_ref().map_or(0, |range| range.start) + offset;
        let end = resource.range.as_ref().map(|range| range.end);
        if end.is_some_and(|end| start >= end) {
            return Ok(resource.url.clone());
        }
        loop {
            let Answered { url, position, has_more } =
                self.get_once(&resource.url, (start, end), &mut take).await?;
            if end.map_or(!has_more && position > 0, |end| position >= end) {
                return Ok(url);
            }
            if !has_more || position <= start {
                let cause =
                    format!("the body ended at byte {position}, short of {}", end.unwrap_or(start + 1));
                return Err(Error::Transfer { url: resource.url.to_string(), cause });
            }
            start = position;
        }
    }

    /// Sends this viewer's state to `url`, and returns the other viewers'.
    pub async fn exchange(&self, url: Url, state: Peer) -> reqwest::Result<Vec<Peer>> {
        self.0.put(url).json(&state).send().await?.error_for_status()?.json().await
    }

    /// Downloads and discards, adding to `received` as bytes come.
    pub async fn count(&self, resource: &Resource, offset: u64, received: &Cell<u64>) -> Result<(), Error> {
        let add = |block: &[u8]| {
            received.set(received.get() + block.len() as u64);
            Ok(())
        };
        self.get(resource, offset, add).await.map(drop)
    }

    /// The body, and the URL after redirects.
    pub async fn read(
        &self,
        resource: &Resource,
        most_bytes: usize,
        received: &Cell<u64>,
    ) -> Result<(Vec<u8>, Url), Error> {
        let mut body = Vec::new();
        let keep = |block: &[u8]| {
            received.set(received.get() + block.len() as u64);
            body.extend_from_slice(block);
            let too_long = || Error::Manifest {
                url: resource.url.to_string(),
                cause: format!("it is over the limit of {most_bytes} bytes"),
            };
            if body.len() > most_bytes { Err(too_long()) } else { Ok(()) }
        };
        let url = self.get(resource, 0, keep).await?;
        Ok((body, url))
    }
}
