//! From a path to the reader of its format.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::sniff::{self, Kind};
use super::{
    Explanation, Hints, Instructions, Options, assemble, irtt, lists, ookla, opennetlab, pensieve, ping,
    plausible, sabre, scenario, text, throughput,
};
use crate::generate::starlink::LinkKind;
use crate::samples::{self, SAMPLES};
use crate::{Channel, Error, MAX_DURATION_S, Network, OneWay, Result};

/// Why a file is being read.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Any,
    /// Named by a scenario, and so not a scenario itself.
    Included,
    /// A bare list of numbers is then delays, even if they never decrease.
    Delay,
}

/// Runs a reader, and gives what it returns the explanation that it wrote.
fn explained(read: impl FnOnce(&mut Explanation) -> Result<Network>) -> Result<Network> {
    let mut explanation = Explanation::default();
    let network = read(&mut explanation)?;
    Ok(Network { explanation, ..network })
}

/// Reads a trace file, a scenario file, a folder with a LeoReplayer pair, or a built-in sample.
pub(crate) fn read_file(path: &Path, instructions: Instructions<'_>) -> Result<Network> {
    explained(|explanation| load_as(path, instructions, Purpose::Any, explanation))
}

/// Reads a trace that is in memory.
pub(crate) fn read_bytes(bytes: &[u8], instructions: Instructions<'_>) -> Result<Network> {
    explained(|explanation| {
        parse(text::decode(bytes)?, Path::new(""), instructions, Purpose::Included, explanation)
    })
}

/// Gives every satellite the delay, and any loss, recorded in the file at `path`.
pub(crate) fn add_delay(network: &mut Network, path: &Path, hints: &Hints) -> Result<()> {
    let instructions = Instructions { options: &Options::default(), hints };
    let from =
        explained(|explanation| parse(text::open(path)?, path, instructions, Purpose::Delay, explanation));
    let from = from.map_err(|error| error.in_file(path))?;
    let channels = &from.trace.satellites[0].channels;
    let downward = from.directions.get(&from.trace.satellites[0], OneWay::DownlinkDelayMs);
    let delay = channels.get(&Channel::DelayMs).or(downward).ok_or_else(|| {
        let cure =
            "give the output of ping or irtt, a table with a column of delays, or a LeoReplayer delay file";
        Error::new("it records no delay", cure).in_file(path)
    })?;
    network.notes.extend(from.notes.iter().cloned());
    network.explanation.include(path, &from.explanation);
    network.trace.attach(Channel::DelayMs, delay, from.trace.duration_ns)?;
    network.directions.remove(&OneWay::DELAYS);
    if let Some(loss) = channels.get(&Channel::Loss) {
        network.trace.attach(Channel::Loss, loss, from.trace.duration_ns)?;
        network.directions.remove(&OneWay::LOSSES);
    }
    network.directions.follow(&network.trace)?;
    let duration_ns = network.trace.duration_ns;
    for (which, series) in from.directions.of(&from.trace.satellites[0]) {
        let series = crate::trace::repeat(series, from.trace.duration_ns, duration_ns)?;
        for satellite in &network.trace.satellites {
            network.directions.insert(&satellite.id, which, series.clone(), duration_ns);
        }
    }
    Ok(())
}

/// Gives every satellite, as its uplink, the capacity of the single link in the file at `path`.
pub(crate) fn add_uplink(network: &mut Network, path: &Path, unit_mbps: Option<f64>) -> Result<()> {
    let options = Options { unit_mbps, ..Options::default() };
    let from = read_file(path, Instructions { options: &options, hints: &Hints::default() })?;
    network.explanation.include(path, &from.explanation);
    match from.trace.satellites.as_slice() {
        [link] if !from.delay_only => {
            network.trace.attach(Channel::UplinkMbps, &link.downlink_mbps, from.trace.duration_ns)
        }
        _ => Err(Error::new("it is not the capacity of one link", "give a file with one rate").in_file(path)),
    }
}

fn load_as(
    path: &Path,
    instructions: Instructions<'_>,
    purpose: Purpose,
    explanation: &mut Explanation,
) -> Result<Network> {
    let is_named = |name: &str| path == Path::new(name) && !path.is_file();
    if let Some(sample) = SAMPLES.iter().find(|sample| is_named(sample.name)) {
        let mut network =
            parse(sample.csv.as_bytes(), Path::new(""), instructions, Purpose::Included, explanation)?;
        let note = format!(
            "--seed does not change this sky; `trace generate {} --seed N` makes others",
            sample.arguments
        );
        network.notes.extend(instructions.hints.seed.filter(|&seed| seed != 0).map(|_| note));
        return Ok(network);
    }
    if let Some(&kind) = LinkKind::ALL.iter().find(|kind| is_named(kind.sample())) {
        let mut network = samples::link(kind, instructions.hints.seed);
        network.notes.extend(instructions.unheeded_by(network.format, &[]));
        return Ok(network);
    }
    let mut read = || match replayer_pair(path) {
        Some((capacity, delay)) => {
            let mut network = load_as(&capacity, instructions, purpose, explanation)?;
            network.explanation = std::mem::take(explanation);
            add_delay(&mut network, &delay, &Hints::default())?;
            *explanation = std::mem::take(&mut network.explanation);
            Ok(Network { format: "leoreplayer", ..network })
        }
        None if path.is_dir() => Err(Error::new("it is a folder", "name a trace file in it")),
        None if !path.exists() && path.extension().is_none() => {
            let mut names: Vec<&str> = LinkKind::ALL.iter().map(|kind| kind.sample()).collect();
            names.extend(SAMPLES.iter().map(|sample| sample.name));
            Err(Error::new("no such file", format!("check the path, or use a sample: {}", names.join(", "))))
        }
        None => parse(text::open(path)?, path, instructions, purpose, explanation),
    };
    read().map_err(|error| error.in_file(path))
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
    instructions: Instructions<'_>,
    purpose: Purpose,
    explanation: &mut Explanation,
) -> Result<Network> {
    let mut lines = text::Lines::new(input);
    let names_columns = instructions.options.time_column.is_some()
        || instructions.hints.rtt_column.is_some()
        || instructions.hints.delay_column.is_some();
    let kind = match sniff::kind(&text::printed(String::from_utf8_lossy(lines.head()?).as_bytes()), path)? {
        Kind::List | Kind::Pensieve if instructions.hints.step.is_some() => Kind::Table,
        Kind::Pensieve if names_columns => Kind::Table,
        kind => kind,
    };
    let delay_unit_ms = instructions.hints.delay_unit_ns.map_or(1.0, |unit_ns| unit_ns as f64 / 1e6);
    let mut network = match kind {
        Kind::Table => assemble::read(&mut lines, instructions, purpose == Purpose::Delay, explanation)?,
        Kind::Pensieve => pensieve::read(&mut lines, instructions, explanation)?,
        Kind::List if purpose == Purpose::Delay => lists::delays(&mut lines, delay_unit_ms, explanation)?,
        Kind::List => lists::read(&mut lines, explanation)?,
        Kind::IperfText => throughput::iperf_text::read(&mut lines, explanation)?,
        Kind::IperfJson => throughput::iperf_json::read(&lines.rest()?, explanation)?,
        Kind::Nuttcp => throughput::nuttcp::read(&mut lines, explanation)?,
        Kind::Ping => ping::read(&mut lines, instructions, explanation)?,
        Kind::Irtt => irtt::read(&lines.rest()?, explanation)?,
        Kind::Ookla => ookla::read(&lines.rest()?, instructions, purpose == Purpose::Delay, explanation)?,
        Kind::OpenNetLab => opennetlab::read(&lines.rest()?, explanation)?,
        Kind::Sabre => sabre::read(&lines.rest()?, explanation)?,
        Kind::Scenario if purpose == Purpose::Any => scenario::read(&lines.rest()?, path, |trace| {
            load_as(trace, instructions, Purpose::Included, explanation)
        })?,
        Kind::Scenario => {
            return Err(Error::new("it is a scenario, where a trace is needed", "name a trace file"));
        }
    };
    if network.trace.duration_ns == 0 || network.trace.duration_s() > MAX_DURATION_S {
        let cause =
            format!("it lasts {} s, outside the limits of 1 ns to 31 days", network.trace.duration_s());
        return Err(Error::new(cause, "give the unit of its times with --time-unit"));
    }
    let heeded: Option<&[&str]> = match kind {
        Kind::Table | Kind::Ookla | Kind::Scenario => None,
        Kind::Pensieve => Some(&pensieve::FLAGS),
        Kind::Ping => Some(&["--step"]),
        Kind::List if purpose == Purpose::Delay => Some(&["--delay-unit"]),
        _ => Some(&[]),
    };
    network.notes.extend(heeded.and_then(|heeded| instructions.unheeded_by(network.format, heeded)));
    match kind {
        Kind::Scenario => return Ok(network),
        Kind::List => {}
        Kind::Table | Kind::Pensieve if instructions.options.unit_mbps.is_some() => {}
        Kind::Table | Kind::Pensieve => {
            plausible::question_rates(&network.trace, "--unit settles it", explanation)
        }
        _ => plausible::question_rates(&network.trace, "--scale or --rate changes it", explanation),
    }
    Ok(network)
}
