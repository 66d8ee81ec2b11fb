//! The one description of a run.

use std::time::Duration;

use leo_policy::dish::{Blur, Dish};
use leo_policy::session::Habits;
use leo_policy::sharing::Sharing;
use leo_policy::{PolicyName, Video};
use leo_sim::Transport;
use leo_traces::link::Link;
use leo_traces::prepare::{Adjustments, Prepared, Source};
use leo_traces::read::Hints;
use leo_video::{Choice, Tracks};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{Error, Models, Observer, PolicyMaker, Result, authors};

/// Who plays which video, and how. The traces are given beside it, so that one run can be made on many.
#[derive(Debug, Clone)]
pub struct Run {
    /// Each plays alone, under the same conditions.
    pub policies: Vec<PolicyName>,
    pub models: Models,
    pub player: PlayerOptions,
    pub crowd: Crowd,
    pub video: Choice,
    pub tracks: Tracks,
    /// How each trace is read, and its link.
    pub network: Adjustments,
    pub hints: Hints,
    pub rules: Option<Rules>,
    /// The simulator's model of a download; `None` is TCP, or the one that goes with the rules.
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
            tracks: Tracks::default(),
            network: Adjustments::default(),
            hints: Hints::default(),
            rules: None,
            transport: None,
            times_decisions: false,
        }
    }
}

/// Someone else's simulator to follow, which no lab can.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rules {
    Pensieve,
    /// That of Park et al.
    Authors,
}

impl std::fmt::Display for Rules {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if *self == Self::Pensieve { "pensieve" } else { "authors" })
    }
}

/// Changes to the player's usual [`Habits`], and to its [`Dish`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct PlayerOptions {
    pub reconnect: bool,
    pub timeout: Option<Duration>,
    pub give_up: Option<Duration>,
    /// `None` is off, but under the authors' rules.
    pub failover: Option<bool>,
    pub sky_noise: f64,
    pub sky_lag: Duration,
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
        self.dish().blur.check().map_err(Error::Conflict)?;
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
        if let Some(rules) = self.rules {
            return Err(Error::SimulatorOnly(rules));
        }
        let maker = self.maker()?;
        for &name in self.policies.iter().filter(|name| !matches!(name, PolicyName::Exec(_))) {
            maker.build(name, None)?;
        }
        self.check()
    }

    /// The trace, and the doubts about how it was read.
    pub fn load_trace(&self, source: &Source) -> Result<(Prepared, Vec<String>)> {
        let (prepared, explanation) = self.network.prepare_explained(source, &self.hints)?;
        Ok((prepared, explanation.warnings))
    }

    pub fn load_video(&self, observer: &dyn Observer) -> Result<Video> {
        let (mut video, notes) = self.video.load_tracks(&self.tracks)?;
        notes.iter().for_each(|note| observer.note("--video", note));
        if self.rules == Some(Rules::Authors) && self.video.chunks.is_none() {
            video = video.cut(None, None, Some(authors::CHUNKS)).unwrap_or(video);
        }
        Ok(video)
    }

    pub fn transport(&self) -> Transport {
        self.transport.unwrap_or(match self.rules {
            None => Transport::Tcp,
            Some(Rules::Pensieve) => Transport::Pensieve,
            Some(Rules::Authors) => Transport::Fluid,
        })
    }

    pub fn dish(&self) -> Dish {
        let PlayerOptions { failover, sky_noise, sky_lag, .. } = self.player;
        let seed = self.network.link.seed.unwrap_or(0);
        Dish {
            fails_over: failover.unwrap_or(self.rules == Some(Rules::Authors)),
            blur: Blur { noise: sky_noise, lag_s: sky_lag.as_secs_f64(), seed },
        }
    }

    /// Reads the models' files, to make policies on this run's dish.
    pub fn maker(&self) -> Result<PolicyMaker> {
        let horizon = (self.rules == Some(Rules::Authors)).then_some(authors::HORIZON);
        Ok(self.models.load()?.with(self.dish(), horizon))
    }

    /// Before the video is known.
    pub fn habits(&self) -> Habits {
        let usual = if self.rules == Some(Rules::Pensieve) { Habits::PENSIEVE } else { Habits::PAPER };
        Habits {
            reconnect: self.player.reconnect,
            timeout_s: self.player.timeout.map(|time| time.as_secs_f64()).or(usual.timeout_s),
            give_up_s: self.player.give_up.map_or(usual.give_up_s, |time| time.as_secs_f64()),
            most_chunks: usual.most_chunks.filter(|_| self.video.chunks.is_none()),
            ..usual
        }
    }

    /// How the habits change with the video: a timeout that the user gave does not.
    pub(crate) fn adaptation(&self) -> fn(Habits, &Video) -> Habits {
        if self.player.timeout.is_some() { |habits, _| habits } else { Habits::stretched_for }
    }

    pub fn habits_for(&self, video: &Video) -> Habits {
        self.adaptation()(self.habits(), video)
    }

    pub(crate) fn describe_player(&self, habits: Habits) -> Value {
        let (mut described, dish) = (self.models.describe(&self.policies), self.dish());
        described["habits"] = json!(habits);
        described["failover"] = json!(dish.fails_over);
        described["sky_noise"] = json!(dish.blur.noise);
        described["sky_lag_s"] = json!(dish.blur.lag_s);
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
                "audio": video.has_audio(),
            },
            "player": self.describe_player(self.habits_for(video)),
            "crowd": self.crowd,
        })
    }
}
