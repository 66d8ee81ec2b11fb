//! From what a command line names to the trace and link that a lab or a simulation runs.

use std::fs;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use crate::generate::datasets::{Dataset, Member, Split};
use crate::link::{Link, LinkOptions};
use crate::read::{self, Explanation, Hints, Loaded, Told};
use crate::{Channel, Error, Result, Series, Trace, generate, units};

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
    pub fn apply(&self, trace: &mut Trace, repeats: bool) -> Result<()> {
        let (start_ns, end_ns) = (self.start.as_nanos() as u64, (self.start + self.length).as_nanos() as u64);
        if repeats {
            trace.extend(end_ns + 600 * crate::NS_PER_S)?;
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

/// Changes to make to a trace once it is read.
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

pub struct Prepared {
    pub name: String,
    pub loaded: Loaded,
    pub link: Link,
}

impl Adjustments {
    fn load(
        &self,
        source: &Source,
        hints: &Hints,
        explanation: &mut Explanation,
    ) -> Result<(String, Loaded)> {
        let count = self.satellites.unwrap_or(CONSTANT_SATELLITES);
        if self.satellites.is_some() && (self.rate_mbps.is_none() || !matches!(source, Source::Default)) {
            return Err(Error::new(
                "--satellites makes satellites of one rate",
                "give it with --rate and no trace",
            ));
        }
        Ok(match (source, self.rate_mbps) {
            (Source::File(path), _) => {
                let loaded;
                (loaded, *explanation) = read::load_explained(path, &self.read, hints)?;
                (path.display().to_string(), loaded)
            }
            (Source::Member(member), _) => (member.name.clone(), Loaded::new(member.generate(), "generated")),
            (Source::Default, None) => {
                ("modelled London sky".into(), Loaded::new(generate::default_sky(), "generated"))
            }
            (Source::Default, Some(_)) if !(1..=MAX_CONSTANT_SATELLITES).contains(&count) => {
                return Err(Error::new(format!("{count} satellites is outside the limit"), "give 1 to 1024"));
            }
            (Source::Default, Some(rate)) => {
                (format!("constant {rate} Mbit/s"), Loaded::new(Trace::constant(count, rate), "constant"))
            }
        })
    }

    /// Doubts about how the file was read are among the notes.
    pub fn prepare(&self, source: &Source) -> Result<Prepared> {
        let (Prepared { name, loaded, link }, explanation) =
            self.prepare_explained(source, &Hints::default())?;
        Ok(Prepared { name, loaded: loaded.noting(explanation), link })
    }

    /// The trace, and how its files were read.
    pub fn prepare_explained(&self, source: &Source, hints: &Hints) -> Result<(Prepared, Explanation)> {
        let (for_delay, mut own) =
            if self.delay.is_some() { hints.split_off_delay() } else { (Hints::default(), hints.clone()) };
        let uplink_unit_mbps = own.uplink_unit_mbps.take_if(|_| matches!(self.uplink, Some(Uplink::File(_))));
        let mut explanation = Explanation::default();
        let (name, mut loaded) = self.load(source, &own, &mut explanation)?;
        if !matches!(source, Source::File(_)) {
            loaded.notes.extend(Told { options: &self.read, hints: &own }.unheeded_by(loaded.format, &[]));
        }
        // The user has answered whatever was in doubt about the rates' size.
        if self.rate_mbps.is_some() {
            explanation.warnings.retain(|warning| !warning.contains("--rate") && !warning.contains("--unit"));
        }
        let beside = Hints { uplink_unit_mbps, ..for_delay };
        let link = self.adjust(&mut loaded, &beside, &mut explanation);
        let link =
            link.map_err(|error| if let Source::File(path) = source { error.in_file(path) } else { error })?;
        Ok((Prepared { name, loaded, link }, explanation))
    }

    /// The same, for a trace that the caller has made.
    pub fn prepare_loaded(&self, name: String, mut loaded: Loaded) -> Result<Prepared> {
        let mut explanation = Explanation { trace_link: loaded.link, ..Explanation::default() };
        let link = self.adjust(&mut loaded, &Hints::default(), &mut explanation)?;
        Ok(Prepared { name, loaded: loaded.noting(explanation), link })
    }

    /// `hints` are about the files of the uplink and the delay.
    fn adjust(&self, loaded: &mut Loaded, hints: &Hints, explanation: &mut Explanation) -> Result<Link> {
        // A scenario's settings were chosen as flags are, so a flag replaces only its namesake.
        let mut options = self.link.or(explanation.scenario_link).over_trace(explanation.trace_link);
        loaded.trace.end = options.end.unwrap_or(loaded.trace.end);
        for satellite in &mut loaded.trace.satellites {
            if let Some(rate) = self.rate_mbps {
                satellite.downlink_mbps = satellite
                    .downlink_mbps
                    .map(|own| if loaded.delay_only && own == 0.0 { own } else { rate });
            }
            if self.link.rtt.is_some() {
                satellite.channels.remove(&Channel::DelayMs);
            }
        }
        if loaded.delay_only && self.rate_mbps.is_none() {
            loaded
                .notes
                .push("it records delay alone: the capacity is 100 Mbit/s unless --rate sets it".into());
        }
        if let Some(Uplink::File(path)) = &self.uplink {
            loaded.add_explained_uplink(path, hints.uplink_unit_mbps, explanation)?;
        }
        loaded.trace.scale(self.scale.unwrap_or(1.0))?;
        if let Some(Uplink::Mbps(rate)) = self.uplink {
            loaded.trace.attach(Channel::UplinkMbps, &Series::constant(rate), 1)?;
        }
        if let Some(path) = &self.delay {
            loaded.add_explained_delay(
                path,
                &Hints { uplink_unit_mbps: None, ..hints.clone() },
                explanation,
            )?;
        }
        self.obstructions.iter().try_for_each(|obstruction| obstruction.apply(&mut loaded.trace, true))?;
        options.rtt = mean_rtt(&loaded.trace).or(options.rtt);
        options.apply(&mut loaded.trace)
    }
}

/// The mean round trip of a trace that gives a delay wherever a satellite is in view.
fn mean_rtt(trace: &Trace) -> Option<Duration> {
    let mean_ms = |satellite: &crate::Satellite| {
        let delays = satellite.channels.get(&Channel::DelayMs)?;
        let missing = satellite
            .downlink_mbps
            .combine(delays, |rate, delay| f64::from(!rate.is_nan() && delay.is_nan()));
        delays.mean(trace.duration_ns).filter(|_| missing.values() == [0.0])
    };
    let total_ms = trace.satellites.iter().map(mean_ms).sum::<Option<f64>>()?;
    Some(Duration::from_secs_f64(2e-3 * total_ms / trace.satellites.len() as f64))
}
