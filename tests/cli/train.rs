//! `train`, and `--model`.

use std::fs;
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};

use crate::command::{Run, Scratch, leo, list, number, text};

const SMALL: &str = "noaa:train --filters 4 --hidden 8 --batch 300 --users 1";

#[test]
fn ctrl_c_leaves_a_checkpoint_that_resumes_and_a_model_that_fine_tunes() {
    let scratch = Scratch::new();
    let words = format!("train joint-rl-l {SMALL} --out {}", scratch.path("a"));
    let mut child = leo(&format!("{words} --steps 100000")).stderr(Stdio::piped()).spawn().unwrap();
    while !fs::exists(scratch.path("a/curve.csv")).unwrap() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    kill(nix::unistd::Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.code() == Some(130) && text(&output.stderr).contains("--resume"), "{output:?}");
    leo(&words).fails_with(&["--resume"]);
    leo(&format!("{words} --steps 20000 --resume")).ok();
    assert!(fs::read_to_string(scratch.path("a/curve.csv")).unwrap().lines().count() > 10);
    let from = format!("{SMALL} --steps 300 --from {}", scratch.path("a/model.onnx"));
    leo(&format!("train joint-rl-l {from} --out {}", scratch.path("b"))).ok();
    leo(&format!("train pensieve-mb {from} --out {}", scratch.path("c")))
        .fails_with(&["model.onnx", "another shape"]);
    leo(&format!("train joint-rl-l noaa:test --out {}", scratch.path("c"))).fails_with(&["for testing"]);
}

#[test]
fn a_model_that_does_not_fit_is_refused_by_name() {
    let (scratch, models) = (Scratch::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/learn/models"));
    let whole = fs::read(format!("{models}/joint-rl-l.onnx")).unwrap();
    let sim = |flags: &str| leo(&format!("sim noaa --json --policy joint-rl-l {flags}"));
    let own = scratch.write("own.onnx", &whole);
    assert_eq!(sim(&format!("--model {own}")).json()["summary"], sim("").json()["summary"]);
    sim(&format!("--model {own} --ladder all")).fails_with(&["own.onnx", "ladder"]);
    sim(&format!("--model {}", scratch.write("cut.onnx", &whole[..whole.len() / 2])))
        .fails_with(&["cut.onnx", "damaged"]);
    sim(&format!("--model {models}/predictor.onnx")).fails_with(&["predictor.onnx", "wrong shape"]);
    sim(&format!("--model {models}/pensieve.onnx")).fails_with(&["pensieve.onnx", "bitrates alone"]);
    leo(&format!("sim --policy joint-mpc --predictor-model {own}"))
        .fails_with(&["own.onnx", "not a predictor"]);
}

#[test]
fn every_shipped_model_beats_a_buffer_rule_on_held_out_traces() {
    let summary = |flags: &str| {
        list(&leo(&format!("sim noaa:test --json --policy bb-mb,{flags}")).json()["summary"]).to_vec()
    };
    for flags in [
        "pensieve-mb,joint-rl-l,joint-rl-g,joint-rl-l-plus",
        "joint-rl-l-plus --ladder all",
        "joint-rl-l-plus --candidates 4",
    ] {
        let all = summary(flags);
        assert!(all[1..].iter().all(|policy| number(&policy["qoe"]) > number(&all[0]["qoe"])), "{all:?}");
    }
}
