//! NOAA-style rates: elevation to SNR to throughput, with weather and fading.

use std::path::Path;

use rand::Rng;
use rand_distr::StandardNormal;

use super::{Pass, View, assemble};
use crate::read::cells::{Numbers, Splitter};
use crate::read::text::{is_filler, read_to_string};
use crate::{Channel, Error, Result, Trace};

const MOST_IN_VIEW: usize = 4;
/// Shannon's formula over this bandwidth gives rates of a few Mbit/s.
const BANDWIDTH_MHZ: f64 = 0.65;
/// Loss straight overhead in clear sky, cloud and rain. It grows with the path through the air.
const WEATHER_DB: [f64; 3] = [0.0, 0.8, 2.5];
/// How much passes differ from each other.
const PASS_SPREAD_DB: f64 = 1.5;
/// The antenna's gain varies this much with azimuth.
const AZIMUTH_RIPPLE_DB: f64 = 1.0;
/// Fading is a first-order autoregression with this spread and one-second correlation.
const FADING_DB: f64 = 1.2;
const FADING_MEMORY: f64 = 0.8;

/// SNR as a function of elevation.
#[derive(Debug, Clone)]
pub struct SnrCurve {
    /// `(degrees, dB)`, by elevation.
    points: Vec<(f64, f64)>,
    source: &'static str,
}

impl SnrCurve {
    /// Free-space loss and a dish's scan loss, about 18 dB overhead. It is not a measurement.
    pub fn modelled() -> Self {
        let points = vec![
            (0.0, -2.0),
            (10.0, 3.0),
            (25.0, 8.5),
            (40.0, 12.8),
            (55.0, 15.6),
            (70.0, 17.3),
            (90.0, 18.0),
        ];
        Self { points, source: "a modelled SNR curve" }
    }

    /// Reads a table with an elevation and an SNR column. Rows within one degree are averaged.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&read_to_string(path)?).map_err(|error| error.in_file(path))
    }

    pub fn parse(text: &str) -> Result<Self> {
        const CURE: &str = "give a header such as elevation,snr and rows of degrees and dB";
        let mut lines = (1..).zip(text.lines().map(str::as_bytes)).filter(|(_, line)| !is_filler(line));
        let header = lines.find_map(|(_, line)| {
            let mut splitter = Splitter::for_header(line);
            let names = splitter.strings(line);
            let find = |start: &str| names.iter().position(|name| name.to_lowercase().starts_with(start));
            let columns = [find("el").or_else(|| find("alt"))?, find("snr")?];
            Some((splitter, columns, names.len()))
                .filter(|header| header.0.delimiter != b' ' || names.len() == 2)
        });
        let (mut splitter, columns, width) =
            header.ok_or_else(|| Error::new("no header names elevation and snr", CURE).at(1))?;
        let mut numbers = Numbers::default();
        let mut bins = std::collections::BTreeMap::<i32, [f64; 3]>::new();
        for (number, line) in lines {
            let cells = splitter.strings(line);
            if cells.iter().all(String::is_empty) {
                continue;
            }
            let mut read = |index: usize, channel: Channel| {
                let cell = cells.get(index).map_or(&[][..], String::as_bytes);
                let value = numbers.read(cell, number).map_err(|error| error.at(number))?;
                let fits = channel.range().contains(&value) && cells.iter().skip(width).all(String::is_empty);
                fits.then_some(value).ok_or_else(|| {
                    Error::new(format!("the row has no possible {}", channel.suffix()), CURE).at(number)
                })
            };
            let (elevation, snr) =
                (read(columns[0], Channel::ElevationDeg)?, read(columns[1], Channel::SnrDb)?);
            let bin = bins.entry(elevation.round() as i32).or_default();
            *bin = [bin[0] + elevation, bin[1] + snr, bin[2] + 1.0];
        }
        numbers.finish(splitter.delimiter)?;
        if bins.len() < 2 {
            return Err(Error::new("it has fewer than two elevations", CURE).at(1));
        }
        let points =
            bins.into_values().map(|[elevation, snr, count]| (elevation / count, snr / count)).collect();
        Ok(Self { points, source: "a user's SNR table" })
    }

    /// Straight lines between the points, and level beyond them.
    pub fn snr_db(&self, elevation_deg: f64) -> f64 {
        let above =
            self.points.partition_point(|point| point.0 < elevation_deg).clamp(1, self.points.len() - 1);
        let (low, high) = (self.points[above - 1], self.points[above]);
        low.1 + (high.1 - low.1) * ((elevation_deg - low.0) / (high.0 - low.0)).clamp(0.0, 1.0)
    }
}

/// Keeps at most four passes at a time: a free place goes to the satellite that will stay longest.
fn at_most_four(view: &View, passes: &[Pass]) -> Vec<Pass> {
    let mut waiting: Vec<&Pass> = passes.iter().collect();
    waiting.sort_by_key(|pass| pass.rise_s);
    let mut kept: Vec<Pass> = Vec::new();
    let mut sets: Vec<u32> = Vec::new();
    for second in 0..view.duration_s {
        sets.retain(|&set| set > second);
        while sets.len() < MOST_IN_VIEW {
            waiting.retain(|pass| pass.set_s() > second);
            let risen = waiting.partition_point(|pass| pass.rise_s <= second);
            let Some(longest) = (0..risen).max_by_key(|&index| waiting[index].set_s()) else { break };
            let pass = waiting.remove(longest);
            let looks = pass.looks[(second - pass.rise_s) as usize..].to_vec();
            kept.push(Pass { id: pass.id.clone(), rise_s: second, looks });
            sets.push(pass.set_s());
        }
    }
    kept
}

/// Gives each of `passes` an SNR from `curve`, under one weather for the whole trace.
pub fn noaa(view: &View, passes: &[Pass], curve: &SnrCurve, seed: u64) -> Trace {
    let mut random = crate::random(seed, 2);
    let weather = random.random_range(0..WEATHER_DB.len() as u32) as usize;
    let mut normal = move || random.sample::<f64, _>(StandardNormal);
    let (mut current, mut offset_db, mut fading_db) = (usize::MAX, 0.0, 0.0);
    let mut trace = assemble(view, &at_most_four(view, passes), |pass, look| {
        if pass != current {
            (current, offset_db, fading_db) = (pass, PASS_SPREAD_DB * normal(), FADING_DB * normal());
        }
        fading_db = FADING_MEMORY * fading_db + FADING_DB * (1.0 - FADING_MEMORY.powi(2)).sqrt() * normal();
        let air_db = WEATHER_DB[weather] / look.elevation_deg.max(5.0).to_radians().sin();
        let ripple_db = AZIMUTH_RIPPLE_DB * (2.0 * look.azimuth_deg.to_radians()).cos();
        let snr_db = (curve.snr_db(look.elevation_deg) + offset_db + ripple_db - air_db + fading_db)
            .clamp(-200.0, 200.0);
        let rate = BANDWIDTH_MHZ * (1.0 + 10_f64.powf(snr_db / 10.0)).log2();
        (rate, vec![(Channel::SnrDb, snr_db), (Channel::Weather, weather as f64)])
    });
    trace.modelled = Some(format!("NOAA-style rates from {}, {}, seed {seed}", curve.source, view.place));
    trace
}
