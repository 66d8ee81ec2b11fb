//! Live video in the simulator, and the live channel's segments as ffmpeg reads them.

use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, SystemTime};

use leo_policy::PolicyName;
use leo_policy::live::Live;
use leo_video::live::{Channel, Joining};
use serde_json::Value;

use crate::command::{Run, Scratch, leo, list, number};

const OUTAGE: &str = "time,A\n0,6\n14,0\n19,6\n1000,6\n";

fn sim(scratch: &Scratch, sky: &str, flags: &str) -> Command {
    leo(&format!("sim {} --json {flags}", scratch.write("sky.csv", sky)))
}

fn column(rows: &Value, name: &str) -> Vec<f64> {
    list(rows).iter().map(|row| number(&row[name])).collect()
}

#[test]
fn every_policy_plays_live_and_gets_no_chunk_before_it_is_made() {
    let names = PolicyName::all().filter(|&name| name != PolicyName::Optimum).map(|name| name.to_string());
    let policies = names.collect::<Vec<_>>().join(",");
    let results =
        leo(&format!("sim --rate 50M --live-latency 2s --chunks 20 --json --policy {policies}")).json();
    for session in list(&results["sessions"]) {
        let ends_s =
            column(&session["chunks"], "start_s").into_iter().zip(column(&session["chunks"], "download_s"));
        // Chunk n is whole at 2 n s, and is 40 ms from the player.
        let late_s: Vec<f64> =
            ends_s.zip(0..).map(|((start_s, time_s), n)| start_s + time_s - 2.0 * f64::from(n)).collect();
        assert!(
            late_s.len() == 20 && late_s[2..].iter().all(|late_s| (0.04..0.6).contains(late_s)),
            "{late_s:?}"
        );
        assert!(
            (number(&session["live_latency_s"]) - 2.0).abs() < 0.1 && session["stall_s"] == 0.0,
            "{session}"
        );
    }
}

#[test]
fn qoe_follows_from_the_chunks_and_every_output_has_the_latency() {
    let scratch = Scratch::new();
    let out = scratch.path("out");
    let results = sim(&scratch, OUTAGE, &format!("--live-latency 3s --chunks 20 --out {out}")).json();
    let session = &results["sessions"][0];
    let [kbps, stalls_s] = ["bitrate_kbps", "stall_s"].map(|name| column(&session["chunks"], name));
    let [latencies_s, changes] =
        ["latency_s", "speed_change"].map(|name| column(&session["live_chunks"], name));
    let reward = |n: usize| {
        (2.0 * kbps[n] - (kbps[n] - kbps[n - 1]).abs()) / 1e3
            - 2.85 * stalls_s[n]
            - 0.285 * latencies_s[n]
            - 0.3 * changes[n]
    };
    assert!((number(&session["qoe"]) - (1..20).map(reward).sum::<f64>() / 19.0).abs() < 1e-9);
    // Of the outage's 5 s, the buffer covers less than the target.
    assert!(
        (2.0..3.5).contains(&number(&session["stall_s"])) && number(&session["off_speed_s"]) > 4.0,
        "{session}"
    );
    assert_eq!(results["summary"][0]["live_latency_p95_s"], session["live_latency_p95_s"]);

    leo(&format!("report {out} --out {out}/again.html")).ok();
    leo(&format!("report {out} --latex --out {out}/table.tex")).ok();
    let read = |name: &str| std::fs::read_to_string(format!("{out}/{name}")).unwrap();
    assert!(read("again.html").contains("latency (s)") && read("table.tex").contains("latency s"));
    assert!(read("chunks.csv").lines().nth(9).unwrap().ends_with(&format!(",{}", latencies_s[8])));
    assert!(leo("sim --live-latency 3s").ok().contains("- latency"));
}

#[test]
fn a_latency_over_the_limit_fails_and_so_does_a_session_that_has_none() {
    let scratch = Scratch::new();
    sim(&scratch, OUTAGE, "--live-latency 3s --max-live-latency 4s").ok();
    sim(&scratch, OUTAGE, "--live-latency 3s --max-live-latency 3.05s")
        .fails_with(&["mean latency", "3.05s"]);
    sim(&scratch, OUTAGE, "--max-live-latency 4s").fails_with(&["not live"]);
}

#[test]
fn what_cannot_be_live_is_refused() {
    for (flags, cure) in [
        ("--part 1s", "--live-latency"),
        ("--live-latency 0.5s", "above one part"),
        ("--live-latency 10min", "up to 120s"),
        ("--live-latency 3s --part 1ms", "from 10ms"),
        ("--live-latency 3s --chunk 1min", "shorter --chunk"),
        ("--live-latency 3s --policy optimum", "optimum"),
        ("--live-latency 3s --qoe log", "--qoe"),
        ("--live-latency 3s --preset pensieve", "presets"),
    ] {
        leo(&format!("sim {flags}")).fails_with(&[cure]);
    }
}

#[test]
fn a_grid_plays_live_and_keeps_the_figures_of_stored_runs() {
    let scratch = Scratch::new();
    let grid = "[[experiment]]\nname = 'a'\ndatasets = ['noaa']\nflags = ['--live-latency', '5s']\npolicies = ['l2a-mb']\n";
    let words = format!("eval {} --out {} --json", scratch.write("grid.toml", grid), scratch.path("out"));
    let [first, resumed] = [(); 2].map(|()| leo(&words).json()["sessions"].clone());
    assert!((number(&first[0]["live_latency_s"]) - 5.0).abs() < 0.2 && first == resumed);
    let summary = std::fs::read_to_string(scratch.path("out/summary.csv")).unwrap();
    let [names, row] = [0, 1].map(|line| summary.lines().nth(line).unwrap().split(',').collect::<Vec<_>>());
    for name in ["qoe", "stall_s", "live_latency_s", "off_speed_s"] {
        assert_eq!(
            row[names.iter().position(|&own| own == name).unwrap()],
            format!("{:.3}", number(&first[0][name]))
        );
    }
}

#[test]
fn a_program_sees_the_latency_and_sets_the_speed() {
    let scratch = Scratch::new();
    let program = "import json, sys\nfor line in sys.stdin:\n    live = json.loads(line).get('live', {'latency_s': 0})\n    \
        print(json.dumps({'level': 0, 'speed': float(sys.argv[1]) if live['latency_s'] < 5 else 1}), flush=True)\n";
    let path = scratch.write("slow.py", program);
    let with = |flags: &str, speed: f64| {
        let mut command = leo(&format!("sim --rate 20M --json {flags}"));
        command.args(["--policy", &format!("exec:python3 {path} {speed}")]);
        command
    };
    // It loses 0.2 s in each chunk, until it sees that it is 5 s behind.
    let latencies_s =
        column(&with("--live-latency 3s", 0.9).json()["sessions"][0]["live_chunks"], "latency_s");
    assert!(
        (latencies_s[6] - latencies_s[5] - 0.2).abs() < 1e-3 && (5.0..5.2).contains(&latencies_s[48]),
        "{latencies_s:?}"
    );
    with("--live-latency 3s", 2.0).fails_with(&["0.5 to 1.5"]);
    with("", 0.9).fails_with(&["not live"]);
}

#[test]
fn the_default_policy_gains_buffer_before_a_gap_that_comes_with_each_slot() {
    let stall_s = |period_s: f64, policy: &str| {
        let sky = format!("time,A\n0,20\n10,0\n11.6,20\n{period_s},20\n");
        let sky = sky + &format!("{},20\n", period_s + 0.001);
        let flags = format!("--live-latency 1.5s --rtt 30ms --chunks 120 --policy {policy}");
        number(&sim(&Scratch::new(), &sky, &flags).json()["sessions"][0]["stall_s"])
    };
    let (foreseen, unforeseen, baseline) =
        (stall_s(15.0, "joint-rescue"), stall_s(17.0, "joint-rescue"), stall_s(15.0, "dynamic-mb"));
    assert!(foreseen < unforeseen / 3.0 && foreseen < baseline / 3.0, "{foreseen}, {unforeseen}, {baseline}");
}

/// Each packet's time, length and checksum.
fn packets(path: &str) -> Vec<(i64, i64, String)> {
    let words = format!("-v error -copyts -i {path} -c copy -f framecrc -");
    let listing = Command::new("ffmpeg").args(words.split(' ')).ok();
    let cells = listing
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.split(',').map(str::trim).collect::<Vec<_>>());
    cells.map(|cells| (cells[1].parse().unwrap(), cells[3].parse().unwrap(), cells[5].into())).collect()
}

#[test]
fn a_channel_repeats_its_video_with_no_gap_in_picture_or_sound() {
    let scratch = Scratch::new();
    let folder = scratch.path("video");
    leo(&format!("video --out {folder} --ladder 200 --chunks 3 --height 36 --live-latency 3s")).ok();
    let channel = Channel::of_folder(folder.as_ref(), Live::new(3.0, 0.5)).unwrap();
    let read = |path: &Path, range| Channel::read(&File::open(Path::new(&folder).join(path))?, range);
    // A day in, from the video's second segment on.
    let [picture, sound] = [0, 1].map(|rendition| {
        let segments = (43_201..43_208).map(|number| channel.segment(rendition, number, &read).unwrap());
        let parts: Vec<Vec<u8>> = segments.flatten().collect();
        assert_eq!(parts.len(), 7 * 4);
        packets(
            &scratch
                .write("live.mp4", [channel.initialization(rendition).unwrap(), &parts.concat()].concat()),
        )
    });
    for (track, step) in [(&picture, 512), (&sound, 1024)] {
        assert!(track.windows(2).all(|pair| pair[1].0 - pair[0].0 == step));
    }
    assert_eq!((picture[0].0, picture.len()), (86_402 * 12_800, 7 * 50));
    assert!((sound[0].0 as f64 / 44_100.0 - 86_402.0).abs() < 0.05 && (602..=604).contains(&sound.len()));
    let files =
        ["init-stream0.m4s", "chunk-stream0-00001.m4s", "chunk-stream0-00002.m4s", "chunk-stream0-00003.m4s"];
    let whole = files.map(|name| std::fs::read(format!("{folder}/{name}")).unwrap()).concat();
    let source = packets(&scratch.write("source.mp4", whole));
    assert!(picture.iter().zip(source.iter().cycle().skip(50)).all(|(own, source)| own.2 == source.2));

    let refusal =
        |part_s| Channel::of_folder(folder.as_ref(), Live::new(3.0, part_s)).unwrap_err().to_string();
    assert!(refusal(0.02).contains("longer --part"));
    std::fs::write(format!("{folder}/init-stream0.m4s"), "not a video").unwrap();
    assert!(refusal(0.5).contains("init-stream0.m4s"));
    std::fs::remove_file(format!("{folder}/chunk-stream0-00002.m4s")).unwrap();
    assert!(refusal(0.5).contains("missing"));
}

#[test]
fn a_live_mpd_is_joined_at_the_segment_that_holds_the_target() {
    let joined = |template: &str| {
        let text = format!(
            r#"<MPD type="dynamic" availabilityStartTime="1970-01-01T00:16:40Z"><Period start="PT100S"><AdaptationSet contentType="video">
            {template}<Representation id="v" bandwidth="300000"/></AdaptationSet></Period></MPD>"#
        );
        // The period is 61 s old, so the target is at 57.5 s.
        let joining = Joining {
            now: SystemTime::UNIX_EPOCH + Duration::from_secs(1161),
            target_s: Some(3.5),
            chunks: 3,
        };
        let (manifest, joined) =
            joining.join(&text, &"http://a/b.mpd".parse().unwrap(), &Default::default())?.unwrap();
        let stream = manifest.into_stream()?;
        let names = [0, 2].map(|chunk| stream.picture(300, chunk).unwrap().segment.url.path().to_owned());
        leo_traces::Result::Ok((names.join(" "), joined.edge_s, joined.live.part_s))
    };
    let timeline = |media: &str, entries: &str| {
        format!(
            r#"<SegmentTemplate media="{media}" timescale="10" startNumber="7" presentationTimeOffset="1000"><SegmentTimeline>{entries}</SegmentTimeline></SegmentTemplate>"#
        )
    };
    let by_duration = r#"<SegmentTemplate media="$Number$" duration="2" availabilityTimeOffset="1.96"/>"#;
    assert_eq!(joined(by_duration).unwrap(), ("/29 /31".into(), 5.0, 0.04));
    assert_eq!(
        joined(&timeline("$Number$", r#"<S t="1500" d="20" r="4"/>"#)).unwrap(),
        ("/10 /12".into(), 5.0, 2.0)
    );
    assert_eq!(
        joined(&timeline("$Time$", r#"<S t="1500" d="20" r="4"/>"#)).unwrap(),
        ("/1560 /1600".into(), 5.0, 2.0)
    );
    assert!(
        joined(&timeline("$Time$", r#"<S t="1500" d="20"/><S d="30"/>"#))
            .unwrap_err()
            .to_string()
            .contains("$Number$")
    );
    assert!(joined("").unwrap_err().to_string().contains("SegmentTemplate"));
}
