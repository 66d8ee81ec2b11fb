//! Flags that say how to read a trace, and what to change in it.

use std::path::PathBuf;
use std::time::Duration;

use leo_traces::prepare::{Obstruction, TraceSettings, Uplink};
use leo_traces::read::{self, DateOrder, Gaps, Hints, Repeats};
use leo_traces::units::{self, keyword};

fn unit(text: &str) -> Result<f64, String> {
    units::rate_unit(text).ok_or_else(|| "write a unit of rate, such as bit/s, kbit/s, Mbit/s or MB/s".into())
}

fn time_unit(text: &str) -> Result<i64, String> {
    units::time_unit(text).ok_or_else(|| "write a unit of time: ns, us, ms, s, min, h or d".into())
}

fn share_unit(text: &str) -> Result<f64, String> {
    units::share_unit(text).ok_or_else(|| "write % or fraction".into())
}

fn step(text: &str) -> Result<Duration, String> {
    Some(units::duration(text)?).filter(|step| !step.is_zero()).ok_or_else(|| "give a time above 0".into())
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading a table")]
struct TableFlags {
    /// Read only these rate columns, by name or by number from 1
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    column: Vec<String>,
    /// The unit of the rates [default: from the header, or else Mbit/s]
    #[arg(long, value_name = "UNIT", value_parser = unit)]
    unit: Option<f64>,
    /// The time column
    #[arg(long, value_name = "NAME")]
    time_column: Option<String>,
    /// The unit of the times: ns, us, ms, s, min, h or d [default: from the header or their size, or else s]
    #[arg(long, value_name = "UNIT", value_parser = time_unit)]
    time_unit: Option<i64>,
    /// The time from each row or ping to the next, in place of any times in the file
    #[arg(long, value_name = "TIME", value_parser = step, conflicts_with = "time_unit")]
    step: Option<Duration>,
    /// The column of dates beside times of day, or none
    #[arg(long, value_name = "NAME")]
    date_column: Option<String>,
    /// Whether the day or the month comes first in a date such as 03/01/2025
    #[arg(long, value_name = "dmy|mdy", value_parser = keyword::<DateOrder>)]
    date_order: Option<DateOrder>,
    /// The column that names each row's satellite, or none
    #[arg(long, value_name = "NAME")]
    satellite_column: Option<String>,
    /// The uplink's column, or none
    #[arg(long, value_name = "NAME")]
    uplink_column: Option<String>,
    /// The uplink's unit, if it differs from --unit
    #[arg(long, value_name = "UNIT", value_parser = unit)]
    uplink_unit: Option<f64>,
    /// The column of one-way delays, or none
    #[arg(long, value_name = "NAME", conflicts_with = "rtt_column")]
    delay_column: Option<String>,
    /// The column of round trips, or none
    #[arg(long, value_name = "NAME")]
    rtt_column: Option<String>,
    /// The unit of the delays or the round trips [default: from the header or their size]
    #[arg(long, alias = "rtt-unit", value_name = "UNIT", value_parser = time_unit)]
    delay_unit: Option<i64>,
    /// The column of loss, or none
    #[arg(long, value_name = "NAME")]
    loss_column: Option<String>,
    /// The unit of loss [default: from the header or its size]
    #[arg(long, value_name = "%|fraction", value_parser = share_unit)]
    loss_unit: Option<f64>,
    /// What a gap in a log becomes [default: close for clock times, hold for plain seconds]
    #[arg(long, value_name = "hold|close|outage", value_parser = keyword::<Gaps>)]
    gaps: Option<Gaps>,
    /// Which value a repeated time takes
    #[arg(long, value_name = "first|last|mean", value_parser = keyword::<Repeats>)]
    repeats: Option<Repeats>,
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
    /// Take the delay and loss from ping, irtt, a table or a LeoReplayer delay file
    #[arg(long, value_name = "FILE")]
    delay: Option<PathBuf>,
    /// Put an outage in the trace, such as 2@15s+25s or best@15s+25s
    #[arg(long, value_name = "SATELLITE@START+LENGTH")]
    obstruct: Vec<Obstruction>,
    #[command(flatten)]
    table: TableFlags,
}

impl ReadFlags {
    fn hints(&self) -> Hints {
        let (table, mut hints) = (&self.table, Hints::default());
        hints.time_unit_ns = table.time_unit;
        hints.step = table.step;
        hints.date_column.clone_from(&table.date_column);
        hints.date_order = table.date_order;
        hints.satellite_column.clone_from(&table.satellite_column);
        hints.uplink_column.clone_from(&table.uplink_column);
        hints.uplink_unit_mbps = table.uplink_unit;
        hints.delay_column.clone_from(&table.delay_column);
        hints.rtt_column.clone_from(&table.rtt_column);
        hints.delay_unit_ns = table.delay_unit;
        hints.loss_column.clone_from(&table.loss_column);
        hints.loss_unit = table.loss_unit;
        hints
    }

    pub fn settings(&self) -> TraceSettings {
        let mut trace = TraceSettings::default();
        trace.read = read::Options {
            columns: self.table.column.clone(),
            time_column: self.table.time_column.clone(),
            unit_mbps: self.table.unit,
            gaps: self.table.gaps,
            repeats: self.table.repeats,
        };
        trace.hints = self.hints();
        trace.rate_mbps = self.rate;
        trace.scale = self.scale;
        trace.uplink.clone_from(&self.uplink);
        trace.delay.clone_from(&self.delay);
        trace.obstructions.clone_from(&self.obstruct);
        trace
    }
}
