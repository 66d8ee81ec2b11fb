//! The closed list of handoff rules. Each method does what its namesake in [`HandoffRule`] does.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::rule::HandoffRule;
use crate::sky::{SatelliteView, Sky, SkyView};

/// The paper's three of the [`HandoffRule`]s.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Rule {
    Mb,
    Mvt,
    Mrss,
}

impl From<Rule> for HandoffRule {
    fn from(rule: Rule) -> Self {
        match rule {
            Rule::Mb => Self::Mb,
            Rule::Mvt => Self::Mvt,
            Rule::Mrss => Self::Mrss,
        }
    }
}

impl Rule {
    pub const ALL: [Self; 3] = [Self::Mb, Self::Mvt, Self::Mrss];

    /// The same rule, if it is one of the paper's.
    pub fn of(rule: HandoffRule) -> Option<Self> {
        Self::ALL.into_iter().find(|&own| HandoffRule::from(own) == rule)
    }

    /// The same rule, or else the one of the paper's that also goes by what a satellite has to spare.
    pub fn nearest(rule: HandoffRule) -> Self {
        Self::of(rule).unwrap_or(Self::Mb)
    }

    pub fn best<'a>(
        self,
        candidates: impl Iterator<Item = &'a SatelliteView>,
        margin_s: f64,
    ) -> Option<usize> {
        HandoffRule::from(self).best(candidates, margin_s)
    }

    pub fn choose(self, sky: &dyn Sky, margin_s: f64) -> Option<usize> {
        HandoffRule::from(self).choose(sky, margin_s)
    }

    pub fn escape(self, view: &SkyView) -> Option<usize> {
        HandoffRule::from(self).escape(view)
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        HandoffRule::from(*self).fmt(f)
    }
}
