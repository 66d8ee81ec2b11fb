//! The segments of an HLS master playlist on disk (RFC 8216).

use std::path::Path;

use leo_policy::Video;
use leo_traces::read::text::read_to_string;
use leo_traces::{Error, Result};
use m3u8_rs::Playlist;
use url::Url;

use crate::catalog::Located;
use crate::{Resource, bad_video};

fn broken(cause: impl Into<String>) -> Error {
    Error::new(cause, "package the video again")
}

fn parse(path: &Path) -> Result<Playlist> {
    m3u8_rs::parse_playlist_res(read_to_string(path)?.as_bytes())
        .map_err(|_| broken("it is not an HLS playlist").in_file(path))
}

/// The file that `uri` names, from `base`.
fn resolve(base: &Url, uri: &str) -> Result<(Url, std::path::PathBuf)> {
    let url = base.join(uri).ok().filter(|url| url.scheme() == "file");
    url.and_then(|url| Some((url.clone(), url.to_file_path().ok()?)))
        .ok_or_else(|| broken(format!("{uri:?} is not in the folder")))
}

/// `None` for a media playlist, which is only part of a video. `path` is absolute.
pub(crate) fn read(path: &Path) -> Result<Option<Located>> {
    let Playlist::MasterPlaylist(master) = parse(path)? else { return Ok(None) };
    let base = Url::from_file_path(path).map_err(|()| broken("its path is not a URL"))?;
    let has_pictures = master.variants.iter().any(|variant| variant.resolution.is_some());
    let mut variants: Vec<_> = master
        .variants
        .iter()
        .filter(|each| !each.is_i_frame && each.resolution.is_some() == has_pictures)
        .collect();
    variants.sort_by_key(|variant| variant.bandwidth);
    variants.dedup_by_key(|variant| variant.bandwidth.div_ceil(1000));
    let (mut durations_s, mut sizes, mut places) = (Vec::new(), Vec::new(), Vec::new());
    for variant in &variants {
        let (url, file) = resolve(&base, &variant.uri)?;
        let Playlist::MediaPlaylist(media) = parse(&file)? else {
            return Err(broken("it lists no segments").in_file(&file));
        };
        durations_s = media.segments.iter().map(|segment| f64::from(segment.duration)).collect();
        let mut next = 0;
        let place = |segment: &m3u8_rs::MediaSegment| {
            let (url, file) = resolve(&url, &segment.uri)?;
            let range = match &segment.byte_range {
                Some(part) => {
                    part.offset.unwrap_or(next)..part.offset.unwrap_or(next).saturating_add(part.length)
                }
                None => 0..std::fs::metadata(&file).map_err(|error| Error::from(error).in_file(&file))?.len(),
            };
            next = range.end;
            Ok((range.end - range.start, Resource { url, range: Some(range) }))
        };
        let (own_sizes, own_places) =
            media.segments.iter().map(place).collect::<Result<(Vec<_>, Vec<_>)>>()?;
        sizes.push(own_sizes);
        places.push(own_places);
    }
    let ladder = variants
        .iter()
        .map(|variant| u32::try_from(variant.bandwidth.div_ceil(1000)).unwrap_or(u32::MAX))
        .collect();
    Ok(Some((Video::new(ladder, durations_s, sizes).map_err(bad_video)?, places)))
}
