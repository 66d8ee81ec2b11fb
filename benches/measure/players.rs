//! Our player's memory, and dash.js with and without steering.

use leo_policy::qoe::{STALL_WEIGHT, Terms};
use leo_report::statistics::Estimate;

use crate::browser::Browser;
use crate::command::{Run, Scratch, leo, list, number};
use crate::cost;
use crate::data::data;
use crate::lab::Lab;

const SIDE_BY_SIDE: usize = 8;

pub fn memory() {
    for (name, video) in
        [("98 s", "--chunks 49"), ("24 h", "--chunks 43200"), ("200,000 chunks", "--chunks 200000")]
    {
        let lab = Lab::up(&format!("--rate 200M --rtt 2ms --ladder all {video}"));
        println!(
            "  a video of {name}: {:.0} MB",
            cost(&format!("play --lab {} --chunks 32 --quiet", lab.0), 1).megabytes
        );
    }
}

/// QoE and seconds of stall, both as the browser saw them.
fn watch(flags: &str, query: &str) -> [f64; 2] {
    let lab = Lab::up(flags);
    let browser = Browser::open(&lab, query, 900);
    // The trace starts with the browser's first request, however long that takes to come.
    crate::lab::wait_until("the browser", || lab.status()["terminals"][0]["up"]["entered"] != 0);
    lab.command("seek 0 --restart").ok();
    let seen = browser.seen();
    let (levels, stall_s) = (list(&seen["kbps"]), number(&seen["stall_s"]));
    [
        Terms::of(levels.iter().map(|kbps| (number(kbps) / 1e3, 0.0))).qoe()
            - STALL_WEIGHT * stall_s / (levels.len() - 1) as f64,
        stall_s,
    ]
}

pub fn dashjs() {
    let (Some(folder), scratch) = (data("joint-leo/starlink-test"), Scratch::new()) else { return };
    leo(&format!("video --height 36 --no-audio --out {}", scratch.path("video"))).ok();
    let mut traces: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    traces.sort();
    for (mode, cmcd) in [
        ("--handoff mb", ""),
        ("--handoff mrss", ""),
        ("--steer joint-mpc", "&cmcd=query"),
        ("--steer joint-rescue", "&cmcd=query"),
    ] {
        let one = |trace: &std::path::PathBuf| {
            watch(
                &format!("{} --video {} {mode}", trace.display(), scratch.path("video")),
                &format!("player=dashjs{cmcd}"),
            )
        };
        let together = |batch: &[_]| {
            std::thread::scope(|scope| {
                // Browsers that start at once would make each other late.
                let start = |trace| {
                    (scope.spawn(move || one(trace)), std::thread::sleep(std::time::Duration::from_secs(2))).0
                };
                let threads: Vec<_> = batch.iter().map(start).collect();
                threads.into_iter().map(|thread| thread.join().unwrap()).collect::<Vec<_>>()
            })
        };
        let all: Vec<[f64; 2]> = traces.chunks(SIDE_BY_SIDE).flat_map(together).collect();
        let [qoe, stall_s] =
            [0, 1].map(|at| Estimate::of(&all.iter().map(|each| each[at]).collect::<Vec<_>>()).text(false));
        println!("  {mode}: QoE {qoe}, stall {stall_s} s; by trace {all:.2?}");
    }
}
