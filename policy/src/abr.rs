//! The separate policies: a handoff rule picks the satellite, and a bitrate algorithm picks the level.

use std::sync::Arc;

use crate::mpc::{HORIZON, Problem};
use crate::predict::{Predictor, goodput, robust};
use crate::{Decision, Observation, Policy, Rule};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Abr {
    Mpc,
    Bb,
    Bola,
}

pub struct Separate {
    pub abr: Abr,
    pub rule: Rule,
    /// For MPC. Without one it predicts from its own chunks' throughputs, as RobustMPC does.
    pub predictor: Option<Arc<dyn Predictor>>,
}

impl Policy for Separate {
    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        let satellite = seen.follow(self.rule);
        let level = match (self.abr, &self.predictor) {
            (Abr::Bb, _) => buffer_based(seen.buffer_s, seen.video.levels()),
            (Abr::Bola, _) => bola(seen),
            (Abr::Mpc, None) => robust_mpc(seen),
            (Abr::Mpc, Some(predictor)) => {
                let view = seen.sky.view();
                let chosen = view.get(satellite.unwrap_or(view.serving));
                let rates =
                    chosen.map_or([0.0; HORIZON], |chosen| goodput(&**predictor, seen, chosen, chosen.share));
                Problem::of(seen).stay_within(predictor.horizon(), &rates).level
            }
        };
        Decision { level, satellite }
    }

    fn rule(&self) -> Rule {
        self.rule
    }
}

/// Huang et al.'s buffer-based rule, with Pensieve's 5 s reservoir and 10 s cushion.
fn buffer_based(buffer_s: f64, levels: usize) -> usize {
    (((levels - 1) as f64 * (buffer_s - 5.0) / 10.0) as usize).min(levels - 1)
}

/// BOLA-BASIC (Spiteri et al.) with logarithmic utilities, set to leave the lowest level at about
/// 10 s of buffer and to reach the highest 2 s per level later.
fn bola(seen: &Observation<'_>) -> usize {
    const LEAST_S: f64 = 10.0;
    let video = seen.video;
    let utility = |level: usize| (video.mbps(level) / video.mbps(0)).ln() + 1.0;
    let gamma = (utility(video.levels() - 1) - 1.0) / (2.0 * video.levels() as f64 / LEAST_S);
    let score =
        |level: &usize| (LEAST_S / gamma * (utility(*level) + gamma) - seen.buffer_s) / video.mbps(*level);
    (0..video.levels()).max_by(|a, b| score(a).total_cmp(&score(b))).unwrap_or(0)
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
