//! HTTP requests, with progress that survives their being abandoned.

use std::cell::Cell;

use leo_policy::Peer;
use leo_video::Resource;
use reqwest::StatusCode;
use reqwest::header::{CONTENT_RANGE, RANGE};
use url::{Host, Url};

use crate::Error;

/// One connection pool. Dropping its last clone closes its connections.
#[derive(Clone)]
pub(crate) struct Http(reqwest::Client);

fn transfer(url: &Url, error: &reqwest::Error) -> Error {
    let root = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source()).last();
    Error::Transfer { url: url.to_string(), cause: root.map_or_else(String::new, ToString::to_string) }
}

impl Http {
    /// For the servers behind `url`. A proxy would take the traffic off the emulated link, so none is used.
    pub fn new(url: &Url) -> Result<Self, Error> {
        // Reading the system's certificates takes tens of milliseconds, and the lab's origin needs none.
        let is_origin = url.scheme() == "http"
            && url.port().is_none()
            && url.host() == Some(Host::Ipv4(leo_api::Subnet::default().ground()));
        let builder =
            reqwest::Client::builder().no_proxy().tls_built_in_root_certs(!is_origin).pool_idle_timeout(None);
        builder
            .user_agent(concat!("leo-netem/", env!("CARGO_PKG_VERSION")))
            .build()
            .map(Self)
            .map_err(|error| transfer(url, &error))
    }

    /// Passes `take` the bytes of `resource` from `offset` on, and returns the URL after redirects.
    async fn get(
        &self,
        resource: &Resource,
        offset: u64,
        mut take: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<Url, Error> {
        let url = &resource.url;
        let start = resource.range.as_ref().map_or(0, |range| range.start) + offset;
        let end = resource.range.as_ref().map(|range| range.end);
        let mut request = self.0.get(url.clone());
        if start > 0 || end.is_some() {
            request = request.header(
                RANGE,
                format!("bytes={start}-{}", end.map_or(String::new(), |end| (end - 1).to_string())),
            );
        }
        let mut response = request.send().await.map_err(|error| transfer(url, &error))?;
        let failed = |cause: String| Error::Transfer { url: url.to_string(), cause };
        // A server that ignores Range sends the file from its start.
        let mut position = match response.status() {
            StatusCode::OK => 0,
            StatusCode::PARTIAL_CONTENT => {
                let range = response.headers().get(CONTENT_RANGE).and_then(|range| range.to_str().ok());
                let first = range
                    .and_then(|range| range.strip_prefix("bytes ")?.split_once('-')?.0.parse::<u64>().ok());
                first
                    .filter(|&first| first <= start)
                    .ok_or_else(|| failed("the server sent other bytes than were asked for".into()))?
            }
            status if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
                return Err(failed(format!("the server answered {status}")));
            }
            status => return Err(Error::Status { url: url.to_string(), status: status.as_u16() }),
        };
        let is_whole_file = response.status() == StatusCode::OK;
        while let Some(block) = response.chunk().await.map_err(|error| transfer(url, &error))? {
            let within = |at: u64| at.saturating_sub(position).min(block.len() as u64) as usize;
            take(&block[within(start)..within(end.unwrap_or(u64::MAX))])?;
            position += block.len() as u64;
            if is_whole_file && end.is_some_and(|end| position >= end) {
                break;
            }
        }
        match end.unwrap_or(1) {
            least if position < least => {
                Err(failed(format!("the body ended at byte {position}, short of {least}")))
            }
            _ => Ok(response.url().clone()),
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
