//! Every pruned search against brute force, on seeded problems with uneven chunks.

use leo_policy::central::{Assignment, Viewer};
use leo_policy::mpc::{HORIZON, Handoffs, LEAST_MBPS, Problem, Rates};
use leo_policy::sharing::best_split;
use leo_policy::{Timing, Video};
use leo_traces::{Random, random};
use rand::Rng;

fn uneven_video(random: &mut Random, ladder: &[u32]) -> Video {
    let durations: Vec<f64> = (0..8).map(|_| random.random_range(1.0..4.0)).collect();
    let mut level = |&kbps: &u32| {
        durations
            .iter()
            .map(|s| (f64::from(kbps) * 125.0 * s * random.random_range(0.3..1.9)) as u64)
            .collect()
    };
    let sizes = ladder.iter().map(&mut level).collect();
    Video::new(ladder.to_vec(), durations, sizes).unwrap()
}

fn problem<'a>(random: &mut Random, video: &'a Video) -> Problem<'a> {
    Problem {
        video,
        chunk: random.random_range(1..video.chunks()),
        buffer_s: random.random_range(0.0..9.0),
        last_level: random.random_range(0..video.levels()),
        timing: Timing { rtt_s: 0.08, blackout_s: random.random_range(0.0..0.6) },
    }
}

fn links(random: &mut Random, count: usize) -> Vec<Rates> {
    let mut link = || match random.random_range(0..8) {
        0 => [0.0; HORIZON],
        1..4 => [random.random_range(0.1..5.0); HORIZON],
        _ => std::array::from_fn(|_| random.random_range(0.1..5.0)),
    };
    (0..count).map(|_| link()).collect()
}

/// The best value with `handoffs` left, starting with `first` (a link and a level) if it is given.
fn brute(
    at: Problem<'_>,
    links: &[Rates],
    step: usize,
    on: usize,
    handoffs: usize,
    first: Option<(usize, usize)>,
) -> f64 {
    if step == HORIZON || at.chunk == at.video.chunks() {
        return 0.0;
    }
    let mut best = f64::MIN;
    for link in (0..links.len()).filter(|&link| link == on || handoffs > 0) {
        for level in (0..at.video.levels()).filter(|&level| first.is_none_or(|first| first == (link, level)))
        {
            let blackout_s = if link == on { 0.0 } else { at.timing.blackout_s };
            let time_s = blackout_s
                + at.timing.rtt_s
                + at.video.mbit(level, at.chunk) / links[link][step].max(LEAST_MBPS);
            let (mbps, before) = (at.video.mbps(level), at.video.mbps(at.last_level));
            let gain = mbps - 4.3 * (time_s - at.buffer_s).max(0.0) - (mbps - before).abs();
            let buffer_s = (at.buffer_s - time_s).max(0.0) + at.video.duration_s(at.chunk);
            let next = Problem { chunk: at.chunk + 1, buffer_s, last_level: level, ..at };
            best =
                best.max(gain + brute(next, links, step + 1, link, handoffs - usize::from(link != on), None));
        }
    }
    best
}

#[test]
fn joint_mpc_finds_the_value_of_brute_force_and_a_first_step_that_reaches_it() {
    for seed in 0..400 {
        let random = &mut random(seed, 0);
        let is_wide = seed % 20 == 0;
        let video =
            uneven_video(random, if is_wide { &leo_policy::FULL_LADDER_KBPS } else { &[300, 1200, 2850] });
        let (problem, links) =
            (problem(random, &video), links(random, if is_wide { 2 } else { 1 + seed as usize % 4 }));
        for (kind, handoffs) in [(Handoffs::One, 1), (Handoffs::Any, HORIZON)] {
            let plan = problem.solve(&links, kind);
            for first in [None, Some((plan.link, plan.level))] {
                let value = brute(problem, &links, 0, 0, handoffs, first);
                assert!((plan.value - value).abs() < 1e-6, "seed {seed}, {kind:?}: {plan:?} for {value}");
            }
        }
    }
}

#[test]
fn central_mpc_finds_the_best_assignment_and_its_local_search_comes_close() {
    let (mut exact, mut local) = (0.0, 0.0);
    for seed in 0..60 {
        let random = &mut random(seed, 1);
        let video = uneven_video(random, &[300, 1200, 2850]);
        let links: Vec<Rates> = (0..3).map(|_| [random.random_range(1.0..7.0); HORIZON]).collect();
        let viewer = |_| Viewer { problem: problem(random, &video), link: random.random_range(0..3) };
        let viewers: Vec<Viewer<'_>> = (0..2 + seed % 3).map(viewer).collect();
        let value = |code: usize| {
            let on: Vec<usize> =
                (0..viewers.len() as u32).map(|place| code / 3_usize.pow(place) % 3).collect();
            let own = |(viewer, &link): (&Viewer<'_>, &usize)| {
                let count = on.iter().filter(|&&other| other == link).count() as f64;
                let shared: Vec<Rates> = links.iter().map(|rates| rates.map(|rate| rate / count)).collect();
                let from_level = |level| {
                    brute(
                        viewer.problem,
                        &shared,
                        0,
                        viewer.link,
                        usize::from(link != viewer.link),
                        Some((link, level)),
                    )
                };
                (0..3).map(from_level).fold(f64::MIN, f64::max)
            };
            viewers.iter().zip(&on).map(own).sum::<f64>()
        };
        let best = (0..3_usize.pow(viewers.len() as u32)).map(value).fold(f64::MIN, f64::max);
        let [mut whole, mut searched] = [(); 2].map(|()| Assignment::new(&viewers, &links));
        whole.solve(3);
        searched.improve(3);
        assert!((whole.value() - best).abs() < 1e-6, "seed {seed}: {} for {best}", whole.value());
        (exact, local) = (exact + best, local + searched.value());
    }
    assert!(local <= exact + 1e-6 && local > 0.95 * exact, "{local} for {exact}");
}

#[test]
fn the_prioritized_split_is_the_best_on_its_grid() {
    for seed in 0..50 {
        let random = &mut random(seed, 2);
        let values: [[f64; 13]; 3] =
            std::array::from_fn(|_| std::array::from_fn(|_| f64::from(random.random_range(0..20))));
        let total = |split: &[usize]| (0..3).map(|viewer| values[viewer][split[viewer]]).sum::<f64>();
        let splits = (1..11).flat_map(|a| (1..12 - a).map(move |b| [a, b, 12 - a - b]));
        let found = best_split(3, |viewer, steps| values[viewer][steps]);
        assert_eq!(found.iter().sum::<usize>(), 12);
        assert_eq!(total(&found), splits.map(|split| total(&split)).fold(0.0, f64::max), "seed {seed}");
    }
}
