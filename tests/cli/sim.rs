//! `sim`.

use std::process::Command;

use serde_json::Value;

use crate::command::{Run, Scratch, leo, list, number};
use crate::data::data;

fn scores(results: &Value) -> Vec<f64> {
    list(&results["summary"]).iter().map(|policy| number(&policy["qoe"])).collect()
}

#[test]
fn the_pensieve_preset_gives_the_published_scores() {
    let Some(folder) = data("pensieve") else { return };
    let words = format!(
        "sim --preset pensieve --video {0}/envivio {0}/traces --policy bb-mb,mpc-mb --json",
        folder.display()
    );
    let scores = scores(&leo(&words).json());
    assert!((scores[0] - 0.6392).abs() < 5e-5 && (scores[1] - 0.9245).abs() < 0.02, "{scores:?}");
}

#[test]
fn a_seed_gives_the_same_results_on_any_number_of_cores() {
    let run = |seed: u32, threads: &str| {
        let words = format!(
            "sim noaa london --policy joint-mpc-central,bola-mvt --users 5 --background 15 --sharing prioritized --no-timing --json --seed {seed}"
        );
        leo(&words).env("RAYON_NUM_THREADS", threads).json()["sessions"].clone()
    };
    assert_eq!(run(1, "1"), run(1, "4"));
    assert_ne!(run(1, "1"), run(2, "1"));
}

#[test]
fn the_optimum_beats_every_policy_that_decides_between_chunks() {
    let policies = "optimum,joint-mpc,joint-mpc-exhaustive,joint-mpc-central,mpc-mrss,bb-mb,bola-mvt";
    let words = format!("sim obstructed --scale 0.6 --transport fluid --policy {policies} --json");
    let [seeing, blind] =
        [" --predictor oracle", ""].map(|flag| scores(&leo(&(words.clone() + flag)).json()));
    assert!(seeing.iter().chain(&blind).all(|&score| score <= blind[0]), "{seeing:?} {blind:?}");
    assert!(seeing[3] > blind[3], "the oracle did not help: {seeing:?} {blind:?}");
}

#[test]
fn central_mpc_finishes_for_twenty_viewers_and_spreads_them() {
    let results = leo("sim --rate 6.5M --users 20 --policy joint-mpc-central --json").json();
    for satellite in ["0", "1", "2", "3"] {
        let count = list(&results["sessions"])
            .iter()
            .filter(|session| session["chunks"][20]["satellite"] == satellite)
            .count();
        assert!((3..=7).contains(&count), "{count} on {satellite}");
    }
}

#[test]
fn pandas_reads_the_chunks_and_names_stay_text() {
    let scratch = Scratch::new();
    let trace = scratch.write("sky.csv", "time,\"=SUM(1,2)\"\n0,3\n");
    let table = leo(&format!("sim {trace} --policy bb-mb,mpc-mb --out {}", scratch.path("out"))).ok();
    assert!(
        ["QoE", "quality", "rebuffer", "smoothness", "stall", "handoffs", "fairness"]
            .iter()
            .all(|name| table.contains(name))
    );
    let script = "import pandas, sys; t = pandas.read_csv(sys.argv[1]); print(len(t), t.satellite[0], t.download_s.dtype, t.bytes.dtype)";
    assert_eq!(
        Command::new("python3").args(["-c", script, &scratch.path("out/chunks.csv")]).ok(),
        "98 '=SUM(1,2) float64 int64\n"
    );
}

#[test]
fn mistakes_get_a_cause_and_a_cure() {
    let scratch = Scratch::new();
    leo("sim nonesuch").fails_with(&["nonesuch", "london"]);
    leo("sim --policy optimum --users 2").fails_with(&["one viewer"]);
    leo("sim --chunks 999999999").fails_with(&["200000"]);
    leo(&format!("sim --video {}", scratch.write("video.json", "{\n\"bitrates_kbps\": 3}")))
        .fails_with(&["video.json, line 2", "Sabre"]);
    leo(&format!("sim --out {}/out", scratch.write("file", ""))).fails_with(&["--out"]);
}

#[test]
fn central_mpc_is_no_worse_than_each_viewer_for_itself() {
    for users in [1, 5] {
        let scores = scores(
            &leo(&format!(
                "sim noaa:train --users {users} --background 15 --policy joint-mpc,joint-mpc-central --json"
            ))
            .json(),
        );
        assert!(scores[1] >= scores[0] - 1e-9, "{users}: {scores:?}");
    }
}
