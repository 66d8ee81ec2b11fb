//! The skies of `--preset authors`. `docs/results.md` lists the whole setting, and where each part is from.

use leo_traces::generate::datasets::{Dataset, Member};
use leo_traces::generate::{View, free_space, starlink_phase_one};
use leo_traces::prepare::{Adjustments, Prepared, Source};
use leo_traces::read::Loaded;
use leo_traces::{NS_PER_S, Series, Trace};
use rand::Rng;

use crate::{Result, Run};

pub(crate) const CHUNKS: usize = 48;
pub(crate) const HORIZON: usize = 3;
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
pub(crate) fn prepare(run: &Run, source: &Source) -> Result<(Prepared, Vec<String>)> {
    let scaled = |usual| Adjustments { scale: run.network.scale.or(Some(usual)), ..run.network.clone() };
    let (mut prepared, doubts) = match source {
        Source::Member(member) if member.dataset == Dataset::Noaa => {
            (scaled(NOAA_SCALE).prepare(source)?, Vec::new())
        }
        Source::Member(member) => {
            let loaded = Loaded::new(fitted_sky(member), "generated");
            // The scale was fitted with no other traffic, so it stands for that too.
            return Ok((
                scaled(FITTED_SCALE).prepare_loaded(format!("{} (fitted)", member.name), loaded)?,
                Vec::new(),
            ));
        }
        Source::File(_) | Source::Default => run.load_trace(source)?,
    };
    let seed = leo_policy::background::seed_for(prepared.link.seed, &prepared.loaded.trace.sha256());
    take_other_traffic(&mut prepared.loaded.trace, seed);
    Ok((prepared, doubts))
}
