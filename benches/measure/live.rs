//! Web players on the live channel: beside `results`, and beside dash.js behind a real dish.

use crate::command::{Run, Scratch, leo, list};
use crate::data::data;
use crate::watched::{Watched, mean};
use crate::witness::side_by_side;

fn encode(scratch: &Scratch, flags: &str) -> String {
    let folder = scratch.path("video");
    leo(&format!("video --out {folder} --chunks 5 --height 72 --live-latency 3s {flags}")).ok();
    folder
}

/// Neither sky was used to work out the origin's rules.
pub fn beside_results() {
    let scratch = Scratch::new();
    let video = encode(&scratch, "");
    let players = ["dashjs", "shaka", "hls", "shaka&manifest=live.m3u8"]
        .map(|name| format!("player={name}&cmcd=query"));
    let slump = scratch.write("slump.csv", "time,A\n0,5\n15,0.35\n25,7\n1000,7\n");
    let drive = "starlink-driving --obstruct best@25s+4s --seed 2 --live-latency 2s".to_owned();
    for (name, link) in [("slump", format!("{slump} --live-latency 3s")), ("drive", drive)] {
        let all =
            side_by_side(&players, 8, |player| Watched::of(&format!("{link} --video {video}"), player, 50));
        for (player, each) in players.iter().zip(all) {
            let is_unknown = !list(&each.sessions[0]["unknown"]).is_empty();
            let verdict = if each.agrees() {
                "agrees"
            } else if is_unknown {
                "unknown"
            } else {
                "DIFFERS"
            };
            println!("  {name}, {player}: {verdict}: {each}");
        }
    }
}

/// Sessions of five minutes, without their first fifth, as Zhao and Pan measured them.
pub fn beside_real() {
    const LENGTH_S: u32 = 300;
    let Some(path) = data("starlink/live-sessions.csv") else { return };
    let (real, scratch) = (std::fs::read_to_string(path).unwrap(), Scratch::new());
    let video = encode(&scratch, "--ladder 300,450,900,1200,1500,4900,5100,6000");
    let rules = [("Dynamic", "dynamic"), ("L2A", "l2a"), ("LoLP", "lolp")];
    let cases: Vec<_> = [3, 5].into_iter().flat_map(|target_s| rules.map(|rule| (target_s, rule))).collect();
    let all = side_by_side(&cases, 5, |(target_s, (_, rule))| {
        let flags = format!("starlink-home --video {video} --live-latency {target_s}s");
        Watched::of(&flags, &format!("player=dashjs&rule={rule}"), LENGTH_S)
    });
    for ((target_s, (name, _)), own) in cases.iter().zip(all) {
        let rows = real.lines().filter_map(|line| line.strip_prefix(&format!("{target_s},{name},")));
        let rows: Vec<Vec<f64>> =
            rows.map(|row| row.split(',').map(|cell| cell.trim().parse().unwrap()).collect()).collect();
        let [kbps, latency_s, empty] =
            [0, 1, 2].map(|at| mean(&rows.iter().map(|row| row[at]).collect::<Vec<_>>()));
        let later = |values: &[f64]| mean(&values[values.len() / 5..]);
        println!(
            "  {target_s} s, {name}: real {kbps:.0} kbit/s, {latency_s:.2} s, {empty:.2}% empty; \
            emulated {:.0} kbit/s, {:.2} s, {:.2}% stalled",
            later(&own.kbps),
            later(&own.latencies_s),
            100.0 * own.stall_s / f64::from(LENGTH_S)
        );
    }
}
