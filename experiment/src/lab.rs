//! What a real lab needs besides its trace.

use std::io::Read;

use leo_daemon::{Content, LabSettings};
use leo_policy::live::Live;
use leo_run::Observer;
use leo_video::live::Channel;
use leo_video::{Catalog, Choice, Tracks};

use crate::{Error, Result};

/// The same lab, with `suffix` after its name.
pub(crate) fn renamed(lab: &LabSettings, suffix: &str) -> Result<LabSettings> {
    let mut renamed = lab.clone();
    renamed.name = format!("{}{suffix}", lab.name).parse().map_err(Error::LabName)?;
    Ok(renamed)
}

/// What an origin serves: a folder as it is, or else filler of a video's sizes.
/// A folder whose segments cannot be told apart is refused only if the lab `needs_video`.
pub fn content_of(
    choice: &Choice,
    tracks: &Tracks,
    needs_video: bool,
    observer: &dyn Observer,
) -> Result<Content> {
    let Some(folder) = choice.path.as_ref().filter(|path| !leo_video::is_description(path)) else {
        let (video, notes) = choice.load_tracks(tracks)?;
        notes.iter().for_each(|note| observer.note("--video", note));
        return Ok(Content::Video(video));
    };
    if choice.ladder_kbps.is_some() || choice.chunk_s.is_some() || choice.chunks.is_some() {
        return Err(Error::Conflict(
            "a folder is served as it is; give --ladder and --chunks to `play` instead",
        ));
    }
    if *tracks != Tracks::default() {
        return Err(Error::Conflict(
            "a folder is served as it is, and its players choose; give --no-audio and the sets to `play` instead",
        ));
    }
    let folder = folder.canonicalize().map_err(Error::doing(format!("open {}", folder.display())))?;
    let catalog = match Catalog::of(&folder) {
        Ok(catalog) => {
            catalog
                .notes()
                .iter()
                .for_each(|note| observer.note("`results` will leave a manifest out", note));
            Some(catalog)
        }
        Err(error) if needs_video => return Err(error.into()),
        Err(error) => {
            observer.note("the folder is served, but `results` will be empty", &error.to_string());
            None
        }
    };
    Ok(Content::Folder(folder, catalog))
}

/// Reads the file of `--ca`.
#[doc(hidden)]
pub fn read_certificates(path: &std::path::Path) -> leo_traces::Result<Vec<u8>> {
    const MOST_BYTES: u64 = 4 << 20;
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(|error| leo_traces::Error::from(error).in_file(path))
}

/// The live channel that plays `content` over and over.
#[doc(hidden)]
pub fn channel_of(content: &Content, live: Live) -> Result<Option<Channel>> {
    Ok(match content {
        Content::Video(video) => Channel::made_up(video.clone().into_live(live).map_err(Error::Flags)?),
        Content::Folder(folder, _) => Some(Channel::of_folder(folder, live)?),
    })
}
