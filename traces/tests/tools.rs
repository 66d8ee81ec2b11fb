//! The output of the tools that people measure with, in each of its forms. `tests/lab/measuring.rs` runs the real ones.

use leo_traces::generate::elements;
use leo_traces::read::{self, Explanation, Hints, Options};
use leo_traces::{Channel, Series, Trace, nanos};

fn read(text: &str) -> (Trace, Explanation) {
    let read = read::from_bytes_explained(text.as_bytes(), &Options::default(), &Hints::default());
    read.map(|(loaded, explanation)| (loaded.trace, explanation))
        .unwrap_or_else(|error| panic!("{text}\n{error}"))
}

/// The value in the middle of each second, to three decimals.
fn each_second(trace: &Trace, series: &Series) -> Vec<f64> {
    let middles = (0..trace.duration_s().round() as u32).map(|second| nanos(f64::from(second) + 0.5));
    middles.map(|time_ns| (series.at(time_ns) * 1e3).round() / 1e3).collect()
}

fn channel(trace: &Trace, channel: Channel) -> Vec<f64> {
    trace.satellites[0].channels.get(&channel).map_or(Vec::new(), |series| each_second(trace, series))
}

#[track_caller]
fn assert_rates(text: &str, down: &[f64], up: &[f64]) {
    let (trace, _) = read(text);
    let found =
        (each_second(&trace, &trace.satellites[0].downlink_mbps), channel(&trace, Channel::UplinkMbps));
    assert_eq!((&found.0[..], &found.1[..]), (down, up), "{text}");
}

/// iperf's lines for one stream, with `tag` in front and `tail` behind.
fn lines(tag: &str, rates: &[f64], tail: &str) -> String {
    let line = |(at, rate): (usize, &f64)| {
        format!("{tag} {at:>3}.00-{}.00   sec  1.00 MBytes  {rate} Mbits/sec {tail}\n", at + 1)
    };
    rates.iter().enumerate().map(line).collect()
}

fn interleaved(streams: &[String]) -> String {
    let count = streams[0].lines().count();
    (0..count)
        .flat_map(|at| {
            streams.iter().filter_map(move |own| own.lines().nth(at)).flat_map(|line| [line, "\n"])
        })
        .collect()
}

const CLIENT: &str = "Connecting to host server, port 5201\n";
const REVERSE: &str = "Connecting to host server, port 5201\nReverse mode, remote host server is sending\n";
const SERVER: &str = "Server listening on 5201\nAccepted connection from 192.0.2.2, port 40000\n";
const RECEIVED: &str = "0.400 ms  850/1700 (50%)";

#[test]
fn iperf3s_text_gives_what_arrived() {
    let total =
        |rate: f64, who: &str| format!("[  5]   0.00-2.00   sec  2.00 MBytes  {rate} Mbits/sec    {who}\n");
    let down = format!(
        "{REVERSE}{}{}{}",
        lines("[  5]", &[10.0, 5.0], ""),
        total(7.6, "sender"),
        total(7.5, "receiver")
    );
    let up = format!(
        "{CLIENT}{}{}{}",
        lines("[  5]", &[2.0, 1.0], "0"),
        total(1.5, "sender"),
        total(1.5, "receiver")
    );
    assert_rates(
        &down.lines().map(|line| format!("Sat Mar  1 10:00:00 2025 {line}\n")).collect::<String>(),
        &[10.0, 5.0],
        &[],
    );
    assert_rates(&down.repeat(2), &[10.0, 5.0, 10.0, 5.0], &[]);
    assert_rates(&(up.clone() + &down), &[10.0, 5.0], &[2.0, 1.0]);
    assert_rates(
        &format!("{up}Server output:\n{SERVER}{}", lines("[  5]", &[1.0, 2.0], "")),
        &[1.0, 2.0],
        &[],
    );

    let streams = [
        lines("[  5]", &[6.0, 3.0, 1.0], ""),
        lines("[  7]", &[4.0, 2.0], ""),
        lines("[SUM]", &[10.0, 5.0], ""),
    ];
    assert_rates(&format!("{REVERSE}{}[  7]   2.00-3.0", interleaved(&streams)), &[10.0, 5.0], &[]);
    let both = [lines("[  5][RX-S]", &[2.0, 1.0], RECEIVED), lines("[  8][TX-S]", &[20.0, 20.0], "1700")];
    let (trace, said) = read(&format!("{SERVER}{}", interleaved(&both)));
    assert_eq!(channel(&trace, Channel::UplinkMbps), [2.0, 1.0]);
    assert!(said.warnings[0].contains("offered"), "{said:?}");
    assert_rates(&lines("[  5]", &[1.0], "").replace("Mbits", "MBytes"), &[8.389], &[]);
}

#[test]
fn iperf2s_totals_are_no_interval_and_its_server_report_corrects_a_sender() {
    let total = "[  1]  0.0- 2.0 sec  2.00 MBytes  7.5 Mbits/sec\n";
    let one = lines("[  1]", &[10.0, 5.0], "").replace(".00-", ".0- ");
    assert_rates(&format!("{one}{total}").repeat(2), &[10.0, 5.0, 10.0, 5.0], &[]);
    let report = "[  1] Sent 3400 datagrams\n[  1] Server Report:\n[  1]  0.0- 2.1 sec  0.4 MBytes  1.4 Mbits/sec   0.4 ms 2720/ 3400 (80%)\n";
    assert_rates(
        &format!("Client connecting to server, UDP port 5001\n{one}{total}{report}"),
        &[2.0, 1.0],
        &[],
    );
    assert_rates(
        &interleaved(&[
            lines("[ *1]", &[10.0, 5.0], ""),
            lines("[  1]", &[2.0, 1.0], ""),
            lines("[FD1]", &[12.0, 6.0], ""),
        ]),
        &[10.0, 5.0],
        &[2.0, 1.0],
    );
    let comma =
        |times: &str, bps: u32| format!("20250301100000,192.0.2.1,5001,192.0.2.2,40000,3,{times},1,{bps}\n");
    assert_rates(
        &[comma("0.0-1.0", 10_000_000), comma("1.0-2.0", 5_000_000), comma("0.0-2.0", 7_500_000)].concat(),
        &[10.0, 5.0],
        &[],
    );
}

#[test]
fn iperf3s_json_is_read_among_other_lines_and_when_cut_short() {
    let document = |reverse: u8, rates: [u32; 2]| {
        let sum = |at: usize| {
            format!(r#"{{"sum":{{"start":{at},"end":{},"bits_per_second":{}e6}}}}"#, at + 1, rates[at])
        };
        format!(
            r#"{{"start":{{"test_start":{{"protocol":"TCP","reverse":{reverse}}}}},"intervals":[{},{}],"end":{{}}}}"#,
            sum(0),
            sum(1)
        )
    };
    let (down, up) = (document(1, [10, 5]), document(0, [2, 1]));
    assert_rates(
        &format!("Start time: 1700000000\nwarning: a thing\n{down}\nEnd time: 1700000002\n{down}"),
        &[10.0, 5.0, 10.0, 5.0],
        &[],
    );
    assert_rates(&format!("[{up},\n{down}]"), &[10.0, 5.0], &[2.0, 1.0]);
    assert_rates(&down[..down.rfind("bits").unwrap()], &[10.0], &[]);
    assert_rates(
        &up.replace(r#""end":{}"#, r#""end":{"sum_sent":{"bytes":100},"sum_received":{"bytes":50}}"#),
        &[1.0, 0.5],
        &[],
    );
}

#[test]
fn no_break_spaces_in_a_pasted_log_are_spaces() {
    for name in ["nuttcp.txt", "iperf2.txt", "ping-clock.txt"] {
        let text =
            std::fs::read_to_string(format!("{}/../tests/cases/traces/{name}", env!("CARGO_MANIFEST_DIR")))
                .unwrap();
        for (at, _) in text.match_indices(' ') {
            let pasted = format!("{}\u{a0}{}", &text[..at], &text[at + 1..]);
            assert_eq!(read(&pasted).0.sha256(), read(&text).0.sha256(), "{pasted}");
        }
    }
}

#[test]
fn nuttcp_is_read_plain_and_parsable() {
    let line = |rate: u32| format!("    1.1921 MB /   1.00 sec =   {rate}.0000 Mbps     0 retrans\n");
    let total = "\n    1.7 MB /   2.00 sec =    7.5000 Mbps 0 %TX 1 %RX 0 retrans 40.00 msRTT\n";
    assert_rates(&[line(10), line(5), total.into()].concat().repeat(2), &[10.0, 5.0, 10.0, 5.0], &[]);
    assert_rates(total, &[7.5, 7.5], &[]);
    assert_rates("megabytes=1.19 real_seconds=1.00 rate_Mbps=10.0000 retrans=0\n", &[10.0], &[]);
}

#[test]
fn ping_is_read_from_every_system_and_language() {
    for (heading, reply) in [
        (
            "PING host (192.0.2.1) 56(84) bytes of data.",
            "64 bytes from 192.0.2.1: icmp_seq=ONE ttl=58 time=MS.0 ms",
        ),
        ("PING host (192.0.2.1): 56 data bytes", "64 bytes from 192.0.2.1: seq=ZERO ttl=58 time=MS.000 ms"),
        (
            "PING host (192.0.2.1): 56 data bytes",
            "10:00:0ZERO.0MS 64 bytes from 192.0.2.1: icmp_seq=ZERO ttl=58 time=MS.000 ms",
        ),
        (
            "PING6(56=40+8+8 bytes) fe80::1%en0 --> fe80::10:20:30",
            "16 bytes from fe80::10:20:30, icmp_seq=ZERO hlim=58 time=MS.000 ms",
        ),
        ("", "Sat Mar  1 10:00:0ONE CET 2025: 64 octets de 192.0.2.1 : icmp_seq=ONE ttl=58 temps=MS,0 ms"),
        (
            "Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:",
            "Antwort von 192.0.2.1: Bytes=32 Zeit=MSms TTL=58",
        ),
        (
            "Обмен пакетами с 192.0.2.1 по с 32 байтами данных:",
            "Ответ от 192.0.2.1: число байт=32 время=MSмс TTL=58",
        ),
        ("正在 Ping 192.0.2.1 具有 32 字节的数据:", "来自 192.0.2.1 的回复: 字节=32 时间=MSms TTL=58"),
    ] {
        let line = |(at, ms): (usize, &str)| {
            reply.replace("ZERO", &at.to_string()).replace("ONE", &(at + 1).to_string()).replace("MS", ms)
                + "\n"
        };
        let text = format!(
            "{heading}\n{}",
            ["40", "60", "80"].into_iter().enumerate().map(line).collect::<String>()
        );
        let (trace, _) = read(&text);
        assert_eq!(
            (channel(&trace, Channel::DelayMs), channel(&trace, Channel::Loss)),
            (vec![20.0, 30.0, 40.0], vec![]),
            "{text}"
        );
    }
}

fn replies(sequence: impl IntoIterator<Item = u32>) -> String {
    sequence
        .into_iter()
        .map(|number| format!("64 bytes from 192.0.2.1: icmp_seq={} ttl=58 time=40 ms\n", number % 65_536))
        .collect()
}

#[test]
fn lost_probes_take_their_time_as_an_outage_or_as_loss() {
    let heading = "PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data.\n";
    let totals = "\n--- 192.0.2.1 ping statistics ---\n10 packets transmitted, 3 received, 70% packet loss, time 9000ms\n";
    let (trace, _) =
        read(&format!("{heading}{}no answer yet for icmp_seq=7\n{totals}", replies([4, 6, 5, 6])));
    assert_eq!(channel(&trace, Channel::Loss), [1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0]);
    assert_eq!(trace.satellites[0].downlink_mbps.at(0), 0.0);

    // 19 in 100 are lost there and back, which is 10 in 100 each way.
    let (trace, _) = read(&replies((65_500..65_600).filter(|number| number % 5 != 2 || *number == 65_502)));
    assert_eq!(channel(&trace, Channel::Loss), [0.1; 100]);

    let reply = "Reply from 192.0.2.1: bytes=32 time<1ms TTL=58\n";
    let statistics = "\nPing statistics for 192.0.2.1:\n    Packets: Sent = 4, Received = 1, Lost = 3 (75% loss),\n\
        Approximate round trip times in milli-seconds:\n    Minimum = 0ms, Maximum = 0ms, Average = 0ms\nControl-C\n^C\n";
    let lost = "Request timed out.\nZeitüberschreitung der Anforderung.\nReply from 192.0.2.9: Destination host unreachable.\n";
    let (trace, said) = read(&format!("Pinging 192.0.2.1 with 32 bytes of data:\n{lost}{reply}{statistics}"));
    assert_eq!(channel(&trace, Channel::Loss), [&[1.0; 11][..], &[0.0]].concat());
    assert!(said.warnings[0].contains("--step"), "{said:?}");
    assert_eq!(read(&format!("{heading}{}", replies(1..4)).repeat(2)).0.duration_s(), 6.0);
    assert_eq!(read(&replies(1..4).repeat(2)).0.duration_s(), 6.0);
}

#[test]
fn irtt_gives_the_mean_of_its_two_delays_whatever_the_clocks() {
    let trip = |at: u64, delay: &str| {
        format!(
            r#"{{"timestamps":{{"client":{{"send":{{"monotonic":{}}}}}}},"delay":{{{delay}}}}}"#,
            7 + at * 1_000_000_000
        )
    };
    let trips =
        [trip(0, r#""send":-5e8,"receive":5.4e8"#), trip(1, ""), trip(2, ""), trip(3, r#""rtt":6e7"#)]
            .join(",");
    let (trace, _) = read(&format!(r#"{{"version":{{"irtt":"0.9.0"}},"round_trips":[{trips}]}}"#));
    assert_eq!(
        (channel(&trace, Channel::DelayMs), channel(&trace, Channel::Loss)),
        (vec![20.0, 20.0, 20.0, 30.0], vec![0.0, 1.0, 1.0, 0.0])
    );
}

#[test]
fn a_dishs_history_is_known_without_its_header_and_is_said_not_to_be_capacity() {
    let (trace, said) =
        read("2025-03-01T10:00:00,0.0,30.0,5e7,2e6,,,\n2025-03-01T10:00:01,1.0,,0.0,0.0,,,\n");
    assert_eq!(each_second(&trace, &trace.satellites[0].downlink_mbps), [50.0, 0.0]);
    assert_eq!(
        (channel(&trace, Channel::DelayMs), channel(&trace, Channel::Loss)),
        (vec![15.0; 2], vec![0.0; 2])
    );
    assert!(said.warnings.iter().any(|warning| warning.contains("not capacity")), "{said:?}");
}

#[test]
fn a_bad_element_set_among_good_ones_is_skipped_and_counted() {
    let two = include_str!("../../tests/cases/traces/long-line.tle");
    let lines: Vec<&str> = two.lines().collect();
    let text = format!(
        "{}\nNAME\n\n  {}\u{a0} \n\n{}\n{}\n{}\n{two}",
        lines[0],
        lines[0],
        lines[1],
        lines[2].replace("25060", "25061"),
        lines[3]
    );
    let sets = elements::parse_sets(&text).unwrap();
    assert_eq!(sets.good.iter().map(|set| set.norad_id).collect::<Vec<_>>(), [1, 1, 2]);
    assert!(sets.note().unwrap().starts_with("skipped 2 bad element sets of 5; the first is at line 1"));
    assert!(elements::parse(lines[0]).is_err());
}

fn refusal(text: &str) -> String {
    read::from_bytes(text.as_bytes(), &Options::default()).unwrap_err().to_string()
}

#[test]
fn a_streamed_iperf3_test_counts_once_and_its_server_has_the_last_word() {
    let interval = |at: u32, mbps: u32, sender: bool| {
        format!(r#"{{"sum":{{"start":{at},"end":{},"bits_per_second":{mbps}e6,"sender":{sender}}}}}"#, at + 1)
    };
    let whole = |mbps, sender| {
        format!(
            r#"{{"start":{{"cookie":"a"}},"intervals":[{},{}]}}"#,
            interval(0, mbps, sender),
            interval(1, mbps, sender)
        )
    };
    let event = |name: &str, data: &str| format!("{{\"event\":\"{name}\",\"data\":{data}}}\n");
    let start = event("start", r#"{"cookie":"a"}"#)
        + &event("interval", &interval(0, 9, true))
        + &event("interval", &interval(1, 9, true));
    assert_rates(&format!("{start}{}{}", event("end", "{}"), whole(9, true)), &[9.0, 9.0], &[]);
    assert_rates(
        &format!("{start}{}{}", event("server_output_json", &whole(4, false)), event("end", "{}")),
        &[4.0, 4.0],
        &[],
    );
}

#[test]
fn an_iperf2_udp_client_gives_what_its_server_reported() {
    for (stamp, between, tail) in [("20250301100000", '-', ""), ("+0100:20250301100000.5", ',', ",447,0,447")]
    {
        let row = |ends: &str, times: [u32; 2], rest: &str| {
            format!("{stamp},{ends},1,{}.0{between}{}.0,625000,{rest},0{tail}\n", times[0], times[1])
        };
        let (own, sent) = ("192.0.2.2,40000,192.0.2.1,5001", "5000000,0.000,0,447,0.000");
        let offered =
            row(own, [0, 1], sent) + &row(own, [1, 2], sent) + &row(own, [0, 2], "5000000,0.000,0,-1,-0.000");
        assert!(read(&offered).1.warnings[0].contains("offered"), "{offered}");
        let report = row("192.0.2.1,5001,192.0.2.2,40000", [0, 2], "1000000,0.412,800,1000,80.000");
        assert_rates(&(offered + &report), &[1.0, 1.0], &[]);
    }
}

#[test]
fn fping_is_read_in_each_of_its_forms() {
    let probe = |host: &str, at: u32, said: &str| {
        format!("[174082320{at}.04000] {host} : [{at}], {said} (40.0 avg, 0% loss)\n")
    };
    let answers = ["64 bytes, 40.0 ms", "timed out", "timed out", "64 bytes, 40.0 ms"];
    let both: String = (0..)
        .zip(answers)
        .map(|(at, said)| probe("a.test", at, said) + &probe("b.test", at, answers[0]))
        .collect();
    assert!(read(&both).1.warnings[0].contains("b.test"));
    for text in [both + "a.test : xmt/rcv/%loss = 4/2/50%\n", "a.test : 40.0 - - 40.0\n".into()] {
        assert_rates(&text, &[100.0, 0.0, 0.0, 100.0], &[]);
        assert_eq!(channel(&read(&text).0, Channel::DelayMs), [20.0; 4]);
    }
    assert!(refusal("[10:00:00]\na.test : xmt/rcv/%loss = 10/10/0%, min/avg/max = 1/2/3\n").contains("-Q"));
}

#[test]
fn bytes_in_an_interval_are_a_rate() {
    assert_rates("time,bytes\n0,250000\n1,125000\n2,250000\n", &[2.0, 1.0, 2.0], &[]);
    assert_rates(
        "time,bytes_received,duration_ms,rtt\n0,250000,500,40\n1,250000,1000,40\n",
        &[4.0, 2.0],
        &[],
    );
    assert_rates("time,tx_bytes,rx_bytes\n0,1,5000000\n1,2,5250000\n2,3,5375000\n", &[2.0, 1.0, 1.0], &[]);
    assert_rates("time,bytes,rtt\n0,64,40\n1,64,40\n", &[100.0, 100.0], &[]);
}

#[test]
fn a_speed_tests_table_gives_its_idle_latency() {
    let row = |at| {
        format!(
            "2025-03-01 10:00:0{at}\tA, B\t1\t40\t3\tN/A\t12500000\t1250000\t9\t9\thttps://www.speedtest.net/result/c/0\t1\t138\n"
        )
    };
    assert_rates(&(row(0) + &row(1)), &[100.0; 2], &[10.0; 2]);
    let table =
        "time,rate,download_latency_ms,upload_latency_ms,latency_ms\n0,5,138,108,40\n1,5,138,108,40\n";
    assert_eq!(channel(&read(table).0, Channel::DelayMs), [20.0; 2]);
    assert!(read("time,rate,loaded_rtt_ms\n0,5,138\n1,5,138\n").1.warnings[0].contains("under load"));
}

#[test]
fn what_cannot_be_read_is_named_and_not_passed_over() {
    for (text, part) in [
        (
            "datetimestamp_utc,samples,end_counter,total_ping_drop\n2025-03-01T10:00:00,60,900,1.5\n",
            "bulk_history",
        ),
        ("time,rate,note\n0,1,\"open\n1,2,\n", "line 2"),
        ("a : [0], 64 bytes, 4 ms\na : [1], 64 bytes, 4o ms\n", "line 2"),
        (r#"{"type":"Result","ping":{},"download":{}}"#, "\"Result\""),
        ("1o\n20\n30\n", "line 1"),
    ] {
        assert!(refusal(text).contains(part), "{}", refusal(text));
    }
    assert_rates(
        "time,rate,note\n2025_03_01_10-00-00,1,5\" dish\n2025_03_01_10-00-01,2,\"a\"\"\nb\"\n",
        &[1.0, 2.0],
        &[],
    );
}

#[test]
fn a_probe_more_than_usual_in_flight_at_the_end_is_no_loss() {
    let replies: String =
        (1..=95).map(|at| format!("64 bytes from 192.0.2.1: icmp_seq={at} ttl=64 time=39 ms\n")).collect();
    let text = format!(
        "PING 192.0.2.1\n{replies}100 packets transmitted, 95 received, 5% packet loss, time 990ms\n"
    );
    assert!(!read(&text).0.satellites[0].channels.contains_key(&Channel::Loss));
}
