//! The files that `--video` takes: an MPD, a folder of Pensieve sizes, or a Sabre description.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use leo_policy::{DEFAULT_LADDER_KBPS, FULL_LADDER_KBPS, PAPER_CHUNK_S, PAPER_CHUNKS, Video};
use leo_traces::read::text::read_to_string;
use leo_traces::{Error, Result};
use serde::Deserialize;
use url::Url;

use crate::{Manifest, bad_video};

/// The length of a chunk in Pensieve's size files, which do not state it.
const PENSIEVE_CHUNK_S: f64 = 4.0;
const MAX_INDEX_BYTES: u64 = 1 << 20;

/// Which video to stream: a file or the built-in one, and how to cut it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Choice {
    pub path: Option<PathBuf>,
    pub ladder_kbps: Option<Vec<u32>>,
    pub chunk_s: Option<f64>,
    pub chunks: Option<usize>,
}

impl Choice {
    /// The video, and anything that was assumed about it.
    pub fn load(&self) -> Result<(Video, Option<String>)> {
        let Some(path) = &self.path else {
            let ladder = self.ladder_kbps.as_deref().unwrap_or(&DEFAULT_LADDER_KBPS);
            let video = Video::modelled(
                ladder,
                self.chunk_s.unwrap_or(PAPER_CHUNK_S),
                self.chunks.unwrap_or(PAPER_CHUNKS),
            );
            return Ok((video.map_err(bad_video)?, None));
        };
        let load = || {
            let (video, note) = read(path)?;
            Ok((self.cut(&video)?, note))
        };
        load().map_err(|error: Error| error.in_file(path))
    }

    pub fn cut(&self, video: &Video) -> Result<Video> {
        video.cut(self.ladder_kbps.as_deref(), self.chunk_s, self.chunks).map_err(bad_video)
    }
}

/// Whether `path` only describes a video's sizes, as opposed to being a folder of files to serve.
pub fn is_description(path: &Path) -> bool {
    !path.is_dir() || size_file(path, 0).exists()
}

fn size_file(folder: &Path, level: usize) -> PathBuf {
    folder.join(format!("video_size_{level}"))
}

fn only_manifest(folder: &Path) -> Option<PathBuf> {
    let paths = fs::read_dir(folder).ok()?.flatten().map(|entry| entry.path());
    let mut manifests = paths.filter(|path| path.extension().is_some_and(|ending| ending == "mpd"));
    manifests.next().filter(|_| manifests.next().is_none())
}

fn read(path: &Path) -> Result<(Video, Option<String>)> {
    if size_file(path, 0).exists() {
        return pensieve(path);
    }
    if path.is_dir() {
        let missing =
            || Error::new("the folder has no video_size_0 and no single .mpd", "name the manifest itself");
        return read(&only_manifest(path).ok_or_else(missing)?);
    }
    let text = read_to_string(path)?;
    let read = match text.trim_start().as_bytes().first() {
        Some(b'{') => sabre(&text).map(|video| (video, None)),
        Some(b'<') => local_manifest(&text, path),
        _ => Err(Error::new(
            "it is not a video description",
            "give an MPD, a Sabre JSON file or a folder of video_size_N files",
        )
        .at(1)),
    };
    read.map_err(|error| error.in_file(path))
}

/// Sizes come from the manifest, else from the segment files beside it. Nothing is downloaded.
pub(crate) fn local_stream(text: &str, path: &Path) -> Result<crate::Stream> {
    let url = Url::from_file_path(std::path::absolute(path)?)
        .map_err(|()| Error::new("its path is not a URL", "move it"))?;
    let local = |url: &Url| url.to_file_path().ok().filter(|file| url.scheme() == "file" && file.is_file());
    let mut manifest = Manifest::parse(text, &url)?;
    while let Some(index) = manifest.missing_index() {
        let missing = || {
            Error::new(
                format!("its segments are indexed in {}, which is not here", index.url),
                "put the media files beside it",
            )
        };
        let range = index.range.clone().unwrap_or_default();
        let mut bytes = vec![0; (range.end - range.start).min(MAX_INDEX_BYTES) as usize];
        File::open(local(&index.url).ok_or_else(missing)?)?.read_exact_at(&mut bytes, range.start)?;
        manifest.read_index(&bytes)?;
    }
    manifest.into_measured_stream(|track, index| {
        Some(fs::metadata(local(&track.segment(index).ok()?.url)?).ok()?.len())
    })
}

fn local_manifest(text: &str, path: &Path) -> Result<(Video, Option<String>)> {
    let stream = local_stream(text, path)?;
    let note = format!(
        "{} segment files are not beside the manifest: their sizes are bitrate times length",
        stream.estimated
    );
    Ok((stream.video, (stream.estimated > 0).then_some(note)))
}

fn sabre(text: &str) -> Result<Video> {
    #[derive(Deserialize)]
    struct Movie {
        segment_duration_ms: f64,
        bitrates_kbps: Vec<f64>,
        segment_sizes_bits: Vec<Vec<f64>>,
    }
    const CURE: &str = "a Sabre video has segment_duration_ms, bitrates_kbps and segment_sizes_bits";
    let movie: Movie = serde_json::from_str(text).map_err(|error| Error::json(&error, CURE))?;
    let (levels, segments) = (movie.bitrates_kbps.len(), &movie.segment_sizes_bits);
    if let Some(index) = segments.iter().position(|sizes| sizes.len() != levels) {
        return Err(Error::new(
            format!("segment {} does not have {levels} sizes", index + 1),
            "give one for each bitrate",
        ));
    }
    let sizes =
        (0..levels).map(|level| segments.iter().map(|bits| (bits[level] / 8.0).ceil() as u64).collect());
    let ladder = movie.bitrates_kbps.iter().map(|kbps| kbps.round() as u32).collect();
    Video::new(ladder, vec![movie.segment_duration_ms / 1e3; segments.len()], sizes.collect())
        .map_err(bad_video)
}

fn pensieve(folder: &Path) -> Result<(Video, Option<String>)> {
    let read_level = |path: PathBuf| -> Result<Vec<u64>> {
        let text = read_to_string(&path)?;
        let lines = (1..)
            .zip(text.lines().map(str::trim))
            .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        let wrong = |number| {
            Error::new("this is not a size in bytes", "write one whole number above 0 on each line")
                .at(number)
                .in_file(&path)
        };
        lines
            .map(|(number, line)| line.parse().ok().filter(|&bytes| bytes > 0).ok_or_else(|| wrong(number)))
            .collect()
    };
    let files = (0..).map(|level| size_file(folder, level)).take_while(|path| path.exists());
    let sizes = files.map(read_level).collect::<Result<Vec<Vec<u64>>>>()?;
    let listed = only_manifest(folder)
        .and_then(|manifest| read(&manifest).ok())
        .map(|(video, _)| video.bitrates_kbps().to_vec());
    let (ladder, note) = match listed.filter(|ladder| ladder.len() == sizes.len()) {
        Some(ladder) => (ladder, None),
        None if sizes.len() == FULL_LADDER_KBPS.len() => {
            (FULL_LADDER_KBPS.to_vec(), Some("took Pensieve's six bitrates"))
        }
        None => {
            let mean_kbps = |level: &Vec<u64>| {
                level.iter().map(|&bytes| bytes as f64).sum::<f64>()
                    / level.len() as f64
                    / 125.0
                    / PENSIEVE_CHUNK_S
            };
            (
                sizes.iter().map(|level| mean_kbps(level).round() as u32).collect(),
                Some("took each level's mean as its bitrate"),
            )
        }
    };
    let video = Video::new(ladder, vec![PENSIEVE_CHUNK_S; sizes[0].len()], sizes).map_err(bad_video)?;
    Ok((video, note.map(|note| format!("no manifest gives the bitrates: {note}"))))
}
