//! The stream being played: its manifest, and the part of it that was chosen.

use std::sync::Arc;

use leo_policy::Video;
use leo_video::{Manifest, Resource, Stream};
use url::Url;

use crate::Error;

const MAX_MANIFEST_BYTES: usize = 16 << 20;

/// Which of a manifest's bitrates and chunks to play; unset means all.
#[derive(Debug, Clone, Default)]
pub struct Selection {
    pub ladder_kbps: Option<Vec<u32>>,
    pub chunks: Option<usize>,
}

pub(crate) struct Source {
    pub video: Arc<Video>,
    stream: Stream,
    url: Url,
}

fn unplayable(url: &Url, cause: impl ToString) -> Error {
    Error::Manifest { url: url.to_string(), cause: cause.to_string() }
}

impl Source {
    /// `read` fetches a resource of at most so many bytes, and gives its URL after redirects.
    pub async fn open(
        url: &Url,
        selection: &Selection,
        mut read: impl AsyncFnMut(&Resource, usize) -> Result<(Vec<u8>, Url), Error>,
    ) -> Result<Self, Error> {
        let (text, url) = read(&Resource { url: url.clone(), range: None }, MAX_MANIFEST_BYTES).await?;
        let mut manifest = Manifest::parse(&String::from_utf8_lossy(&text), &url)
            .map_err(|error| unplayable(&url, error))?;
        drop(text);
        while let Some(index) = manifest.missing_index() {
            manifest
                .read_index(&read(&index, MAX_MANIFEST_BYTES).await?.0)
                .map_err(|error| unplayable(&url, error))?;
        }
        let stream = manifest.into_stream().map_err(|error| unplayable(&url, error))?;
        let video = stream
            .video
            .cut(selection.ladder_kbps.as_deref(), None, selection.chunks)
            .map_err(|error| unplayable(&url, error))?;
        Ok(Self { video: Arc::new(video), stream, url })
    }

    /// A chunk's initialization segment, if it has one, and its media segment.
    pub fn locate(&self, level: usize, chunk: usize) -> Result<(Option<&Resource>, Resource), Error> {
        self.stream
            .locate(self.video.bitrates_kbps()[level], chunk)
            .map_err(|error| unplayable(&self.url, error))
    }
}
