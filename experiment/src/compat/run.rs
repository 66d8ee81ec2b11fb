use std::time::Duration;

use leo_policy::dish::Dish;
use leo_policy::{Behaviour, PolicyName, Video};
use leo_run::{Crowd, Observer, PlayerSettings, Rules, RunSettings};
use leo_sim::Transport;
use leo_traces::prepare::{Adjustments, Prepared, Source};
use leo_traces::read::Hints;
use leo_video::{Choice, Tracks};

use super::models::{Models, PolicyMaker};
use crate::Result;

/// A part of [`RunSettings`].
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

/// A part of [`PlayerSettings`].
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

impl From<RunSettings> for Run {
    fn from(run: RunSettings) -> Self {
        let RunSettings {
            policies,
            crowd,
            video,
            tracks,
            rules,
            transport,
            times_decisions,
            models,
            player,
            trace,
            link,
            ..
        } = run;
        let PlayerSettings { reconnect, timeout, give_up, failover, sky_noise, sky_lag, .. } = player;
        let player = PlayerOptions { reconnect, timeout, give_up, failover, sky_noise, sky_lag };
        let (hints, network) = (trace.hints.clone(), Adjustments::of(trace, link.into()));
        Self {
            policies,
            crowd,
            video,
            tracks,
            rules,
            transport,
            times_decisions,
            models: models.into(),
            player,
            network,
            hints,
        }
    }
}

impl From<&Run> for RunSettings {
    fn from(run: &Run) -> Self {
        let (mut own, mut player) = (Self::default(), PlayerSettings::default());
        Run {
            policies: own.policies,
            crowd: own.crowd,
            video: own.video,
            tracks: own.tracks,
            rules: own.rules,
            transport: own.transport,
            times_decisions: own.times_decisions,
            ..
        } = run.clone();
        PlayerOptions {
            reconnect: player.reconnect,
            timeout: player.timeout,
            give_up: player.give_up,
            failover: player.failover,
            sky_noise: player.sky_noise,
            sky_lag: player.sky_lag,
        } = run.player;
        (own.models, own.player) = ((&run.models).into(), player);
        (own.trace, own.link) = (run.network.with(run.hints.clone()), run.network.link.into());
        own
    }
}

impl Default for Run {
    fn default() -> Self {
        RunSettings::default().into()
    }
}

/// Each does what its namesake in [`RunSettings`] does.
impl Run {
    pub fn check(&self) -> Result<()> {
        Ok(RunSettings::from(self).check()?)
    }

    pub fn check_for_lab(&self) -> Result<()> {
        Ok(RunSettings::from(self).check_for_lab()?)
    }

    pub fn load_trace(&self, source: &Source) -> Result<(Prepared, Vec<String>)> {
        let (prepared, explanation) = self.network.prepare_explained(source, &self.hints)?;
        Ok((prepared, explanation.warnings))
    }

    pub fn load_video(&self, observer: &dyn Observer) -> Result<Video> {
        Ok(RunSettings::from(self).load_video(observer)?)
    }

    pub fn transport(&self) -> Transport {
        RunSettings::from(self).transport()
    }

    pub fn dish(&self) -> Dish {
        RunSettings::from(self).dish()
    }

    pub fn maker(&self) -> Result<PolicyMaker> {
        Ok(PolicyMaker(RunSettings::from(self).factory()?))
    }

    pub fn habits(&self) -> Behaviour {
        RunSettings::from(self).behaviour()
    }

    pub fn habits_for(&self, video: &Video) -> Behaviour {
        RunSettings::from(self).behaviour_for(video)
    }
}
