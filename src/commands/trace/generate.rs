use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use chrono::NaiveDateTime;
use leo_traces::generate::datasets::{Dataset, Split};
use leo_traces::generate::starlink::{self, LinkKind};
use leo_traces::generate::{self, Place, SnrCurve, View, cities, elements};
use leo_traces::prepare::Obstruction;
use leo_traces::{Trace, units, write};
use rayon::prelude::*;

use super::files;
use crate::output;

/// Generate a modelled trace, or one of the paper's datasets
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  leo-netem trace generate simulated --city paris --seed 7 --out paris.csv"
)]
pub struct Generate {
    /// What to model
    #[arg(default_value = "simulated")]
    model: Model,
    /// The file to write, or with --dataset the folder [default: standard output]
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
    /// For starlink, a fixed dish, one on a car, one behind laser links, or another operator's [default: home]
    #[arg(long, value_name = "home|driving|laser|oneweb|geo", value_parser = units::keyword::<LinkKind>)]
    profile: Option<LinkKind>,
    /// Write the whole dataset, as train/ and test/
    #[arg(long, requires = "out", conflicts_with_all = ["city", "lat", "elements"])]
    dataset: bool,
    /// Where the terminal is [default: london]
    #[arg(long, value_name = "NAME", value_parser = cities::find, conflicts_with = "lat")]
    city: Option<Place>,
    /// Its latitude, in degrees north
    #[arg(long, value_name = "DEGREES", requires = "lon", allow_negative_numbers = true)]
    lat: Option<f64>,
    /// Its longitude, in degrees east
    #[arg(long, value_name = "DEGREES", requires = "lat", allow_negative_numbers = true)]
    lon: Option<f64>,
    /// From 1s to 24h, or for starlink 10h
    #[arg(long, value_name = "TIME", default_value = "10min", value_parser = units::duration)]
    duration: Duration,
    /// The lowest elevation in view [default: 25]
    #[arg(long, value_name = "DEGREES")]
    mask: Option<f64>,
    /// Picks the noise, the weather, and the moment in the ideal constellation
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u64,
    /// The rate of a satellite straight overhead, for simulated and orbits [default: 6M]
    #[arg(long, value_name = "RATE", value_parser = units::rate_mbps)]
    peak: Option<f64>,
    /// Real orbits: two-line elements, or OMM as JSON, CSV or XML
    #[arg(long, value_name = "FILE", required_if_eq("model", "orbits"))]
    elements: Option<PathBuf>,
    /// When real orbits start, in UTC [default: the elements' median epoch]
    #[arg(long, value_name = "DATE", requires = "elements", value_parser = elements::parse_date)]
    date: Option<NaiveDateTime>,
    /// For noaa, a measured table with elevation and snr columns [default: a modelled curve]
    #[arg(long, value_name = "FILE")]
    snr_table: Option<PathBuf>,
    /// Set one-way delay to twice the slant range, plus this much on the ground
    #[arg(long, value_name = "TIME", num_args = 0..=1, default_missing_value = "0", value_parser = units::duration)]
    range_delay: Option<Duration>,
    /// Put an outage in the trace, such as best@15s+25s
    #[arg(long, value_name = "SATELLITE@START+LENGTH")]
    obstruct: Vec<Obstruction>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Model {
    /// The paper's free-space formula over Starlink phase I
    Simulated,
    /// The same formula over the real orbits of --elements
    Orbits,
    /// Elevation to SNR to rate, with weather and fading, and at most four in view
    Noaa,
    /// One link with rates, obstructions and delay fitted to real dishes
    Starlink,
}

impl Generate {
    fn mask_deg(&self) -> f64 {
        self.mask.unwrap_or(25.0)
    }

    fn write_starlink(&self) -> Result<()> {
        let of_orbits = [
            ("--dataset", self.dataset),
            ("--city", self.city.is_some()),
            ("--lat", self.lat.is_some()),
            ("--mask", self.mask.is_some()),
            ("--peak", self.peak.is_some()),
            ("--elements", self.elements.is_some()),
            ("--snr-table", self.snr_table.is_some()),
            ("--range-delay", self.range_delay.is_some()),
        ];
        if let Some((flag, _)) = of_orbits.iter().find(|(_, is_given)| *is_given) {
            bail!("{flag} is for the models that have orbits, and starlink has none; leave it out");
        }
        ensure!(
            self.duration <= starlink::LONGEST,
            "--duration is over the limit of this model; give up to 10h"
        );
        let (profile, duration_ns) =
            (self.profile.unwrap_or(LinkKind::Home), self.duration.as_nanos() as u64);
        let mut link = starlink::generate(profile, duration_ns, self.seed);
        self.obstruct.iter().try_for_each(|obstruction| obstruction.apply(&mut link.trace, false))?;
        files::emit(self.out.as_deref(), |out| {
            write::native_with_directions(&link.trace, &link.directions, &link.brought_link(), out)
        })
    }

    fn make(&self, place: Place, seed: u64, curve: &SnrCurve) -> Result<Trace> {
        let view = View { place, duration_s: self.duration.as_secs() as u32, mask_deg: self.mask_deg() };
        let (passes, orbits) = match &self.elements {
            None => (generate::starlink_phase_one(&view, seed), "ideal Starlink phase I orbits".to_owned()),
            Some(path) => {
                let sets = elements::read_sets(path)?;
                let found = elements::propagate(&view, &sets.good, self.date);
                output::warn(sets.note().map(|note| format!("{}: {note}", path.display())).as_slice());
                output::warn(&found.notes);
                (found.passes, format!("real orbits from {} UTC", found.start))
            }
        };
        ensure!(
            !passes.is_empty(),
            "no satellite comes into view at {place}; try a lower latitude, a lower --mask or a longer --duration"
        );
        let mut trace = if self.model == Model::Noaa {
            generate::noaa(&view, &passes, curve, seed)
        } else {
            generate::free_space(&view, &passes, self.peak.unwrap_or(generate::PEAK_MBPS), seed)
        };
        trace.modelled = trace.modelled.map(|how| format!("{how}, {orbits}"));
        self.range_delay.inspect(|ground| generate::delay_from_range(&mut trace, ground.as_secs_f64() * 1e3));
        self.obstruct.iter().try_for_each(|obstruction| obstruction.apply(&mut trace, false))?;
        Ok(trace)
    }

    pub fn run(self) -> Result<()> {
        ensure!(
            (1..=86_400).contains(&self.duration.as_secs()),
            "--duration is outside the limits; give 1s to 24h"
        );
        if self.model == Model::Starlink {
            return self.write_starlink();
        }
        ensure!(
            self.profile.is_none(),
            "--profile is for the model starlink; write `trace generate starlink`"
        );
        ensure!((0.0..90.0).contains(&self.mask_deg()), "--mask is an elevation; give 0 to under 90 degrees");
        ensure!(
            self.range_delay.is_none_or(|ground| ground.as_secs() < 5),
            "--range-delay is over the limit; give under 5s, written like 15ms"
        );
        let is_noaa = self.model == Model::Noaa;
        ensure!(
            if is_noaa { self.peak.is_none() } else { self.snr_table.is_none() },
            "--snr-table is for noaa and --peak for the others; leave one out"
        );
        let curve = self.snr_table.as_deref().map_or_else(|| Ok(SnrCurve::modelled()), SnrCurve::read)?;
        let Some(folder) = self.out.as_deref().filter(|_| self.dataset) else {
            let place = self.lat.zip(self.lon).map(|(lat, lon)| Place::new(lat, lon)).transpose()?;
            let trace = self.make(place.or(self.city).unwrap_or(cities::LONDON), self.seed, &curve)?;
            return files::emit(self.out.as_deref(), |out| write::native(&trace, out));
        };
        files::require_fresh(folder)?;
        for (split, name) in [(Split::Train, "train"), (Split::Test, "test")] {
            let members = if is_noaa { Dataset::Noaa } else { Dataset::Simulated }.members(split, self.seed);
            members.par_iter().try_for_each(|member| {
                let trace = self.make(member.place, member.seed, &curve)?;
                files::emit(Some(&folder.join(name).join(format!("{}.csv", member.name))), |out| {
                    write::native(&trace, out)
                })
            })?;
            output::print(format_args!(
                "wrote {} modelled traces into {}\n",
                members.len(),
                folder.join(name).display()
            ))?;
        }
        Ok(())
    }
}
