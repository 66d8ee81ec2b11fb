//! The types and functions of earlier releases, which cannot gain a field. Each converts to today's.

use std::sync::Arc;

use leo_origin::Content;
use leo_policy::sharing::Sharing;
use leo_policy::{Rule, Video};
use leo_traces::Trace;
use leo_traces::link::Link;
use serde::{Deserialize, Serialize};

use crate::launch::Daemon;
use crate::user::User;
use crate::{HolderChoice, LabName, LabSettings, Steering, SubnetChoice};

/// Makes the policy that [`Spec::steering`] describes, ready to play a video.
pub type PolicyMaker = fn(&str, &Video) -> Result<Box<dyn leo_policy::Policy>, String>;

/// A part of [`LabSettings`].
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

impl From<Spec> for LabSettings {
    fn from(spec: Spec) -> Self {
        let Spec {
            name,
            trace,
            trace_name,
            rules,
            sharing,
            holder,
            content,
            follows_players,
            subnet,
            has_gateway,
            congestion,
            owner,
            ..
        } = spec;
        let (link, steering) = ((&spec.link).into(), spec.steering.map(Steering::Described));
        Self {
            name,
            trace,
            trace_name,
            link,
            rules: rules.into_iter().map(|rule| rule.map(Into::into)).collect(),
            sharing,
            holder,
            content,
            follows_players,
            steering,
            subnet,
            has_gateway,
            congestion,
            owner,
            ..Self::default()
        }
    }
}

impl Daemon {
    /// [`Self::launch`], for a [`Spec`].
    pub fn start(spec: &Spec, shows_log: bool) -> crate::Result<Self> {
        Self::start_choosing(spec, SubnetChoice::Exact, shows_log)
    }

    /// The same, for a lab that may take other addresses than its spec's.
    pub fn start_choosing(spec: &Spec, subnets: SubnetChoice, shows_log: bool) -> crate::Result<Self> {
        Self::launch(&LabSettings { subnet_choice: subnets, ..spec.clone().into() }, shows_log)
    }
}

/// [`serve_with`](crate::serve_with), for labs that are started from a [`Spec`].
pub fn serve(make_policy: PolicyMaker) -> crate::Result<()> {
    crate::serve_with(Box::new(move |steering, _| match steering {
        Steering::Described(text) => Ok(Arc::new(move |video| make_policy(&text, video))),
        Steering::Policy { .. } => {
            Err("this program's daemon calls `serve`, and this lab needs `serve_with`".into())
        }
    }))
}
