//! Reading traces. The format is recognised from the content.
//!
//! To add a format: write a module that returns a [`Loaded`], and a test for it in `sniff`.

mod cells;
mod columns;
mod iperf;
pub(crate) mod link_comment;
mod lists;
mod ping;
mod rows;
mod sabre;
mod scenario;
mod sniff;
pub(crate) mod table;
pub mod text;

use std::io::Read;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::link::LinkOptions;
use crate::samples::{SAMPLES, STARLINK_SAMPLES};
use crate::{Channel, Error, MAX_DURATION_S, NS_PER_S, Result, Satellite, Series, Trace};
use sniff::Kind;

/// In a table with no empty cell, zeros for this long are out of view.
pub(crate) const OUT_OF_VIEW_NS: u64 = 30 * NS_PER_S;
/// A comment that switches that rule off.
pub(crate) const OUTAGE_MARK: &str = "# zeros are outages";
/// A comment that says how a trace was generated.
pub(crate) const MODELLED_MARK: &str = "# modelled:";
/// The capacity given to a file that records delay alone.
const DELAY_ONLY_MBPS: f64 = 100.0;

/// What to do where a log has no rows for a while.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Gaps {
    /// The row before the gap lasts through it.
    Hold,
    /// The gap is cut out.
    Close,
    /// The gap is an outage.
    Outage,
}

/// What to do with rows that give one time different values.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Repeats {
    First,
    Last,
    Mean,
}

/// Answers to what a table may leave open.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// The rate columns to read; empty reads all.
    pub columns: Vec<String>,
    pub time_column: Option<String>,
    /// Mbit/s in one unit of the rate columns.
    pub unit_mbps: Option<f64>,
    /// Unset: `Close` for clock times and `Hold` for plain seconds.
    pub gaps: Option<Gaps>,
    /// Unset: an error.
    pub repeats: Option<Repeats>,
}

impl Options {
    /// A note for a `format` that is no table, if any of these is set.
    pub(crate) fn unheeded_by(&self, format: &str) -> Option<String> {
        let is_set = !self.columns.is_empty()
            || self.time_column.is_some()
            || self.unit_mbps.is_some()
            || self.gaps.is_some()
            || self.repeats.is_some();
        is_set.then(|| {
            format!(
                "--time-column, --gaps, --repeats, --column and --unit have no effect on the {format} format"
            )
        })
    }
}

#[derive(Debug)]
pub struct Loaded {
    pub trace: Trace,
    pub format: &'static str,
    /// What the reader assumed or left out, for the user to see.
    pub notes: Vec<String>,
    /// Where the log has no data, in the trace's time. A closed gap starts and ends at one time.
    pub gaps_ns: Vec<(u64, u64)>,
    /// The link settings that the file brings.
    pub link: LinkOptions,
    /// The file gave delay and no capacity.
    pub delay_only: bool,
}

impl Loaded {
    pub fn new(trace: Trace, format: &'static str) -> Self {
        Self {
            trace,
            format,
            notes: Vec::new(),
            gaps_ns: Vec::new(),
            link: LinkOptions::default(),
            delay_only: false,
        }
    }

    fn single(rates_mbps: Series, duration_ns: u64, format: &'static str) -> Self {
        Self::new(Trace::new(duration_ns, vec![Satellite::new("0", rates_mbps)]), format)
    }

    fn delays(delay_ms: Series, duration_ns: u64, format: &'static str) -> Self {
        let mut loaded = Self::single(Series::constant(DELAY_ONLY_MBPS), duration_ns, format);
        loaded.trace.satellites[0].channels.insert(Channel::DelayMs, delay_ms);
        loaded.delay_only = true;
        loaded
    }

    /// Gives every satellite the delay recorded in the file at `path`.
    pub fn add_delay(&mut self, path: &Path) -> Result<()> {
        let from = text::open(path).and_then(|input| parse(input, path, &Options::default(), Role::Delay));
        let from = from.map_err(|error| error.in_file(path))?;
        let delay = from.trace.satellites[0].channels.get(&Channel::DelayMs).ok_or_else(|| {
            Error::new("it records no delay", "give ping's output or a LeoReplayer delay file").in_file(path)
        })?;
        self.notes.extend(from.notes.iter().cloned());
        self.trace.attach(Channel::DelayMs, delay, from.trace.duration_ns)
    }

    /// Gives every satellite, as its uplink, the capacity of the single link in the file at `path`.
    pub fn add_uplink(&mut self, path: &Path) -> Result<()> {
        let from = load(path, &Options::default())?;
        match from.trace.satellites.as_slice() {
            [link] if !from.delay_only => {
                self.trace.attach(Channel::UplinkMbps, &link.downlink_mbps, from.trace.duration_ns)
            }
            _ => {
                Err(Error::new("it is not the capacity of one link", "give a file with one rate")
                    .in_file(path))
            }
        }
    }
}

/// Why a file is being read.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Any,
    /// Named by a scenario, and so not a scenario itself.
    Included,
    /// A bare list of numbers is then delays, even if they never decrease.
    Delay,
}

/// Reads a trace file, a scenario file, a folder with a LeoReplayer pair, or a built-in sample.
pub fn load(path: &Path, options: &Options) -> Result<Loaded> {
    load_as(path, options, Role::Any)
}

fn load_as(path: &Path, options: &Options, role: Role) -> Result<Loaded> {
    let is_named = |name: &str| path == Path::new(name) && !path.is_file();
    if let Some(sample) = SAMPLES.iter().find(|sample| is_named(sample.name)) {
        return from_bytes(sample.csv.as_bytes(), options);
    }
    if let Some(sample) = STARLINK_SAMPLES.iter().find(|sample| is_named(sample.name)) {
        let mut loaded = sample.load();
        loaded.notes.extend(options.unheeded_by(loaded.format));
        return Ok(loaded);
    }
    let read = || match replayer_pair(path) {
        Some((capacity, delay)) => {
            let mut loaded = load_as(&capacity, options, role)?;
            loaded.add_delay(&delay)?;
            Ok(Loaded { format: "leoreplayer", ..loaded })
        }
        None if path.is_dir() => Err(Error::new("it is a folder", "name a trace file in it")),
        None if !path.exists() && path.extension().is_none() => {
            let mut names: Vec<&str> = STARLINK_SAMPLES.iter().map(|sample| sample.name).collect();
            names.extend(SAMPLES.iter().map(|sample| sample.name));
            Err(Error::new("no such file", format!("check the path, or use a sample: {}", names.join(", "))))
        }
        None => parse(text::open(path)?, path, options, role),
    };
    read().map_err(|error| error.in_file(path))
}

/// Reads a trace that is in memory.
pub fn from_bytes(bytes: &[u8], options: &Options) -> Result<Loaded> {
    parse(text::decode(bytes)?, Path::new(""), options, Role::Included)
}

/// The capacity and delay files of a folder that holds one `bw*` file and one `delay*` file.
pub fn replayer_pair(folder: &Path) -> Option<(PathBuf, PathBuf)> {
    let only = |prefix: &str| {
        let entries = std::fs::read_dir(folder).ok()?.flatten();
        let mut found = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
        found.next().filter(|_| found.next().is_none()).map(|entry| entry.path())
    };
    Some((only("bw")?, only("delay")?))
}

fn parse(input: impl Read, path: &Path, options: &Options, role: Role) -> Result<Loaded> {
    let mut lines = text::Lines::new(input);
    let kind = sniff::kind(&String::from_utf8_lossy(lines.head()?), path)?;
    let mut loaded = match kind {
        Kind::Table => table::read(&mut lines, options)?,
        Kind::Pensieve => table::pensieve(&mut lines, options)?,
        Kind::List if role == Role::Delay => lists::delays(&mut lines)?,
        Kind::List => lists::read(&mut lines)?,
        Kind::IperfText => iperf::text(&mut lines)?,
        Kind::IperfJson => iperf::json(&lines.rest()?)?,
        Kind::Ping => ping::read(&mut lines)?,
        Kind::Sabre => sabre::read(&lines.rest()?)?,
        Kind::Scenario if role == Role::Any => scenario::read(&lines.rest()?, path, options)?,
        Kind::Scenario => {
            return Err(Error::new("it is a scenario, where a trace is needed", "name a trace file"));
        }
    };
    if loaded.trace.duration_ns == 0 || loaded.trace.duration_s() > MAX_DURATION_S {
        let cause =
            format!("it lasts {} s, outside the limits of 1 ns to 31 days", loaded.trace.duration_s());
        return Err(Error::new(cause, "check the unit of its times"));
    }
    if !matches!(kind, Kind::Table | Kind::Pensieve | Kind::Scenario) {
        loaded.notes.extend(options.unheeded_by(loaded.format));
    }
    Ok(loaded)
}

/// Checks a rate that was read from a file.
fn checked_rate(rate_mbps: f64) -> Result<f64> {
    if (0.0..=crate::MAX_RATE_MBPS).contains(&rate_mbps) {
        return Ok(rate_mbps + 0.0);
    }
    Err(if rate_mbps < 0.0 {
        Error::new(format!("the rate {rate_mbps} is negative"), "write 0 for an outage")
    } else {
        let cause = format!("the rate {rate_mbps} Mbit/s is over the limit of 100 Gbit/s");
        Error::new(cause, "if it is in another unit, say so, as in --unit bit/s")
    })
}

/// Checks a value of `channel` that was read from a file.
fn checked(channel: Channel, value: f64) -> Result<f64> {
    let range = channel.range();
    if range.contains(&value) {
        return Ok(value);
    }
    let cure = format!("give one from {} to {}", range.start(), range.end());
    Err(Error::new(format!("{value} is not a possible {}", channel.suffix()), cure))
}

/// Checks a length of time that was read from a file, and gives it in nanoseconds.
fn checked_time(time_s: f64) -> Result<u64> {
    if (0.0..=MAX_DURATION_S).contains(&time_s) {
        return Ok(crate::nanos(time_s));
    }
    Err(Error::new(format!("the time {time_s} s is outside 0 to 31 days"), "check the unit of the times"))
}
