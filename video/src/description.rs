//! The files that `--video` takes: an MPD, an HLS playlist, a folder of Pensieve sizes, or a Sabre description.

use std::path::{Path, PathBuf};

use leo_policy::{DEFAULT_LADDER_KBPS, FULL_LADDER_KBPS, PAPER_CHUNK_S, PAPER_CHUNKS, Video};
use leo_traces::read::text::read_to_string;
use leo_traces::{Error, Result};
use serde::Deserialize;

use crate::local::{Site, manifests_in, url_of};
use crate::offer::Offer;
use crate::{Tracks, bad_video};

/// The length of a chunk in Pensieve's size files, which do not state it.
const PENSIEVE_CHUNK_S: f64 = 4.0;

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
        let (video, notes) = self.load_tracks(&Tracks::default())?;
        Ok((video, (!notes.is_empty()).then(|| notes.join("; "))))
    }

    /// The same, with a choice among a manifest's sets.
    pub fn load_tracks(&self, tracks: &Tracks) -> Result<(Video, Vec<String>)> {
        let Some(path) = &self.path else {
            let ladder = self.ladder_kbps.as_deref().unwrap_or(&DEFAULT_LADDER_KBPS);
            let video = Video::modelled(
                ladder,
                self.chunk_s.unwrap_or(PAPER_CHUNK_S),
                self.chunks.unwrap_or(PAPER_CHUNKS),
            );
            return Ok((video.map_err(bad_video)?, unheeded(tracks).into_iter().collect()));
        };
        let load = || {
            let (video, notes) = read(path, tracks, self.chunk_s)?;
            Ok((self.cut(&video)?, notes))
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

/// A note, if a set is named for a video that has none.
fn unheeded(tracks: &Tracks) -> Option<String> {
    let is_named = tracks.video.is_some() || matches!(tracks.audio, crate::Audio::Named(_));
    is_named.then(|| "--video-set and --audio-set have no effect, since the video has no manifest".into())
}

/// `chunk_s` is for a video that does not say how long its chunks are.
fn read(path: &Path, tracks: &Tracks, chunk_s: Option<f64>) -> Result<(Video, Vec<String>)> {
    if size_file(path, 0).exists() {
        let (video, note) = pensieve(path, chunk_s)?;
        return Ok((video, note.into_iter().chain(unheeded(tracks)).collect()));
    }
    if path.is_dir() {
        return read_folder(path, tracks);
    }
    let text = read_to_string(path)?;
    let read = match text.trim_start().as_bytes().first() {
        Some(b'{') => sabre(&text).map(|video| (video, unheeded(tracks).into_iter().collect())),
        Some(b'<' | b'#') => local_manifest(&text, path, tracks),
        _ => Err(Error::new(
            "it is not a video description",
            "give an MPD, an HLS playlist, a Sabre JSON file or a folder of video_size_N files",
        )
        .at(1)),
    };
    read.map_err(|error| error.in_file(path))
}

/// A folder's one MPD, or else its one playlist. Packagers write both for one video.
fn only_manifest(folder: &Path) -> Result<PathBuf> {
    let found = manifests_in(folder);
    let kind = |path: &PathBuf| {
        (path.components().count(), path.extension().map(|ending| ending.to_ascii_lowercase()))
    };
    match &found[..] {
        [] => Err(Error::new(
            "the folder has no video_size_0, no .mpd and no .m3u8",
            "name the manifest itself",
        )),
        [first, second, ..] if kind(first) == kind(second) => {
            let cause = format!("the folder has both {} and {}", first.display(), second.display());
            Err(Error::new(cause, "name the manifest itself"))
        }
        [first, ..] => Ok(folder.join(first)),
    }
}

fn read_folder(folder: &Path, tracks: &Tracks) -> Result<(Video, Vec<String>)> {
    read(&only_manifest(folder)?, tracks, None)
}

fn local_manifest(text: &str, path: &Path, tracks: &Tracks) -> Result<(Video, Vec<String>)> {
    let path = std::path::absolute(path)?;
    let stream = Site::around(&path).stream(&Offer::parse(text, &url_of(&path)?)?, tracks)?;
    let mut notes = stream.notes().to_vec();
    if stream.estimated > 0 {
        let count = stream.estimated;
        notes.push(format!(
            "{count} segment files are not beside the manifest: their sizes are bitrate times length"
        ));
    }
    Ok((stream.video, notes))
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

fn pensieve(folder: &Path, chunk_s: Option<f64>) -> Result<(Video, Option<String>)> {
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
    let listed =
        read_folder(folder, &Tracks::default()).ok().map(|(video, _)| video.bitrates_kbps().to_vec());
    let means_kbps = |chunk_s: f64| -> Vec<u32> {
        let mean_bytes =
            |level: &Vec<u64>| level.iter().map(|&bytes| bytes as f64).sum::<f64>() / level.len() as f64;
        sizes.iter().map(|level| (mean_bytes(level) / 125.0 / chunk_s).round() as u32).collect()
    };
    let fits_pensieves = |chunk_s: &f64| {
        let is_near = |(own, known): (&u32, &u32)| own.abs_diff(*known) <= known / 4;
        sizes.len() == FULL_LADDER_KBPS.len()
            && means_kbps(*chunk_s).iter().zip(&FULL_LADDER_KBPS).all(is_near)
    };
    let (ladder, chunk_s, note) = if let Some(ladder) = listed.filter(|ladder| ladder.len() == sizes.len()) {
        (ladder, PENSIEVE_CHUNK_S, None)
    } else if let Some(chunk_s) = [PENSIEVE_CHUNK_S].into_iter().chain(chunk_s).find(fits_pensieves) {
        (FULL_LADDER_KBPS.to_vec(), chunk_s, Some("took Pensieve's six bitrates".to_owned()))
    } else {
        let chunk_s = chunk_s.unwrap_or(PENSIEVE_CHUNK_S);
        (
            means_kbps(chunk_s),
            chunk_s,
            Some(format!("took each level's mean over chunks of {chunk_s} s, which --chunk sets")),
        )
    };
    let video = Video::new(ladder, vec![chunk_s; sizes[0].len()], sizes).map_err(bad_video)?;
    Ok((video, note.map(|note| format!("no manifest gives the bitrates: {note}"))))
}
