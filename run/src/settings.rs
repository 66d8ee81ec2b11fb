//! The one description of a run.

use std::time::Duration;

use leo_policy::Behaviour;
use leo_policy::dish::{Dish, MeasurementError};
use leo_policy::live::Live;
use leo_policy::sharing::Sharing;
use leo_policy::{PolicyName, PolicySettings, Video};
use leo_sim::Transport;
use leo_traces::Network;
use leo_traces::link::LinkSettings;
use leo_traces::prepare::{Source, TraceSettings};
use leo_video::{Choice, Tracks};
use serde::Serialize;
use serde_json::{Value, json};

use crate::factory::{check_policies, describe_policies};
use crate::rules::{AUTHORS_CHUNKS, AUTHORS_HORIZON};
use crate::{Error, Observer, PolicyFactory, QoeSettings, QualitySource, Result, Rules};

/// Who plays which video, and how. The traces are given beside it, so that one run can be made on many.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RunSettings {
    /// Each plays alone, under the same conditions.
    pub policies: Vec<PolicyName>,
    pub models: PolicySettings,
    pub player: PlayerSettings,
    pub qoe: QoeSettings,
    pub crowd: Crowd,
    pub video: Choice,
    pub tracks: Tracks,
    /// With these, the video is live.
    pub live: Option<Live>,
    /// How each trace is read.
    pub trace: TraceSettings,
    pub link: LinkSettings,
    pub rules: Option<Rules>,
    /// The simulator's model of a download; `None` is TCP, or the one that goes with the rules.
    pub transport: Option<Transport>,
    /// Whether the simulator measures `decision_us`, its one result that differs between runs.
    pub times_decisions: bool,
}

impl Default for RunSettings {
    fn default() -> Self {
        Self {
            policies: vec![PolicyName::Rescue],
            models: PolicySettings::default(),
            player: PlayerSettings::default(),
            qoe: QoeSettings::default(),
            crowd: Crowd::default(),
            video: Choice::default(),
            tracks: Tracks::default(),
            live: None,
            trace: TraceSettings::default(),
            link: LinkSettings::default(),
            rules: None,
            transport: None,
            times_decisions: false,
        }
    }
}

/// Changes to the player's usual [`Behaviour`], and to its [`Dish`].
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct PlayerSettings {
    /// Above this much buffer the player waits.
    pub buffer: Option<Duration>,
    pub reconnect: bool,
    pub timeout: Option<Duration>,
    pub give_up: Option<Duration>,
    /// `None` is off, but under the authors' rules.
    pub failover: Option<bool>,
    pub sky_noise: f64,
    pub sky_lag: Duration,
    /// For a server of the user's: more headers for each request, and a file of certificates to trust.
    pub headers: Vec<(String, String)>,
    pub ca: Option<std::path::PathBuf>,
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

impl RunSettings {
    /// Refuses settings that do not go together.
    pub fn check(&self) -> Result<()> {
        check_policies(&self.models, &self.policies)?;
        self.crowd.check()?;
        let shares_a_label =
            |&a: &PolicyName| self.policies.iter().any(|&b| a != b && a.to_string() == b.to_string());
        if self.policies.iter().any(shares_a_label) {
            return Err(Error::Conflict(
                "two policies have one name; give each its own, as in mine=joint-mpc",
            ));
        }
        self.dish().blur.check().map_err(Error::Conflict)?;
        self.check_live()?;
        let is_alone = (self.crowd.users, self.crowd.sessions, self.crowd.background) == (1, 1, 0);
        if !is_alone && self.policies.iter().any(|name| name.unlabelled() == PolicyName::Optimum) {
            return Err(Error::Conflict(
                "optimum is for one viewer alone; leave out --users, --sessions and --background",
            ));
        }
        Ok(())
    }

    fn check_live(&self) -> Result<()> {
        let conflicts = [
            (
                self.policies.iter().any(|name| name.unlabelled() == PolicyName::Optimum),
                "optimum is for video on demand; leave it out with --live-latency",
            ),
            (
                self.qoe.quality != QualitySource::Linear,
                "live QoE goes by bitrates alone; leave out --qoe with --live-latency",
            ),
            (
                self.rules.is_some() || self.transport() == Transport::Pensieve,
                "the presets are for video on demand; leave out --live-latency",
            ),
        ];
        let found = conflicts.into_iter().find(|conflict| conflict.0 && self.live.is_some());
        found.map_or(Ok(()), |(_, cause)| Err(Error::Conflict(cause)))
    }

    /// [`Self::check`], and whatever only the simulator can do.
    pub fn check_for_lab(&self) -> Result<()> {
        if let Some(rules) = self.rules {
            return Err(Error::SimulatorOnly(rules));
        }
        let factory = self.factory()?;
        for &name in self.policies.iter().filter(|name| name.command().is_none()) {
            factory.build(name, None)?;
        }
        self.check()
    }

    pub fn load_trace(&self, source: &Source) -> Result<Network> {
        Ok(self.trace.load(source, &self.link)?)
    }

    pub fn load_video(&self, observer: &dyn Observer) -> Result<Video> {
        let (mut video, notes) = self.video.load_tracks(&self.tracks)?;
        notes.iter().for_each(|note| observer.note("--video", note));
        if self.rules == Some(Rules::Authors) && self.video.chunks.is_none() {
            video = video.cut(None, None, Some(AUTHORS_CHUNKS)).unwrap_or(video);
        }
        self.fit(video)
    }

    /// `video` as this run plays and scores it.
    pub fn fit(&self, mut video: Video) -> Result<Video> {
        if let Some(live) = self.live {
            video = video.into_live(live).map_err(Error::Unfit)?;
        }
        let unfit = |cause| leo_traces::Error::new(cause, "give --qoe a file for this video and ladder");
        Ok(video.scored_by(&self.qoe.load()?).map_err(|cause| match &self.qoe.quality {
            QualitySource::File(path) => unfit(cause).in_file(path),
            _ => unfit(cause),
        })?)
    }

    pub fn transport(&self) -> Transport {
        self.transport.unwrap_or(match self.rules {
            None => Transport::Tcp,
            Some(Rules::Pensieve) => Transport::Pensieve,
            Some(Rules::Authors) => Transport::Fluid,
        })
    }

    pub fn dish(&self) -> Dish {
        let PlayerSettings { failover, sky_noise, sky_lag, .. } = self.player;
        let seed = self.link.seed();
        Dish {
            fails_over: failover.unwrap_or(self.rules == Some(Rules::Authors)),
            blur: MeasurementError { noise: sky_noise, lag_s: sky_lag.as_secs_f64(), seed },
        }
    }

    /// Reads the models' files, to make policies on this run's dish.
    pub fn factory(&self) -> Result<PolicyFactory> {
        let horizon = (self.rules == Some(Rules::Authors)).then_some(AUTHORS_HORIZON);
        Ok(PolicyFactory::load(&self.models)?.with(self.dish(), horizon))
    }

    /// Before the video is known.
    pub fn behaviour(&self) -> Behaviour {
        let usual = if self.rules == Some(Rules::Pensieve) { Behaviour::PENSIEVE } else { Behaviour::PAPER };
        Behaviour {
            buffer_limit_s: self.player.buffer.map_or(usual.buffer_limit_s, |time| time.as_secs_f64()),
            reconnect: self.player.reconnect,
            timeout_s: self.player.timeout.map(|time| time.as_secs_f64()).or(usual.timeout_s),
            give_up_s: self.player.give_up.map_or(usual.give_up_s, |time| time.as_secs_f64()),
            most_chunks: usual.most_chunks.filter(|_| self.video.chunks.is_none()),
            ..usual
        }
    }

    /// How the habits change with the video: a timeout that the user gave does not.
    #[doc(hidden)]
    pub fn adaptation(&self) -> fn(Behaviour, &Video) -> Behaviour {
        if self.player.timeout.is_some() { |habits, _| habits } else { Behaviour::stretched_for }
    }

    pub fn behaviour_for(&self, video: &Video) -> Behaviour {
        self.adaptation()(self.behaviour(), video)
    }

    #[doc(hidden)]
    pub fn describe_player(&self, habits: Behaviour) -> Value {
        let (mut described, dish) = (describe_policies(&self.models, &self.policies), self.dish());
        described["habits"] = json!(habits);
        described["failover"] = json!(dish.fails_over);
        described["sky_noise"] = json!(dish.blur.noise);
        described["sky_lag_s"] = json!(dish.blur.lag_s);
        described
    }

    /// The settings that results record, whatever made them.
    #[doc(hidden)]
    pub fn describe(&self, link: &LinkSettings, video: &Video) -> Value {
        let source = self.video.path.as_ref().map(|path| path.display().to_string());
        let mut described = json!({
            "link": link.describe(),
            "video": {
                "source": source.unwrap_or("built-in (modelled sizes)".into()),
                "ladder_kbps": video.bitrates_kbps(),
                "chunk_s": video.duration_s(0),
                "chunks": video.chunks(),
                "audio": video.has_audio(),
            },
            "player": self.describe_player(self.behaviour_for(video)),
            "crowd": self.crowd,
            "qoe": self.qoe.describe(),
        });
        if let Some(live) = video.live() {
            described["live"] = json!(live);
            described["qoe"]["stall_weight"] = json!(video.stall_weight());
        }
        described
    }
}
