//! From what a command line names to the trace and link that a lab or a simulation runs.

use std::fs;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use crate::End;
pub use crate::compat::prepare::{Adjustments, Prepared};
use crate::generate::datasets::{Dataset, Member, Split};
use crate::link::LinkSettings;
use crate::read::{self, Hints, Instructions};
use crate::trace::repeat;
use crate::{Channel, Error, Network, OneWay, Result, Series, Trace, WarningKind, generate, units};

const CONSTANT_SATELLITES: usize = 4;
const MAX_CONSTANT_SATELLITES: usize = 100_000;

/// Where a trace comes from.
#[derive(Debug, Clone)]
pub enum Source {
    /// The modelled sky over London, or with a rate, satellites that keep it.
    Default,
    File(PathBuf),
    Member(Member),
}

impl Source {
    /// The traces that one argument stands for: a file, a sample, every file in a folder, or a
    /// built-in dataset such as `simulated:test`.
    pub fn expand(argument: &Path) -> Result<Vec<Self>> {
        let dataset = argument.to_str().filter(|_| !argument.exists()).and_then(|text| text.split_once(':'));
        if let Some((Ok(dataset), Ok(split))) =
            dataset.map(|(name, split)| (units::keyword::<Dataset>(name), units::keyword::<Split>(split)))
        {
            return Ok(dataset.members(split, 0).into_iter().map(Self::Member).collect());
        }
        if !argument.is_dir() || read::replayer_pair(argument).is_some() {
            return Ok(vec![Self::File(argument.to_owned())]);
        }
        let entries = fs::read_dir(argument).map_err(|error| Error::from(error).in_file(argument))?;
        let is_trace = |path: &PathBuf| {
            let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
            path.is_file()
                && !name.starts_with('.')
                && !name.starts_with("readme")
                && !name.starts_with("license")
        };
        let mut files: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).filter(is_trace).collect();
        files.sort();
        if files.is_empty() {
            return Err(Error::new("the folder has no trace files", "name the folder that holds them")
                .in_file(argument));
        }
        Ok(files.into_iter().map(Self::File).collect())
    }
}

/// An outage put into a trace, written `SATELLITE@START+LENGTH`.
#[derive(Debug, Clone, PartialEq)]
pub struct Obstruction {
    /// An id, or `best` for the fastest satellite at `start`.
    pub satellite: String,
    pub start: Duration,
    pub length: Duration,
}

impl FromStr for Obstruction {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let parts =
            text.rsplit_once('@').and_then(|(satellite, times)| Some((satellite, times.split_once('+')?)));
        let (satellite, (start, length)) =
            parts.ok_or("write it as SATELLITE@START+LENGTH, such as 2@15s+25s or best@15s+25s")?;
        Ok(Self {
            satellite: satellite.into(),
            start: units::duration(start)?,
            length: units::duration(length)?,
        })
    }
}

impl Obstruction {
    /// A trace that loops is first repeated to ten minutes past the obstruction, so that it comes once in a session.
    /// One that would take many repetitions is cut short.
    pub fn apply(&self, trace: &mut Trace, repeats: bool) -> Result<()> {
        let (start_ns, end_ns) = (self.start.as_nanos() as u64, (self.start + self.length).as_nanos() as u64);
        if repeats {
            let (margin_ns, cheap_ns) = (600 * crate::NS_PER_S, trace.cheap_extent_ns());
            trace.reach((end_ns + margin_ns).min(cheap_ns.max(start_ns + margin_ns)))?;
        }
        let rate = |index: &usize| trace.satellites[*index].downlink_mbps.at(start_ns).max(-1.0);
        let index = match trace.find(&self.satellite) {
            Err(_) if self.satellite == "best" => {
                (0..trace.satellites.len()).rev().max_by(|a, b| rate(a).total_cmp(&rate(b))).unwrap_or(0)
            }
            found => found?,
        };
        trace.satellites[index].black_out(&Series::mask([(start_ns, end_ns)]).slice(0, trace.duration_ns));
        Ok(())
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Uplink {
    Mbps(f64),
    File(PathBuf),
}

impl FromStr for Uplink {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        match units::rate_mbps(text) {
            Ok(rate) => Ok(Self::Mbps(rate)),
            Err(_) if Path::new(text).exists() => Ok(Self::File(text.into())),
            Err(error) => Err(format!("{error}, or name a trace file")),
        }
    }
}

/// How to read a trace, and what to change in it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct TraceSettings {
    pub read: read::Options,
    pub hints: Hints,
    /// Replaces the downlink capacity of every satellite, wherever it is in view.
    pub rate_mbps: Option<f64>,
    /// How many satellites have that rate, when there is no trace.
    pub satellites: Option<usize>,
    pub scale: Option<f64>,
    pub uplink: Option<Uplink>,
    pub delay: Option<PathBuf>,
    pub obstructions: Vec<Obstruction>,
}

impl TraceSettings {
    /// The hints that are about the trace itself, and those about the files of its uplink and its delay.
    fn split_hints(&self) -> (Hints, Hints) {
        let (mut beside, mut own) = if self.delay.is_some() {
            self.hints.split_off_delay()
        } else {
            (Hints::default(), self.hints.clone())
        };
        beside.uplink_unit_mbps =
            own.uplink_unit_mbps.take_if(|_| matches!(self.uplink, Some(Uplink::File(_))));
        (own, beside)
    }

    fn open(&self, source: &Source, seed: Option<u64>) -> Result<Network> {
        let count = self.satellites.unwrap_or(CONSTANT_SATELLITES);
        if self.satellites.is_some() && (self.rate_mbps.is_none() || !matches!(source, Source::Default)) {
            return Err(Error::new(
                "--satellites makes satellites of one rate",
                "give it with --rate and no trace",
            ));
        }
        let hints = Hints { seed, ..self.split_hints().0 };
        let instructions = Instructions { options: &self.read, hints: &hints };
        let made = |name: String, trace: Trace, format: &'static str| {
            let notes = instructions.unheeded_by(format, &[]).into_iter().collect();
            Network { name, notes, ..Network::new(trace, format) }
        };
        Ok(match (source, self.rate_mbps) {
            (Source::File(path), _) => {
                Network { name: path.display().to_string(), ..read::read_file(path, instructions)? }
            }
            (Source::Member(member), _) => made(member.name.clone(), member.generate(), "generated"),
            (Source::Default, None) => {
                made("modelled London sky".into(), generate::default_sky(), "generated")
            }
            (Source::Default, Some(_)) if !(1..=MAX_CONSTANT_SATELLITES).contains(&count) => {
                return Err(Error::new(format!("{count} satellites is outside the limit"), "give 1 to 1024"));
            }
            (Source::Default, Some(rate)) => {
                made(format!("constant {rate} Mbit/s"), Trace::constant(count, rate), "constant")
            }
        })
    }

    /// Reads a trace, and makes it ready to play. `link` comes before whatever its files bring.
    pub fn load(&self, source: &Source, link: &LinkSettings) -> Result<Network> {
        let adjusted = self.adjust(self.open(source, link.seed)?, link);
        adjusted.map_err(|error| if let Source::File(path) = source { error.in_file(path) } else { error })
    }

    /// The same, for a trace that the caller has made. A round-trip time in `link` replaces the trace's delays.
    pub fn adjust(&self, mut network: Network, link: &LinkSettings) -> Result<Network> {
        // A scenario's settings were chosen as flags are, so a flag replaces only its namesake.
        network.link = link.or(&network.scenario_link).over_trace(&network.trace_link);
        network.trace.end = network.link.end.unwrap_or(network.trace.end);
        for satellite in &mut network.trace.satellites {
            if let Some(rate) = self.rate_mbps {
                satellite.downlink_mbps = satellite
                    .downlink_mbps
                    .map(|own| if network.delay_only && own == 0.0 { own } else { rate });
                if let Some(outages) = &network.outages_in_traffic {
                    satellite.channels.remove(&Channel::UplinkMbps);
                    satellite.black_out(outages);
                }
            }
            if link.rtt.is_some() {
                satellite.channels.remove(&Channel::DelayMs);
            }
        }
        // A flag takes the place of what each direction has of its own.
        let replaced = OneWay::all().filter(|&which| {
            let is_for_both =
                if OneWay::DELAYS.contains(&which) { link.rtt.is_some() } else { link.loss.is_some() };
            is_for_both || link.one_way(which).is_some()
        });
        network.directions.remove(&replaced.collect::<Vec<_>>());
        if self.rate_mbps.is_some() {
            network.explanation.settle(&WarningKind::Rates);
        } else if network.delay_only {
            network
                .notes
                .push("it records delay alone: the capacity is 100 Mbit/s unless --rate sets it".into());
        }
        let ((_, mut beside), logged_ns) = (self.split_hints(), network.trace.duration_ns);
        if let Some(Uplink::File(path)) = &self.uplink {
            read::add_uplink(&mut network, path, beside.uplink_unit_mbps.take())?;
        }
        network.trace.scale(self.scale.unwrap_or(1.0))?;
        if let Some(Uplink::Mbps(rate)) = self.uplink {
            network.trace.attach(Channel::UplinkMbps, &Series::constant(rate), 1)?;
        }
        if let Some(outages) = network.outages_in_traffic.as_ref().filter(|_| self.uplink.is_some()) {
            let outages = repeat(outages, logged_ns, network.trace.duration_ns)?;
            network.trace.satellites.iter_mut().for_each(|satellite| satellite.black_out(&outages));
        }
        if let Some(path) = &self.delay {
            read::add_delay(&mut network, path, &beside)?;
        }
        for obstruction in &self.obstructions {
            obstruction.apply(&mut network.trace, true)?;
            let length_s = network.trace.duration_s();
            if network.trace.end == End::Loop
                && (obstruction.start + obstruction.length).as_secs_f64() > length_s
            {
                network
                    .notes
                    .push(format!("an obstruction is cut at {length_s} s, where the trace starts again"));
            }
        }
        if self.rate_mbps == Some(0.0) && self.uplink.is_none() {
            network
                .trace
                .satellites
                .iter_mut()
                .for_each(|satellite| satellite.black_out(&Series::constant(1.0)));
        }
        network.directions.follow(&network.trace)?;
        network.link.apply(&mut network.trace, &mut network.directions)?;
        Ok(network)
    }
}
