//! Whatever a release wrote opens, and means what it did.

use std::fs;
use std::process::Command;

use serde_json::Value;

#[path = "../stored/dda2ed9/program.rs"]
mod program;

use crate::command::{RELEASES, Run, Scratch, assert_keeps, leo, stored, stored_json, text};

#[track_caller]
fn assert_same(old: &Value, new: &Value) {
    assert_keeps(old, new, "", &|path, old, new| match (old.as_f64(), new.as_f64()) {
        (Some(old), Some(new)) => assert!((old - new).abs() < 1e-9, "{path}: {new} for {old}"),
        _ => assert_eq!(old, new, "{path}"),
    });
}

/// Runs the program in a copy of the stored folder.
fn among_stored(release: &str, scratch: &Scratch, words: &str) -> Command {
    if !fs::exists(scratch.path("flags.txt")).unwrap() {
        Command::new("cp").args(["-r", &stored(release, "."), &scratch.path("")]).ok();
    }
    let mut command = leo(words);
    command.current_dir(scratch.path(""));
    command
}

#[test]
fn every_flag_is_still_there() {
    for release in RELEASES {
        for line in fs::read_to_string(stored(release, "flags.txt")).unwrap().lines() {
            let (command, flags) = line.split_once(": ").unwrap();
            let help = leo(&format!("{command} --help")).ok();
            let starts = help.lines().filter(|line| line.trim_start().starts_with('-'));
            let known: Vec<&str> =
                starts.flat_map(|line| line.trim_start().split([' ', ',', '[']).take(3)).collect();
            for flag in flags.split(' ') {
                assert!(known.contains(&flag), "{command} has lost {flag}");
            }
        }
    }
}

#[test]
fn a_trace_and_a_scenario_read_and_play_as_they_did() {
    for release in RELEASES {
        let scratch = Scratch::new();
        for (file, info) in [("trace.csv", "trace-info.json"), ("scenario.toml", "scenario-info.json")] {
            let mut old = stored_json(release, info);
            if file == "scenario.toml" {
                // A rate of 0 left the uplink running. It is an outage, here of 2 s.
                let up_share = 1.0 - 2.0 / crate::command::number(&old["duration_s"]);
                let (spare, others) = old["satellites"].as_array_mut().unwrap().split_last_mut().unwrap();
                spare["mean_uplink_mbps"] = up_share.into();
                for other in others {
                    other.as_object_mut().unwrap().remove("mean_uplink_mbps");
                }
                old.as_object_mut().unwrap().remove("sha256");
            }
            assert_same(&old, &among_stored(release, &scratch, &format!("trace info {file} --json")).json());
        }
        let (old, words) = (
            stored_json(release, "results.json"),
            "sim scenario.toml --policy mpc-mb --chunks 6 --no-timing --json",
        );
        let new = among_stored(release, &scratch, words).json();
        for part in ["/format", "/settings", "/summary/0", "/sessions/0"] {
            assert_same(old.pointer(part).unwrap(), new.pointer(part).unwrap());
        }
    }
}

#[test]
fn results_are_drawn() {
    for release in RELEASES {
        let scratch = Scratch::new();
        for results in ["results.json", "eval/results.json"] {
            among_stored(release, &scratch, &format!("report {results}")).ok();
            let qoe = crate::command::number(&stored_json(release, results)["sessions"][0]["qoe"]);
            assert!(
                fs::read_to_string(scratch.path("report.html")).unwrap().contains(&format!("<td>{qoe:.3}")),
                "{results}"
            );
        }
    }
}

#[test]
fn a_grid_resumes_from_its_journal() {
    for release in RELEASES {
        let scratch = Scratch::new();
        let output =
            among_stored(release, &scratch, "eval grid.toml --out eval --json --keep-stored").finished();
        assert!(text(&output.stderr).starts_with("0 of the grid's 8 runs"), "{}", text(&output.stderr));
        assert_same(
            &stored_json(release, "eval/results.json"),
            &serde_json::from_slice(&output.stdout).unwrap(),
        );
    }
}

#[test]
fn a_model_plays_as_it_did_and_its_checkpoint_resumes() {
    let release = RELEASES[0];
    let scratch = Scratch::new();
    let words = "sim trace.csv --policy pensieve-mb --model model/model.onnx --chunks 6 --no-timing --json";
    assert_same(&stored_json(release, "model/results.json"), &among_stored(release, &scratch, words).json());
    let train = "train pensieve-mb noaa:train --filters 2 --hidden 4 --batch 100 --users 1 --steps 400";
    among_stored(release, &scratch, &format!("{train} --from model/model.onnx --out tuned")).ok();
    among_stored(release, &scratch, &format!("{train} --resume --out model")).ok();
    let [old, new] = [stored(release, "model/curve.csv"), scratch.path("model/curve.csv")]
        .map(|path| fs::read_to_string(path).unwrap());
    assert!(new.starts_with(&old) && new.len() > old.len(), "{new}");
}

#[test]
fn a_rust_program_compiles_and_gets_the_same_scores() {
    assert_same(&stored_json(RELEASES[1], "program.json"), &program::scores().into());
}

#[test]
fn a_lab_belongs_to_the_user_whom_a_program_names() {
    assert_eq!(program::spec_for(7).owner.uid, 7);
}

#[test]
fn a_policys_program_is_asked_what_it_was() {
    let (release, scratch) = (RELEASES[1], Scratch::new());
    let mut sim =
        among_stored(release, &scratch, "sim trace.csv --chunks 5 --no-timing --transport fluid --json");
    assert_same(
        &stored_json(release, "policy-results.json"),
        &sim.args(["--policy", "exec:python3 policy.py"]).json(),
    );
    let [old, new] = ["questions.jsonl", "asked.jsonl"].map(|name| {
        let lines = fs::read_to_string(scratch.path(name)).unwrap();
        lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect::<Value>()
    });
    assert_same(&old, &new);
}

#[test]
fn a_traces_link_comment_is_written_as_it_was() {
    let path = stored(RELEASES[1], "trace.csv");
    assert_eq!(leo(&format!("trace convert {path}")).ok(), fs::read_to_string(path).unwrap());
}
