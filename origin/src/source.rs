//! Where a response's bytes come from.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use axum::body::Body;
use bytes::Bytes;
use futures_util::stream;
use nix::fcntl::{OFlag, OpenHow, ResolveFlag, openat2};

const BLOCK_BYTES: u64 = 256 * 1024;
/// A prime, so that bytes out of place change a checksum.
const FILLER_PERIOD: u64 = 65_521;

/// Byte `n` of any filler is bits 16 to 23 of `(n mod 65521)^2 * 2654435761`.
static FILLER: LazyLock<Bytes> =
    LazyLock::new(|| (0..FILLER_PERIOD).map(|n| ((n * n * 2_654_435_761) >> 16) as u8).collect());

pub(crate) enum Source {
    Text(Bytes),
    /// So many made-up bytes.
    Filler(u64),
    File(Arc<File>, u64),
}

impl Source {
    /// A regular file under `folder`. The kernel refuses any path or link that leads out of it.
    pub fn file(folder: &OwnedFd, path: impl AsRef<Path>) -> Option<Self> {
        let how =
            OpenHow::new().flags(OFlag::O_RDONLY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK | OFlag::O_NOCTTY);
        let file = File::from(
            openat2(
                folder,
                path.as_ref(),
                how.resolve(ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_MAGICLINKS),
            )
            .ok()?,
        );
        let length = file.metadata().ok().filter(|metadata| metadata.is_file())?.len();
        Some(Self::File(Arc::new(file), length))
    }

    pub fn length(&self) -> u64 {
        match self {
            Self::Text(text) => text.len() as u64,
            Self::Filler(length) | Self::File(_, length) => *length,
        }
    }

    /// Some bytes from the start of `part`, which is not empty.
    async fn block(&self, part: Range<u64>) -> io::Result<Bytes> {
        match self {
            Self::Text(text) => Ok(text.slice(part.start as usize..part.end as usize)),
            Self::Filler(_) => {
                let start = part.start % FILLER_PERIOD;
                Ok(FILLER.slice(start as usize..(start + part.end - part.start).min(FILLER_PERIOD) as usize))
            }
            Self::File(file, _) => {
                let (file, mut block) =
                    (file.clone(), vec![0; (part.end - part.start).min(BLOCK_BYTES) as usize]);
                tokio::task::spawn_blocking(move || {
                    file.read_exact_at(&mut block, part.start).map(|()| block.into())
                })
                .await?
            }
        }
    }

    pub fn into_body(self, part: Range<u64>) -> Body {
        let blocks = stream::try_unfold((self, part), |(source, part)| async move {
            if part.is_empty() {
                return io::Result::Ok(None);
            }
            let block = source.block(part.clone()).await?;
            let rest = part.start + block.len() as u64..part.end;
            Ok(Some((block, (source, rest))))
        });
        Body::from_stream(blocks)
    }
}

pub(crate) fn content_type(path: &str) -> &'static str {
    match path.rsplit_once('.').map_or("html", |(_, ending)| ending).to_ascii_lowercase().as_str() {
        "mpd" => "application/dash+xml",
        "m3u8" => "application/vnd.apple.mpegurl",
        "m4s" => "video/iso.segment",
        "mp4" | "m4v" | "cmfv" => "video/mp4",
        "m4a" | "cmfa" => "audio/mp4",
        "aac" => "audio/aac",
        "ts" => "video/mp2t",
        "webm" => "video/webm",
        "vtt" => "text/vtt",
        "html" if path == "/" || path.contains('.') => "text/html; charset=utf-8",
        "js" | "mjs" => "text/javascript",
        "css" => "text/css",
        "json" => "application/json",
        _ => "application/octet-stream",
    }
}
