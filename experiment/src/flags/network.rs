//! Flags that say how the links behave.

use std::time::Duration;

use leo_traces::End;
use leo_traces::link::{BlackoutMode, DropFrom, LinkOptions, Preset, Queue};
use leo_traces::prepare::Adjustments;
use leo_traces::read::Hints;
use leo_traces::units::{self, keyword};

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
    /// The round-trip time, in place of any delay in the trace [default: 80ms]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    rtt: Option<Duration>,
    /// How long nothing arrives after a handoff [default: 200ms]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    blackout: Option<Duration>,
    /// What a blackout does with packets [default: drop]
    #[arg(long, value_name = "drop|hold", value_parser = keyword::<BlackoutMode>)]
    blackout_mode: Option<BlackoutMode>,
    /// Each link's queue limit, as 64000, 1500p or 100ms [default: one bandwidth-delay product, at least 64 kB]
    #[arg(long, value_name = "LIMIT", value_parser = Queue::parse)]
    queue: Option<Queue>,
    /// The uplinks' queue limit, if it differs
    #[arg(long, value_name = "LIMIT", value_parser = Queue::parse)]
    uplink_queue: Option<Queue>,
    /// Which packet a full queue drops [default: tail]
    #[arg(long, value_name = "tail|head", value_parser = keyword::<DropFrom>)]
    drop: Option<DropFrom>,
    /// Random loss in each direction, as 0.01 or 1%
    #[arg(long, value_name = "SHARE", value_parser = units::share)]
    loss: Option<f64>,
    /// The mean number of packets lost in a row [default: 1, independent losses]
    #[arg(long, value_name = "N", value_parser = units::positive)]
    loss_burst: Option<f64>,
    /// Starlink's gap of 59 to 135 ms every 15 s
    #[arg(long, value_name = "true|false", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    reconfiguration: Option<bool>,
    /// What follows the trace's last row [default: loop]
    #[arg(long, value_name = "loop|hold|stop", value_parser = keyword::<End>)]
    end: Option<End>,
    /// Seeds loss, reconfiguration gaps, background users and --sky-noise [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl NetworkFlags {
    pub fn hints(&self) -> Hints {
        self.read.hints()
    }

    pub fn rules(&self) -> Option<Rules> {
        match self.link.preset? {
            PresetName::Pensieve => Some(Rules::Pensieve),
            PresetName::Authors => Some(Rules::Authors),
            PresetName::Paper | PresetName::Starlink => None,
        }
    }

    pub fn adjustments(&self) -> Adjustments {
        let flags = &self.link;
        let link = LinkOptions {
            preset: flags
                .preset
                .map(|name| if name == PresetName::Starlink { Preset::Starlink } else { Preset::Paper }),
            rtt: flags.rtt,
            blackout: flags.blackout,
            blackout_mode: flags.blackout_mode,
            queue: flags.queue,
            uplink_queue: flags.uplink_queue,
            drop: flags.drop,
            loss: flags.loss,
            loss_burst: flags.loss_burst,
            reconfiguration: flags.reconfiguration,
            end: flags.end,
            seed: flags.seed,
        };
        Adjustments { link, satellites: self.satellites, ..self.read.adjustments() }
    }
}
