//! Modelled traces that are built in, and usable by name wherever a trace file is.

use crate::Network;
use crate::generate::starlink::{self, LinkKind, Profile};

pub struct Sample {
    pub name: &'static str,
    /// The arguments of `leo-netem trace generate` that make it.
    pub arguments: &'static str,
    pub csv: &'static str,
}

pub const SAMPLES: [Sample; 3] = [
    Sample {
        name: "london",
        arguments: "simulated --city london --duration 2min",
        csv: include_str!("../samples/london.csv"),
    },
    Sample {
        name: "noaa",
        arguments: "noaa --city chicago --duration 2min",
        csv: include_str!("../samples/noaa.csv"),
    },
    Sample {
        name: "obstructed",
        arguments: "noaa --city seoul --duration 2min --obstruct best@15s+25s",
        csv: include_str!("../samples/obstructed.csv"),
    },
];

/// A sample of the Starlink model. It is too long to store, so it is made when it is named.
pub struct StarlinkSample {
    pub name: &'static str,
    pub profile: Profile,
}

pub const STARLINK_HOME: StarlinkSample = StarlinkSample { name: "starlink-home", profile: Profile::Home };
pub const STARLINK_SAMPLES: [StarlinkSample; 2] =
    [STARLINK_HOME, StarlinkSample { name: "starlink-driving", profile: Profile::Driving }];

impl StarlinkSample {
    pub fn generate(&self) -> Network {
        link(self.profile.into(), None)
    }
}

/// The same as `leo-netem trace generate starlink --duration 20min`, whose seed is 1 unless another is given.
pub fn link(kind: LinkKind, seed: Option<u64>) -> Network {
    let network = starlink::generate(kind, 20 * 60 * crate::NS_PER_S, seed.unwrap_or(1));
    Network { name: kind.sample().into(), ..network }
}
