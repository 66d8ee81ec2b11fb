//! `trace generate`, `multiplex`, `convert` and `info`.

use std::collections::HashSet;
use std::fs;

use leo_traces::generate::datasets::{Dataset, Split};
use leo_traces::{Channel, Trace, read};

use crate::command::{Run, Scratch, leo, list, number, text};
use crate::data::data;
use crate::python;

fn generated(flags: &str) -> Trace {
    read::from_bytes(leo(&format!("trace generate {flags}")).ok().as_bytes(), &read::Options::default())
        .unwrap()
        .trace
}

/// Each satellite in view at each second: its rate, and a channel.
fn looks(trace: &Trace, channel: Channel) -> Vec<(f64, f64)> {
    let all = (0..trace.satellites.len())
        .flat_map(|index| (0..trace.duration_s() as u64).map(move |second| (index, second)));
    let look = |(index, second): (usize, u64)| {
        Some((
            trace.satellites[index].downlink_mbps.at(second * 1_000_000_000),
            trace.channel_at(index, channel, second as f64)?,
        ))
    };
    all.filter_map(look).collect()
}

#[test]
fn the_samples_are_what_their_commands_make() {
    for sample in leo_traces::samples::SAMPLES {
        assert!(leo(&format!("trace generate {}", sample.arguments)).ok() == sample.csv, "{}", sample.name);
    }
    let shown = leo("trace info obstructed").ok();
    assert!(
        ["native", "modelled", "outage", "obstruction"].iter().all(|word| shown.contains(word)),
        "{shown}"
    );
}

#[test]
fn simulated_rates_follow_the_papers_formula_and_delay_follows_range() {
    let trace = generated("simulated --lat 0 --lon 2.4 --duration 4min --seed 3 --range-delay 10ms");
    let noise: Vec<f64> = looks(&trace, Channel::RangeKm)
        .iter()
        .map(|(rate, km)| 20.0 * (rate - 6.0 * (550.0 / km).powi(2)))
        .collect();
    let mean = noise.iter().sum::<f64>() / noise.len() as f64;
    let spread = (noise.iter().map(|each| (each - mean).powi(2)).sum::<f64>() / noise.len() as f64).sqrt();
    assert!((mean + 2.0).abs() < 0.1 && (spread - 1.0).abs() < 0.1, "N({mean}, {spread})");
    assert!(looks(&trace, Channel::ElevationDeg).iter().all(|look| look.1 >= 25.0));
    for ((_, km), (_, ms)) in looks(&trace, Channel::RangeKm).into_iter().zip(looks(&trace, Channel::DelayMs))
    {
        assert!((ms - 10.0 - 2.0 * km / 299.792).abs() < 0.001);
    }
}

#[test]
fn noaa_traces_have_four_in_view_at_most_and_take_a_users_table() {
    let scratch = Scratch::new();
    let table = scratch.write("snr.csv", "Elevation;SNR\n10;40,5\n80;40,5\n");
    for (flag, snr_db) in [(String::new(), 5.0..18.0), (format!("--snr-table {table}"), 34.0..43.0)] {
        let trace = generated(&format!("noaa {flag}"));
        let looks = looks(&trace, Channel::SnrDb);
        assert!(snr_db.contains(&(looks.iter().map(|look| look.1).sum::<f64>() / looks.len() as f64)));
        let in_view = |second: u64| {
            trace
                .satellites
                .iter()
                .filter(|each| !each.downlink_mbps.at(second * 1_000_000_000).is_nan())
                .count()
        };
        assert_eq!((0..600).map(in_view).max(), Some(4));
        assert_eq!(trace.modelled.unwrap().contains("modelled SNR"), flag.is_empty());
    }
}

#[test]
fn the_datasets_have_the_papers_splits_and_share_no_city() {
    for (dataset, counts) in [(Dataset::Simulated, [17 * 24, 7 * 24]), (Dataset::Noaa, [24, 12])] {
        let splits = [Split::Train, Split::Test].map(|split| dataset.members(split, 0));
        assert_eq!(splits.each_ref().map(Vec::len), counts);
        let [train, test] = splits
            .map(|members| members.iter().map(|member| member.place.to_string()).collect::<HashSet<_>>());
        assert!(train.is_disjoint(&test) && (train.len(), test.len()) == (17, 7));
    }
    let scratch = Scratch::new();
    leo(&format!("trace generate noaa --dataset --out {}", scratch.path("set"))).ok();
    let hashes = |source: &str| {
        let results = leo(&format!("sim {source} --policy bb-mb --json")).json();
        list(&results["traces"]).iter().map(|trace| trace["sha256"].to_string()).collect::<HashSet<_>>()
    };
    assert_eq!(hashes(&scratch.path("set/test")), hashes("noaa:test"));
}

#[test]
fn real_orbits_agree_with_skyfield() {
    let Some(elements) = data("orbits/starlink-2026-05.tle") else { return };
    let (elements, scratch) = (elements.to_str().unwrap(), Scratch::new());
    let (trace, start) = (scratch.path("orbits.csv"), "2026-05-31T00:00:00");
    leo(&format!("trace generate orbits --elements {elements} --date {start} --lat 51.5 --lon -0.1 --duration 2min --out {trace}")).ok();
    let worst = python("skyfield_looks.py").args([elements, &trace, start, "51.5", "-0.1"]).json();
    assert!(
        number(&worst["looks"]) > 2000.0 && number(&worst["degrees"]) < 0.1 && number(&worst["km"]) < 1.0,
        "{worst}"
    );
}

#[test]
fn omm_is_read_in_every_form_and_bad_elements_are_named() {
    let Some(folder) = data("orbits") else { return };
    let orbits = |file: &str, flags: &str| {
        leo(&format!("trace generate orbits --elements {}/{file} {flags}", folder.display()))
    };
    let [table, xml] = ["sample_omm.csv", "sample_omm.xml"]
        .map(|file| orbits(file, "--lat 0 --lon 0 --duration 6h --mask 0").ok());
    assert!(table == xml && table.lines().count() > 100);
    assert!(orbits("oneweb-2026-04.omm.json", "").ok().contains("real orbits"));
    let warned = text(&orbits("starlink-2026-05.tle", "--date 2027-05-01 --duration 5s").finished().stderr);
    assert!(warned.contains("stale") && warned.contains("decayed"), "{warned}");
    let refusal = "celestrak-refusal-saved-as-starlink.json";
    orbits(refusal, "").fails_with(&[refusal, "line 1", "error page"]);
    leo(&format!("trace info {}/{refusal}", folder.display())).fails_with(&[refusal, "line 1", "error page"]);
}

#[test]
fn multiplexing_never_crosses_a_gap() {
    let scratch = Scratch::new();
    // Stretches of 25 s, each at a rate of its own.
    let rows = (1..=6).flat_map(|stretch| {
        (0..25).map(move |second| format!("{},{stretch}\n", 1_700_000_000 + stretch * 500 + second))
    });
    let log = scratch.write("log.csv", format!("time,rate\n{}", rows.collect::<String>()));
    leo(&format!("trace multiplex {log} --length 10s --test 0.34 --mean 5M --out {}", scratch.path("set")))
        .ok();
    let means = |file: &str| {
        let info = leo(&format!("trace info --json {}", scratch.path(file))).json();
        list(&info["satellites"]).iter().map(|satellite| number(&satellite["mean_mbps"])).collect::<Vec<_>>()
    };
    assert_eq!(
        [means("set/train/000.csv"), means("set/test/002.csv")],
        [[2.0, 2.0, 4.0, 4.0], [10.0, 10.0, 12.0, 12.0]]
    );
    leo(&format!("trace multiplex {log} --length 30s --out {}", scratch.path("none")))
        .fails_with(&["no gap", "--length"]);
}

#[test]
fn the_autobahn_log_is_multiplexed() {
    let Some(log) = data("autobahn/throughput.csv") else { return };
    let scratch = Scratch::new();
    leo(&format!("trace multiplex {} --mean 2M --out {}", log.display(), scratch.path("set"))).ok();
    assert_eq!(
        ["set/train", "set/test"].map(|split| fs::read_dir(scratch.path(split)).unwrap().count()),
        [17, 3]
    );
}

#[test]
fn convert_writes_one_link_for_other_tools() {
    let scratch = Scratch::new();
    let trace = scratch.write("sky.csv", "time,A,B\n0,0.024,1\n1,0.012,1\n");
    assert_eq!(leo(&format!("trace convert {trace} --to mahimahi --satellite A")).ok(), "500\n1000\n2000\n");
    leo(&format!("trace convert {trace} --to pensieve")).fails_with(&["--satellite"]);
}

#[test]
fn the_worst_stretches_are_the_longest_and_deepest_that_a_terminal_would_meet() {
    let scratch = Scratch::new();
    let worst = |table: &str| {
        let info = leo(&format!("trace info --json {}", scratch.write("sky.csv", table))).json();
        let stretch = |each: &serde_json::Value| {
            format!("{} {} {}", each["satellite"].as_str().unwrap(), each["start_s"], each["length_s"])
        };
        info["worst"].as_array().unwrap().iter().map(stretch).collect::<Vec<_>>()
    };
    assert_eq!(
        worst("time,A\n0,10\n20,0\n21,10\n30,4\n50,10\n60,0\n64,10\n100,10\n"),
        ["A 60.0 4.0", "A 20.0 1.0"]
    );
    assert_eq!(worst("time,A\n0,10\n30,4\n50,10\n100,10\n"), ["A 30.0 20.0"]);
    assert_eq!(worst("time,A,A:loss\n0,10,0\n30,10,1\n32,10,0\n100,10,0\n"), ["A 30.0 2.0"]);
    // Nobody is on B when it fails.
    assert_eq!(worst("time,A,B\n0,10,8\n20,10,0\n30,10,8\n60,0,8\n62,10,8\n100,10,8\n"), ["A 60.0 2.0"]);
    assert!(worst("time,A\n0,10\n100,10\n").is_empty());
}

#[test]
fn a_reader_that_stops_early_is_no_error() {
    let script =
        format!("set -o pipefail; {} trace convert starlink-home 2>&1 | head -n 1", crate::command::BINARY);
    assert_eq!(std::process::Command::new("bash").args(["-c", &script]).ok().lines().count(), 1);
}
