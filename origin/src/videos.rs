//! Videos that the origin makes up for one terminal.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use leo_policy::Video;
use leo_video::live::Channel;

use crate::live::OnAir;

#[derive(Clone)]
pub(crate) enum MadeUp {
    OnDemand(Arc<Video>),
    Live(Arc<OnAir>),
}

/// The made-up videos that terminals have asked for, by terminal.
#[derive(Clone, Default)]
pub struct Videos(Arc<Mutex<HashMap<usize, MadeUp>>>);

impl Videos {
    /// Returns the path of the video's manifest. A live one began a target latency ago, as it has in the simulator.
    pub fn put(&self, terminal: usize, video: Video) -> std::io::Result<String> {
        let (made_up, manifest) = match Channel::made_up(video.clone()) {
            Some(channel) => {
                let age_s = channel.live().target_s;
                (MadeUp::Live(OnAir::open(channel, age_s)?.into()), Channel::MPD)
            }
            None => (MadeUp::OnDemand(video.into()), "video.mpd"),
        };
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(terminal, made_up);
        Ok(format!("/terminals/{terminal}/{manifest}"))
    }

    /// The video that `path` is of, and the rest of the path.
    pub(crate) fn find<'a>(&self, path: &'a str) -> Option<(MadeUp, &'a str)> {
        let (terminal, rest) = path.strip_prefix("terminals/")?.split_once('/')?;
        let made_up =
            self.0.lock().unwrap_or_else(PoisonError::into_inner).get(&terminal.parse().ok()?).cloned();
        Some((made_up?, rest))
    }
}
