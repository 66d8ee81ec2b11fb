//! The one description of a run.

use std::time::Duration;

use leo_policy::session::Habits;
use leo_policy::sharing::Sharing;
use leo_policy::{PolicyName, Video};
use leo_sim::Transport;
use leo_traces::link::Link;
use leo_traces::prepare::Adjustments;
use leo_video::Choice;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{Error, Models, Observer, Result};

/// Who plays which video, and how. The traces are given beside it, so that one run can be made on many.
#[derive(Debug, Clone)]
pub struct Run {
    /// Each plays alone, under the same conditions.
    pub policies: Vec<PolicyName>,
    pub models: Models,
    pub player: PlayerOptions,
    pub crowd: Crowd,
    pub video: Choice,
    /// How each trace is read, and its link.
    pub network: Adjustments,
    /// Follow the rules of Pensieve's simulator, which no lab can.
    pub as_pensieve: bool,
    /// The simulator's model of a download; `None` is TCP, or Pensieve's own under its rules.
    pub transport: Option<Transport>,
    /// Whether the simulator measures `decision_us`, its one result that differs between runs.
    pub times_decisions: bool,
}

impl Default for Run {
    fn default() -> Self {
        Self {
            policies: vec![PolicyName::Rescue],
            models: Models::default(),
            player: PlayerOptions::default(),
            crowd: Crowd::default(),
            video: Choice::default(),
            network: Adjustments::default(),
            as_pensieve: false,
            transport: None,
            times_decisions: false,
        }
    }
}

/// Changes to the player's usual [`Habits`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct PlayerOptions {
    pub reconnect: bool,
    pub timeout: Option<Duration>,
    pub give_up: Option<Duration>,
}

/// Who shares the sky.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Crowd {
    /// Viewers, each on a terminal of its own.
    pub users: usize,
    /// More terminals, which make web traffic.
    pub background: usize,
    /// On each viewer's terminal.
    pub sessions: usize,
    pub sharing: Sharing,
}

impl Crowd {
    pub const MOST_USERS: usize = 1000;
    pub const MOST_SESSIONS: usize = 16;

    fn check(&self) -> Result<()> {
        let fits = (1..=Self::MOST_USERS).contains(&self.users)
            && self.background <= Self::MOST_USERS
            && (1..=Self::MOST_SESSIONS).contains(&self.sessions);
        let limits =
            "a run has 1 to 1000 users, up to 1000 background users, and 1 to 16 sessions on a terminal";
        if fits { Ok(()) } else { Err(Error::Conflict(limits)) }
    }
}

impl Default for Crowd {
    fn default() -> Self {
        Self { users: 1, background: 0, sessions: 1, sharing: Sharing::Fair }
    }
}

impl Run {
    /// Refuses settings that do not go together.
    pub fn check(&self) -> Result<()> {
        self.models.check(&self.policies)?;
        self.crowd.check()?;
        let is_alone = (self.crowd.users, self.crowd.sessions, self.crowd.background) == (1, 1, 0);
        if !is_alone && self.policies.contains(&PolicyName::Optimum) {
            return Err(Error::Conflict(
                "optimum is for one viewer alone; leave out --users, --sessions and --background",
            ));
        }
        Ok(())
    }

    /// The same, and whatever only the simulator can do.
    pub fn check_for_lab(&self) -> Result<()> {
        if self.as_pensieve {
            return Err(Error::Conflict(
                "--preset pensieve is a simulator's rules; use it with `leo-netem sim`",
            ));
        }
        let maker = self.models.load()?;
        for &name in &self.policies {
            maker.build(name, None)?;
        }
        self.check()
    }

    pub fn load_video(&self, observer: &dyn Observer) -> Result<Video> {
        let (video, note) = self.video.load()?;
        note.inspect(|note| observer.note("--video", note));
        Ok(video)
    }

    pub fn habits(&self) -> Habits {
        let usual = if self.as_pensieve { Habits::PENSIEVE } else { Habits::PAPER };
        Habits {
            reconnect: self.player.reconnect,
            timeout_s: self.player.timeout.map(|time| time.as_secs_f64()).or(usual.timeout_s),
            give_up_s: self.player.give_up.map_or(usual.give_up_s, |time| time.as_secs_f64()),
            most_chunks: usual.most_chunks.filter(|_| self.video.chunks.is_none()),
            ..usual
        }
    }

    pub(crate) fn describe_player(&self) -> Value {
        let mut described = self.models.describe();
        described["habits"] = json!(self.habits());
        described
    }

    /// The settings that results record, whatever made them.
    pub(crate) fn describe(&self, link: &Link, video: &Video) -> Value {
        let source = self.video.path.as_ref().map(|path| path.display().to_string());
        json!({
            "link": link.describe(),
            "video": {
                "source": source.unwrap_or("built-in (modelled sizes)".into()),
                "ladder_kbps": video.bitrates_kbps(),
                "chunk_s": video.duration_s(0),
                "chunks": video.chunks(),
            },
            "player": self.describe_player(),
            "crowd": self.crowd,
        })
    }
}
