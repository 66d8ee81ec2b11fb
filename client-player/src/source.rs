//! The stream being played: its manifest, and the part of it that was chosen.

use std::sync::Arc;
use std::time::SystemTime;

use leo_policy::{PAPER_CHUNKS, Video};
use leo_traces::read::text::decode_to_string;
use leo_video::live::Joining;
use leo_video::{Manifest, Piece, Resource, Stream};
use tokio::time::Instant;
use url::Url;

use crate::{Error, Preferences};

const MAX_MANIFEST_BYTES: usize = 16 << 20;

/// Which of a manifest's bitrates and chunks to play; unset means all.
#[derive(Debug, Clone, Default)]
pub struct Selection {
    pub ladder_kbps: Option<Vec<u32>>,
    pub chunks: Option<usize>,
}

pub(crate) struct Source {
    pub video: Arc<Video>,
    /// For a live stream, when it was joined, and how long before that its first chunk began.
    pub joined: Option<(Instant, f64)>,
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
        preferences: &Preferences<'_>,
        mut read: impl AsyncFnMut(&Resource, usize) -> Result<(Vec<u8>, Url), Error>,
    ) -> Result<Self, Error> {
        let (text, url) = read(&Resource { url: url.clone(), range: None }, MAX_MANIFEST_BYTES).await?;
        let (now, target_s) = (Instant::now(), preferences.live_latency_s);
        let joining =
            Joining { now: SystemTime::now(), target_s, chunks: selection.chunks.unwrap_or(PAPER_CHUNKS) };
        let parsed = decode_to_string(&text).and_then(|text| {
            match joining.join(&text, &url, &preferences.tracks)? {
                Some((manifest, joined)) => Ok((manifest, Some(joined))),
                None => Ok((Manifest::parse_tracks(&text, &url, &preferences.tracks)?, None)),
            }
        });
        let (mut manifest, joined) = parsed.map_err(|error| unplayable(&url, error))?;
        if target_s.is_some() && joined.is_none() {
            return Err(unplayable(&url, "it is not a live manifest; leave out --live-latency"));
        }
        drop(text);
        while let Some(index) = manifest.missing_index() {
            let (bytes, from) = match read(&index, MAX_MANIFEST_BYTES).await {
                Err(Error::Status { .. } | Error::Transfer { .. }) if manifest.fall_back() => continue,
                read => read?,
            };
            manifest.read_index_from(&bytes, &from).map_err(|error| unplayable(&url, error))?;
        }
        let stream = manifest.into_stream().map_err(|error| unplayable(&url, error))?;
        let video = stream
            .video
            .cut(selection.ladder_kbps.as_deref(), None, selection.chunks)
            .map_err(|error| unplayable(&url, error))?;
        let video = match joined {
            Some(joined) => video.into_live(joined.live).map_err(|error| unplayable(&url, error))?,
            None => video,
        };
        let cure = if joined.is_some() { "leave out --qoe" } else { "give --qoe a file for this video" };
        let video = video.scored_by(&preferences.measure);
        let video = video.map_err(|cause| unplayable(&url, format!("{cause}; {cure}")))?;
        Ok(Self { video: Arc::new(video), joined: joined.map(|joined| (now, joined.edge_s)), stream, url })
    }

    /// Goes on from the manifest's next server. Returns whether there is one.
    pub async fn fall_back(
        &mut self,
        chunk: usize,
        mut read: impl AsyncFnMut(&Resource, usize) -> Result<(Vec<u8>, Url), Error>,
    ) -> Result<bool, Error> {
        let has_moved = self.stream.fall_back(chunk);
        while let Some(index) = self.stream.missing_index() {
            let (bytes, from) = read(&index, MAX_MANIFEST_BYTES).await?;
            self.stream.read_index_from(&bytes, &from).map_err(|error| unplayable(&self.url, error))?;
        }
        Ok(has_moved)
    }

    pub fn notes(&self) -> &[String] {
        self.stream.notes()
    }

    pub fn picture(&self, level: usize, chunk: usize) -> Result<Piece, Error> {
        self.stream
            .picture(self.video.bitrates_kbps()[level], chunk)
            .map_err(|error| unplayable(&self.url, error))
    }

    pub fn sounds(&self, chunk: usize) -> Result<Vec<Piece>, Error> {
        self.stream.sounds(chunk).map_err(|error| unplayable(&self.url, error))
    }
}
