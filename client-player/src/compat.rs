//! The types of earlier releases, which cannot gain a field. Each converts to today's.

use leo_policy::results::SessionRecord;
use leo_policy::{Behaviour, Video};
use leo_video::Tracks;

use crate::{Error, Player, Preferences};

/// A part of [`Preferences`].
pub struct Options<'a> {
    pub tracks: Tracks,
    pub adapt: fn(Behaviour, &Video) -> Behaviour,
    pub note: &'a dyn Fn(&str),
}

impl Default for Options<'_> {
    fn default() -> Self {
        let Preferences { tracks, adapt, note, .. } = Preferences::default();
        Self { tracks, adapt, note }
    }
}

impl Player<'_> {
    /// [`Self::play_by`], for [`Options`].
    pub async fn play_with(
        self,
        options: Options<'_>,
        interrupted: impl Future<Output = ()>,
    ) -> Result<SessionRecord, Error> {
        let Options { tracks, adapt, note } = options;
        self.play_by(Preferences { tracks, adapt, note, ..Preferences::default() }, interrupted)
            .await
            .map(|result| result.record)
    }
}
