//! `eval` and `report`.

use std::fs;
use std::process::Command;

use crate::command::{BINARY, Run, Scratch, leo, list};

const GRID: &str = r#"
[[experiment]]
name = "small"
datasets = ["noaa:test", "sky.csv", "starlink"]
traces = 3
users = [1, 3]
among = 5
seeds = [1, 2]
policies = ["mpc-mb", "joint-mpc", "joint-mpc --predictor oracle"]
"#;

fn grid(scratch: &Scratch) -> String {
    scratch.write("sky.csv", "time,A,B\n0,2,1\n30,1,3\n");
    scratch.write("grid.toml", GRID)
}

#[test]
fn shards_and_resumed_runs_merge_to_exactly_the_unsplit_result() {
    let scratch = Scratch::new();
    let file = grid(&scratch);
    let eval =
        |out: &str, flags: &str| leo(&format!("eval {file} --json --out {} {flags}", scratch.path(out)));
    let whole = eval("whole", "").ok();
    let results: serde_json::Value = serde_json::from_str(&whole).unwrap();
    assert_eq!(list(&results["sessions"]).len(), 4 * (1 + 3) * 2 * 3);
    assert!(
        results["warnings"][0].as_str().unwrap().contains("--starlink")
            && results["traces"][3]["sha256"].is_string()
    );
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/experiments/slurm.sh");
    for task in ["0", "1", "2"] {
        let mut job = Command::new(script);
        job.args([&file, "--out", &scratch.path("split")])
            .envs([
                ("LEO_NETEM", BINARY),
                ("SLURM_ARRAY_TASK_ID", task),
                ("SLURM_ARRAY_TASK_MIN", "0"),
                ("SLURM_ARRAY_TASK_COUNT", "3"),
            ])
            .ok();
    }
    let merged = eval("split", "").finished();
    assert!(merged.stdout == whole.as_bytes() && merged.stderr.starts_with(b"0 of"));
    let journal = fs::read(scratch.path("whole/runs/1-of-1.jsonl")).unwrap();
    scratch.write("cut/runs/1-of-1.jsonl", &journal[..journal.len() / 2]);
    assert_eq!(eval("cut", "").ok(), whole);
    scratch.write("sky.csv", "time,A\n0,9\n");
    assert!(eval("cut", "").finished().stderr.starts_with(b"8 of"), "a changed trace was not run again");
}

#[test]
fn a_bad_grid_is_refused_before_anything_runs() {
    let scratch = Scratch::new();
    grid(&scratch);
    let eval = |from: &str, to: &str| {
        leo(&format!(
            "eval {} --out {}",
            scratch.write("bad.toml", GRID.replace(from, to)),
            scratch.path("out")
        ))
    };
    eval("seeds", "seed").fails_with(&["bad.toml, line 8", "unknown field"]);
    eval("mpc-mb", "mpc").fails_with(&["bad.toml, line 3", "no policy"]);
    eval("[1, 2]", "[1, 1]").fails_with(&["twice"]);
    eval("\"mpc-mb\"", "\"optimum\"").fails_with(&["one viewer"]);
    assert!(!fs::exists(scratch.path("out")).unwrap());
}

#[test]
fn the_papers_grid_has_every_experiment() {
    let scratch = Scratch::new();
    let words = format!(
        "eval paper --out {} --starlink {}/traces/samples",
        scratch.path(""),
        env!("CARGO_MANIFEST_DIR")
    );
    leo(&format!("{words} --shard 1/41")).ok();
    let journal = fs::read_to_string(scratch.path("runs/1-of-41.jsonl")).unwrap();
    for name in ["overall", "starlink", "predictor", "satellites", "sharing", "multi-session", "cities"] {
        assert!(journal.contains(&format!("\"experiment\":\"{name}\"")), "{name}");
    }
    assert!(leo(&format!("{words} --only obstruction")).ok().contains("obstruction: noaa:test, 1 viewer"));
}

#[test]
fn chromium_shows_the_report_and_names_stay_text() {
    let scratch = Scratch::new();
    let trace = scratch.write("<i>.csv", "time,</text><script>,B\n0,4,1\n9,0,2\n");
    leo(&format!("sim {trace} noaa --policy mpc-mb,joint-rescue,optimum --out {}", scratch.path("out"))).ok();
    let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --dump-dom";
    let mut chromium = Command::new("chromium");
    chromium.args(flags.split(' ')).args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
    let page = chromium
        .arg(format!("--user-data-dir={}", scratch.path("profile")))
        .arg(scratch.path("out/report.html"))
        .ok();
    assert_eq!(page.matches("<figure><svg").count(), 3 + 6);
    assert!(
        page.contains("&lt;/text&gt;&lt;script&gt;")
            && page.contains("&lt;i&gt;.csv")
            && page.contains("100.0%")
    );
    assert!(!page.contains("<script") && !page.contains("<i>"));
}

#[test]
fn a_report_of_10_000_sessions_is_under_10_mb() {
    let scratch = Scratch::new();
    leo(&format!(
        "sim {} --policy bb-mb,bola-mb --users 50 --rate 40M --out {}",
        "noaa ".repeat(100),
        scratch.path("")
    ))
    .ok();
    assert_eq!(fs::read_to_string(scratch.path("chunks.csv")).unwrap().lines().count(), 1 + 49 * 10_000);
    assert!(fs::metadata(scratch.path("report.html")).unwrap().len() < 10_000_000);
}

#[test]
fn stored_results_of_format_1_open_and_other_files_are_named() {
    let scratch = Scratch::new();
    let stored = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored/results-1.json");
    let report = |files: &str| leo(&format!("report {files} --out {}", scratch.path("page.html")));
    report(&format!("{stored} {}", scratch.write("copy.json", fs::read(stored).unwrap()))).ok();
    assert!(fs::read_to_string(scratch.path("page.html")).unwrap().contains("copy.json)</td>"));
    report(&scratch.write("other.json", "{}")).fails_with(&["other.json", "no results"]);
    report(&scratch.write("later.json", r#"{"format":2}"#)).fails_with(&["later release"]);
    report(&scratch.write("cut.json", "{\n\"format\":")).fails_with(&["cut.json, line 2", "cut short"]);
}
