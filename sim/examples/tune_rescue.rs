//! Finds `joint-rescue`'s constants by coordinate search, on training traces only.
//!
//! `cargo run --release --example tune_rescue -- FOLDER`, where FOLDER is the `train` folder that
//! `trace multiplex --mean 2M` makes from a Starlink log.

use std::path::Path;
use std::sync::Arc;

use leo_policy::constellation::Constellation;
use leo_policy::rescue::{Rescue, Tuning};
use leo_policy::{FULL_LADDER_KBPS, Policy, Video};
use leo_sim::{Setup, simulate};
use leo_traces::prepare::{Adjustments, Source};
use rayon::prelude::*;

/// A second of stall in a session costs this much here, on top of what QoE charges for it.
const STALL_AVERSION: f64 = 0.05;

struct Case {
    sky: Arc<Constellation>,
    setup: Setup,
    viewers: usize,
}

fn cases(folder: &str, video: Video, starts: &[f64]) -> leo_traces::Result<Vec<Case>> {
    let (video, mut cases) = (Arc::new(video), Vec::new());
    let sets = [
        (folder, &[0.4, 0.55, 0.7, 0.85, 1.0, 1.3][..], 17),
        ("noaa:train", &[0.5, 1.0], 12),
        ("simulated:train", &[0.5, 1.0], 8),
    ];
    for (set, scales, count) in sets {
        for (source, &scale) in Source::expand(Path::new(set))?
            .iter()
            .take(count)
            .flat_map(|source| scales.iter().map(move |scale| (source, scale)))
        {
            let trace =
                Adjustments { scale: Some(scale), ..Adjustments::default() }.prepare(source)?.loaded.trace;
            let (sky, alone) = (
                Arc::new(Constellation::new(trace)),
                Setup { background_seed: cases.len() as u64, ..Setup::new(video.clone()) },
            );
            cases.extend(starts.iter().map(|&start_s| Case {
                sky: sky.clone(),
                setup: Setup { start_s, ..alone.clone() },
                viewers: 1,
            }));
            if scale == 1.0 {
                cases.extend([1, 5, 20].map(|viewers| Case {
                    sky: sky.clone(),
                    setup: Setup { background: 20 - viewers, ..alone.clone() },
                    viewers,
                }));
            }
        }
    }
    Ok(cases)
}

fn score(groups: &[Vec<Case>], tuning: Tuning) -> f64 {
    let one = |case: &Case| {
        let mut policies: Vec<Rescue> = (0..case.viewers).map(|_| Rescue::new(tuning)).collect();
        let records = simulate(
            &case.sky,
            &case.setup,
            &mut policies.iter_mut().map(|each| each as &mut dyn Policy).collect::<Vec<_>>(),
        );
        records.iter().map(|record| record.qoe - STALL_AVERSION * record.stall_s).sum::<f64>()
            / case.viewers as f64
    };
    let scores: Vec<f64> =
        groups.iter().flat_map(|cases| cases.par_iter().map(one).collect::<Vec<_>>()).collect();
    scores.iter().sum::<f64>() / scores.len() as f64
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = std::env::args().nth(1).ok_or("name a folder of training traces")?;
    let groups = [
        cases(&folder, Video::paper(), &[0.0, 40.0, 80.0, 120.0])?,
        cases(&folder, Video::modelled(&FULL_LADDER_KBPS, 2.0, 49)?, &[20.0])?,
    ];
    // Each constant, and the factor by which to try changing it.
    type Knob = (fn(&mut Tuning) -> &mut f64, f64);
    let knobs: [Knob; 15] = [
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
    let mut best = (Tuning::SHIPPED, score(&groups, Tuning::SHIPPED));
    for power in [1.0, 1.0, 0.5] {
        for (knob, factor) in
            knobs.iter().flat_map(|&(knob, factor)| [(knob, factor.powf(power)), (knob, factor.powf(-power))])
        {
            let mut tried = best.0;
            *knob(&mut tried) *= factor;
            let score = score(&groups, tried);
            if score > best.1 + 5e-4 {
                best = (tried, score);
            }
        }
        println!("{:.4} {:.3?}", best.1, best.0);
    }
    Ok(())
}
