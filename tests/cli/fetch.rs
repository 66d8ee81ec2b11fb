//! `scripts/fetch-data`, on git repositories that the tests make.

use std::fs;
use std::process::Command;

use crate::command::{Run, Scratch, leo, number};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/fetch-data");

/// Runs a script in the scratch repository, commits what it leaves, and returns the commit's id.
fn commit(scratch: &Scratch, script: &str) -> String {
    let whole = format!(
        "mkdir -p repo; cd repo; git init -q; git config uploadpack.allowFilter true; \
         git config uploadpack.allowAnySHA1InWant true; {script}; git add -A; \
         git -c user.name=test -c user.email=test@example.org commit -qm data; git rev-parse HEAD"
    );
    Command::new("sh").args(["-ec", &whole]).current_dir(scratch.path("")).ok().trim().into()
}

fn source(scratch: &Scratch, name: &str, commit: &str, keys: &str) -> String {
    let url = scratch.path("repo");
    format!(
        "[[source]]\nname = '{name}'\ncredit = 'Test'\nurl = 'file://{url}'\ncommit = '{commit}'\n{keys}\n"
    )
}

fn fetch(scratch: &Scratch, sources: &str) -> Command {
    let mut command = Command::new(SCRIPT);
    command.args([&scratch.path("data"), "--sources", &scratch.write("sources.toml", sources)]);
    command
}

fn names(scratch: &Scratch, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(scratch.path(folder)).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn it_takes_the_pinned_commit_and_shows_each_licence() {
    let scratch = Scratch::new();
    let pinned = commit(&scratch, "mkdir -p a; echo old > a/one.csv; echo other > a/two.txt");
    commit(&scratch, "echo new > a/one.csv; echo later > a/three.csv");
    let sources = source(&scratch, "whole", &pinned, "files = 'a/*.csv'\nlicence = 'CC0'")
        + &source(&scratch, "by/short", &pinned[..8], "files = 'a/*.csv'");
    let said = fetch(&scratch, &sources).ok();
    assert!(said.contains("licence: CC0") && said.contains("licence: none stated"), "{said}");
    for folder in ["data/whole", "data/by/short"] {
        assert_eq!(names(&scratch, folder), ["one.csv"]);
        assert_eq!(fs::read_to_string(scratch.path(&format!("{folder}/one.csv"))).unwrap(), "old\n");
    }
    fs::remove_dir_all(scratch.path("repo")).unwrap();
    assert_eq!(fetch(&scratch, &sources).ok().matches("here already").count(), 2);
}

#[test]
fn a_source_that_fails_leaves_nothing_and_stops_no_other() {
    let scratch = Scratch::new();
    let id = commit(&scratch, "echo 1 > one.csv");
    let sources = source(&scratch, "lost", &"1".repeat(40), "files = '*'")
        + &source(&scratch, "moved", &id, "files = 'two.csv'")
        + &source(&scratch, "damaged", &id, "files = 'one.csv'\nlayout = 'zip'")
        + &source(&scratch, "good", &id, "files = '*'");
    fetch(&scratch, &sources).fails_with(&[
        "lost: git fetch failed",
        "no usable two.csv",
        "not laid out as zip",
    ]);
    assert_eq!(names(&scratch, "data"), ["good"]);
}

#[test]
fn logs_become_a_trace_for_each_run() {
    let scratch = Scratch::new();
    let interval = |second| format!(r#"{{"sum": {{"start": {second}, "bits_per_second": 30e6}}}}"#);
    let intervals: Vec<_> = (0..130).map(interval).collect();
    scratch.write("repo/logs/a/iperf.json", format!(r#"{{"intervals": [{}]}}"#, intervals.join(",")));
    scratch.write("repo/logs/cut/iperf.json", "{");
    let row = |at: u32| {
        format!(
            "[2024-05-27 10:57:55.1] [  5] {at:3}.00-{}.00 sec  62.5 KBytes   500 Kbits/sec  0.1 ms\n",
            at + 1
        )
    };
    let total = "[2024-05-27 10:59:55.1] [  5]   0.00-130.00 sec  1 GBytes  90 Mbits/sec  receiver\n";
    scratch.write("repo/udp.out", (0..130).map(row).collect::<String>() + total);
    let row = |at: u32| format!("2023-04-12 10:{:02}:{:02} CDT,7.0,45.4\n", at / 60, at % 60);
    let drives: String = (0..130).chain(200..330).chain(400..410).map(row).collect();
    scratch.write("repo/drives.csv", format!("time,throughput,latitude\n{drives}"));
    scratch.write("repo/in/rates.csv", "time,rate\n0,2\n129,2\n130,2\n");
    let row = "[2024-05-27 11:21:12.1]     0.1875 MB /   0.50 sec =    3.0000 Mbps    66 retrans\n";
    scratch.write("repo/up.log", row.repeat(260) + "nuttcp-t: 48.75 MB / 130.00 sec =    90.0 Mbps\n");
    // The first reply comes 20.5 s into a minute.
    let reply = |at: u64| format!("{},25.0\n", 1_725_927_980_500_000_000 + at * 1_000_000_000);
    scratch.write("repo/ping.txt", (0..130).map(reply).collect::<String>());
    commit(&scratch, "python3 -m zipfile -c rates.zip in");
    commit(&scratch, "mv logs/a logs/b");
    let id = commit(&scratch, "rm -r logs");
    let sources =
        source(&scratch, "json", &id, "files = 'logs/*.json'\nhistory = true\nlayout = 'iperf-json'")
            + &source(&scratch, "text", &id, "files = '*.out'\nlayout = 'iperf-text'")
            + &source(&scratch, "clock", &id, "files = 'drives.csv'\nlayout = 'clock-csv'")
            + &source(&scratch, "nuttcp", &id, "files = 'up.log'\nlayout = 'nuttcp'")
            + &source(&scratch, "rtt", &id, "files = 'ping.txt'\nlayout = 'round-trips'")
            + &source(&scratch, "zip", &id, "files = '*.zip'\nlayout = 'zip'");
    fetch(&scratch, &sources).ok();
    let round_trips = fs::read_to_string(scratch.path("data/rtt/000.csv")).unwrap();
    assert!(round_trips.starts_with("time,rtt_ms\n20.475,25.00\n21.475,25.00\n"), "{round_trips}");
    for (folder, runs, mbps) in
        [("json", 1, 30.0), ("text", 1, 0.5), ("clock", 2, 7.0), ("nuttcp", 1, 3.0), ("zip", 1, 2.0)]
    {
        let files = names(&scratch, &format!("data/{folder}"));
        assert_eq!(files.len(), runs, "{folder}");
        let info =
            leo(&format!("trace info --json {}/{}", scratch.path(&format!("data/{folder}")), files[0]))
                .json();
        assert!(number(&info["duration_s"]) >= 130.0, "{info}");
        assert!((number(&info["satellites"][0]["mean_mbps"]) - mbps).abs() < 1e-9, "{info}");
    }
}

#[test]
fn lost_pings_and_each_uploads_retransmissions_are_kept() {
    let scratch = Scratch::new();
    let reply = |number: u32| {
        format!("[{}.5] 64 bytes from 192.0.2.1: icmp_seq={number} ttl=63 time=500 ms\n", 600 + number)
    };
    scratch.write("repo/ping.txt", [1, 4, 5, 6].map(reply).concat());
    let second = |at| {
        format!(
            r#"{{"streams": [{{"start": {at}, "bits_per_second": 9e6, "retransmits": 2, "rtt": 79000}}]}}"#
        )
    };
    let seconds = (0..300).map(second).collect::<Vec<_>>().join(",");
    scratch.write(
        "repo/up.json",
        format!(r#"{{"intervals": [{seconds}], "end": {{"sender_tcp_congestion": "cubic"}}}}"#),
    );
    let id = commit(&scratch, "true");
    let sources = source(&scratch, "pings.csv", &id, "files = 'ping.txt'\nlayout = 'ping'\nrows = 4")
        + &source(&scratch, "uploads", &id, "files = 'up.json'\nlayout = 'uploads'");
    fetch(&scratch, &sources).ok();
    let read = |name| fs::read_to_string(scratch.path(name)).unwrap();
    assert_eq!(read("data/pings.csv"), "time,rtt_ms\n1,500.00\n2,\n3,\n4,500.00\n");
    assert!(
        read("data/uploads/cubic-0.csv").starts_with("time,rate_mbps,retransmits,rtt_ms\n0,9.000,2,79.0\n1,")
    );
}
