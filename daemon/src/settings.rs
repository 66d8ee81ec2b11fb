//! Everything that the daemon is told. The user's files are read before it starts, and not by root.

use std::time::Duration;

use leo_origin::{Channel, Content, Policies, Upstream};
use leo_policy::sharing::Sharing;
use leo_policy::{HandoffRule, PolicyName, PolicySettings, Video};
use leo_traces::link::LinkSettings;
use leo_traces::{Directions, Network, Trace, Warning};
use leo_user::Launcher;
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

/// What a lab with a gateway does if the host already routes [`LabSettings::subnet`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SubnetChoice {
    /// It is refused.
    Exact,
    /// It takes the next free /24 of the same /16, as it must beside another lab.
    Nearby,
    /// The same, or else one of 10.77.0.0/16.
    Anywhere,
}

/// The policy by which the origin steers other people's players.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Steering {
    /// The settings' paths are absolute. A policy that is a program is started by the launcher.
    Policy { name: PolicyName, settings: PolicySettings, launcher: Option<Launcher> },
    /// Its name, a space, and text that only the caller's own loader reads.
    Described(String),
}

impl Steering {
    /// As results show it.
    pub(crate) fn name(&self) -> String {
        match self {
            Self::Policy { name, .. } => name.to_string(),
            Self::Described(text) => text.split(' ').next().unwrap_or_default().to_owned(),
        }
    }
}

/// Reads a steering policy's files. It is also told whether the lab's terminals fail over.
pub type SteeringLoader = Box<dyn FnOnce(Steering, bool) -> Result<Policies, String> + Send>;

/// The one description of a lab. The daemon has all of it before the lab's clock starts.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LabSettings {
    pub name: LabName,
    pub trace: Trace,
    pub directions: Directions,
    /// Satellite n is terminal n's own link, and no terminal changes satellite.
    pub has_own_dishes: bool,
    pub trace_name: String,
    /// Where in the trace the clock starts.
    pub start_s: f64,
    pub link: LinkSettings,
    /// Reasons to distrust its measurements, which its status repeats.
    pub warnings: Vec<Warning>,
    /// For each terminal, who steers it when no player does; `None` is nobody.
    pub rules: Vec<Option<HandoffRule>>,
    /// The network moves a terminal off a silent satellite, whoever steers.
    pub fails_over: bool,
    pub sharing: Sharing,
    pub holder: HolderChoice,
    /// Without one, port 80 of the ground is free.
    pub has_origin: bool,
    pub content: Content,
    /// The origin serves it beside the content.
    pub channel: Option<Channel>,
    /// With one, the origin stands in front of it, in place of serving `content`.
    pub upstream: Option<Upstream>,
    /// Whether the origin estimates each terminal's playback.
    pub follows_players: bool,
    pub steering: Option<Steering>,
    pub subnet: leo_api::Subnet,
    pub subnet_choice: SubnetChoice,
    pub has_gateway: bool,
    pub ports: Vec<leo_api::Port>,
    /// With one, the terminals are behind a NAT, whose idle mappings last so long.
    pub nat_timeout: Option<Duration>,
    /// The owner may change the links and capture packets from inside a terminal too.
    pub is_open_inside: bool,
    /// The TCP congestion control of every socket in the lab that does not pick its own.
    pub congestion: String,
    /// Who, besides root, may control the lab. The origin reads files as this user.
    pub owner: User,
    /// It is to last no longer than the command that made it, so any later one may clear it away once it is dead.
    pub is_temporary: bool,
}

impl Default for LabSettings {
    /// One terminal under one satellite of 100 Mbit/s, for whoever ran sudo.
    fn default() -> Self {
        Self {
            name: "default".parse().expect("it is a lab's name"),
            trace: Trace::constant(1, 100.0),
            directions: Directions::default(),
            has_own_dishes: false,
            trace_name: "constant 100 Mbit/s".into(),
            start_s: 0.0,
            link: LinkSettings::default(),
            warnings: Vec::new(),
            rules: vec![Some(HandoffRule::Mb)],
            fails_over: false,
            sharing: Sharing::Fair,
            holder: HolderChoice::Auto,
            has_origin: true,
            content: Content::Video(Video::paper()),
            channel: None,
            upstream: None,
            follows_players: false,
            steering: None,
            subnet: leo_api::Subnet::default(),
            subnet_choice: SubnetChoice::Exact,
            has_gateway: false,
            ports: Vec::new(),
            nat_timeout: None,
            is_open_inside: false,
            congestion: "cubic".into(),
            owner: User::invoking(),
            is_temporary: false,
        }
    }
}

impl LabSettings {
    /// Takes the trace, the link and the warnings of `network`.
    pub fn set_network(&mut self, network: Network) {
        (self.warnings, self.directions) = (network.warnings(), network.directions);
        (self.trace, self.trace_name, self.link) = (network.trace, network.name, network.link);
    }
}
