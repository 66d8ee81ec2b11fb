//! Finds the hysteresis of the rule `share`, and `joint-rescue`'s constants, on training traces only.
//!
//! `cargo run --release --example tune -- FOLDER...`, with the `train` folders that `scripts/cut-data` makes.
//! With `live` before them, it finds the constants for live video.

use std::path::Path;
use std::sync::Arc;

use leo_policy::abr::Paired;
use leo_policy::constellation::Constellation;
use leo_policy::dish::Dish;
use leo_policy::live::Live;
use leo_policy::rescue::{LiveTuning, Rescue, Tuning};
use leo_policy::{BitrateRule, DEFAULT_LADDER_KBPS, FULL_LADDER_KBPS, HandoffRule, Policy, Video};
use leo_sim::SimSettings;
use leo_traces::prepare::{Adjustments, Source};
use rayon::prelude::*;

/// A second of stall in a session costs this much here, on top of what QoE charges for it.
const STALL_AVERSION: f64 = 0.05;
const LIVE_STALL_AVERSION: f64 = 0.3;

struct Case {
    sky: Arc<Constellation>,
    settings: SimSettings,
    viewers: usize,
}

fn cases(folders: &[String], video: Video, starts: &[f64]) -> leo_traces::Result<Vec<Case>> {
    let (video, mut cases) = (Arc::new(video), Vec::new());
    let measured = folders.iter().map(|folder| (folder.as_str(), &[0.55, 0.75, 1.0, 1.3][..], 17));
    for (set, scales, count) in
        measured.chain([("noaa:train", &[0.5, 1.0][..], 8), ("simulated:train", &[0.5], 6)])
    {
        let sources = Source::expand(Path::new(set))?;
        for (source, &scale) in
            sources.iter().take(count).flat_map(|source| scales.iter().map(move |scale| (source, scale)))
        {
            let trace =
                Adjustments { scale: Some(scale), ..Adjustments::default() }.prepare(source)?.loaded.trace;
            let (sky, seed) = (Arc::new(Constellation::new(trace)), cases.len() as u64);
            let case = |start_s: f64, viewers: usize, background: usize| {
                let mut settings = SimSettings::new(video.clone());
                (settings.start_s, settings.background, settings.background_seed) =
                    (start_s, background, seed);
                Case { sky: sky.clone(), settings, viewers }
            };
            cases.extend(starts.iter().map(|&start_s| case(start_s, 1, 0)));
            if scale == 1.0 {
                cases.extend([1, 5].map(|viewers| case(0.0, viewers, 20 - viewers)));
            }
        }
    }
    Ok(cases)
}

fn score(groups: &[Vec<Case>], make: impl Fn() -> Box<dyn Policy> + Sync) -> f64 {
    let one = |case: &Case| {
        let aversion =
            if case.settings.video.live().is_some() { LIVE_STALL_AVERSION } else { STALL_AVERSION };
        let dish = Dish { fails_over: true, ..Dish::default() };
        let mut policies: Vec<_> = (0..case.viewers).map(|_| dish.carry(make())).collect();
        let mut borrowed: Vec<&mut dyn Policy> = policies.iter_mut().map(|each| &mut **each as _).collect();
        let records = leo_sim::play(&case.sky, case.settings.clone(), &mut borrowed);
        records.iter().map(|record| record.qoe - aversion * record.stall_s).sum::<f64>() / case.viewers as f64
    };
    let scores: Vec<f64> =
        groups.iter().flat_map(|cases| cases.par_iter().map(one).collect::<Vec<_>>()).collect();
    scores.iter().sum::<f64>() / scores.len() as f64
}

/// A constant, and the factor by which to try changing it.
type Knob<T> = (fn(&mut T) -> &mut f64, f64);

/// Changes one constant at a time, and keeps what helps.
fn climb<T: Copy + std::fmt::Debug>(shipped: T, knobs: &[Knob<T>], score: impl Fn(T) -> f64) {
    let mut best = (shipped, score(shipped));
    println!("{:.4} as shipped", best.1);
    for power in [1.0, 1.0, 0.5] {
        for (knob, factor) in
            knobs.iter().flat_map(|&(knob, factor)| [(knob, factor.powf(power)), (knob, factor.powf(-power))])
        {
            let mut tried = best.0;
            *knob(&mut tried) *= factor;
            let score = score(tried);
            if score > best.1 + 5e-4 {
                best = (tried, score);
            }
        }
        println!("{:.4} {:.3?}", best.1, best.0);
    }
}

fn tune_live(folders: &[String]) -> leo_traces::Result<()> {
    let group = |ladder: &[u32], target_s: f64, start_s: f64| {
        let video = Video::modelled(ladder, 2.0, 49).expect("it is within the limits");
        let live = video.into_live(Live::new(target_s, Live::USUAL_PART_S)).expect("it can be live");
        cases(folders, live, &[start_s])
    };
    let three = &DEFAULT_LADDER_KBPS;
    let groups = [
        group(three, 2.0, 0.0)?,
        group(three, 3.0, 40.0)?,
        group(three, 5.0, 80.0)?,
        group(&FULL_LADDER_KBPS, 3.0, 20.0)?,
    ];
    let knobs: [Knob<LiveTuning>; 16] = [
        (|t| &mut t.stall_aversion, 1.6),
        (|t| &mut t.planner.patience, 2.0),
        (|t| &mut t.planner.reluctance, 2.0),
        (|t| &mut t.planner.trust, 1.1),
        (|t| &mut t.planner.payback_s, 2.0),
        (|t| &mut t.planner.spread, 1.15),
        (|t| &mut t.planner.setback_chance, 2.0),
        (|t| &mut t.planner.setback_s, 1.5),
        (|t| &mut t.planner.discount, 2.0),
        (|t| &mut t.planner.presence, 2.0),
        (|t| &mut t.planner.calm, 1.8),
        (|t| &mut t.planner.drift, 2.0),
        (|t| &mut t.planner.crowding, 2.0),
        (|t| &mut t.pace_weight, 1.3),
        (|t| &mut t.slow_below, 1.4),
        (|t| &mut t.fast_above, 1.3),
    ];
    climb(LiveTuning::SHIPPED, &knobs, |tuning| {
        score(&groups, || Box::new(Rescue::new(Tuning::SHIPPED).with_live_tuning(tuning)))
    });
    Ok(())
}

fn main() -> leo_traces::Result<()> {
    let folders: Vec<String> = std::env::args().skip(1).collect();
    if folders.first().is_some_and(|first| first == "live") {
        return tune_live(&folders[1..]);
    }
    let six_levels = Video::modelled(&FULL_LADDER_KBPS, 2.0, 49).expect("it is within the limits");
    let groups =
        [cases(&folders, Video::paper(), &[0.0, 40.0, 80.0])?, cases(&folders, six_levels, &[20.0])?];
    for hysteresis in [1.0, 1.05, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4, 1.5, 1.75, 2.0] {
        let mpc_share = || {
            let mut policy =
                Paired::new(BitrateRule::Mpc, HandoffRule::Share, None).expect("MPC needs nothing else");
            policy.hysteresis = hysteresis;
            Box::new(policy) as _
        };
        println!("{:.4} with a hysteresis of {hysteresis}", score(&groups, mpc_share));
    }
    let knobs: [Knob<Tuning>; 15] = [
        (|t| &mut t.discount, 2.0),
        (|t| &mut t.calm, 1.8),
        (|t| &mut t.rough_change, 1.4),
        (|t| &mut t.trust, 1.06),
        (|t| &mut t.payback_s, 1.6),
        (|t| &mut t.patience, 1.5),
        (|t| &mut t.spread, 1.12),
        (|t| &mut t.setback_chance, 1.8),
        (|t| &mut t.setback_s, 1.5),
        (|t| &mut t.drift, 1.5),
        (|t| &mut t.memory_s, 1.8),
        (|t| &mut t.presence, 1.8),
        (|t| &mut t.persistence, 1.4),
        (|t| &mut t.crowding, 1.8),
        (|t| &mut t.reluctance, 2.0),
    ];
    climb(Tuning::SHIPPED, &knobs, |tuning| score(&groups, || Box::new(Rescue::new(tuning))));
    Ok(())
}
