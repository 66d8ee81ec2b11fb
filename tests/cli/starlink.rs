//! The Starlink model's traces, and the link settings that they bring.

use serde_json::{Value, json};

use crate::command::{Run, Scratch, leo, number, text};
use crate::data::data;
use crate::figures::{self, OF_RATES, OF_ROUND_TRIPS, Rows};

const HOME: [f64; 7] = [249.9, 172.6, 367.2, 0.063, 0.176, 0.0016, 1.0];
const DRIVING: [f64; 7] = [230.5, 81.8, 364.5, 0.161, 0.371, 0.03, 2.32];
const UPLINK: [f64; 7] = [11.01, 4.715, 16.26, 0.143, 0.333, 0.025, 3.85];
const ROUND_TRIPS: [f64; 6] = [26.5, 61.9, 88.1, 7.1, 1.6, 85.3];

/// A column of a native trace, looked up every `step_ms`.
fn sampled(csv: &str, name: &str, step_ms: usize) -> Rows {
    let mut lines = csv.lines().filter(|line| !line.starts_with('#'));
    let column = lines.next().unwrap().split(',').position(|each| each == name).unwrap();
    let cell = |line: &str, at: usize| line.split(',').nth(at).unwrap().parse::<f64>().unwrap();
    let rows: Rows = lines.map(|line| (cell(line, 0), cell(line, column))).collect();
    let times = (0..(rows[rows.len() - 1].0 * 1e3) as usize).step_by(step_ms).map(|ms| ms as f64 / 1e3);
    times.map(|time| (time, rows[rows.partition_point(|row| row.0 <= time) - 1].1)).collect()
}

#[track_caller]
fn assert_like(names: &[&str], found: &[f64], real: &[f64], tolerance: impl Fn(&str) -> f64) {
    for ((name, found), real) in names.iter().zip(found).zip(real) {
        assert!(
            (found / real - 1.0).abs() <= tolerance(name),
            "{name} is {found}, and in the real data {real}"
        );
    }
}

#[test]
fn the_real_figures_are_those_of_the_measurements() {
    let Some(folder) = data("starlink") else { return };
    let runs = |name| figures::read_runs(&folder.join(name));
    for (name, real) in [("fixed", HOME), ("driving-maine", DRIVING), ("driving-maine-uplink", UPLINK)] {
        assert_like(&OF_RATES, &figures::of_rates(&runs(name)), &real, |_| 0.02);
    }
    assert_like(&OF_ROUND_TRIPS, &figures::of_round_trips(&runs("rtt")), &ROUND_TRIPS, |_| 0.02);
}

#[test]
fn generated_links_have_the_real_figures() {
    let tolerance = |name: &str| if ["median", "p10", "p90"].contains(&name) { 0.15 } else { 0.35 };
    for seed in 1..=4 {
        let [home, driving] = ["home", "driving"].map(|name| {
            leo(&format!("trace generate starlink --profile {name} --duration 30min --seed {seed}")).ok()
        });
        let rates = |csv, column| figures::of_rates(&[sampled(csv, column, 100)]);
        let at_home = rates(&home, "dish");
        assert_like(&OF_RATES, &at_home, &HOME[..5], tolerance);
        assert!(at_home[5] < 0.005, "{at_home:?}");
        assert_like(&OF_RATES, &rates(&driving, "dish"), &DRIVING, tolerance);
        assert_like(&OF_RATES, &rates(&driving, "dish:uplink"), &UPLINK, tolerance);

        let round_trips: Rows =
            sampled(&home, "dish:delay_ms", 10).iter().map(|row| (row.0, 2.0 * row.1)).collect();
        assert!((11.9..=12.0).contains(&figures::boundary_s(&round_trips)));
        assert_like(&OF_ROUND_TRIPS, &figures::of_round_trips(&[round_trips]), &ROUND_TRIPS, tolerance);
    }
}

#[test]
fn the_samples_are_seed_1_and_say_what_they_were_fitted_to() {
    for profile in ["home", "driving"] {
        let generate =
            |flags: &str| leo(&format!("trace generate starlink --profile {profile} {flags}")).ok();
        let sample = leo(&format!("trace convert starlink-{profile}")).ok();
        assert!(sample == generate("--duration 20min --seed 1"), "{profile}");
        assert!(sample.starts_with("# modelled:") && sample.lines().next().unwrap().contains("fitted to"));
        assert!(sample.starts_with(&generate("--duration 5min --seed 1")));
        let rates = |seed: u32| sampled(&generate(&format!("--duration 20s --seed {seed}")), "dish", 1000);
        assert_ne!(rates(1), rates(2));
    }
}

#[test]
fn flags_that_the_model_cannot_heed_are_refused() {
    leo("trace generate starlink --city paris").fails_with(&["--city", "leave it out"]);
    leo("trace generate starlink --duration 11h").fails_with(&["10h"]);
    leo("trace generate starlink --profile boat").fails_with(&["home", "driving"]);
    leo("trace generate noaa --profile home").fails_with(&["--profile", "starlink"]);
}

/// The queue each way, the end that drops, and the blackout.
fn link_of(words: &str) -> Value {
    let link = &leo(&format!("sim {words} --policy bb-mb --chunks 2 --json")).json()["settings"]["link"];
    json!([link["queue"], link["uplink_queue"], link["drop"], link["blackout_s"], link["blackout_mode"]])
}

#[test]
fn a_trace_brings_its_link_and_a_flag_wins() {
    let scratch = Scratch::new();
    let csv = leo("trace generate starlink --duration 20s").ok();
    let file = scratch.write("dish.csv", &csv);
    let resaved =
        scratch.write("resaved.csv", csv.replacen("drop=head", "drop=head,,,", 1).replace('\n', "\r\n"));
    let scenario = scratch.write("on.toml", "trace = 'dish.csv'\n[link]\nseed = 3");
    for trace in ["starlink-home", &file, &resaved, &scenario] {
        assert_eq!(link_of(trace), json!(["1500p", "190000", "head", 0.1, "hold"]), "{trace}");
    }
    assert_eq!(
        link_of(&format!("{file} --drop tail --blackout 1s")),
        json!(["1500p", "190000", "tail", 1.0, "hold"])
    );
    assert_eq!(link_of(&format!("{file} --queue 50p")), json!(["50p", "50p", "head", 0.1, "hold"]));
    assert_eq!(link_of(&format!("{file} --preset paper")), json!(["auto", "auto", "tail", 0.2, "drop"]));
    assert_eq!(link_of("noaa --preset starlink"), json!(["1500p", "auto", "head", 0.1, "hold"]));
}

#[test]
fn every_link_setting_survives_conversion_and_a_wrong_one_names_its_line() {
    let scratch = Scratch::new();
    let table = |settings: &str| {
        scratch.write("t.csv", format!("# a title\n# leo-netem link: {settings}\ntime,A\n0,5\n1,6\n"))
    };
    let all = "preset=paper rtt=30.5ms blackout=50ms blackout_mode=hold queue=20ms uplink_queue=9000 drop=head \
        loss=0.01 loss_burst=2.0 reconfiguration=false end=hold seed=7";
    let converted = leo(&format!("trace convert {}", table(all))).ok();
    assert_eq!(converted.lines().next().unwrap(), format!("# leo-netem link: {all}"));
    for (wrong, cause) in
        [("queue=many", "many"), ("colour=blue", "colour"), ("head", "head"), ("seed=1 seed=2", "twice")]
    {
        leo(&format!("trace info {}", table(wrong))).fails_with(&["t.csv, line 2", cause]);
    }
}

#[test]
fn a_seed_draws_another_link_of_a_kind_and_a_fixed_sky_says_that_it_cannot() {
    for sample in ["starlink-home", "starlink-driving", "starlink-laser", "oneweb"] {
        let hash = |flags: &str| {
            leo(&format!("sim {sample} {flags} --chunks 2 --json")).json()["traces"][0]["sha256"].clone()
        };
        assert!(hash("") == hash("--seed 1") && hash("") != hash("--seed 2"), "{sample}");
    }
    let said = text(&leo("sim noaa --seed 2 --chunks 2").finished().stderr);
    assert!(said.contains("--seed does not change this sky"), "{said}");
}

#[test]
fn the_other_paths_are_like_the_probes_that_they_were_not_fitted_to() {
    let Some(folder) = data("starlink/probes") else { return };
    let percentiles = |values: Vec<f64>| [10, 50, 90].map(|percent| figures::percentile(&values, percent));
    for (sample, file) in [("starlink-laser", "laser-lagos.csv"), ("oneweb", "oneweb-iowa.csv")] {
        let table = std::fs::read_to_string(folder.join(file)).unwrap();
        let rows = table.lines().skip(1).filter_map(|line| line.split_once(','));
        let probes: Vec<(f64, Option<f64>)> =
            rows.map(|row| (row.0.parse().unwrap(), row.1.parse().ok())).collect();
        let is_held_out = |time_s: f64| time_s % 120.0 >= 60.0;
        // Each probe waited for the last one's reply, so slow spells have fewer. Times are sampled evenly instead.
        let times_s = (600..probes[probes.len() - 1].0 as u32 * 10).map(|tenth| f64::from(tenth) / 10.0);
        let at = |time_s: f64| probes[probes.partition_point(|probe| probe.0 <= time_s) - 1].1;
        let real_ms = percentiles(times_s.filter(|&time_s| is_held_out(time_s)).filter_map(at).collect());
        let one_way = sampled(&leo(&format!("trace convert {sample}")).ok(), "dish:delay_ms", 100);
        let modelled_ms = percentiles(one_way.iter().map(|row| 2.0 * row.1).collect());
        println!("{sample}: {modelled_ms:?} ms for {real_ms:?}");
        assert_like(&["p10", "median", "p90"], &modelled_ms, &real_ms, |_| 0.25);

        let held_out = || probes.iter().filter(|probe| is_held_out(probe.0));
        let real_loss =
            held_out().filter(|probe| probe.1.is_none()).count() as f64 / held_out().count() as f64;
        let dish = &leo(&format!("trace info {sample} --json")).json()["satellites"][0];
        let loss: f64 =
            ["mean_downlink_loss", "mean_uplink_loss"].iter().filter_map(|way| dish[way].as_f64()).sum();
        println!("{sample}: a loss of {loss} for {real_loss}");
        assert!((real_loss / 2.0..=real_loss * 2.0).contains(&loss));
    }
    let geo = leo("trace info geo --json").json();
    assert!(
        number(&geo["satellites"][0]["mean_delay_ms"]) == 300.0
            && geo.to_string().contains("nothing is fitted")
    );
}

#[test]
fn a_boundarys_spike_is_mostly_on_the_uplink_and_a_generated_file_keeps_both_directions() {
    let (scratch, csv) = (Scratch::new(), leo("trace generate starlink --duration 1min").ok());
    let rise_ms = |column| {
        let delays = sampled(&csv, column, 10);
        delays[1190..1230].iter().map(|row| row.1).fold(0.0, f64::max) - delays[1180].1
    };
    assert!(rise_ms("dish:uplink_delay_ms") > 4.0 * rise_ms("dish:downlink_delay_ms"));
    let again = leo(&format!("trace convert {}", scratch.write("dish.csv", &csv))).ok();
    for column in ["downlink_delay_ms", "uplink_delay_ms", "downlink_loss", "uplink_loss"] {
        let column = format!("dish:{column}");
        assert!(sampled(&again, &column, 10) == sampled(&csv, &column, 10), "{column}");
    }
}

#[test]
fn irtt_gives_each_direction_its_own_delay_and_loss() {
    let means = |up_ms: i64, down_ms: i64| {
        let trip = |at: i64| {
            let outcome = match at % 10 {
                5 => r#""lost":"true_up""#.into(),
                _ => format!(r#""delay":{{"send":{up_ms}e6,"receive":{down_ms}e6}}"#),
            };
            format!(
                r#"{{"timestamps":{{"client":{{"send":{{"monotonic":{}}}}}}},{outcome}}}"#,
                at * 100_000_000
            )
        };
        let trips: Vec<String> = (0..200).map(trip).collect();
        let (scratch, log) = (
            Scratch::new(),
            format!(r#"{{"version":{{"irtt":"0.9.0"}},"round_trips":[{}]}}"#, trips.join(",")),
        );
        let info = leo(&format!("trace info --json {}", scratch.write("irtt.json", log))).json();
        ["uplink_delay_ms", "downlink_delay_ms", "uplink_loss", "downlink_loss"]
            .map(|name| (number(&info["satellites"][0][format!("mean_{name}")]) * 1e3).round() / 1e3)
    };
    assert_eq!(means(30, 10), [30.0, 10.0, 0.1, 0.0]);
    // Clocks that plainly differ tell only the round trip.
    assert_eq!(means(-470, 510), [20.0, 20.0, 0.1, 0.0]);
}

#[test]
fn traces_that_differ_only_in_which_direction_is_slow_have_different_hashes() {
    let scratch = Scratch::new();
    let hashes = ["30,10", "10,30"].map(|delays| {
        let path = scratch.write(
            "sky.csv",
            format!("time,A,A:downlink_delay_ms,A:uplink_delay_ms\n0,5,{delays}\n9,5,{delays}\n"),
        );
        let recorded = leo(&format!("sim {path} --chunks 2 --json")).json()["traces"][0]["sha256"].clone();
        assert_eq!(leo(&format!("trace info {path} --json")).json()["sha256"], recorded);
        recorded
    });
    assert_ne!(hashes[0], hashes[1]);
}
