//! The skies of `--preset authors`. `docs/results.md` lists the whole setting, and where each part is from.

use leo_traces::generate::datasets::{Dataset, Member};
use leo_traces::generate::{View, free_space, starlink_phase_one};
use leo_traces::prepare::Source;
use leo_traces::{NS_PER_S, Network, Series, Trace};
use rand::Rng;

use crate::{Result, RunSettings};

/// Their chunks have twice the bytes of their bitrate, and they do not double these rates as they do Starlink's.
const NOAA_SCALE: f64 = 0.5;
/// Their generator is not published. These three were fitted to the paper's table of cities.
const FITTED_MASK_DEG: f64 = 35.0;
const FITTED_PEAK_MBPS: f64 = 5.0;
const FITTED_SCALE: f64 = 0.36;
/// Other traffic leaves between this part of a satellite and all of it.
const LEAST_LEFT: f64 = 0.7;
const WALK_STEP: f64 = 0.005;
/// The walk ends with the trace or after this, whichever is first.
const MOST_WALK_S: u64 = 86_400;

fn fitted_sky(member: &Member) -> Trace {
    let view = View { mask_deg: FITTED_MASK_DEG, ..View::over(member.place) };
    let mut trace = free_space(&view, &starlink_phase_one(&view, member.seed), FITTED_PEAK_MBPS, member.seed);
    trace.modelled = trace.modelled.map(|how| format!("fitted to the paper's table of cities: {how}"));
    trace
}

/// Multiplies each satellite's rate by a random walk of its own, which takes a step each second.
fn take_other_traffic(trace: &mut Trace, seed: u64) {
    let seconds = trace.duration_ns.div_ceil(NS_PER_S).min(MOST_WALK_S);
    for (stream, satellite) in (0..).zip(&mut trace.satellites) {
        let mut random = leo_traces::random(seed, stream);
        let mut left = random.random_range(LEAST_LEFT..=1.0);
        let mut walk = Series::constant(left);
        for second in 1..seconds {
            left = (left + random.random_range(-WALK_STEP..=WALK_STEP)).clamp(LEAST_LEFT, 1.0);
            walk.push(second * NS_PER_S, left);
        }
        satellite.downlink_mbps = satellite.downlink_mbps.combine(&walk, |rate, left| rate * left);
    }
}

/// A trace as the authors would play it. A `--scale` replaces that of a built-in set.
pub(crate) fn load(run: &RunSettings, source: &Source) -> Result<Network> {
    let mut settings = run.trace.clone();
    if let Source::Member(member) = source {
        let is_noaa = member.dataset == Dataset::Noaa;
        settings.scale.get_or_insert(if is_noaa { NOAA_SCALE } else { FITTED_SCALE });
        if !is_noaa {
            // The scale was fitted with no other traffic, so it stands for that too.
            let mut network = Network::new(fitted_sky(member), "generated");
            network.name = format!("{} (fitted)", member.name);
            return Ok(settings.adjust(network, &run.link)?);
        }
    }
    let mut network = settings.load(source, &run.link)?;
    let seed = leo_policy::background::seed_for(network.link.seed(), &network.trace.sha256());
    take_other_traffic(&mut network.trace, seed);
    Ok(network)
}
