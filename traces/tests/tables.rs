//! Tables in every dialect: the roles and units of their columns, their times, and the doubts about them.

use std::time::Duration;

use chrono::{DateTime, TimeDelta};
use leo_traces::read::{self, DateOrder, Explanation, Hints, Options};
use leo_traces::{Channel, NS_PER_S, Random, Trace, random, units};
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};

fn with(text: &str, hint: impl Fn(&mut Hints)) -> leo_traces::Result<(Trace, Explanation)> {
    let mut hints = Hints::default();
    hint(&mut hints);
    read::from_bytes_explained(text.as_bytes(), &Options::default(), &hints)
        .map(|(loaded, said)| (loaded.trace, said))
}

fn read(text: &str) -> (Trace, Explanation) {
    with(text, |_| {}).unwrap_or_else(|error| panic!("{text}\n{error}"))
}

/// How a time is written: its column or columns, and its cells from the seconds since the start.
type TimeStyle = (&'static [&'static str], fn(i64) -> Vec<String>);

/// The log starts five seconds before a midnight.
fn stamp(second: i64, format: &str) -> String {
    (DateTime::from_timestamp(1_742_515_195, 0).unwrap() + TimeDelta::seconds(second))
        .format(format)
        .to_string()
}

const TIMES: [TimeStyle; 13] = [
    (&["time"], |second| vec![second.to_string()]),
    (&["Zeit (s)"], |second| vec![format!("{second}.0")]),
    (&["elapsed_ms"], |second| vec![(second * 1000).to_string()]),
    (&["Time [min]"], |second| vec![format!("{:.12}", second as f64 / 60.0)]),
    (&["timestamp"], |second| vec![stamp(second, "%s000000")]),
    (&["timestamp"], |second| vec![format!("{:.9}", 45_736.999_942_13 + second as f64 / 86_400.0)]),
    (&["datetime"], |second| vec![stamp(second + 3600, "%Y-%m-%dT%H:%M:%S+01:00")]),
    (&["Zeitstempel"], |second| vec![stamp(second, "%d.%m.%Y %H:%M:%S")]),
    (&["Time"], |second| vec![stamp(second, "%m/%d/%Y %I:%M:%S %p")]),
    (&["time"], |second| vec![stamp(second, "%a %b %e %H:%M:%S CST %Y")]),
    (&["time"], |second| vec![stamp(second, "%H:%M:%S")]),
    (&["Date", "Time"], |second| vec![stamp(second, "%d/%m/%y"), stamp(second, "%H:%M:%S")]),
    (&["Uhrzeit", "Datum"], |second| vec![stamp(second, "%H:%M:%S"), stamp(second, "%d-%b-%Y")]),
];

/// Each role's headings, with what one Mbit/s, one ms one way, or a loss of 1 is written as.
const ROLES: [&[(&str, f64)]; 4] = [
    &[
        ("rate", 1.0),
        ("Download (kbit/s)", 1e3),
        ("rx_bytes_per_second", 125e3),
        ("throughputMBps", 0.125),
        ("Durchsatz [Gbps]", 1e-3),
        ("DL MiB/s", 1.0 / 8.388_608),
        ("BITRATE_KBPS", 1e3),
        ("débit (Mo/s)", 0.125),
    ],
    &[("upload_mbps", 1.0), ("Uplink (kB/s)", 125.0), ("tx bits per sec", 1e6), ("UL [megabits/s]", 1.0)],
    &[
        ("delay_ms", 1.0),
        ("RTT (s)", 2e-3),
        ("ping", 2.0),
        ("owd_us", 1e3),
        ("Round trip time [ms]", 2.0),
        ("one-way latency (ms)", 1.0),
    ],
    &[("loss", 1.0), ("Packet loss (%)", 100.0), ("loss_pct", 100.0), ("drop_rate", 1.0)],
];
const CLUTTER: [(&str, &str); 6] = [
    ("remarks", "fine"),
    ("latitude", "52.5"),
    ("jitter_ms", "3"),
    ("retransmits", "7"),
    ("target_bitrate", "900"),
    ("path_loss_db", "160"),
];

/// A table of `rows`, with the roles that each has, in a random dialect.
fn written(rows: &[Vec<f64>], random: &mut Random) -> String {
    let (names, cells_of) = *TIMES.choose(random).unwrap();
    let mut columns: Vec<Vec<String>> = Vec::new();
    for (at, name) in names.iter().enumerate() {
        columns.push(
            [name.to_string()]
                .into_iter()
                .chain((0..rows.len() as i64).map(|second| cells_of(second).remove(at)))
                .collect(),
        );
    }
    for (role, headings) in ROLES.iter().enumerate().take(rows[0].len()) {
        let (name, factor) = headings.choose(random).unwrap();
        columns.push(
            [name.to_string()]
                .into_iter()
                .chain(rows.iter().map(|row| format!("{:.12}", row[role] * factor)))
                .collect(),
        );
    }
    let count = random.random_range(0..3);
    for (name, cell) in CLUTTER.choose_multiple(random, count) {
        columns.push([name.to_string()].into_iter().chain(rows.iter().map(|_| cell.to_string())).collect());
    }
    columns.shuffle(random);
    let (delimiter, is_quoted) =
        (*[",", ";", "\t", ", ", "|"].choose(random).unwrap(), random.random_bool(0.2));
    let has_commas = delimiter == ";" && random.random();
    let cell = |text: &String| {
        let text =
            if has_commas && text.parse::<f64>().is_ok() { text.replace('.', ",") } else { text.clone() };
        if is_quoted { format!("\"{text}\"") } else { text }
    };
    let line =
        |row: usize| columns.iter().map(|column| cell(&column[row])).collect::<Vec<_>>().join(delimiter);
    let above = *["", "\u{feff}", "# a comment\n", "Log of the roof\n\n"].choose(random).unwrap();
    format!(
        "{above}{}",
        (0..=rows.len()).map(line).collect::<Vec<_>>().join(["\n", "\r\n"].choose(random).unwrap())
    )
}

#[test]
fn a_random_trace_in_a_random_dialect_reads_back_with_no_doubt() {
    let random = &mut random(17, 0);
    for _ in 0..2000 {
        let ranges = [1.0..400.0, 1.0..30.0, 10.0..90.0, 0.001..0.04];
        let (length, roles) = (random.random_range(3..12), random.random_range(1..=4));
        let rows: Vec<Vec<f64>> = (0..length)
            .map(|_| ranges[..roles].iter().map(|range| random.random_range(range.clone())).collect())
            .collect();
        let text = written(&rows, random);
        let (trace, said) = read(&text);
        let link = &trace.satellites[0];
        assert!(
            (trace.duration_s() - length as f64).abs() < 1e-6 && said.warnings.is_empty(),
            "{text}\n{}\n{said:?}",
            trace.duration_s()
        );
        assert_eq!((trace.satellites.len(), link.channels.len()), (1, roles - 1), "{text}");
        for (second, row) in (0..).zip(&rows) {
            for (series, expected) in link.series().zip(row) {
                let found = series.at(second * NS_PER_S + NS_PER_S / 2);
                assert!((found / expected - 1.0).abs() < 1e-6, "{text}\n{found} is not {expected}");
            }
        }
    }
}

#[test]
fn bits_and_bytes_are_never_confused() {
    for (spellings, mbps) in [
        ("Mbps MBPS mbps Mb/s Mbit/s MBit/s Mbits/sec megabit/s M", 1.0),
        ("MBps MB/s MB/S Mbyte/s MBytes/sec megabytes/s Mo/s", 8.0),
        ("kbps Kb Kbit kb/s", 1e-3),
        ("kB/s KBps", 8e-3),
        ("bps BPS bit/s", 1e-6),
        ("Bps B/s bytes/s", 8e-6),
        ("MiB/s", 8.388_608),
        ("Tbit/s", 1e6),
    ] {
        spellings.split(' ').for_each(|unit| assert_eq!(units::rate_unit(unit), Some(mbps), "{unit}"));
    }
    ["", "ms", "pps", "km", "to/", "gps"]
        .into_iter()
        .for_each(|unit| assert_eq!(units::rate_unit(unit), None, "{unit}"));
}

#[test]
fn a_doubt_names_the_flag_that_settles_it() {
    type Settle = fn(&mut Hints);
    let cases: [(&str, &str, Settle); 7] = [
        ("time,A\n0,5\n1000,6\n2000,5\n3000,6\n", "--time-unit", |hints| {
            hints.time_unit_ns = Some(1_000_000)
        }),
        ("time,A\n0,5\n0.0001,6\n", "--step", |hints| hints.step = Some(Duration::from_secs(1))),
        ("time,rate,latency\n0,5,40\n", "--rtt-column", |hints| hints.rtt_column = Some("latency".into())),
        ("time,rate,rtt\n0,5,0.04\n", "--delay-unit", |hints| hints.delay_unit_ns = Some(1_000_000_000)),
        ("time,rate,lost\n0,5,3\n", "--loss-unit", |hints| hints.loss_unit = Some(0.01)),
        ("time,rate,loss\n0,5,0.5\n", "--loss-unit", |hints| hints.loss_unit = Some(0.01)),
        ("time,rate\n03/01/2025 23:59:59,5\n03/02/2025 00:00:00,6\n", "--date-order", |hints| {
            hints.date_order = Some(DateOrder::Mdy)
        }),
    ];
    for (text, flag, settle) in cases {
        assert!(read(text).1.warnings.iter().any(|warning| warning.contains(flag)), "{text}");
        assert_eq!(with(text, settle).unwrap().1.warnings, [""; 0], "{text}");
    }
    for (text, flag) in [
        ("time,A\n0,50000\n", "--unit"),
        ("time,A\n0,0.001\n", "--unit"),
        ("time,Throughput (KB)\n0,5000\n", "--unit"),
        ("time,rate (pps)\n0,50\n", "--unit"),
        ("time,offered_mbps\n0,50\n", "--column"),
        ("time,throughput,capacity\n0,5,6\n", "--column"),
        ("time,rate\n18:00:00,5\n18:00:01,5\n09:00:00,6\n", "--date-column"),
    ] {
        assert!(read(text).1.warnings.iter().any(|warning| warning.contains(flag)), "{text}");
    }
}

/// A header, and a row for each of 20 seconds.
fn twenty(header: &str, row: impl Fn(usize) -> String) -> String {
    (0..20).fold(format!("{header}\n"), |text, second| text + &row(second) + "\n")
}

#[test]
fn a_table_that_may_mean_something_else_is_questioned() {
    let uneven = |second: usize| (second * second * 37 % 101) as f64 / 10.0 + second as f64 / 1e3;
    let two_runs = |second: usize| second % 10 * 100 + second / 10 * 7;
    for (text, parts) in [
        (
            twenty("timestamp,time,mbps", |at| format!("{},{},10", 1_714_564_800 + at, uneven(at))),
            ["goes back", "--time-column"],
        ),
        (twenty("time_ms,mbps", |at| format!("{},{at}", two_runs(at))), ["line 12", "--step"]),
        (twenty("time_s,mbps", |at| format!("0.{at:04},10")), ["only 0.002 s", "--step"]),
        (twenty("hour,minute,second,mbps", |at| format!("12,0,{at},10")), ["\"hour\"", "--step"]),
        (twenty("tv_sec,tv_usec,mbps", |at| format!("{at},500000,10")), ["tv_usec", "--step"]),
        (twenty("time,mbps", |at| format!("00:{at:02},10")), ["minutes and seconds", "--step"]),
        (
            twenty("time,mbps", |at| format!("12{:02}{:02},10", (50 + at) / 60, (50 + at) % 60)),
            ["no colons", "--step"],
        ),
        (twenty("time,mbps", |_| "1.71456E+09,10".into()), ["last digits", "--step"]),
        (twenty("# time in ms\ntime,mbps", |at| format!("{},10", 10 * at)), ["says ms", "--time-unit"]),
        (twenty("Rates are in kbps\ntime,A", |at| format!("{at},500")), ["kbit/s", "--unit"]),
        (twenty("time,bitrate,unit", |at| format!("{at},500,Kbits/sec")), ["kbit/s", "--unit"]),
        (twenty("time,rate_pps", |at| format!("{at},800")), ["rate_pps", "--unit"]),
        (twenty("time,rx,tx", |at| format!("{at},{},3", 12 * at)), ["running total", "--unit"]),
        (
            twenty("time,direction,mbps", |at| format!("{at},{},10", ["down", "up"][at / 10])),
            ["\"up\"", "--satellite-column"],
        ),
    ] {
        let warnings = read(&text).1.warnings;
        assert!(
            warnings.iter().any(|warning| parts.iter().all(|part| warning.contains(part))),
            "{text}{warnings:?}"
        );
    }
}

#[test]
fn a_table_that_has_one_meaning_is_read_with_no_doubt() {
    let from_midnight = |at: usize| (86_390 + at) % 86_400;
    for text in [
        twenty("start,end,seconds,bits_per_second", |at| format!("{at},{},1.0000{at},1e7", at + 1)),
        twenty("time,mbps", |at| format!("202405011{}{:02},10", ["159", "200"][at / 10], (50 + at) % 60)),
        twenty("time,mbps", |at| format!("20240501T1200{at:02}Z,10")),
        twenty("date,time,mbps", |at| {
            format!("{},{:.9},10", 45_413 + at / 10, from_midnight(at) as f64 / 86_400.0)
        }),
        twenty("time,mbps", |at| format!("{},10", at * 7 % 20)),
        twenty("time,mbps", |at| format!("{},10", 120_090 + at)),
        twenty("timestamp,hour,minute,mbps", |at| format!("{},12,0,10", 1_714_564_800 + at)),
        twenty("# time in s, rates in Mbit/s\ntime,direction,rate", |at| format!("{at},down,10")),
    ] {
        let (trace, said) = read(&text);
        let found = (trace.duration_s(), trace.satellites[0].downlink_mbps.values(), said.warnings);
        assert_eq!(found, (20.0, &[10.0][..], Vec::new()), "{text}");
    }
}

#[test]
fn what_cannot_be_told_is_refused() {
    for (text, parts) in [
        ("time,A\n,4\n1,5\n", ["line 2", "not a time"]),
        ("time,A,B\n0,fast,1\n1,5,1\n", ["line 2", "fast"]),
        ("time,rate\n03/01/2025 10:00:00,5\n03/05/2025 10:00:00,6\n", ["line 3", "--date-order"]),
        ("time,rate\n2025-03-01 10:00:00 IRST,5\n2025-03-01 11:00:01 IRDT,6\n", ["line 3", "zone"]),
        ("time,rate,rtt\n0,5,40ms\n1,5,1.2s\n", ["rtt", "different units"]),
        ("down,up\n5,1\n6,1\n", ["line 1", "--step"]),
    ] {
        let message = with(text, |_| {}).unwrap_err().to_string();
        assert!(parts.iter().all(|part| message.contains(part)), "{text}: {message}");
    }
}

#[test]
fn a_change_to_summer_time_takes_no_time() {
    let (trace, said) =
        read("time,rate\n2025-03-09 01:59:58 CST,5\n2025-03-09 01:59:59 CST,5\n2025-03-09 03:00:00 CDT,6\n");
    assert_eq!((trace.duration_s(), said.gaps), (3.0, 0));
}

#[test]
fn measurements_go_with_their_satellites() {
    for (text, delays_ms) in [
        ("time,A,B,B:Delay Ms,A_rtt\n0,5,6,30,40\n", [20.0, 30.0]),
        ("time,A,B,A:delay_ms,B:delay_ms\ns,Mbit/s,Mbit/s,ms,ms\n0,5,6,20,30\n", [20.0, 30.0]),
        ("time,sat1_mbps,sat2_mbps,sat1_rtt_ms,sat2_rtt_ms\n0,5,6,40,60\n", [20.0, 30.0]),
        ("time,satellite,rate,rtt\n0,A,5,40\n0,B,6,60\n", [20.0, 30.0]),
        ("time,A,B,rtt\n0,5,6,timeout\n1,5,7,40\n", [20.0, 20.0]),
    ] {
        let (trace, _) = read(text);
        assert_eq!(
            [0, 1].map(|satellite| trace.channel_at(satellite, Channel::DelayMs, 0.5)),
            delays_ms.map(Some),
            "{text}"
        );
    }
    let (trace, _) = read("time,uplink_ms,downlink_ms\n0,30,20\n");
    assert_eq!(trace.channel_at(0, Channel::DelayMs, 0.5), Some(25.0));
}

#[test]
fn a_table_with_no_header_keeps_every_row() {
    for text in [
        "0,4\n1,5\n2,3\n",
        "0;4,0\n1;5,0\n2;3,0\n",
        "2025-03-01,10:00:00,4\n2025-03-01,10:00:01,5\n2025-03-01,10:00:02,3\n",
        "0 4 fine\n1 5 fine\n2 3 bad\n",
    ] {
        let (trace, _) = read(text);
        assert_eq!(
            (trace.duration_s(), trace.satellites.len(), trace.satellites[0].downlink_mbps.values()),
            (3.0, 1, &[4.0, 5.0, 3.0][..]),
            "{text}"
        );
    }
}
