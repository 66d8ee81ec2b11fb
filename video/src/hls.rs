//! The segments of an HLS master playlist on disk (RFC 8216).

use std::path::{Path, PathBuf};

use leo_policy::Video;
use leo_traces::read::text::read_to_string;
use leo_traces::{Error, Result};
use m3u8_rs::{MasterPlaylist, Playlist, VariantStream};
use url::Url;

use crate::located::Located;
use crate::{Resource, bad_video};

fn broken(cause: impl Into<String>) -> Error {
    Error::new(cause, "package the video again")
}

fn parse(path: &Path) -> Result<Playlist> {
    m3u8_rs::parse_playlist_res(read_to_string(path)?.as_bytes())
        .map_err(|_| broken("it is not an HLS playlist").in_file(path))
}

/// A file, by both of its names.
struct LocalFile {
    url: Url,
    path: PathBuf,
}

fn resolve(base: &Url, uri: &str) -> Result<LocalFile> {
    let local = |url: Url| Some(LocalFile { path: url.to_file_path().ok()?, url });
    let file = base.join(uri).ok().filter(|url| url.scheme() == "file").and_then(local);
    file.ok_or_else(|| broken(format!("{uri:?} is not in the folder")))
}

fn kbps(variant: &VariantStream) -> u32 {
    u32::try_from(variant.bandwidth.div_ceil(1000)).unwrap_or(u32::MAX)
}

/// One variant for each bitrate, from the lowest. Those of sound alone, and of key frames alone, are left out.
fn ladder(master: &MasterPlaylist) -> Vec<&VariantStream> {
    let has_pictures = master.variants.iter().any(|variant| variant.resolution.is_some());
    let is_level =
        |variant: &&VariantStream| !variant.is_i_frame && variant.resolution.is_some() == has_pictures;
    let mut variants: Vec<_> = master.variants.iter().filter(is_level).collect();
    variants.sort_by_key(|variant| variant.bandwidth);
    variants.dedup_by_key(|variant| kbps(variant));
    variants
}

/// The segments of one media playlist.
#[derive(Default)]
struct Level {
    durations_s: Vec<f64>,
    sizes: Vec<u64>,
    places: Vec<Resource>,
}

fn read_level(playlist: &LocalFile) -> Result<Level> {
    let Playlist::MediaPlaylist(media) = parse(&playlist.path)? else {
        return Err(broken("it lists no segments").in_file(&playlist.path));
    };
    // A byte range with no offset follows the one before it.
    let (mut level, mut last_end) = (Level::default(), 0);
    for segment in &media.segments {
        let LocalFile { url, path } = resolve(&playlist.url, &segment.uri)?;
        let range = match &segment.byte_range {
            Some(part) => {
                let start = part.offset.unwrap_or(last_end);
                start..start.saturating_add(part.length)
            }
            None => 0..std::fs::metadata(&path).map_err(|error| Error::from(error).in_file(&path))?.len(),
        };
        last_end = range.end;
        level.durations_s.push(f64::from(segment.duration));
        level.sizes.push(range.end - range.start);
        level.places.push(Resource { url, range: Some(range) });
    }
    Ok(level)
}

/// `None` for a media playlist, which is only part of a video. `path` is absolute.
pub(crate) fn read(path: &Path) -> Result<Option<Located>> {
    let Playlist::MasterPlaylist(master) = parse(path)? else { return Ok(None) };
    let base = Url::from_file_path(path).map_err(|()| broken("its path is not a URL"))?;
    let variants = ladder(&master);
    let (mut durations_s, mut sizes, mut places) = (Vec::new(), Vec::new(), Vec::new());
    for variant in &variants {
        let level = read_level(&resolve(&base, &variant.uri)?)?;
        durations_s = level.durations_s;
        sizes.push(level.sizes);
        places.push(level.places);
    }
    let video =
        Video::new(variants.into_iter().map(kbps).collect(), durations_s, sizes).map_err(bad_video)?;
    Ok(Some(Located { video, places }))
}
