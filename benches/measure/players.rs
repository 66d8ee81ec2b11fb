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

const MODES: [&str; 3] = ["--handoff mb", "--handoff mrss", "--steer joint-rescue"];
/// Five browsers then play at once. With more on two cores, their clocks fall behind.
const BROWSER_EVERY_S: u64 = 20;

/// For each mode, a session on each trace. The modes take turns, so that a slow spell of the machine falls on all.
fn play_in_each_mode(traces: &[PathBuf], video: &str) -> Vec<Vec<Comparison>> {
    let plays: Vec<_> = traces.iter().flat_map(|trace| MODES.map(|mode| (trace, mode))).collect();
    let played = side_by_side(&plays, BROWSER_EVERY_S, |(trace, mode)| {
        let page = if mode.starts_with("--steer") { "player=dashjs&cmcd=query" } else { "player=dashjs" };
        Comparison::of(&format!("{} --video {video} {mode}", trace.display()), page)
    });
    let mut by_mode: Vec<Vec<Comparison>> = MODES.iter().map(|_| Vec::new()).collect();
    for (index, session) in played.into_iter().enumerate() {
        by_mode[index % MODES.len()].push(session);
    }
    by_mode
}

/// Prints a figure for each mode, and what steering adds to it, paired by trace.
fn print_figure(name: &str, by_mode: &[Vec<Comparison>], figure: fn(&Seen) -> f64) {
    let figures: Vec<Vec<f64>> =
        by_mode.iter().map(|sessions| sessions.iter().map(|each| figure(&each.seen)).collect()).collect();
    let steered = &figures[MODES.len() - 1];
    for (mode, own) in MODES.iter().zip(&figures) {
        let added: Vec<f64> = steered.iter().zip(own).map(|(steered, own)| steered - own).collect();
        let (mean, added) = (Estimate::of(own).text(false), Estimate::of(&added).text(true));
        println!("    {mode}: {name} {mean}; steering adds {added}; by trace {own:.2?}");
    }
}

pub fn dashjs() {
    let (Some(paper), Some(logs)) = (data("joint-leo/starlink-test"), data("starlink")) else { return };
    let scratch = Scratch::new();
    let video = film(&scratch, 49);
    let sets = [("the paper's traces", files_in(&paper)), ("other logs", cut_logs(&logs, &scratch))];
    for (name, traces) in sets {
        println!("  {name}");
        let by_mode = play_in_each_mode(&traces, &video);
        print_figure("QoE", &by_mode, qoe);
        print_figure("stall", &by_mode, |seen| seen.stall_s);
        for (mode, sessions) in MODES.iter().zip(&by_mode) {
            for (trace, session) in traces.iter().zip(sessions).filter(|(_, session)| !session.agrees()) {
                println!("    `results` differs with {mode} on {}: {session}", trace.display());
            }
        }
    }
}
