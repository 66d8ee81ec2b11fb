use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::link::{BlackoutMode, DropFrom, LinkSettings, Preset, Queue};
use crate::{End, Result, Trace};

/// The values in force of a part of [`LinkSettings`].
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Link {
    /// Used wherever the trace gives no delay.
    pub rtt: Duration,
    pub blackout: Duration,
    pub blackout_mode: BlackoutMode,
    pub queue: Queue,
    pub uplink_queue: Queue,
    pub drop: DropFrom,
    /// The mean number of packets lost in a row; 1 makes losses independent.
    pub loss_burst: f64,
    pub seed: u64,
}

impl Link {
    /// The settings as results record them.
    pub fn describe(&self) -> serde_json::Value {
        LinkSettings::from(self).describe()
    }
}

impl Default for Link {
    fn default() -> Self {
        Self::from(&LinkSettings::default())
    }
}

impl From<&LinkSettings> for Link {
    fn from(link: &LinkSettings) -> Self {
        Self {
            rtt: link.rtt(),
            blackout: link.blackout(),
            blackout_mode: link.blackout_mode(),
            queue: link.queue(),
            uplink_queue: link.uplink_queue(),
            drop: link.drop_from(),
            loss_burst: link.loss_burst(),
            seed: link.seed(),
        }
    }
}

impl From<&Link> for LinkSettings {
    fn from(link: &Link) -> Self {
        Self {
            rtt: Some(link.rtt),
            blackout: Some(link.blackout),
            blackout_mode: Some(link.blackout_mode),
            queue: Some(link.queue),
            uplink_queue: Some(link.uplink_queue),
            drop: Some(link.drop),
            loss_burst: Some(link.loss_burst),
            seed: Some(link.seed),
            ..Self::default()
        }
    }
}

/// A part of [`LinkSettings`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(from = "LinkSettings")]
pub struct LinkOptions {
    pub preset: Option<Preset>,
    pub rtt: Option<Duration>,
    pub blackout: Option<Duration>,
    pub blackout_mode: Option<BlackoutMode>,
    pub queue: Option<Queue>,
    pub uplink_queue: Option<Queue>,
    pub drop: Option<DropFrom>,
    pub loss: Option<f64>,
    pub loss_burst: Option<f64>,
    /// Whether every link falls silent for a moment each 15 s.
    pub reconfiguration: Option<bool>,
    pub end: Option<End>,
    pub seed: Option<u64>,
}

impl From<LinkSettings> for LinkOptions {
    fn from(link: LinkSettings) -> Self {
        let LinkSettings {
            preset,
            rtt,
            blackout,
            blackout_mode,
            queue,
            uplink_queue,
            drop,
            loss,
            loss_burst,
            reconfiguration,
            end,
            seed,
            ..
        } = link;
        Self {
            preset,
            rtt,
            blackout,
            blackout_mode,
            queue,
            uplink_queue,
            drop,
            loss,
            loss_burst,
            reconfiguration,
            end,
            seed,
        }
    }
}

impl From<LinkOptions> for LinkSettings {
    fn from(link: LinkOptions) -> Self {
        let LinkOptions {
            preset,
            rtt,
            blackout,
            blackout_mode,
            queue,
            uplink_queue,
            drop,
            loss,
            loss_burst,
            reconfiguration,
            end,
            seed,
        } = link;
        Self {
            preset,
            rtt,
            blackout,
            blackout_mode,
            queue,
            uplink_queue,
            drop,
            loss,
            loss_burst,
            reconfiguration,
            end,
            seed,
            ..Self::default()
        }
    }
}

impl LinkOptions {
    /// These settings, with `other`'s wherever these are unset.
    pub fn or(self, other: Self) -> Self {
        LinkSettings::from(self).or(&other.into()).into()
    }

    /// Fills the unset settings from the preset, and writes into `trace` those that vary with time.
    pub fn apply(self, trace: &mut Trace) -> Result<Link> {
        let link = LinkSettings::from(self);
        link.clone().apply(trace, &mut crate::Directions::default()).map(|()| Link::from(&link))
    }
}
