use std::path::PathBuf;

use super::link::{Link, LinkOptions};
use super::read::Loaded;
use crate::prepare::{Obstruction, Source, TraceSettings, Uplink};
use crate::read::{self, Explanation, Hints};
use crate::{Network, Result};

/// A part of [`TraceSettings`], with a link's.
#[derive(Debug, Clone, Default)]
pub struct Adjustments {
    pub read: read::Options,
    /// Replaces the downlink capacity of every satellite, wherever it is in view.
    pub rate_mbps: Option<f64>,
    /// How many satellites have that rate, when there is no trace.
    pub satellites: Option<usize>,
    pub scale: Option<f64>,
    pub uplink: Option<Uplink>,
    pub delay: Option<PathBuf>,
    pub obstructions: Vec<Obstruction>,
    /// These come before a scenario's own. A round-trip time here replaces the trace's delays.
    pub link: LinkOptions,
}

/// A part of a [`Network`].
pub struct Prepared {
    pub name: String,
    pub loaded: Loaded,
    pub link: Link,
}

impl Prepared {
    #[doc(hidden)]
    pub fn explained(network: Network) -> (Self, Explanation) {
        let (name, link) = (network.name.clone(), Link::from(&network.link));
        let (loaded, explanation) = Loaded::explained(network);
        (Self { name, loaded, link }, explanation)
    }

    fn noting(network: Network) -> Self {
        Self { name: network.name.clone(), link: Link::from(&network.link), loaded: Loaded::noting(network) }
    }
}

impl Adjustments {
    #[doc(hidden)]
    pub fn of(trace: TraceSettings, link: LinkOptions) -> Self {
        let TraceSettings { read, rate_mbps, satellites, scale, uplink, delay, obstructions, .. } = trace;
        Self { read, rate_mbps, satellites, scale, uplink, delay, obstructions, link }
    }

    #[doc(hidden)]
    pub fn with(&self, hints: Hints) -> TraceSettings {
        let Self { read, rate_mbps, satellites, scale, uplink, delay, obstructions, .. } = self.clone();
        TraceSettings { read, hints, rate_mbps, satellites, scale, uplink, delay, obstructions }
    }

    /// Doubts about how the file was read are among the notes.
    pub fn prepare(&self, source: &Source) -> Result<Prepared> {
        self.with(Hints::default()).load(source, &self.link.into()).map(Prepared::noting)
    }

    /// The trace, and how its files were read.
    pub fn prepare_explained(&self, source: &Source, hints: &Hints) -> Result<(Prepared, Explanation)> {
        self.with(hints.clone()).load(source, &self.link.into()).map(Prepared::explained)
    }

    /// The same, for a trace that the caller has made.
    pub fn prepare_loaded(&self, name: String, loaded: Loaded) -> Result<Prepared> {
        let network = Network { name, ..Network::from(&loaded) };
        self.with(Hints::default()).adjust(network, &self.link.into()).map(Prepared::noting)
    }
}
