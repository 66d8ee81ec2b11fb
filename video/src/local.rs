//! The files that a manifest's URLs name: on disk, or on a server that the caller reads.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use leo_traces::read::text::read_to_string;
use leo_traces::{Error, Result};
use url::{Host, Url};

use crate::offer::{Offer, Tracks};
use crate::track::{Resource, Track};
use crate::{Manifest, Stream, hls};

const MAX_INDEX_BYTES: u64 = 16 << 20;
/// How far a folder is searched for manifests.
const MAX_DEPTH: usize = 4;
const MAX_ENTRIES: usize = 500_000;

/// The path from the server's root that `url` names, if the lab's origin could be that server.
pub(crate) fn served_path(url: &Url) -> Option<PathBuf> {
    let is_ours = url.host().is_none_or(|host| match host {
        Host::Domain(name) => name == "ground",
        Host::Ipv4(_) | Host::Ipv6(_) => url.port().is_none(),
    });
    let bytes: Vec<u8> = percent_encoding::percent_decode_str(url.path().trim_start_matches('/')).collect();
    is_ours.then(|| OsStr::from_bytes(&bytes).into())
}

/// Reads a playlist or an index from a server.
pub(crate) type Fetch<'a> = &'a dyn Fn(&Resource) -> Result<Vec<u8>>;

/// Where the files of a manifest are.
pub(crate) struct Site<'a> {
    /// The folders that may be the server's root.
    roots: Vec<PathBuf>,
    /// In their place. The sizes of its files are not known.
    server: Option<Fetch<'a>>,
}

impl<'a> Site<'a> {
    pub fn remote(fetch: Fetch<'a>) -> Self {
        Self { roots: Vec::new(), server: Some(fetch) }
    }

    pub fn is_remote(&self) -> bool {
        self.server.is_some()
    }

    /// A folder that is served as it is.
    pub fn served(folder: &Path) -> Self {
        Self { roots: vec![folder.into()], server: None }
    }

    /// For a manifest at an absolute path. A URL that starts with a slash may count from any folder above it.
    pub fn around(manifest: &Path) -> Self {
        let above = manifest.ancestors().skip(1).map(Path::to_owned);
        Self { roots: [PathBuf::from("/")].into_iter().chain(above).collect(), server: None }
    }

    fn file(&self, url: &Url) -> Option<PathBuf> {
        let path = served_path(url)?;
        self.roots.iter().map(|root| root.join(&path)).find(|file| file.is_file())
    }

    /// The size of a segment, if its file is here.
    pub fn measure(&self, track: &Track, index: usize) -> Option<u64> {
        let Resource { url, range } = track.segment(index).ok()?;
        let length = if self.is_remote() { None } else { Some(fs::metadata(self.file(&url)?).ok()?.len()) };
        range.map(|range| range.end - range.start).or(length)
    }

    fn read(&self, index: &Resource) -> Result<Vec<u8>> {
        if let Some(fetch) = self.server.filter(|_| served_path(&index.url).is_some()) {
            return fetch(index);
        }
        let Some(path) = self.file(&index.url) else {
            let cause = format!(
                "it needs {}, which is not here",
                if self.is_remote() { index.url.as_str() } else { index.url.path() }
            );
            return Err(Error::new(cause, "put the media files and playlists beside it"));
        };
        let read = || -> Result<Vec<u8>> {
            let (file, mut bytes) = (File::open(&path)?, Vec::new());
            if let Some(range) = &index.range {
                bytes.resize((range.end - range.start).min(MAX_INDEX_BYTES) as usize, 0);
                file.read_exact_at(&mut bytes, range.start)?;
            } else {
                file.take(MAX_INDEX_BYTES).read_to_end(&mut bytes)?;
            }
            Ok(bytes)
        };
        read().map_err(|error| error.in_file(&path))
    }

    /// Reads the track's index, and drops a last segment that the manifest implies and the folder lacks.
    pub fn complete(&self, track: &mut Track) -> Result<()> {
        while let Some(index) = track.missing_index() {
            match self.read(&index) {
                Err(_) if track.fall_back() => {}
                bytes => track.read_index(&bytes?, &index.url)?,
            }
        }
        track.rate_by(|track, index| self.measure(track, index));
        // A lone playlist gives no bitrate, so its first segment must.
        let first_bytes = |track: &Track| Some(self.read(&track.segment(0).ok()?).ok()?.len() as u64);
        track.rate_by(|track, index| (self.is_remote() && index == 0).then(|| first_bytes(track))?);
        let is_here = |index| self.measure(track, index).is_some();
        if track.may_lack_last
            && track.count() > 1
            && is_here(track.count() - 2)
            && !is_here(track.count() - 1)
        {
            track.truncate(track.count() - 1);
        }
        Ok(())
    }

    /// A track and its backups, as far as they can be read.
    pub fn copies(&self, track: &Track) -> Vec<Track> {
        let completed = |track: &Track| {
            let mut own = track.clone();
            own.backups.clear();
            self.complete(&mut own).ok().map(|()| own)
        };
        [track].into_iter().chain(&track.backups).filter_map(completed).collect()
    }

    /// Sizes come from the manifest, else from the segments' files.
    pub fn stream(&self, offer: &Offer, tracks: &Tracks) -> Result<Stream> {
        let mut manifest = Manifest::of(offer, tracks)?;
        manifest.tracks_mut().try_for_each(|track| self.complete(track))?;
        if manifest.missing_index().is_some() {
            let cause = "it gives no bitrate, and its segments are not here";
            return Err(Error::new(cause, "put them beside it, or give the master playlist"));
        }
        manifest.into_measured_stream(|track, index| self.measure(track, index))
    }
}

/// The URL of a file whose path from the server's root is `path`.
pub(crate) fn url_of(path: &Path) -> Result<Url> {
    Url::from_file_path(Path::new("/").join(path))
        .map_err(|()| Error::new("its path is not a URL", "move it"))
}

fn has_ending(path: &Path, ending: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending))
}

fn manifest_files(folder: &Path) -> Vec<PathBuf> {
    let (mut found, mut folders, mut entries_left) = (Vec::new(), vec![PathBuf::new()], MAX_ENTRIES);
    for _ in 0..=MAX_DEPTH {
        for within in std::mem::take(&mut folders) {
            for entry in fs::read_dir(folder.join(&within)).into_iter().flatten().flatten().take(entries_left)
            {
                entries_left -= 1;
                let path = within.join(entry.file_name());
                if entry.file_name().as_bytes().starts_with(b".") {
                    continue;
                } else if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    folders.push(path);
                } else if (has_ending(&path, "mpd") || has_ending(&path, "m3u8")) && entry.path().is_file() {
                    found.push(path);
                }
            }
        }
    }
    found
}

/// The manifests in and under `folder`, as paths within it. The nearest come first, and DASH before HLS.
/// A playlist that a master names is part of that one.
pub fn manifests_in(folder: &Path) -> Vec<PathBuf> {
    let mut found = manifest_files(folder);
    let named_by = |path: &PathBuf| -> Option<Vec<PathBuf>> {
        let text = read_to_string(&folder.join(path)).ok().filter(|text| !hls::lists_segments(text))?;
        let url = url_of(path).ok()?;
        let quoted = text.split("URI=\"").skip(1).filter_map(|rest| rest.split('"').next());
        let plain = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        Some(
            quoted
                .chain(plain)
                .filter_map(|uri| served_path(&url.join(uri).ok()?))
                .filter(|named| named != path)
                .collect(),
        )
    };
    let playlists = found.iter().filter(|path| has_ending(path, "m3u8"));
    let parts: std::collections::HashSet<PathBuf> = playlists.filter_map(named_by).flatten().collect();
    found.retain(|path| !parts.contains(path));
    found.sort_by_key(|path| {
        (path.components().count(), !has_ending(path, "mpd"), path != Path::new("video.mpd"), path.clone())
    });
    found
}
