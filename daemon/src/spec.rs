//! Everything that the daemon is told. The user's files are read before it starts, and not by root.

use std::path::PathBuf;

use leo_policy::sharing::Sharing;
use leo_policy::{Rule, Video};
use leo_traces::Trace;
use leo_traces::link::Link;
use serde::{Deserialize, Serialize};

use crate::LabName;
use crate::user::User;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum HolderChoice {
    /// `Tap`, or `Fq` where no TAP device can be made.
    #[default]
    Auto,
    /// The `fq` queueing discipline: no packet leaves the kernel.
    Fq,
    /// A thread behind a TAP device.
    Tap,
}

/// What a lab with a gateway does if the host already routes [`Spec::subnet`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SubnetChoice {
    /// It is refused.
    Exact,
    /// It takes the next free /24 of the same /16, as it must beside another lab.
    Nearby,
    /// The same, or else one of 10.77.0.0/16.
    Anywhere,
}

/// What the origin serves.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Content {
    /// Made-up segments of these sizes.
    Video(Video),
    /// The files in a folder, and the video among them.
    Folder(PathBuf, Option<leo_video::Catalog>),
}

impl Content {
    pub fn video(&self) -> Option<&Video> {
        match self {
            Self::Video(video) => Some(video),
            Self::Folder(_, catalog) => catalog.as_ref().map(|catalog| &catalog.video),
        }
    }
}

/// Makes the policy that [`Spec::steering`] describes, ready to play a video.
pub type PolicyMaker = fn(&str, &Video) -> Result<Box<dyn leo_policy::Policy>, String>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Spec {
    pub name: LabName,
    pub trace: Trace,
    pub trace_name: String,
    pub link: Link,
    /// For each terminal, who steers it when no player does; `None` is nobody.
    pub rules: Vec<Option<Rule>>,
    pub sharing: Sharing,
    pub holder: HolderChoice,
    pub content: Content,
    /// Whether the origin estimates each terminal's playback.
    pub follows_players: bool,
    /// The policy by which the origin steers other people's players: its name, a space, and its settings.
    pub steering: Option<String>,
    pub subnet: leo_api::Subnet,
    pub has_gateway: bool,
    /// The TCP congestion control of every socket in the lab that does not pick its own.
    pub congestion: String,
    /// Who, besides root, may control the lab. The origin reads files as this user.
    pub owner: User,
}
