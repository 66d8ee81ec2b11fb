//! Modelled traces: passes of real or ideal orbits turned into rates, and a link fitted to real Starlink.

pub mod cities;
pub mod datasets;
pub mod elements;
mod geometry;
mod noaa;
pub mod starlink;
mod walker;

use rand::Rng;
use rand_distr::StandardNormal;

pub use geometry::{Look, Pass, Place, View};
pub use noaa::{SnrCurve, noaa};
pub use walker::starlink_phase_one;

use crate::{Channel, NS_PER_S, Satellite, Series, Trace};

/// The rate of a satellite straight overhead. It makes rates a few Mbit/s, as in the paper's traces.
pub const PEAK_MBPS: f64 = 6.0;
/// The paper's noise is on the scale of a whole satellite; its authors then divide rates by 20.
const AUTHORS_DIVISOR: f64 = 20.0;
const LIGHT_KM_PER_MS: f64 = 299.792_458;

/// The paper's simulated throughput: `alpha * b_max * (d_min / d)^2 + N(-2, 1)`, divided by 20.
pub fn free_space(view: &View, passes: &[Pass], peak_mbps: f64, seed: u64) -> Trace {
    let mut random = crate::random(seed, 1);
    let mut trace = assemble(view, passes, |_, look| {
        let noise = random.sample::<f64, _>(StandardNormal) - 2.0;
        let rate = peak_mbps * (look.altitude_km / look.range_km).powi(2) + noise / AUTHORS_DIVISOR;
        (rate.max(0.0), Vec::new())
    });
    trace.modelled = Some(format!("free-space rates, peak {peak_mbps} Mbit/s, {}, seed {seed}", view.place));
    trace
}

/// The sky that a lab uses when it is given no trace: ten minutes of Starlink phase I over London.
pub fn default_sky() -> Trace {
    let view = View::over(cities::LONDON);
    free_space(&view, &starlink_phase_one(&view, 0), PEAK_MBPS, 0)
}

/// Sets each satellite's one-way delay to `ground_ms` plus a bent pipe: twice its slant range.
pub fn delay_from_range(trace: &mut Trace, ground_ms: f64) {
    for satellite in &mut trace.satellites {
        if let Some(range) = satellite.channels.get(&Channel::RangeKm) {
            let delay = range.map(|range_km| rounded(ground_ms + 2.0 * range_km / LIGHT_KM_PER_MS, 3));
            satellite.channels.insert(Channel::DelayMs, delay);
        }
    }
}

fn rounded(value: f64, places: i32) -> f64 {
    (value * 10_f64.powi(places)).round() / 10_f64.powi(places)
}

/// Builds a trace with a row a second. `measure` gives the rate and any more channels of each
/// look of each pass (by index), and is called in order.
fn assemble(
    view: &View,
    passes: &[Pass],
    mut measure: impl FnMut(usize, &Look) -> (f64, Vec<(Channel, f64)>),
) -> Trace {
    let mut satellites: Vec<Satellite> = Vec::new();
    let mut index_of = std::collections::HashMap::new();
    for (number, pass) in passes.iter().enumerate() {
        let index = *index_of.entry(&pass.id).or_insert(satellites.len());
        if index == satellites.len() {
            satellites.push(Satellite::new(&pass.id, Series::default()));
        }
        let satellite = &mut satellites[index];
        for (second, look) in (pass.rise_s..).zip(&pass.looks) {
            let time_ns = u64::from(second) * NS_PER_S;
            let (rate, more) = measure(number, look);
            satellite.downlink_mbps.push(time_ns, rounded(rate, 3));
            let geometry = [
                (Channel::ElevationDeg, look.elevation_deg),
                (Channel::AzimuthDeg, look.azimuth_deg),
                (Channel::RangeKm, look.range_km),
            ];
            for (channel, value) in geometry.into_iter().chain(more) {
                satellite.channels.entry(channel).or_default().push(time_ns, rounded(value, 2));
            }
        }
        if pass.set_s() < view.duration_s {
            satellite
                .series_mut()
                .for_each(|series| series.push(u64::from(pass.set_s()) * NS_PER_S, f64::NAN));
        }
    }
    Trace::new(u64::from(view.duration_s) * NS_PER_S, satellites)
}
