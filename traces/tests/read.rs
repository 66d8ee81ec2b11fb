//! Every format, as people save it; bad input; and seeded fuzzing.

#[path = "../../tests/support/data.rs"]
mod data;
#[path = "../../tests/support/heap.rs"]
mod heap;

use std::io::Write;

use leo_traces::generate::{SnrCurve, elements};
use leo_traces::read::{self, Gaps, Loaded, Options, Repeats};
use leo_traces::summary::Summary;
use leo_traces::{Channel, NS_PER_S, Trace, random, write};
use rand::Rng;

const CLEAN: &str = "time,A,B\n0,1.5,\n1,2.25,4\n2,0,5.5\n";
const IPERF_TEXT: &str = "Connecting to host server, port 5201
[  5] local 10.0.0.1 port 40000 connected to 10.0.0.2 port 5201
[ ID] Interval           Transfer     Bitrate         Retr  Cwnd
[  5]   0.00-1.00   sec  1.19 MBytes  10.0 Mbits/sec    0    100 KBytes
[  5]   1.00-2.00   sec   610 KBytes  5000 Kbits/sec    7    100 KBytes
- - - - - - - - - - - - - - - - - - - - - - - - -
[ ID] Interval           Transfer     Bitrate         Retr
[  5]   0.00-2.00   sec  1.79 MBytes  7.50 Mbits/sec    7             sender
";
const IPERF_JSON: &str = r#"{"start":{"test_start":{"protocol":"TCP","reverse":1}},"intervals":[
{"sum":{"start":0,"end":1,"seconds":1,"bytes":1250000,"bits_per_second":1e7,"omitted":false}},
{"sum":{"start":1,"end":2,"seconds":1,"bytes":625000,"bits_per_second":5e6,"omitted":false}}],"end":{}}"#;
const PING: &str = "PING host (10.0.0.2) 56(84) bytes of data.
64 bytes from 10.0.0.2: icmp_seq=1 ttl=64 time=40.0 ms
64 bytes from 10.0.0.2: icmp_seq=2 ttl=64 time=60.0 ms
";
const SABRE: &str = r#"[{"duration_ms":1000,"bandwidth_kbps":10000,"latency_ms":50},{"duration_ms":1000,"bandwidth_kbps":5000,"latency_ms":80}]"#;
const SCENARIO: &str =
    "duration = '2s'\n[[satellite]]\nid = 'A'\nrate = '10M'\n[[change]]\nat = '1s'\nrate = '5M'\n";

fn with(text: &str, options: Options) -> Trace {
    read::from_bytes(text.as_bytes(), &options).unwrap_or_else(|error| panic!("{text:?}: {error}")).trace
}

fn trace(text: &str) -> Trace {
    with(text, Options::default())
}

/// The first satellite's rate in the middle of each second.
fn rates(trace: &Trace) -> Vec<f64> {
    (0..trace.duration_s().round() as u64)
        .map(|second| trace.satellites[0].downlink_mbps.at(second * NS_PER_S + NS_PER_S / 2))
        .collect()
}

fn from_file(name: &str, bytes: &[u8]) -> leo_traces::Result<Loaded> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    read::load(&folder.path().join(name), &Options::default())
}

/// The same text in each encoding, line ending and wrapping.
fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |bytes: fn(u16) -> [u8; 2]| format!("\u{feff}{text}").encode_utf16().flat_map(bytes).collect();
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    zipped.write_all(text.as_bytes()).unwrap();
    let texts = [
        format!("\u{feff}{text}"),
        text.replace('\n', "\r\n"),
        text.trim_end().into(),
        format!("\n{text}\n\n"),
    ];
    texts
        .map(String::into_bytes)
        .into_iter()
        .chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), zipped.finish().unwrap()])
        .collect()
}

#[test]
fn each_format_is_recognised_however_it_is_saved() {
    for text in [
        IPERF_TEXT,
        IPERF_JSON,
        SABRE,
        SCENARIO,
        "0.0\t3\n1.0\t10\n2.0\t5\n",
        "time,satellite,rate\n0,A,10\n1,A,5\n",
        "timestamp,rate_kbps,retransmits,latitude\n1700000000,10000,3,52.1\n1700000001,5000,0,52.2\n",
        "time,throughput (bit/s)\n2024-04-19T16:23:59Z,1e7\n2024-04-19T16:24:00Z,5e6\n",
    ] {
        for bytes in as_saved(text) {
            let trace = from_file("trace", &bytes).unwrap_or_else(|error| panic!("{text}: {error}")).trace;
            assert_eq!((rates(&trace), trace.satellites.len()), (vec![10.0, 5.0], 1), "{text}");
        }
    }
}

#[test]
fn ping_gives_half_its_round_trips_as_delay() {
    assert_eq!(
        [0.5, 1.5].map(|time_s| trace(PING).channel_at(0, Channel::DelayMs, time_s)),
        [Some(20.0), Some(30.0)]
    );
}

#[test]
fn a_table_as_people_type_it_gives_the_clean_result() {
    for text in [
        "time;A;B\n0;1,5;\n1;2,25;4\n2;0;5,5\n",
        "time\tA\tB\n0\t1.5\t\n1\t2.25\t4\n2\t0\t5.5\n",
        "My Starlink log\n\n# a comment\ntime,A,B\n0,1.5,\n\n,,\n1,2.25,4\n2,0,5.5\n",
        "time,A,B\ns,-,-\n0,1.5,\n1,2.25,4\n2,0,5.5\n",
        "time,A,B\n2,0,5.5\n0,1.5,\n1,2.25,4\n",
        "time,A,B\n0,1.5,\n1,2.25,4\n1,2.25,4\n2,0,5.5\n",
        "\"Time\", \"A\", \"B\"\n\"0\", \"1.5\", \"\"\n1, 2.25, 4\n2, 0, 5.5\n",
        ",time,A,B\n0,0,1.5,\n1,1,2.25,4\n2,2,0,5.5\n",
        "time,satellite,rate\n0,A,1.5\n1,A,2.25\n1,B,4\n2,A,0\n2,B,5.5\n",
    ] {
        assert_eq!(trace(text).sha256(), trace(CLEAN).sha256(), "{text}");
    }
    assert_eq!(trace("time\tA\n0\t\n1\t2\n").sha256(), trace("time,A\n0,\n1,2\n").sha256());
}

#[test]
fn bad_input_is_refused_with_its_file_line_and_cause() {
    for (text, parts) in [
        ("", ["line 1", "empty"]),
        ("time,A\n0,1\n1,-1\n", ["line 3", "negative"]),
        ("time,A\n0,1\n1,inf\n", ["line 3", "inf"]),
        ("time,A\n0,1\n1,fast\n", ["line 3", "fast"]),
        ("time,A\n0,1\n1,2\n1,3\n", ["line 4", "--repeats"]),
        ("<html>403</html>", ["line 1", "error page"]),
        ("[link]\nrtt = '10ms'\nspeed = 3\n", ["line 3", "speed"]),
        ("[[satellite]]\nid = 'A'\nrate = '1M'\ncolour = 'red'\n", ["line 4", "colour"]),
    ] {
        let message = from_file("mine.txt", text.as_bytes()).unwrap_err().to_string();
        assert!(
            message.contains("mine.txt") && parts.iter().all(|part| message.contains(part)),
            "{text:?}: {message}"
        );
    }
}

#[test]
fn flags_settle_what_a_table_leaves_open() {
    let repeated = "time,A\n0,1\n1,2\n1,4\n";
    for (repeats, rate) in [(Repeats::First, 2.0), (Repeats::Last, 4.0), (Repeats::Mean, 3.0)] {
        assert_eq!(
            rates(&with(repeated, Options { repeats: Some(repeats), ..Options::default() })),
            [1.0, rate]
        );
    }
    let gapped = "time,A\n0,1\n1,2\n2,3\n3,4\n30,5\n31,6\n";
    for (gaps, total) in [(Gaps::Hold, 125.0), (Gaps::Close, 21.0), (Gaps::Outage, 21.0)] {
        let rates = rates(&with(gapped, Options { gaps: Some(gaps), ..Options::default() }));
        assert_eq!(
            (rates.iter().sum::<f64>(), rates.len()),
            (total, if gaps == Gaps::Close { 6 } else { 32 })
        );
    }
    let picked =
        with(CLEAN, Options { columns: vec!["A".into()], unit_mbps: Some(8.0), ..Options::default() });
    assert_eq!((rates(&picked), picked.satellites.len()), (vec![12.0, 18.0, 0.0], 1));
}

#[test]
fn thirty_seconds_of_zeros_are_out_of_view_only_in_a_file_with_no_empty_cell() {
    let at_35 = |text: &str| rates(&trace(text))[35];
    assert!(at_35("time,A\n0,1\n10,0\n40,1\n").is_nan());
    assert_eq!([at_35("time,A\n0,1\n10,0\n39,1\n"), at_35("time,A,B\n0,1,\n10,0,1\n40,1,1\n")], [0.0; 2]);
}

#[test]
fn what_is_written_reads_back() {
    for text in [CLEAN, SABRE, "time,=A1,b\n0,1,0\n0.001,0,\n77.5,3,2\n", leo_traces::samples::SAMPLES[2].csv]
    {
        let (original, mut bytes) = (trace(text), Vec::new());
        write::native(&original, &mut bytes).unwrap();
        let written = String::from_utf8(bytes).unwrap();
        assert!(!written.contains(",="), "a spreadsheet would run {written}");
        assert_eq!(trace(&written).sha256(), original.sha256());
    }
    let link = trace("time,A\n0,12\n1,0\n2,1.2\n");
    for writer in [write::mahimahi, write::pensieve] {
        let mut bytes = Vec::new();
        writer(&link.satellites[0].downlink_mbps, link.duration_ns, &mut bytes).unwrap();
        let curve = leo_traces::Capacity::downlink(&trace(std::str::from_utf8(&bytes).unwrap()), 0);
        for (time_s, mbit) in [(1.0, 12.0), (2.0, 12.0), (3.0, 13.2), (4.0, 25.2)] {
            assert!(
                (curve.mbit_until(time_s) - mbit).abs() < 0.013,
                "{} at {time_s}",
                curve.mbit_until(time_s)
            );
        }
    }
}

#[test]
fn an_obstruction_is_over_10_s_under_the_25th_percentile() {
    let summary = Summary::of(&trace("time,A\n0,5\n20,1\n31,5\n60,1\n70,5\n100,5\n"));
    let windows: Vec<_> =
        summary.satellites[0].obstructions.iter().map(|window| (window.start_s, window.end_s)).collect();
    assert_eq!(windows, [(20.0, 31.0)]);
}

#[test]
fn published_traces_have_their_published_shape() {
    for (path, format, satellites, duration_s, mean_mbps) in [
        ("leocc", "leoreplayer", 1, 120.052, Some(487_652.0 * 12.0 / 120_052.0)),
        ("sabre/network.json", "sabre", 1, 120.0, Some(3.125)),
        ("mahimahi/Verizon-LTE-short.down", "mahimahi", 1, 140.0, None),
    ] {
        let Some(path) = data::data(path) else { return };
        let loaded = read::load(&path, &Options::default()).unwrap();
        let summary = Summary::of(&loaded.trace);
        assert_eq!(
            (loaded.format, summary.satellites.len(), summary.duration_s),
            (format, satellites, duration_s)
        );
        assert!(mean_mbps.is_none_or(|mean| (summary.satellites[0].mean_mbps - mean).abs() < 1e-6));
    }
    for (path, first, satellites) in [
        ("starlink-test/dataset_uk_11", "0", 4),
        ("formats/noaa-first-rows", "0", 4),
        ("formats/simulated-first-rows", "1116", 63),
    ] {
        let path = data::data(&format!("joint-leo/{path}.csv")).unwrap();
        let trace = read::load(&path, &Options::default()).unwrap().trace;
        assert_eq!((trace.satellites[0].id.as_str(), trace.satellites.len()), (first, satellites));
    }
}

#[test]
fn damaged_files_are_read_or_refused_without_a_panic_and_in_little_memory() {
    const PIECES: [&str; 21] = [
        "4000000",
        ",",
        ";",
        "\t",
        "\n",
        "\"",
        "-",
        "e308",
        "NaN",
        "0",
        "99999999999999999999",
        ".",
        ":",
        "é",
        "\0",
        "[",
        "}",
        "#",
        " ",
        "=",
        "1e-320",
    ];
    let omm = "NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR\n1,2026-05-30T00:00:00,15.1,0.0001,53,10,20,30,0.0001\n";
    let others = [
        "1\n1\n5\n9\n",
        "0 1\n1 2\n",
        "time,satellite,rate\n2024-04-19 16:23:00,A,1\n2024-04-19 16:23:01,B,2\n",
        "elevation,snr\n10,3\n50,9\n",
        omm,
        "Date;Time;rate;rtt\n03/01/25;11:59:59 PM GMT+1;1,5;40 ms\n03/02/25;12:00:00 AM GMT+1;2;NA\n",
        "Pinging 192.0.2.1 with 32 bytes of data:\nRequest timed out.\nMar  1 10:00:00 2025 Reply from 192.0.2.1: time<1ms TTL=5\n",
        "20250301100000,192.0.2.1,5001,192.0.2.2,40000,3,0.0-1.0,1,5000,0.1,2,30\n",
        r#"{"config":{"params":{"interval":1e7}},"round_trips":[{"delay":{"rtt":4e7}},{"timestamps":{"client":{"send":{"wall":5}}}}]}"#,
    ];
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/cases/traces")).unwrap();
    let mut cases: Vec<String> =
        folder.map(|entry| std::fs::read_to_string(entry.unwrap().path()).unwrap()).collect();
    cases.sort();
    let cases: Vec<&str> = cases.iter().map(String::as_str).collect();
    let seeds = [&cases, &[CLEAN, IPERF_TEXT, IPERF_JSON, PING, SABRE, SCENARIO][..], &others].concat();
    let (random, mut accepted) = (&mut random(1, 0), 0);
    let rounds = std::env::var("LEO_NETEM_FUZZ").map_or(60_000, |rounds| rounds.parse().unwrap());
    for round in 0..rounds {
        let mut bytes = seeds[round % seeds.len()].as_bytes().to_vec();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..bytes.len());
            let end = (at + random.random_range(0..6)).min(bytes.len());
            bytes.splice(at..end, PIECES[random.random_range(0..PIECES.len())].bytes());
        }
        let text = String::from_utf8_lossy(&bytes);
        let _ = (elements::parse(&text), SnrCurve::parse(&text));
        let (loaded, peak_bytes) = heap::peak_of(|| match text.contains("satellite]]") {
            true => from_file("s.toml", &bytes),
            false => read::from_bytes(&bytes, &Options::default()),
        });
        assert!(peak_bytes < 1_000_000 + 100 * bytes.len(), "{peak_bytes} bytes for {text:?}");
        if let Ok(loaded) = loaded {
            let summary = Summary::of(&loaded.trace);
            assert!(summary.duration_s > 0.0 && !summary.satellites.is_empty(), "{text:?}");
            assert!(
                summary.satellites.iter().all(|each| (0.0..=100_000.1).contains(&each.mean_mbps)),
                "{text:?}"
            );
            accepted += 1;
        }
    }
    assert!((rounds / 20..rounds * 9 / 10).contains(&accepted), "{accepted}");
}
