//! Flags that say how the links behave.

use leo_traces::Network;
use leo_traces::link::{LinkSettings, Preset};
use leo_traces::prepare::{Source, TraceSettings};

use super::ReadFlags;
use crate::Rules;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum PresetName {
    Paper,
    Starlink,
    Pensieve,
    Authors,
}

#[derive(clap::Args)]
pub struct NetworkFlags {
    #[command(flatten)]
    read: ReadFlags,
    /// With --rate and no trace, how many satellites
    #[arg(long, value_name = "N", help_heading = "Trace")]
    satellites: Option<usize>,
    #[command(flatten)]
    link: LinkFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Link")]
struct LinkFlags {
    /// Defaults for the flags below; pensieve and authors are those papers' simulators, for sim [default: paper]
    #[arg(long)]
    preset: Option<PresetName>,
    #[command(flatten)]
    settings: LinkSettings,
}

impl NetworkFlags {
    pub fn trace(&self) -> TraceSettings {
        let mut trace = self.read.settings();
        trace.satellites = self.satellites;
        trace
    }

    pub fn load(&self, source: &Source) -> leo_traces::Result<Network> {
        self.trace().load(source, &self.link())
    }

    pub fn rules(&self) -> Option<Rules> {
        match self.link.preset? {
            PresetName::Pensieve => Some(Rules::Pensieve),
            PresetName::Authors => Some(Rules::Authors),
            PresetName::Paper | PresetName::Starlink => None,
        }
    }

    pub fn link(&self) -> LinkSettings {
        let mut link = self.link.settings.clone();
        link.preset = self
            .link
            .preset
            .map(|name| if name == PresetName::Starlink { Preset::Starlink } else { Preset::Paper });
        link
    }
}
