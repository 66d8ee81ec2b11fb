//! Which of a folder's files are which chunk at which level, so that requests can be recognised.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use leo_policy::Video;
use leo_traces::read::text::read_to_string;
use leo_traces::{Error, Result};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::description::local_stream;
use crate::located::Located;
use crate::{Resource, hls};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    pub level: usize,
    pub chunk: usize,
    /// Its bytes in its file.
    pub range: Range<u64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Catalog {
    pub video: Video,
    /// The paths that a player asks for when it starts.
    pub manifests: Vec<PathBuf>,
    /// By path within the folder, in order of their bytes.
    files: HashMap<PathBuf, Vec<Segment>>,
}

fn read_dash(path: &Path) -> Result<Located> {
    let stream = local_stream(&read_to_string(path)?, path)?;
    let mut places = Vec::new();
    for &kbps in stream.video.bitrates_kbps() {
        let segments = (0..stream.video.chunks()).map(|chunk| Ok(stream.locate(kbps, chunk)?.1));
        places.push(segments.collect::<Result<_>>()?);
    }
    Ok(Located { video: stream.video, places })
}

/// `None` if the file is no manifest of a whole video.
fn read_manifest(path: &Path) -> Option<Result<Located>> {
    let read = match path.extension()?.to_str()? {
        "mpd" => read_dash(path),
        "m3u8" => hls::read(path).transpose()?,
        _ => return None,
    };
    Some(read.map_err(|error| error.in_file(path)))
}

impl Catalog {
    /// From the first manifest at the top of `folder`, DASH before HLS. Other manifests there count
    /// too if their video has the same shape.
    pub fn of(folder: &Path) -> Result<Self> {
        let mut paths: Vec<PathBuf> =
            std::fs::read_dir(folder)?.flatten().map(|entry| entry.path()).collect();
        paths.sort_by_key(|path| (path.extension().is_none_or(|ending| ending != "mpd"), path.clone()));
        let mut manifests = paths.iter().filter_map(|path| Some((path, read_manifest(path)?)));
        let Some((path, first)) = manifests.next() else {
            return Err(
                Error::new("it has no .mpd and no HLS master playlist", "put one at its top").in_file(folder)
            );
        };
        let Located { video, places } = first?;
        let mut catalog = Self { video, manifests: Vec::new(), files: HashMap::new() };
        catalog.add(folder, path, places);
        for (path, other) in manifests {
            if let Ok(Located { video, places }) = other
                && (video.levels(), video.chunks()) == (catalog.video.levels(), catalog.video.chunks())
            {
                catalog.add(folder, path, places);
            }
        }
        for segments in catalog.files.values_mut() {
            segments.sort_by_key(|segment| segment.range.start);
        }
        Ok(catalog)
    }

    fn add(&mut self, folder: &Path, manifest: &Path, places: Vec<Vec<Resource>>) {
        let within = |url: &Url| Some(url.to_file_path().ok()?.strip_prefix(folder).ok()?.to_owned());
        self.manifests.extend(manifest.file_name().map(PathBuf::from));
        for (level, places) in places.into_iter().enumerate() {
            for (chunk, place) in places.into_iter().enumerate() {
                let segment =
                    Segment { level, chunk, range: place.range.unwrap_or(0..self.video.bytes(level, chunk)) };
                if let Some(path) = within(&place.url) {
                    self.files.entry(path).or_default().push(segment);
                }
            }
        }
    }

    /// The segment that holds byte `offset` of the file at `path`.
    pub fn find(&self, path: &Path, offset: u64) -> Option<&Segment> {
        let segments = self.files.get(path)?;
        segments
            .get(segments.partition_point(|segment| segment.range.end <= offset))
            .filter(|segment| segment.range.start <= offset)
    }
}
