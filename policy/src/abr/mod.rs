//! The separate policies: a handoff rule picks the satellite, and a bitrate algorithm picks the level.

mod bola;
mod dynamic;
mod l2a;
mod lolp;

use std::fmt;
use std::sync::Arc;

pub use crate::compat::separate::{Abr, Separate};
use crate::live::{Playhead, SpeedControl};
use crate::mpc::{HORIZON, Problem};
use crate::predict::{Predictor, goodput, robust};
use crate::{Behaviour, Decision, HandoffRule, Observation, Policy, Rule};
use bola::Bola;
use dynamic::Dynamic;
use l2a::Learn2Adapt;
use lolp::LolPlus;

/// What picks the level in a separate policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum BitrateRule {
    Mpc,
    Bb,
    Bola,
    /// dash.js's default.
    Dynamic,
    Pensieve,
    /// The planner of `joint-rescue`.
    Rescue,
    /// Two rules for live video at low latency.
    L2a,
    LolPlus,
}

impl BitrateRule {
    pub const ALL: &[Self] = &[
        Self::Mpc,
        Self::Bb,
        Self::Bola,
        Self::Dynamic,
        Self::Pensieve,
        Self::Rescue,
        Self::L2a,
        Self::LolPlus,
    ];
}

impl fmt::Display for BitrateRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mpc => "mpc",
            Self::Bb => "bb",
            Self::Bola => "bola",
            Self::Dynamic => "dynamic",
            Self::Pensieve => "pensieve",
            Self::Rescue => "rescue",
            Self::L2a => "l2a",
            Self::LolPlus => "lolp",
        })
    }
}

/// A bitrate rule, with what it remembers.
enum Algorithm {
    /// With no predictor it goes by its own chunks' throughputs, as RobustMPC does.
    Mpc(Option<Arc<dyn Predictor>>),
    Bb,
    Bola,
    Dynamic(Dynamic),
    L2a(Learn2Adapt),
    LolPlus(LolPlus),
}

/// A bitrate rule beside a handoff rule.
pub struct Paired {
    algorithm: Algorithm,
    rule: HandoffRule,
    buffer_limit_s: f64,
    playhead: Option<Playhead>,
    #[doc(hidden)]
    pub hysteresis: f64,
}

impl Paired {
    /// `None` for a bitrate rule that is a policy of its own: a network, or the planner.
    pub fn new(
        bitrates: BitrateRule,
        rule: HandoffRule,
        predictor: Option<Arc<dyn Predictor>>,
    ) -> Option<Self> {
        let algorithm = match bitrates {
            BitrateRule::Mpc => Algorithm::Mpc(predictor),
            BitrateRule::Bb => Algorithm::Bb,
            BitrateRule::Bola => Algorithm::Bola,
            BitrateRule::Dynamic => Algorithm::Dynamic(Dynamic::default()),
            BitrateRule::L2a => Algorithm::L2a(Learn2Adapt::default()),
            BitrateRule::LolPlus => Algorithm::LolPlus(LolPlus::default()),
            BitrateRule::Pensieve | BitrateRule::Rescue => return None,
        };
        let buffer_limit_s = Behaviour::PAPER.buffer_limit_s;
        Some(Self { algorithm, rule, buffer_limit_s, playhead: None, hysteresis: HandoffRule::HYSTERESIS })
    }
}

impl Policy for Paired {
    fn begin_session(&mut self, behaviour: &Behaviour) {
        self.buffer_limit_s = behaviour.buffer_limit_s;
    }

    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let satellite =
            seen.steers.then(|| self.rule.choose_with(self.hysteresis, seen.sky, seen.margin_s())).flatten();
        let level = match &mut self.algorithm {
            Algorithm::Bb => buffer_based(seen, self.buffer_limit_s),
            Algorithm::Bola => {
                let bola = Bola::basic(seen.video);
                bola.level(seen.buffer_s * stretch(bola.full_s, self.buffer_limit_s))
            }
            Algorithm::Dynamic(dynamic) => dynamic.level(seen),
            Algorithm::L2a(rule) => rule.level(seen, self.playhead.map_or(1.0, |playhead| playhead.speed)),
            Algorithm::LolPlus(rule) => {
                rule.level(seen, self.playhead.map_or(0.0, |playhead| playhead.latency_s))
            }
            Algorithm::Mpc(None) => robust_mpc(seen),
            Algorithm::Mpc(Some(predictor)) => {
                let view = seen.sky.view();
                let chosen = view.get(satellite.unwrap_or(view.serving));
                let rates =
                    chosen.map_or([0.0; HORIZON], |chosen| goodput(&**predictor, seen, chosen, chosen.share));
                Problem::of(seen).stay_within(predictor.horizon(), &rates).level
            }
        };
        Decision { level, satellite }
    }

    fn see_playhead(&mut self, playhead: &Playhead) {
        self.playhead = Some(*playhead);
    }

    fn speed_control(&self) -> SpeedControl {
        match self.algorithm {
            Algorithm::LolPlus(_) => LolPlus::speed_control(),
            _ => SpeedControl::default(),
        }
    }

    fn rule(&self) -> Rule {
        Rule::nearest(self.rule)
    }

    fn handoff_rule(&self) -> HandoffRule {
        self.rule
    }
}

/// What to multiply the buffer by, so that a rule whose top level needs `full_s` reaches it in a smaller buffer too.
fn stretch(full_s: f64, buffer_limit_s: f64) -> f64 {
    (full_s / (0.9 * buffer_limit_s)).max(1.0)
}

/// Huang et al.'s buffer-based rule, with Pensieve's reservoir and cushion.
fn buffer_based(seen: &Observation<'_>, buffer_limit_s: f64) -> usize {
    const RESERVOIR_S: f64 = 5.0;
    const CUSHION_S: f64 = 10.0;
    let (buffer_s, top) =
        (seen.buffer_s * stretch(RESERVOIR_S + CUSHION_S, buffer_limit_s), seen.video.levels() - 1);
    ((top as f64 * (buffer_s - RESERVOIR_S) / CUSHION_S) as usize).min(top)
}

/// RobustMPC (Yin et al.). It plans a round trip for each chunk on top of the measured throughput,
/// which is the form that agrees best with Pensieve's published decisions.
fn robust_mpc(seen: &Observation<'_>) -> usize {
    let recent = &seen.history[seen.history.len().saturating_sub(10)..];
    let rate = robust(&recent.iter().map(|sample| sample.throughput_mbps).collect::<Vec<_>>());
    Problem::of(seen).stay(&[rate; HORIZON]).level
}

/// Plays back a list of levels, for checking the simulator against published logs.
pub struct Replay(pub Vec<usize>);

impl Policy for Replay {
    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        Decision { level: self.0.get(seen.chunk()).copied().unwrap_or(0), satellite: None }
    }
}
