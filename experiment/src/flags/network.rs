//! Flags that say how to read a trace, and how the links behave.

use std::path::PathBuf;
use std::time::Duration;

use leo_traces::End;
use leo_traces::link::{BlackoutMode, DropFrom, LinkOptions, Preset, Queue};
use leo_traces::prepare::{Adjustments, Obstruction, Uplink};
use leo_traces::read::{self, Gaps, Repeats};
use leo_traces::units::{self, keyword};

use crate::Rules;

fn unit(text: &str) -> Result<f64, String> {
    units::rate_unit(text).ok_or_else(|| "write a unit of rate, such as bit/s, kbit/s, Mbit/s or MB/s".into())
}

#[derive(clap::Args)]
#[command(next_help_heading = "Trace")]
pub struct ReadFlags {
    /// Multiply every rate in the trace
    #[arg(long, value_name = "X", value_parser = units::positive, allow_negative_numbers = true)]
    scale: Option<f64>,
    /// Give every satellite this capacity; with no trace, four that are always in view
    #[arg(long, value_name = "RATE", value_parser = units::rate_mbps)]
    rate: Option<f64>,
    /// The uplink capacity, as a rate or a trace file [default: the downlink's]
    #[arg(long, value_name = "RATE|FILE")]
    uplink: Option<Uplink>,
    /// Take the delay from ping's output or a LeoReplayer delay file
    #[arg(long, value_name = "FILE")]
    delay: Option<PathBuf>,
    /// Put an outage in the trace, such as 2@15s+25s or best@15s+25s
    #[arg(long, value_name = "SATELLITE@START+LENGTH")]
    obstruct: Vec<Obstruction>,
    /// Read only these rate columns of a CSV file
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    column: Vec<String>,
    /// The time column of a CSV file
    #[arg(long, value_name = "NAME")]
    time_column: Option<String>,
    /// The unit of a CSV file's rates [default: from the header, or else Mbit/s]
    #[arg(long, value_name = "UNIT", value_parser = unit)]
    unit: Option<f64>,
    /// What a gap in a log becomes [default: close for clock times, hold for plain seconds]
    #[arg(long, value_name = "hold|close|outage", value_parser = keyword::<Gaps>)]
    gaps: Option<Gaps>,
    /// Which value a repeated time takes
    #[arg(long, value_name = "first|last|mean", value_parser = keyword::<Repeats>)]
    repeats: Option<Repeats>,
}

impl ReadFlags {
    pub fn adjustments(&self) -> Adjustments {
        Adjustments {
            read: read::Options {
                columns: self.column.clone(),
                time_column: self.time_column.clone(),
                unit_mbps: self.unit,
                gaps: self.gaps,
                repeats: self.repeats,
            },
            rate_mbps: self.rate,
            scale: self.scale,
            uplink: self.uplink.clone(),
            delay: self.delay.clone(),
            obstructions: self.obstruct.clone(),
            ..Adjustments::default()
        }
    }
}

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
