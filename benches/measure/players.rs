//! Our player's memory, other players beside `results`, and dash.js with and without steering.

use std::path::{Path, PathBuf};

use leo_policy::qoe::{STALL_WEIGHT, Terms};
use leo_report::statistics::Estimate;

use crate::command::{Run, Scratch, leo};
use crate::cost;
use crate::data::data;
use crate::lab::Lab;
use crate::witness::{Comparison, OUTAGE, Seen, film, side_by_side};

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

/// Fast, then below the lowest level, and then fast again.
const SLUMP: &str = "time,A\n0,4\n5,0.2\n35,6\n1000,6\n";

pub fn beside_results() {
    let mut players: Vec<String> = Vec::new();
    for page in ["player=dashjs", "player=shaka", "player=shaka&manifest=master.m3u8", "player=hls"] {
        players.extend(["", "&cmcd=query", "&cmcd=header"].map(|cmcd| format!("{page}{cmcd}")));
    }
    for program in ["ffmpeg", "mpv", "playbin"] {
        players.extend(["video.mpd", "master.m3u8"].map(|manifest| format!("{program} {manifest}")));
    }
    let scratch = Scratch::new();
    let video = film(&scratch, 20);
    for (name, sky) in [("outage", OUTAGE), ("slump", SLUMP)] {
        let flags = format!("{} --video {video}", scratch.write(name, sky));
        let all = side_by_side(&players, 8, |player| Comparison::of(&flags, player));
        for (player, each) in players.iter().zip(all) {
            println!("  {name}, {player}: {}: {each}", if each.agrees() { "agrees" } else { "DIFFERS" });
        }
    }
}

/// A chunk that was never shown has no quality.
fn qoe(seen: &Seen) -> f64 {
    let without_stalls = Terms::of(seen.kbps.iter().map(|kbps| (kbps.max(0.0) / 1e3, 0.0))).qoe();
    without_stalls - STALL_WEIGHT * seen.stall_s / (seen.kbps.len() - 1) as f64
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

/// The test traces that `scripts/cut-data` makes of the Starlink logs.
fn cut_logs(logs: &Path, scratch: &Scratch) -> Vec<PathBuf> {
    let cut = |name: &str| {
        let (logs, out) = (logs.join(name), scratch.path(name));
        leo(&format!("trace multiplex {} --mean 2M --length 2min --test 25% --out {out}", logs.display()))
            .ok();
        files_in(&Path::new(&out).join("test"))
    };
    ["fixed", "driving-maine", "driving-us"].into_iter().flat_map(cut).collect()
}

pub fn dashjs() {
    let (Some(paper), Some(logs)) = (data("joint-leo/starlink-test"), data("starlink")) else { return };
    let scratch = Scratch::new();
    let video = film(&scratch, 49);
    let modes = ["--handoff mb", "--handoff mrss", "--steer joint-rescue"];
    let sets = [("the paper's traces", files_in(&paper)), ("other logs", cut_logs(&logs, &scratch))];
    for (name, traces) in sets {
        for mode in modes {
            let page = if mode.starts_with("--steer") { "player=dashjs&cmcd=query" } else { "player=dashjs" };
            let one = |trace: &PathBuf| {
                Comparison::of(&format!("{} --video {video} {mode}", trace.display()), page)
            };
            let all = side_by_side(&traces, 10, one);
            let qoes: Vec<f64> = all.iter().map(|each| qoe(&each.seen)).collect();
            let stalls_s: Vec<f64> = all.iter().map(|each| each.seen.stall_s).collect();
            let [qoe, stall_s] = [&qoes, &stalls_s].map(|each| Estimate::of(each).text(false));
            let agreeing = all.iter().filter(|each| each.agrees()).count();
            println!(
                "  {name}, {mode}: QoE {qoe}, stall {stall_s} s; `results` agrees on {agreeing} of {}",
                all.len()
            );
            println!("    by trace: QoE {qoes:.2?}, stall {stalls_s:.1?}");
        }
    }
}
