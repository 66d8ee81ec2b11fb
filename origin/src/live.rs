//! A live channel on the air: no byte of it leaves before the encoder would have made it.

use std::ops::Range;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use axum::Extension;
use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use leo_policy::Video;
use leo_video::live::{Channel, File};
use leo_video::{Ladder, Media, Part, Presentation, Segment};
use serde::Deserialize;
use tokio::time::{Instant, sleep_until};

use crate::http::Refusal;
use crate::range;
use crate::source::{self, Source};
use crate::tracker::{LiveSent, Sent};
use crate::viewing::{LIVE, LiveShown};

/// A viewing keeps this many segments.
const KEPT_SEGMENTS: usize = 10_000;
/// A request is held for something that begins within this many segments, and is refused for anything later.
const HELD_SEGMENTS: f64 = 2.0;

pub(crate) struct OnAir {
    channel: Channel,
    folder: Option<OwnedFd>,
    /// When media time 0 was captured.
    epoch: SystemTime,
    /// A moment on the steady clock, and the media time then.
    opened: (Instant, f64),
}

/// The query of a blocking reload.
#[derive(Deserialize)]
struct Awaited {
    #[serde(rename = "_HLS_msn")]
    segment: Option<u32>,
    #[serde(rename = "_HLS_part")]
    part: Option<u32>,
}

/// A client chooses its `Host`, so anything but a plain one stays out of the manifest.
fn base_of(head: &Parts) -> String {
    let is_plain =
        |text: &&str| text.chars().all(|each| each.is_ascii_alphanumeric() || ".-:[]/".contains(each));
    let host = head.headers.get(header::HOST).and_then(|host| host.to_str().ok()).filter(is_plain);
    let folder = head.uri.path().strip_suffix(Channel::MPD).filter(is_plain);
    format!("http://{}{}", host.unwrap_or("ground"), folder.unwrap_or("/"))
}

impl OnAir {
    /// The channel has been running for `age_s`.
    pub fn open(channel: Channel, age_s: f64) -> std::io::Result<Self> {
        let folder = channel.folder().map(std::fs::File::open).transpose()?.map(OwnedFd::from);
        let (now, opened) =
            (SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default(), Instant::now());
        // Manifests give it in whole milliseconds.
        let epoch =
            Duration::from_millis(now.saturating_sub(Duration::from_secs_f64(age_s)).as_millis() as u64);
        Ok(Self { channel, folder, epoch: UNIX_EPOCH + epoch, opened: (opened, (now - epoch).as_secs_f64()) })
    }

    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    fn edge_s(&self) -> f64 {
        self.opened.1 + self.opened.0.elapsed().as_secs_f64()
    }

    /// When the encoder has made the video up to `media_s`.
    fn made(&self, media_s: f64) -> Instant {
        self.opened.0 + Duration::from_secs_f64((media_s - self.opened.1).max(0.0))
    }

    /// What a viewing of it shows.
    pub fn shown(&self) -> Result<LiveShown, String> {
        let (channel, ladder) = (&self.channel, self.channel.video().bitrates_kbps());
        let endless =
            Video::modelled(ladder, channel.segment_s(), KEPT_SEGMENTS).map_err(|error| error.to_string())?;
        let ladders = vec![Ladder {
            video: Arc::new(endless.nominal().into_live(channel.live())?),
            variants_kbps: None,
        }];
        let presentation =
            Presentation { path: Channel::MPD.into(), ladders, audio_kbps: channel.audio_kbps() };
        Ok(LiveShown { presentation, live: channel.live(), parts: channel.parts() })
    }

    fn is_too_early(&self, media_s: f64) -> bool {
        media_s > self.edge_s() + HELD_SEGMENTS * self.channel.segment_s()
    }

    /// Returns when the playlist has what a blocking reload asks for.
    async fn block(&self, head: &Parts) -> Result<(), Refusal> {
        let wrong = || {
            Refusal::new(400, "give _HLS_msn a segment no more than two ahead, and _HLS_part only with it")
        };
        let awaited =
            serde_urlencoded::from_str(head.uri.query().unwrap_or_default()).map_err(|_| wrong())?;
        let (number, parts) = match awaited {
            Awaited { segment: None, part: None } => return Ok(()),
            Awaited { segment: None, .. } => return Err(wrong()),
            Awaited { segment: Some(number), part: None } => (number as usize, self.channel.parts()),
            // A part beyond the segment's last is the next segment's first.
            Awaited { segment: Some(number), part: Some(part) } if part as usize >= self.channel.parts() => {
                (number as usize + 1, 1)
            }
            Awaited { segment: Some(number), part: Some(part) } => (number as usize, part as usize + 1),
        };
        if self.is_too_early(self.channel.media_s(number, 0)) {
            return Err(wrong());
        }
        sleep_until(self.made(self.channel.media_s(number, parts) + 1e-4)).await;
        Ok(())
    }

    fn read(&self, path: &Path, range: Option<Range<u64>>) -> std::io::Result<Vec<u8>> {
        match self.folder.as_ref().and_then(|folder| Source::file(folder, path)) {
            Some(Source::File(file, _)) => Channel::read(&file, range),
            _ => Err(std::io::ErrorKind::NotFound.into()),
        }
    }

    /// For the tracker, which counts a live picture's parts where it otherwise counts chunks.
    fn describe(&self, rendition: usize, number: usize, part: usize, range: Range<u64>) -> Part {
        let [from_s, to_s] = [part, part + 1].map(|parts| self.channel.media_s(number, parts));
        let (level, media) = match rendition < self.channel.video().levels() {
            true => (rendition, Media::Picture { ladder: 0 }),
            false => (0, Media::Sound { from_s, to_s, kbps: self.channel.audio_kbps() }),
        };
        Part {
            presentation: LIVE,
            media,
            segment: Segment { level, chunk: number * self.channel.parts() + part, range },
        }
    }

    async fn media(
        self: Arc<Self>,
        (rendition, number, only): (usize, usize, Option<usize>),
        path: &str,
        head: &Parts,
    ) -> Result<Response, Refusal> {
        if self.is_too_early(self.channel.media_s(number, 0)) {
            return Err(Refusal::new(425, "that segment has not been made yet"));
        }
        if self.channel.media_s(number + 1, 0) < self.edge_s() - self.channel.window_s() {
            return Err(Refusal::new(410, "that segment is no longer kept"));
        }
        let air = self.clone();
        let packaged = move || air.channel.segment(rendition, number, &|path, range| air.read(path, range));
        let all = tokio::task::spawn_blocking(packaged).await??.into_iter().enumerate();
        let wanted: Vec<_> = all.filter(|(part, _)| only.is_none_or(|only| only == *part)).collect();
        let length = wanted.iter().map(|(_, bytes)| bytes.len() as u64).sum();
        let asked =
            head.headers.get(header::RANGE).and_then(|range| range::parse(range.to_str().ok()?, length));
        let sent = asked.unwrap_or(0..length);
        if sent.is_empty() {
            let whole = [(header::CONTENT_RANGE, format!("bytes */{length}"))];
            return Ok((StatusCode::RANGE_NOT_SATISFIABLE, whole).into_response());
        }

        let (mut start, mut blocks, mut parts) = (0, Vec::new(), Vec::new());
        for (part, bytes) in wanted {
            let own = start..start + bytes.len() as u64;
            start = own.end;
            if own.start < sent.end && own.end > sent.start {
                let within = |at: u64| (at.clamp(own.start, own.end) - own.start) as usize;
                let made = self.made(self.channel.media_s(number, part + 1));
                blocks.push((made, Bytes::from(bytes).slice(within(sent.start)..within(sent.end))));
                parts.push(self.describe(rendition, number, part, own));
            }
        }
        let is_made = blocks.iter().all(|(made, _)| *made <= Instant::now());
        let known_length = is_made.then(|| [(header::CONTENT_LENGTH, sent.end - sent.start)]);
        let content_range = (sent != (0..length))
            .then(|| [(header::CONTENT_RANGE, format!("bytes {}-{}/{length}", sent.start, sent.end - 1))]);
        let status = if content_range.is_some() { StatusCode::PARTIAL_CONTENT } else { StatusCode::OK };
        let body = stream::iter(blocks).then(async |(made, bytes)| {
            sleep_until(made).await;
            std::io::Result::Ok(bytes)
        });
        let live = Some(LiveSent { parts, edge_s: self.edge_s() });
        let sent = Extension(Sent { path: path.into(), bytes: sent, length, live });
        Ok((status, known_length, content_range, sent, Body::from_stream(body)).into_response())
    }

    pub async fn answer(self: Arc<Self>, file: File, path: &str, head: &Parts) -> Result<Response, Refusal> {
        let manifest = |text: String| {
            let (length, live) =
                (text.len() as u64, Some(LiveSent { parts: Vec::new(), edge_s: self.edge_s() }));
            (Extension(Sent { path: path.into(), bytes: 0..length, length, live }), text).into_response()
        };
        let response = match file {
            File::Mpd => manifest(self.channel.mpd(self.epoch, &base_of(head))),
            File::MasterPlaylist => manifest(self.channel.master_playlist()),
            File::Clock => Channel::date(self.epoch + Duration::from_secs_f64(self.edge_s())).into_response(),
            File::Playlist(rendition) => {
                self.block(head).await?;
                self.channel.playlist(rendition, self.epoch, self.edge_s()).into_response()
            }
            File::Initialization(rendition) => {
                let bytes = self.channel.initialization(rendition);
                bytes
                    .ok_or_else(|| Refusal::new(404, "filler has no initialization segment"))?
                    .to_vec()
                    .into_response()
            }
            File::Media(rendition, number, part) => self.media((rendition, number, part), path, head).await?,
        };
        let headers =
            [(header::CONTENT_TYPE, source::content_type(path)), (header::CACHE_CONTROL, "no-store")];
        Ok((headers, response).into_response())
    }
}
