//! Reading traces. The format is recognised from the content, and every guess goes into an [`Explanation`].
//!
//! To add a format: write a module that returns a [`Loaded`], and a test for it in `sniff`. What a column's name
//! means is in `roles`, and the units are in [`crate::units`].

mod ambiguity;
mod assemble;
pub(crate) mod cells;
pub(crate) mod clock;
mod columns;
mod dish;
mod documents;
mod explanation;
mod header;
mod hints;
mod irtt;
pub(crate) mod link_comment;
mod lists;
mod measures;
mod pensieve;
mod ping;
mod plausible;
mod probes;
mod roles;
mod rows;
mod sabre;
mod scenario;
mod sniff;
mod table;
pub mod text;
mod throughput;
mod times;

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::link::LinkOptions;
use crate::samples::{SAMPLES, STARLINK_SAMPLES};
use crate::{Channel, Error, MAX_DURATION_S, NS_PER_S, Result, Satellite, Series, Trace};
pub use explanation::{Explanation, LeftOut, Taken};
pub(crate) use hints::Told;
pub use hints::{DateOrder, Gaps, Hints, Options, Repeats};
use sniff::Kind;

/// In a table with no empty cell, zeros for this long are out of view.
pub(crate) const OUT_OF_VIEW_NS: u64 = 30 * NS_PER_S;
/// A comment that switches that rule off.
pub(crate) const OUTAGE_MARK: &str = "# zeros are outages";
/// A comment that says how a trace was generated.
pub(crate) const MODELLED_MARK: &str = "# modelled:";
/// The capacity given to a file that records delay alone.
const DELAY_ONLY_MBPS: f64 = 100.0;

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

    /// The trace alone, with the doubts among its notes.
    pub(crate) fn noting(mut self, explanation: Explanation) -> Self {
        self.notes.extend(explanation.warnings);
        self
    }

    /// Gives every satellite the delay, and any loss, recorded in the file at `path`.
    pub fn add_delay(&mut self, path: &Path) -> Result<()> {
        let mut explanation = Explanation::default();
        self.add_explained_delay(path, &Hints::default(), &mut explanation)?;
        self.notes.extend(explanation.warnings);
        Ok(())
    }

    pub(crate) fn add_explained_delay(
        &mut self,
        path: &Path,
        hints: &Hints,
        explanation: &mut Explanation,
    ) -> Result<()> {
        let (told, mut own) = (Told { options: &Options::default(), hints }, Explanation::default());
        let from = text::open(path).and_then(|input| parse(input, path, told, Purpose::Delay, &mut own));
        let from = from.map_err(|error| error.in_file(path))?;
        let channels = &from.trace.satellites[0].channels;
        let delay = channels.get(&Channel::DelayMs).ok_or_else(|| {
            let cure = "give the output of ping or irtt, a table with a column of delays, or a LeoReplayer delay file";
            Error::new("it records no delay", cure).in_file(path)
        })?;
        self.notes.extend(from.notes.iter().cloned());
        explanation.include(path, own);
        self.trace.attach(Channel::DelayMs, delay, from.trace.duration_ns)?;
        channels
            .get(&Channel::Loss)
            .map_or(Ok(()), |loss| self.trace.attach(Channel::Loss, loss, from.trace.duration_ns))
    }

    /// Gives every satellite, as its uplink, the capacity of the single link in the file at `path`.
    pub fn add_uplink(&mut self, path: &Path) -> Result<()> {
        let mut explanation = Explanation::default();
        self.add_explained_uplink(path, None, &mut explanation)?;
        self.notes.extend(explanation.warnings);
        Ok(())
    }

    pub(crate) fn add_explained_uplink(
        &mut self,
        path: &Path,
        unit_mbps: Option<f64>,
        explanation: &mut Explanation,
    ) -> Result<()> {
        let (from, own) =
            load_explained(path, &Options { unit_mbps, ..Options::default() }, &Hints::default())?;
        explanation.include(path, own);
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
enum Purpose {
    Any,
    /// Named by a scenario, and so not a scenario itself.
    Included,
    /// A bare list of numbers is then delays, even if they never decrease.
    Delay,
}

/// Reads a trace file, a scenario file, a folder with a LeoReplayer pair, or a built-in sample.
pub fn load(path: &Path, options: &Options) -> Result<Loaded> {
    load_explained(path, options, &Hints::default()).map(|(loaded, explanation)| loaded.noting(explanation))
}

/// The same, and how it was read.
pub fn load_explained(path: &Path, options: &Options, hints: &Hints) -> Result<(Loaded, Explanation)> {
    let mut explanation = Explanation::default();
    Ok((load_as(path, Told { options, hints }, Purpose::Any, &mut explanation)?, explanation))
}

fn load_as(path: &Path, told: Told<'_>, purpose: Purpose, explanation: &mut Explanation) -> Result<Loaded> {
    let is_named = |name: &str| path == Path::new(name) && !path.is_file();
    if let Some(sample) = SAMPLES.iter().find(|sample| is_named(sample.name)) {
        return parse(sample.csv.as_bytes(), Path::new(""), told, Purpose::Included, explanation);
    }
    if let Some(sample) = STARLINK_SAMPLES.iter().find(|sample| is_named(sample.name)) {
        let mut loaded = sample.load();
        loaded.notes.extend(told.unheeded_by(loaded.format, &[]));
        explanation.trace_link = loaded.link;
        return Ok(loaded);
    }
    let mut read = || match replayer_pair(path) {
        Some((capacity, delay)) => {
            let mut loaded = load_as(&capacity, told, purpose, explanation)?;
            loaded.add_explained_delay(&delay, &Hints::default(), explanation)?;
            Ok(Loaded { format: "leoreplayer", ..loaded })
        }
        None if path.is_dir() => Err(Error::new("it is a folder", "name a trace file in it")),
        None if !path.exists() && path.extension().is_none() => {
            let mut names: Vec<&str> = STARLINK_SAMPLES.iter().map(|sample| sample.name).collect();
            names.extend(SAMPLES.iter().map(|sample| sample.name));
            Err(Error::new("no such file", format!("check the path, or use a sample: {}", names.join(", "))))
        }
        None => parse(text::open(path)?, path, told, purpose, explanation),
    };
    read().map_err(|error| error.in_file(path))
}

/// Reads a trace that is in memory.
pub fn from_bytes(bytes: &[u8], options: &Options) -> Result<Loaded> {
    from_bytes_explained(bytes, options, &Hints::default())
        .map(|(loaded, explanation)| loaded.noting(explanation))
}

/// The same, and how it was read.
pub fn from_bytes_explained(bytes: &[u8], options: &Options, hints: &Hints) -> Result<(Loaded, Explanation)> {
    let (told, mut explanation) = (Told { options, hints }, Explanation::default());
    Ok((parse(text::decode(bytes)?, Path::new(""), told, Purpose::Included, &mut explanation)?, explanation))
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

fn parse(
    input: impl Read,
    path: &Path,
    told: Told<'_>,
    purpose: Purpose,
    explanation: &mut Explanation,
) -> Result<Loaded> {
    let mut lines = text::Lines::new(input);
    let names_columns = told.options.time_column.is_some()
        || told.hints.rtt_column.is_some()
        || told.hints.delay_column.is_some();
    let kind = match sniff::kind(&text::printed(String::from_utf8_lossy(lines.head()?).as_bytes()), path)? {
        Kind::List | Kind::Pensieve if told.hints.step.is_some() => Kind::Table,
        Kind::Pensieve if names_columns => Kind::Table,
        kind => kind,
    };
    let delay_unit_ms = told.hints.delay_unit_ns.map_or(1.0, |unit_ns| unit_ns as f64 / 1e6);
    let mut loaded = match kind {
        Kind::Table => table::read(&mut lines, told, purpose == Purpose::Delay, explanation)?,
        Kind::Pensieve => pensieve::read(&mut lines, told, explanation)?,
        Kind::List if purpose == Purpose::Delay => lists::delays(&mut lines, delay_unit_ms, explanation)?,
        Kind::List => lists::read(&mut lines, explanation)?,
        Kind::IperfText => throughput::iperf_text::read(&mut lines, explanation)?,
        Kind::IperfJson => throughput::iperf_json::read(&lines.rest()?, explanation)?,
        Kind::Nuttcp => throughput::nuttcp::read(&mut lines, explanation)?,
        Kind::Ping => ping::read(&mut lines, told, explanation)?,
        Kind::Irtt => irtt::read(&lines.rest()?, explanation)?,
        Kind::Sabre => sabre::read(&lines.rest()?, explanation)?,
        Kind::Scenario if purpose == Purpose::Any => scenario::read(&lines.rest()?, path, told, explanation)?,
        Kind::Scenario => {
            return Err(Error::new("it is a scenario, where a trace is needed", "name a trace file"));
        }
    };
    if loaded.trace.duration_ns == 0 || loaded.trace.duration_s() > MAX_DURATION_S {
        let cause =
            format!("it lasts {} s, outside the limits of 1 ns to 31 days", loaded.trace.duration_s());
        return Err(Error::new(cause, "give the unit of its times with --time-unit"));
    }
    let heeded: Option<&[&str]> = match kind {
        Kind::Table | Kind::Scenario => None,
        Kind::Pensieve => Some(&pensieve::FLAGS),
        Kind::Ping => Some(&["--step"]),
        Kind::List if purpose == Purpose::Delay => Some(&["--delay-unit"]),
        _ => Some(&[]),
    };
    loaded.notes.extend(heeded.and_then(|heeded| told.unheeded_by(loaded.format, heeded)));
    match kind {
        Kind::Scenario => return Ok(loaded),
        Kind::List => {}
        Kind::Table | Kind::Pensieve if told.options.unit_mbps.is_some() => {}
        Kind::Table | Kind::Pensieve => {
            plausible::question_rates(&loaded.trace, "--unit settles it", explanation)
        }
        _ => plausible::question_rates(&loaded.trace, "--scale or --rate changes it", explanation),
    }
    explanation.trace_link = loaded.link;
    Ok(loaded)
}

/// Checks a rate that was read from a file.
#[inline]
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
    Err(Error::new(
        format!("the time {time_s} s is outside 0 to 31 days"),
        "if the times are in another unit, say so, as in --time-unit ms",
    ))
}
