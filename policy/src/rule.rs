//! The handoff rules: the paper's three, and one that knows its share of each satellite.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::sky::{SatelliteView, Sky, SkyView};

/// A satellite with less than this left in view is not worth a handoff, if there is any other.
const WORTHWHILE_S: f64 = 2.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum HandoffRule {
    /// Maximum bandwidth: stay until the satellite leaves, then take the one with the most to spare.
    Mb,
    /// Maximum visible time: stay until the satellite leaves, then take the one that stays longest.
    Mvt,
    /// Maximum received signal strength: always take the strongest.
    Mrss,
    /// Take the satellite that would give this terminal the most, once that is clearly more than its own gives.
    Share,
}

/// What a satellite would have given this terminal over the last two seconds.
fn share_mbps(satellite: &SatelliteView) -> f64 {
    let recent = &satellite.past_mbps[satellite.past_mbps.len().saturating_sub(2)..];
    satellite.share * recent.iter().sum::<f64>() / recent.len().max(1) as f64
}

impl HandoffRule {
    pub const ALL: &[Self] = &[Self::Mb, Self::Mvt, Self::Mrss, Self::Share];
    /// How many times more another satellite must give for [`Self::Share`] to take it.
    /// `run/examples/tune.rs` finds it, on training traces only.
    pub const HYSTERESIS: f64 = 1.15;

    /// Whether it leaves a satellite that still works for a better one.
    pub fn seeks_the_best(self) -> bool {
        matches!(self, Self::Mrss | Self::Share)
    }

    /// The best of the `candidates` that have capacity, preferring those that stay past `margin_s`.
    /// The first wins a tie.
    pub fn best<'a>(
        self,
        candidates: impl Iterator<Item = &'a SatelliteView>,
        margin_s: f64,
    ) -> Option<usize> {
        let alive: Vec<&SatelliteView> = candidates.filter(|satellite| satellite.is_usable(0.0)).collect();
        let has_signal = alive.iter().all(|satellite| satellite.snr_db.is_some());
        let score = |satellite: &SatelliteView| {
            let own = match self {
                Self::Mb => (satellite.available_mbps(), 0.0),
                Self::Mvt => (satellite.stays_s(), satellite.available_mbps()),
                Self::Share => (share_mbps(satellite), 0.0),
                // Rounding in a mean must not part two satellites of one rate.
                Self::Mrss => (
                    satellite
                        .snr_db
                        .filter(|_| has_signal)
                        .unwrap_or((satellite.latest_mbps() * 1e6).round()),
                    0.0,
                ),
            };
            (satellite.stays_s() > margin_s.max(WORTHWHILE_S), own)
        };
        alive
            .into_iter()
            .reduce(|best, next| if score(next) > score(best) { next } else { best })
            .map(|best| best.index)
    }

    /// The satellite to change to now, if any. A satellite is left when it has `margin_s` or less
    /// in view, and, as in the authors' code, when it has carried nothing for a second.
    pub fn choose(self, sky: &dyn Sky, margin_s: f64) -> Option<usize> {
        self.choose_with(Self::HYSTERESIS, sky, margin_s)
    }

    #[doc(hidden)]
    pub fn choose_with(self, hysteresis: f64, sky: &dyn Sky, margin_s: f64) -> Option<usize> {
        if !self.seeks_the_best() && sky.is_steady(margin_s) {
            return None;
        }
        let view = sky.view();
        let chosen = self.best(view.current().into_iter().chain(view.others()), margin_s);
        if let (Self::Share, Some(own), Some(best)) =
            (self, view.current(), chosen.and_then(|at| view.get(at)))
            && own.is_usable(margin_s)
            && share_mbps(best) <= hysteresis * share_mbps(own)
        {
            return None;
        }
        chosen
            .or_else(|| view.current().is_none().then(|| Self::any_other(view)).flatten())
            .filter(|&chosen| chosen != view.serving)
    }

    /// Another satellite to try, after a download has failed on this one.
    pub fn escape(self, view: &SkyView) -> Option<usize> {
        self.best(view.others(), 0.0)
    }

    fn any_other(view: &SkyView) -> Option<usize> {
        view.others().max_by(|a, b| a.stays_s().total_cmp(&b.stays_s())).map(|satellite| satellite.index)
    }
}

impl fmt::Display for HandoffRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mb => "mb",
            Self::Mvt => "mvt",
            Self::Mrss => "mrss",
            Self::Share => "share",
        })
    }
}
