//! The measure of QoE, the buffer's size, and the names and tables of a paper.

use serde_json::Value;

use crate::command::{Run, Scratch, leo, list, number};

/// A session's QoE from its chunks, given each one's `quality` by its number and its kbit/s.
fn recomputed(session: &Value, stall_weight: f64, quality: impl Fn(usize, f64) -> f64) -> f64 {
    let chunks = list(&session["chunks"]);
    let of = |at: usize| quality(at, number(&chunks[at]["bitrate_kbps"]));
    let reward =
        |at: usize| of(at) - stall_weight * number(&chunks[at]["stall_s"]) - (of(at) - of(at - 1)).abs();
    (1..chunks.len()).map(reward).sum::<f64>() / (chunks.len() - 1) as f64
}

const ROUGH: &str =
    "sim obstructed --scale 0.4 --transport fluid --json --policy optimum,mpc-mb,joint-mpc,bb-mb";

#[test]
fn sessions_are_scored_by_the_chosen_measure_and_the_optimum_leads_under_each() {
    let scratch = Scratch::new();
    let vmaf = |chunk: usize, kbps: f64| 30.0 + (chunk % 5) as f64 * 4.0 + (kbps / 100.0).floor();
    let rows = (0..60)
        .map(|chunk| [300.0, 1200.0, 2850.0].map(|kbps| vmaf(chunk, kbps).to_string()).join(",") + "\n");
    let table = format!("--qoe {} --stall-weight 50", scratch.write("vmaf.csv", rows.collect::<String>()));
    type Quality<'a> = &'a dyn Fn(usize, f64) -> f64;
    let measures: [(&str, f64, Quality<'_>); 3] = [
        ("--qoe log", 2.66, &|_, kbps| (kbps / 300.0).ln()),
        ("--stall-weight 0.5", 0.5, &|_, kbps| kbps / 1e3),
        (&table, 50.0, &vmaf),
    ];
    for (flags, stall_weight, quality) in measures {
        let results = leo(&format!("{ROUGH} {flags}")).json();
        let sessions = list(&results["sessions"]);
        assert_eq!(results["settings"]["qoe"]["stall_weight"], stall_weight);
        assert!(sessions.iter().any(|session| number(&session["stall_s"]) > 1.0));
        for session in sessions {
            assert!(
                (number(&session["qoe"]) - recomputed(session, stall_weight, quality)).abs() < 1e-9,
                "{flags}"
            );
            assert!(number(&session["qoe"]) <= number(&sessions[0]["qoe"]) + 1e-9, "{flags}");
        }
    }
}

#[test]
fn policies_that_plan_spend_nothing_on_a_level_that_looks_worse() {
    let scratch = Scratch::new();
    let words =
        "sim --rate 50M --json --policy joint-rescue,joint-mpc,joint-mpc-central,mpc-mb,optimum --qoe";
    for session in list(&leo(&format!("{words} {}", scratch.write("q.txt", "1 5 4"))).json()["sessions"]) {
        assert!(list(&session["chunks"])[2..].iter().all(|chunk| chunk["bitrate_kbps"] == 1200), "{session}");
    }
}

#[test]
fn a_measure_that_does_not_fit_is_refused_or_warned_of() {
    let scratch = Scratch::new();
    let with = |text: &str| leo(&format!("sim --qoe {}", scratch.write("q.csv", text)));
    with("1,2").fails_with(&["q.csv", "2 levels", "has 3"]);
    with("1,2,3\n1,2,3").fails_with(&["q.csv", "2 chunks", "has 49"]);
    with("1,2,3\n1,two,3").fails_with(&["q.csv, line 2"]);
    leo("sim --qoe vmaf").fails_with(&["linear, log"]);
    let warnings =
        |flags: &str| leo(&format!("sim --chunks 3 --json {flags}")).json()["warnings"].to_string();
    assert!(warnings("--policy pensieve-share --qoe log").contains("trained for another QoE"));
    assert_eq!([warnings("--policy pensieve-share --stall-weight 4.3"), warnings("--qoe log")], ["[]", "[]"]);
}

#[test]
fn every_policy_fills_the_buffer_that_it_is_given_and_reaches_the_top_in_a_small_one() {
    for limit_s in [8.0, 30.0, 90.0] {
        let words =
            "sim --rate 100M --chunks 60 --json --policy joint-rescue,bb-mb,bola-share,dynamic-mb,optimum";
        for session in list(&leo(&format!("{words} --buffer {limit_s}s")).json()["sessions"]) {
            let last = &session["chunks"][59];
            assert!(
                (number(&last["buffer_s"]) - limit_s).abs() < 1e-6 && last["bitrate_kbps"] == 2850,
                "{session}"
            );
        }
    }
}

#[test]
fn a_policy_goes_by_its_label_and_a_table_for_a_paper_keeps_that_as_text() {
    let scratch = Scratch::new();
    let words = format!(
        "sim noaa london --json --out {} --policy a_b&\\c=joint-mpc,joint-mpc,bb-share",
        scratch.path("out")
    );
    let summary = leo(&words).json()["summary"].clone();
    assert_eq!((&summary[0]["policy"], &summary[0]["qoe"]), (&"a_b&\\c".into(), &summary[1]["qoe"]));
    leo(&format!("report {0} --latex --out {0}", scratch.path("out"))).ok();
    let table = std::fs::read_to_string(scratch.path("out/report.tex")).unwrap();
    let row = format!(r"a\_b\&\textbackslash{{}}c & 2 & {:.3} $\pm$", number(&summary[0]["qoe"]));
    assert!(
        table.contains(&row)
            && table.lines().any(|line| line.starts_with("bb-share") && line.contains("baseline")),
        "{table}"
    );
    leo("sim --policy a=bb-mb,a=mpc-mb").fails_with(&["one name"]);
}

#[test]
fn a_grids_report_opens_with_a_summary_and_counts_each_trace_once() {
    let scratch = Scratch::new();
    let experiment = |scale| {
        format!(
            "[[experiment]]\nname = 'x{scale}'\ndatasets = ['noaa:test']\ntraces = 2\npolicies = ['bb-mb']\nflags = ['--scale', '{scale}']\n"
        )
    };
    let grid = scratch.write("grid.toml", experiment(1) + &experiment(2));
    leo(&format!("eval {grid} --out {}", scratch.path("out"))).ok();
    let page = std::fs::read_to_string(scratch.path("out/report.html")).unwrap();
    assert!(page.contains("Traces: 2,") && page.find("href=\"#c1\"").unwrap() < page.find("<svg").unwrap());
}
