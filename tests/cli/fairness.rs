//! What keeps a comparison fair: equal dishes, the price of giving up, and results that are what they claim.

use std::process::Command;

use leo_traces::generate;
use leo_traces::generate::datasets::{Dataset, Split};
use serde_json::Value;

use crate::command::{BINARY, Run, Scratch, leo, list, number, text};

/// A is the faster until it fails at 20 s, in mid-chunk.
const SUDDEN: &str = "# zeros are outages\ntime,A,B\n0,3.2,3.1\n20,0,3.1\n200,0,3.1\n";

/// The results, whether or not a session gave up.
fn sim(words: &str) -> Value {
    serde_json::from_slice(&leo(&format!("sim --json {words}")).finished().stdout).unwrap()
}

fn qoe(words: &str) -> f64 {
    number(&sim(words)["summary"][0]["qoe"])
}

fn said(command: &mut Command) -> String {
    let output = command.finished();
    assert!(output.status.success(), "{}", text(&output.stderr));
    text(&output.stderr)
}

#[test]
fn with_failover_every_policy_leaves_a_dead_satellite_at_once_and_keeps_its_bytes() {
    let scratch = Scratch::new();
    let trace = scratch.write("sudden.csv", SUDDEN);
    let policies = "mpc-mb,bb-mvt,bola-mrss,pensieve-mb,rescue-mb,joint-mpc,joint-mpc-central,joint-rescue";
    // Chunks of one level keep every policy downloading.
    let flags = format!("{trace} --policy {policies} --ladder 3000 --chunks 20 --transport fluid");
    for session in list(&sim(&format!("{flags} --failover on"))["sessions"]) {
        let left_s = number(&session["handoff_log"][0]["time_s"]);
        assert!((20.0..20.41).contains(&left_s), "{session}");
        // No chunk takes longer than its bytes, two round trips, the blackout and the silence.
        for chunk in list(&session["chunks"]) {
            let carried_s = number(&chunk["bytes"]) * 8e-6 / 0.95 / 3.1;
            assert!(number(&chunk["download_s"]) < carried_s + 0.16 + 0.2 + 0.41, "{session}");
        }
    }
    let waiting = sim(&flags);
    assert_eq!(waiting["settings"]["player"]["failover"], false);
    for session in list(&waiting["sessions"]).iter().filter(|session| session["policy"] != "joint-rescue") {
        assert!(number(&session["handoff_log"][0]["time_s"]) > 27.0, "{session}");
    }
}

#[test]
fn failover_covers_the_first_chunk_and_ignores_a_gap_as_short_as_starlinks() {
    let scratch = Scratch::new();
    let early = scratch.write("early.csv", "# zeros are outages\ntime,A,B\n0,1,0.9\n0.5,0,0.9\n200,0,0.9\n");
    let session = &sim(&format!("{early} --policy mpc-mb --failover on"))["sessions"][0];
    assert!(number(&session["startup_s"]) < 2.5, "{session}");
    let gaps = "--rate 2M --reconfiguration --policy mpc-mb --failover on";
    assert_eq!(sim(gaps)["sessions"][0]["handoffs"], 0);
}

#[test]
fn giving_up_never_scores_above_waiting() {
    let scratch = Scratch::new();
    // The outage comes before the first chunk, early, or before the last few, and is short or very long.
    for (from_s, length_s) in [(0, 75), (20, 75), (20, 3000), (80, 100), (86, 3000)] {
        let before = if from_s == 0 { String::new() } else { "0,1.4\n".into() };
        let rows = format!("{before}{from_s},0\n{},1.4\n9000,1.4\n", from_s + length_s);
        let trace = scratch.write("sky.csv", format!("# zeros are outages\ntime,A\n{rows}"));
        for policy in ["mpc-mb --ladder 1200", "joint-rescue", "bb-mb --ladder 300,1200 --users 2"] {
            let waited = sim(&format!("{trace} --policy {policy} --give-up 2h"));
            assert_eq!(waited["summary"][0]["unfinished"], 0);
            for give_up in ["1s", "60s"] {
                let quit = qoe(&format!("{trace} --policy {policy} --give-up {give_up}"));
                assert!(
                    quit <= number(&waited["summary"][0]["qoe"]),
                    "{policy} {from_s} {length_s} {give_up}"
                );
            }
        }
    }
}

#[test]
fn on_a_link_that_never_returns_the_score_is_the_same_whenever_the_player_gives_up() {
    let scratch = Scratch::new();
    // Chunks take about 1.1 s each, so two come.
    let trace = scratch.write("dead.csv", "# zeros are outages\ntime,A\n0,2\n2.9,0\n9,0\n");
    let flags = format!("{trace} --end hold --policy bb-mb --ladder 1000 --chunks 5 --transport fluid");
    // One chunk of 1 Mbit/s, a fall of 1, three missing at 10 s each, and the fixed wait of 60 s.
    let expected = (1.0 - 1.0 - 4.3 * (3.0 * 10.0 + 60.0)) / 4.0;
    for give_up in ["5s", "200s"] {
        assert!((qoe(&format!("{flags} --give-up {give_up}")) - expected).abs() < 1e-9);
    }
}

#[test]
fn the_timeout_grows_with_the_chunks() {
    let flags = "--rate 5M --chunk 10s --ladder 1000,5000,8000 --chunks 30";
    let session = &sim(flags)["sessions"][0];
    assert!((number(&session["qoe"]) - 4.28).abs() < 0.01 && session["handoffs"] == 0, "{session}");
    for (more, timeout_s) in [(flags, 50.0), ("--chunk 1s", 10.0), ("--chunk 10s --timeout 3s", 3.0)] {
        assert_eq!(sim(more)["settings"]["player"]["habits"]["timeout_s"], timeout_s);
    }
}

#[test]
fn a_lagging_sky_delays_a_handoff_by_the_lag_and_noise_causes_needless_ones() {
    let scratch = Scratch::new();
    let trace = scratch.write("rise.csv", "time,A,B\n0,2,1\n20,2,9\n200,2,9\n");
    let flags =
        format!("{trace} --policy bb-mrss --ladder 2000 --chunk 200ms --chunks 200 --transport fluid");
    for lag_s in [0.0, 2.5, 12.0] {
        let left_s =
            number(&sim(&format!("{flags} --sky-lag {lag_s}s"))["sessions"][0]["handoff_log"][0]["time_s"]);
        // B's last second passes A's 0.125 s after it rises, and a chunk takes about 0.3 s.
        assert!((0.125..0.6).contains(&(left_s - 20.0 - lag_s)), "{left_s} at a lag of {lag_s}");
    }
    let handoffs =
        |more: &str| sim(&format!("--rate 2M --policy bb-mrss {more}"))["sessions"][0]["handoff_log"].clone();
    assert!(list(&handoffs("")).is_empty() && list(&handoffs("--sky-noise 20%")).len() > 20);
    assert_eq!(handoffs("--sky-noise 20%"), handoffs("--sky-noise 0.2"));
    assert_ne!(handoffs("--sky-noise 20%"), handoffs("--sky-noise 20% --seed 1"));
    leo("sim --sky-lag 2min").fails_with(&["lag from 0 to 60 s"]);
}

#[test]
fn the_oracle_is_not_behind_the_harmonic_mean() {
    for crowd in ["--users 1", "--users 5 --background 15"] {
        let flags = format!("noaa:train --policy joint-mpc-central --failover on {crowd}");
        let (oracle, harmonic) = (qoe(&format!("{flags} --predictor oracle")), qoe(&flags));
        assert!(oracle > harmonic - 0.02, "{crowd}: {oracle} and {harmonic}");
    }
}

#[test]
fn the_authors_preset_splits_by_who_is_attached_and_takes_other_traffic_off() {
    let results = sim("--preset authors --rate 10M --satellites 1 --users 4 --policy bb-mb --ladder 300");
    assert_eq!(results["settings"]["player"]["failover"], true);
    for session in list(&results["sessions"]) {
        assert_eq!(list(&session["chunks"]).len(), 48);
        // The last chunks come with full buffers, when the viewers are mostly idle.
        for chunk in &list(&session["chunks"])[..45] {
            let mbps = number(&chunk["bytes"]) * 8e-6 / 0.95 / (number(&chunk["download_s"]) - 0.08);
            assert!((0.7 * 2.5 - 1e-6..2.5 + 1e-6).contains(&mbps), "{mbps}");
        }
    }
    let fitted = sim("simulated:test --preset authors --policy bb-mb --chunks 2");
    assert!(
        list(&fitted["traces"]).iter().all(|trace| trace["modelled"].as_str().unwrap().contains("fitted"))
    );
    // The fitted sky is exactly the one that its recipe makes, with no other traffic taken off.
    let first = &Dataset::Simulated.members(Split::Test, 0)[0];
    let view = generate::View { mask_deg: 35.0, ..generate::View::over(first.place) };
    let passes = generate::starlink_phase_one(&view, first.seed);
    let mut by_recipe = generate::free_space(&view, &passes, 5.0, first.seed);
    by_recipe.scale(0.36).unwrap();
    assert_eq!(fitted["traces"][0]["sha256"], by_recipe.sha256());
    leo("run --preset authors").fails_with(&["use it with `leo-netem sim`"]);
    leo("eval mine.toml --preset authors").fails_with(&["is for `paper`"]);
}

#[test]
fn a_flag_that_changes_nothing_is_named() {
    let idle = [
        ("--policy bb-mb --predictor oracle", "--predictor"),
        ("--policy joint-rescue --candidates 4", "--candidates"),
        ("--policy optimum --failover on", "--failover"),
        ("--policy optimum --timeout 3s", "--timeout"),
        ("--sharing prioritized", "--sharing"),
        ("--drop head", "--drop"),
        ("--transport fluid --queue 100ms", "--queue"),
        ("--transport fluid --reconnect", "--reconnect"),
    ];
    for (flags, named) in idle {
        let warning = said(&mut leo(&format!("sim noaa --chunks 3 {flags}")));
        assert!(warning.contains(&format!("warning: {named} has no effect")), "{flags}: {warning}");
    }
    assert!(
        said(&mut leo("sim --rate 2M --chunks 3 --gaps hold")).contains("no effect on the constant format")
    );
    let used = "--policy bb-mb,mpc-mb --predictor oracle --users 2 --sharing prioritized --queue 100ms --failover on";
    assert!(!said(&mut leo(&format!("sim noaa --chunks 3 {used}"))).contains("no effect"));

    let scratch = Scratch::new();
    let grid = "[[experiment]]\nname = 'a'\ndatasets = ['noaa']\nflags = ['--failover', 'on']\n\
        policies = ['optimum', 'bb-mb --predictor oracle']";
    let words = format!("eval {} --out {}", scratch.write("grid.toml", grid), scratch.path("out"));
    let warning = said(&mut leo(&words));
    assert!(warning.contains("--predictor has no effect") && !warning.contains("--failover"), "{warning}");
}

#[test]
fn a_stored_run_is_made_again_when_a_scenarios_file_or_the_program_changes() {
    let scratch = Scratch::new();
    scratch.write("rates.csv", "time,A\n0,0.5\n99,0.5\n");
    scratch.write("sky.toml", "trace = 'rates.csv'\n");
    let grid = scratch
        .write("grid.toml", "[[experiment]]\nname = 'a'\ndatasets = ['sky.toml']\npolicies = ['mpc-mb']");
    let eval = |program: &str, more: &[&str]| {
        let output = Command::new(program)
            .args(["eval", &grid, "--json", "--out", &scratch.path("out")])
            .args(more)
            .finished();
        assert!(output.status.success(), "{}", text(&output.stderr));
        let results: Value = serde_json::from_slice(&output.stdout).unwrap();
        (text(&output.stderr), number(&results["summary"][0]["qoe"]))
    };
    assert!(eval(BINARY, &[]).1 < 0.5 && eval(BINARY, &[]).0.starts_with("0 of"));
    scratch.write("rates.csv", "time,A\n0,9\n99,9\n");
    assert!(eval(BINARY, &["--keep-stored"]).1 > 2.5);

    let other = scratch.path("other");
    Command::new("sh").args(["-ec", r#"cp "$0" "$1"; echo >> "$1""#, BINARY, &other]).ok();
    let kept = eval(&other, &["--keep-stored"]).0;
    assert!(kept.starts_with("0 of") && kept.contains("1 runs were made by another build"), "{kept}");
    let remade = eval(&other, &[]).0;
    assert!(remade.contains("another build") && remade.contains("1 of the grid's 1"), "{remade}");
}

#[test]
fn a_report_pairs_traces_by_their_hash() {
    let scratch = Scratch::new();
    let play = |folder: &str, file: &str, mbps: u32, policy: &str| {
        scratch.write(&format!("{folder}/{file}"), format!("time,A\n0,{mbps}\n99,{mbps}\n"));
        leo(&format!("sim {file} --policy {policy} --out out")).current_dir(scratch.path(folder)).ok();
        scratch.path(&format!("{folder}/out"))
    };
    let first = play("first", "log.csv", 2, "mpc-mb");
    let (namesake, twin) = (play("namesake", "log.csv", 9, "bb-mb"), play("twin", "copy.csv", 2, "bb-mb"));
    let gain_with = |other: &str| {
        let read = |path: &str| (path.to_owned(), leo_report::Results::read(path.as_ref()).unwrap());
        let both = leo_report::Results::side_by_side(vec![read(&first), read(other)]);
        let entries = &leo_report::comparison::Comparison::of_each(&both.sessions)[0].entries;
        entries[0].over(&entries[1]).is_some()
    };
    assert!(gain_with(&twin) && !gain_with(&namesake));
    let report =
        |other: &str| said(&mut leo(&format!("report {first} {other} --out {}", scratch.path("page.html"))));
    assert!(report(&namesake).contains("could not be paired: log.csv, log.csv ("));
    assert!(!report(&twin).contains("paired"));
}

#[test]
fn the_rl_policies_play_any_ladder_about_as_well_as_mpc() {
    let twelve = "200,350,500,750,1100,1600,2300,3200,4500,6000,8000,12000";
    for video in [
        "--ladder 500,1500 --chunk 1s --scale 0.5",
        &format!("--ladder {twelve} --chunk 10s --scale 2"),
        "--chunk 6s",
    ] {
        let policies = "mpc-mb,pensieve-mb,joint-rl-l,joint-rl-g,joint-rl-l-plus";
        let results = leo(&format!("sim noaa:train --json --policy {policies} {video}")).json();
        let scores: Vec<f64> =
            list(&results["summary"]).iter().map(|policy| number(&policy["qoe"])).collect();
        assert!(scores.iter().all(|&score| score > 0.85 * scores[0]), "{video}: {scores:?}");
    }
}

#[test]
fn a_folder_of_logs_is_split_by_run() {
    let scratch = Scratch::new();
    // Each run has a rate of its own, and three pieces.
    for run in 1..=6 {
        scratch.write(&format!("logs/{run}.csv"), format!("time,rate\n0,{run}\n30,{run}\n60,{run}\n"));
    }
    let (logs, out) = (scratch.path("logs"), scratch.path("out"));
    leo(&format!("trace multiplex {logs} --satellites 2 --length 30s --test 50% --out {out}")).ok();
    let runs_in = |split: &str| {
        let files = std::fs::read_dir(format!("{out}/{split}")).unwrap().map(|entry| entry.unwrap().path());
        let infos: Vec<Value> =
            files.map(|path| leo(&format!("trace info --json {}", path.display())).json()).collect();
        let means = infos
            .iter()
            .flat_map(|info| list(&info["satellites"]))
            .map(|each| number(&each["mean_mbps"]) as u32);
        means.collect::<std::collections::BTreeSet<_>>().into_iter().collect::<Vec<_>>()
    };
    assert_eq!((runs_in("train"), runs_in("test")), (vec![1, 2, 3], vec![4, 5, 6]));
}
