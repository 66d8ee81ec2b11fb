//! BOLA (Spiteri et al., INFOCOM 2016), with logarithmic utilities.

use crate::Video;

/// It leaves the lowest level at about this much buffer.
const LEAST_S: f64 = 10.0;
const PER_LEVEL_S: f64 = 2.0;
/// The least buffer that dash.js aims for.
const DASHJS_TARGET_S: f64 = 18.0;

pub(super) struct Bola<'a> {
    video: &'a Video,
    /// The buffer by which it takes the top level.
    pub full_s: f64,
    /// The utility of the lowest level.
    base: f64,
}

impl<'a> Bola<'a> {
    pub fn basic(video: &'a Video) -> Self {
        Self { video, full_s: LEAST_S + PER_LEVEL_S * video.levels() as f64, base: 1.0 }
    }

    pub fn of_dashjs(video: &'a Video) -> Self {
        Self { video, full_s: Self::basic(video).full_s.max(DASHJS_TARGET_S), base: 0.0 }
    }

    /// The buffer above which a chunk at `level` is no longer worth fetching: the paper's V (v + gamma p).
    pub fn worth_s(&self, level: usize) -> f64 {
        let utility = |level: usize| (self.video.mbps(level) / self.video.mbps(0)).ln();
        let gamma = utility(self.video.levels() - 1) / (self.full_s / LEAST_S - 1.0);
        LEAST_S / gamma * (utility(level) + self.base + gamma)
    }

    pub fn level(&self, buffer_s: f64) -> usize {
        let score = |level: &usize| (self.worth_s(*level) - buffer_s) / self.video.mbps(*level);
        (0..self.video.levels()).max_by(|a, b| score(a).total_cmp(&score(b))).unwrap_or(0)
    }

    /// The least buffer at which it takes `level` over each lower one.
    pub fn least_buffer_s(&self, level: usize) -> f64 {
        let tie_s = |lower: usize| {
            let (high, low) = (self.video.mbps(level), self.video.mbps(lower));
            (high * self.worth_s(lower) - low * self.worth_s(level)) / (high - low)
        };
        (0..level).map(tie_s).fold(0.0, f64::max)
    }
}
