//! What a real lab needs besides its trace.

use leo_daemon::user::User;
use leo_daemon::{Content, HolderChoice, LabName, Spec};
use leo_policy::Rule;
use leo_policy::sharing::Sharing;
use leo_traces::prepare::Prepared;
use leo_video::{Catalog, Choice, Tracks};

use crate::{Error, Observer, Result};

#[derive(Debug, Clone)]
pub struct LabOptions {
    pub name: LabName,
    pub holder: HolderChoice,
    pub congestion: String,
    /// Whose rights read the run's files and run its players.
    pub user: User,
    /// Once the labs are up, the whole process becomes that user for good, and not the players' threads alone.
    pub gives_up_root: bool,
}

impl LabOptions {
    /// With the usual holder and congestion control, for whoever ran sudo.
    pub fn named(name: LabName) -> Self {
        let congestion = "cubic".into();
        Self { name, holder: HolderChoice::Auto, congestion, user: User::invoking(), gives_up_root: false }
    }

    /// The same, for a lab whose name is this one's and then `suffix`.
    pub(crate) fn renamed(&self, suffix: &str) -> Result<Self> {
        Ok(Self { name: format!("{}{suffix}", self.name).parse().map_err(Error::LabName)?, ..self.clone() })
    }

    /// A lab with a terminal for each of `rules`, and with no gateway and no steering.
    pub fn spec(
        &self,
        prepared: &Prepared,
        rules: Vec<Option<Rule>>,
        sharing: Sharing,
        content: Content,
    ) -> Spec {
        Spec {
            name: self.name.clone(),
            trace: prepared.loaded.trace.clone(),
            trace_name: prepared.name.clone(),
            link: prepared.link,
            rules,
            sharing,
            holder: self.holder,
            content,
            follows_players: false,
            steering: None,
            subnet: Default::default(),
            has_gateway: false,
            congestion: self.congestion.clone(),
            owner: User::invoking(),
        }
    }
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
