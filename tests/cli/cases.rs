//! The files in `tests/cases`, each of which was once misread, with the right answer.

use serde_json::{Value, json};

use crate::command::{Run, Scratch, leo, list, number, text};

fn case(name: &str) -> String {
    format!("{}/tests/cases/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn info(name_and_flags: &str) -> Value {
    leo(&format!("trace info --json {}", case(&format!("traces/{name_and_flags}")))).json()
}

#[test]
fn each_trace_has_its_length_and_its_means() {
    for (name, duration_s, means) in [
        ("bunched-times.csv --step 5s", 60.0, json!({ "mean_mbps": 115 })),
        ("date-and-time.csv", 6.0, json!({ "mean_mbps": 50 })),
        ("delay-and-loss.csv", 2.0, json!({ "mean_mbps": 45, "mean_delay_ms": 25, "mean_loss": 0.01 })),
        ("dish-unreachable.csv", 4.0, json!({ "mean_mbps": 75, "longest_outage_s": 1, "mean_delay_ms": 15 })),
        ("empty-upload.csv", 60.0, json!({ "mean_uplink_mbps": 2 })),
        ("hours.csv", 7200.0, json!({ "mean_mbps": 1.5 })),
        ("spreadsheet-days.csv", 3.0, json!({ "mean_mbps": 10 })),
        ("time-zone.csv", 3.0, json!({ "mean_mbps": 100 })),
        ("ms-and-kbps.txt --time-unit ms --unit kbit/s", 4.0, json!({ "mean_mbps": 3.25 })),
        ("unit-kb.csv", 2.0, json!({ "mean_mbps": 8 })),
        ("no-header.csv", 3.0, json!({ "mean_mbps": 11.5 / 3.0 })),
        ("no-header.csv --time-column 1", 3.0, json!({ "mean_mbps": 11.5 / 3.0 })),
        ("text-column.csv", 2.0, json!({ "mean_mbps": 11 })),
        ("rates-alone.csv --step 2s", 30.0, json!({ "mean_mbps": 150 })),
        ("rtt.csv", 5.0, json!({ "mean_mbps": 100, "mean_delay_ms": 20 })),
        ("one-way-delays.csv", 0.05, json!({ "mean_mbps": 100, "mean_delay_ms": 25 })),
        ("iperf-udp-bidir.txt", 2.0, json!({ "mean_mbps": 10, "mean_uplink_mbps": 2 })),
        ("iperf-udp-offered.json", 3.0, json!({ "mean_mbps": 10 })),
        ("iperf2.txt", 3.0, json!({ "mean_mbps": 10 })),
        ("iperf2-two-tests.txt", 6.0, json!({ "mean_mbps": 10 })),
        ("nuttcp.txt", 3.0, json!({ "mean_mbps": 100 })),
        ("ping-clock.txt", 11.0, json!({ "mean_delay_ms": 230.0 / 11.0 })),
        ("ping-date.txt", 2.2, json!({ "mean_delay_ms": 20 })),
        ("ping-windows-ipv6.txt", 4.0, json!({ "mean_delay_ms": 20 })),
        (
            "dish-idle.csv --rate 100M",
            30.0,
            json!({ "mean_mbps": 200.0 / 3.0, "longest_outage_s": 10, "mean_delay_ms": 15, "mean_loss": 0 }),
        ),
        ("dish-idle.csv --rate 100M --uplink 9M", 30.0, json!({ "mean_uplink_mbps": 6 })),
        ("dish-no-header.csv", 5.0, json!({ "mean_mbps": 0.052_02, "mean_delay_ms": 15 })),
        ("dish-unreachable.csv --rate 40M", 4.0, json!({ "mean_mbps": 30 })),
        ("round-trip-loss.csv", 20.0, json!({ "mean_loss": 0.051_316_7 })),
        ("ookla.csv", 180.0, json!({ "mean_mbps": 100, "mean_uplink_mbps": 10, "mean_delay_ms": 20 })),
        ("ookla.jsonl", 180.0, json!({ "mean_mbps": 100, "mean_uplink_mbps": 10, "mean_delay_ms": 20 })),
        ("fping.txt", 5.0, json!({ "mean_delay_ms": 20 })),
        ("drive-test.csv", 6.0, json!({ "mean_mbps": 20, "mean_uplink_mbps": 0.3 })),
        ("bytes-and-ms.log", 5.0, json!({ "mean_mbps": 2 })),
        ("pattern.json", 4.0, json!({ "mean_mbps": 1.2, "mean_delay_ms": 40 })),
        ("note-with-newline.csv", 3.0, json!({ "mean_mbps": 10 })),
        ("ping-long-gap.txt", 500.03, json!({ "longest_outage_s": 499.97 })),
        ("ping-german.txt", 3.0, json!({ "mean_delay_ms": 20 })),
    ] {
        let info = info(name);
        assert!((number(&info["duration_s"]) - duration_s).abs() < 1e-6, "{name}: {info}");
        for (field, mean) in means.as_object().unwrap() {
            assert!((number(&info["satellites"][0][field]) - number(mean)).abs() < 1e-6, "{name}: {info}");
        }
    }
}

#[test]
fn rows_and_replies_fall_at_their_own_times() {
    let native = |words: &str| leo(&format!("trace convert {}", case(words))).ok();
    assert!(native("traces/date-and-time.csv").ends_with("0,10\n1,10\n2,10\n3,90\n4,90\n5,90\n"));
    assert!(native("traces/ping-uneven.txt").contains("0.045,100,20\n0.05,100,100\n"));
    let sky = leo(&format!("trace info --json noaa --delay {}", case("traces/rtt.csv"))).json();
    assert_eq!(sky["satellites"][0]["mean_delay_ms"], 20.0);
}

#[test]
fn what_is_in_doubt_is_shown_with_the_flag_that_settles_it() {
    let plain = |name: &str| leo(&format!("trace info {}", case(&format!("traces/{name}"))));
    plain("bunched-times.csv").fails_with(&["in gaps", "--step"]);
    plain("rates-alone.csv").fails_with(&["line 1", "--step"]);
    plain("damaged-first-row.txt").fails_with(&["line 1", "4.o"]);
    assert!(info("dish-idle.csv --rate 100M")["satellites"][0]["mean_uplink_mbps"].is_null());
    for (name, parts) in [
        ("iperf-paced.json", ["-b", "capacity may be above"]),
        ("letter-case.csv", ["STARLINK-1", "two satellites"]),
        ("drive-test.csv", ["not capacity", "--rate"]),
        ("ms-and-kbps.txt", ["--time-unit", "--unit"]),
        ("one-number.txt", ["time of one packet", "--rate"]),
        ("date-and-time.csv", ["in gaps", "--gaps"]),
        ("dish-unreachable.csv", ["not capacity", "--rate"]),
        ("iperf-udp-offered.json", ["10.0%", "-R"]),
    ] {
        let warnings = info(name)["warnings"].to_string();
        assert!(parts.iter().all(|part| warnings.contains(part)), "{name}: {warnings}");
    }
    let (shown, remarks) = (plain("date-and-time.csv").ok(), info("text-column.csv"));
    assert!(
        shown.contains("download_mbps, Mbit/s (its name") && shown.contains("1, of 53997.000 s"),
        "{shown}"
    );
    assert_eq!(
        (list(&remarks["satellites"]).len(), &remarks["left_out"][0]["column"]),
        (2, &"remarks".into())
    );
    assert!(info("empty-upload.csv")["notes"].to_string().contains("upload_mbps"));

    let sim = |flags: &str| {
        leo(&format!("sim {} --chunks 3 --json {flags}", case("traces/ms-and-kbps.txt"))).json()
    };
    assert_eq!(
        [sim(""), sim("--time-unit ms --unit kbps")].map(|results| list(&results["warnings"]).len()),
        [2, 0]
    );
}

#[test]
fn a_scenario_keeps_its_traces_link_settings_as_defaults() {
    let scratch = Scratch::new();
    let scenario = scratch.write("s.toml", "trace = 'starlink-home'\n");
    let link = |trace: &str, flags: &str| {
        leo(&format!("sim {trace} --chunks 2 --json {flags}")).json()["settings"]["link"].clone()
    };
    for flags in ["", "--preset paper"] {
        assert_eq!(link(&scenario, flags), link("starlink-home", flags), "{flags}");
    }
    leo(&format!("trace convert {scenario} --out {}", scratch.path("t.csv"))).ok();
    assert_eq!(link(&scratch.path("t.csv"), ""), link(&scenario, ""));
}

#[test]
fn each_manifest_has_its_ladder_and_its_chunks() {
    for (name, ladder, chunks) in [
        ("one-set-each.mpd", json!([20, 60, 180]), 3),
        ("switching-sets.mpd", json!([20, 60, 180]), 3),
        ("advert-first.mpd", json!([500, 3000, 6000]), 32),
        ("empty-period.mpd", json!([500, 1500]), 10),
        ("fractional-bandwidth.m3u8", json!([500, 1500, 3000]), 4),
        ("quoted-resolution.m3u8", json!([500, 1500, 3000]), 4),
        ("sdr-and-hdr.m3u8", json!([500, 1500]), 4),
        ("sdr-and-hdr.m3u8 --video-set pq", json!([3000]), 4),
        ("variables.m3u8", json!([500, 3000]), 4),
        ("backup-variants.m3u8", json!([500, 3000]), 4),
        ("past-its-period.mpd", json!([20, 60]), 10),
    ] {
        let results = leo(&format!("sim --rate 1M --json --video {}", case(&format!("video/{name}")))).json();
        let video = &results["settings"]["video"];
        assert_eq!((&video["ladder_kbps"], &video["chunks"]), (&ladder, &chunks.into()), "{name}");
    }
    let refused =
        leo(&format!("sim --video {}", case("video/layered.mpd"))).fails_with(&["layer", "\"base\""]);
    assert!(text(&refused.stdout).is_empty());
    leo(&format!("sim --video {}", case("video/unaligned.m3u8")))
        .fails_with(&["2.000 s", "6.000 s", "aligned"]);
    let fast = |video: &str| {
        leo(&format!("sim --rate 500M --json --video {}", case(&format!("video/{video}")))).json()
    };
    assert_eq!(fast("six-levels --chunk 1s")["settings"]["video"]["ladder_kbps"][5], 160_000);
    let session = &fast("advert-first.mpd")["sessions"][0];
    let rates: Vec<f64> =
        list(&session["chunks"]).iter().map(|chunk| number(&chunk["bitrate_kbps"])).collect();
    assert!(rates[1] <= 1200.0 && rates[31] == 6000.0 && number(&session["qoe"]) > 5.0, "{rates:?}");
}

#[test]
fn an_obstruction_of_days_is_cut_where_repeating_the_trace_would_cost_too_much() {
    let info = leo("trace info --json noaa --obstruct best@0+1000000s").json();
    assert!(
        number(&info["duration_s"]) < 500_000.0 && info["notes"].to_string().contains("is cut at"),
        "{}",
        info["notes"]
    );
    leo("trace info starlink-home --obstruct best@1000000s+1s").fails_with(&["steps", "shorter"]);
}
