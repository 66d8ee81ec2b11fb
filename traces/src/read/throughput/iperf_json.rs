//! The JSON of iperf3, from either end, whole or as `--json-stream`.

use serde::Deserialize;
use serde_json::Value;

use super::{Flow, Interval, Test, iperf_text, join};
use crate::error::quote;
use crate::read::{Explanation, Network, documents};
use crate::{Error, Result};

const CURE: &str = "give the whole output of iperf3 --json";

#[derive(Deserialize)]
struct WrittenSum {
    start: f64,
    end: f64,
    bits_per_second: f64,
    #[serde(default)]
    omitted: bool,
    sender: Option<bool>,
    packets: Option<f64>,
    lost_packets: Option<f64>,
}

/// Checked while parsing, so that an error has its line.
#[derive(Deserialize)]
#[serde(try_from = "WrittenSum")]
struct Sum(Interval, WrittenSum);

impl TryFrom<WrittenSum> for Sum {
    type Error = String;

    fn try_from(sum: WrittenSum) -> std::result::Result<Self, String> {
        Ok(Self(
            Interval::new(sum.start, sum.end, sum.bits_per_second / 1e6).map_err(|error| error.cause)?,
            sum,
        ))
    }
}

#[derive(Deserialize)]
struct Report {
    sum: Sum,
    sum_bidir_reverse: Option<Sum>,
}

/// A whole test, or one event of a stream.
#[derive(Deserialize)]
struct Document {
    #[serde(default)]
    start: Value,
    intervals: Option<Vec<Report>>,
    #[serde(default)]
    end: Value,
    error: Option<String>,
    server_output_json: Option<Box<Document>>,
    server_output_text: Option<String>,
    event: Option<String>,
    #[serde(default)]
    data: Value,
}

/// One test as one end recorded it.
#[derive(Default)]
struct Recorded {
    test: Test,
    is_reversed: bool,
    is_server: bool,
}

impl Recorded {
    fn new(start: &Value) -> Self {
        let settings = &start["test_start"];
        let limits =
            [&settings["target_bitrate"], &start["target_bitrate"], &settings["fqrate"], &start["fq_rate"]];
        let each_bps = limits.into_iter().filter_map(Value::as_f64).filter(|&bps| bps > 0.0).reduce(f64::min);
        let target_mbps = each_bps.map(|bps| bps / 1e6 * settings["num_streams"].as_f64().unwrap_or(1.0));
        let flow = Flow { target_mbps, ..Flow::default() };
        Self {
            test: Test { is_udp: settings["protocol"] == "UDP", down: flow.clone(), up: flow },
            is_reversed: settings["reverse"] == 1 || settings["reverse"] == true,
            is_server: start.get("accepted_connection").is_some(),
        }
    }

    fn add(&mut self, report: &Report) {
        let is_up = !self.is_reversed || report.sum_bidir_reverse.is_some();
        for (Sum(interval, written), is_up) in
            [(&report.sum, is_up)].into_iter().chain(report.sum_bidir_reverse.iter().map(|sum| (sum, false)))
        {
            if written.omitted || interval.end_ns <= interval.start_ns {
                continue;
            }
            self.test.is_udp |= written.packets.is_some();
            let by_end = if written.packets.is_some() {
                written.lost_packets.is_none()
            } else {
                is_up != self.is_server
            };
            let flow = self.test.flow(is_up);
            flow.is_offered = written.sender.unwrap_or(by_end);
            flow.intervals.push(*interval);
        }
    }

    fn test_with(mut self, server: Option<Test>) -> Test {
        server.into_iter().for_each(|server| self.test.complete_with(server));
        self.test
    }

    /// A sender that is the server never hears how much arrived, and writes 0.
    fn end(&mut self, end: &Value) {
        let is_both = !self.test.down.intervals.is_empty() && !self.test.up.intervals.is_empty();
        for (suffix, is_up) in [("", !self.is_reversed || is_both), ("_bidir_reverse", false)] {
            let total = |name: &str, field: &str| end[format!("{name}{suffix}")][field].as_f64();
            let by_loss = total("sum", "lost_percent").map(|percent| 1.0 - percent / 100.0);
            let by_bytes = total("sum_received", "bytes")
                .zip(total("sum_sent", "bytes"))
                .map(|(received, sent)| received / sent);
            if let Some(share) = by_bytes
                .filter(|&share| share > 0.0)
                .or(by_loss)
                .filter(|share| share.is_finite() && !self.is_server)
            {
                self.test.flow(is_up).arrived_share = Some(share);
            }
        }
    }
}

impl Document {
    fn test(self, is_server: bool) -> Option<Test> {
        let mut recorded = Recorded::new(&self.start);
        recorded.is_server |= is_server;
        self.intervals?.iter().for_each(|report| recorded.add(report));
        recorded.end(&self.end);
        let quoted = self.server_output_json.and_then(|server| server.test(true));
        Some(recorded.test_with(quoted.or_else(|| iperf_text::quoted(self.server_output_text.as_ref()?))))
    }
}

pub(in crate::read) fn read(text: &str, explanation: &mut Explanation) -> Result<Network> {
    let (documents, is_cut_short) = documents::read::<Document>(text, CURE)?;
    let (mut tests, mut streamed, mut failure) = (Vec::new(), Recorded::default(), None);
    // `--json-stream-full-output` ends with the whole test once more.
    let (mut streamed_start, mut server) = (None, None);
    for (line, mut document) in documents {
        failure = document.error.take().or(failure);
        match document.event.as_deref() {
            Some("start") => {
                tests.push(
                    std::mem::replace(&mut streamed, Recorded::new(&document.data)).test_with(server.take()),
                );
                streamed_start = Some(document.data["cookie"].clone());
            }
            Some("server_output_json") => {
                let quoted = Document::deserialize(document.data);
                server = quoted.map_err(|error| Error::new(error.to_string(), CURE).at(line))?.test(true);
            }
            Some("server_output_text") => {
                server = server.or_else(|| iperf_text::quoted(document.data.as_str()?))
            }
            Some("error") => failure = document.data.as_str().map(String::from).or(failure),
            Some("interval") => {
                streamed.add(
                    &Report::deserialize(document.data)
                        .map_err(|error| Error::new(error.to_string(), CURE).at(line))?,
                );
            }
            Some("end") => streamed.end(&document.data),
            Some(_) => {}
            None if document.intervals.is_none() && failure.is_none() => {
                let cause = format!("this JSON is not a trace: it begins {}", quote(text.as_bytes()));
                return Err(Error::new(
                    cause,
                    "give the output of iperf3, irtt or speedtest, or a trace of Sabre or OpenNetLab",
                )
                .at(line));
            }
            None => {
                let is_again = streamed_start.take().is_some_and(|cookie| cookie == document.start["cookie"]);
                let before = std::mem::take(&mut streamed).test_with(server.take());
                tests.extend((!is_again).then_some(before));
                tests.extend(document.test(false));
            }
        }
    }
    tests.push(streamed.test_with(server));
    match (join(tests, "iperf3 json", explanation), failure) {
        (Err(_), Some(failure)) => {
            Err(Error::new(format!("it records an error: {failure:?}"), "record it again").at(1))
        }
        (network, failure) => network.map(|mut network| {
            network.notes.extend(failure.map(|failure| format!("a test ended early: {failure:?}")));
            network.notes.extend(is_cut_short.then(|| documents::CUT_SHORT.into()));
            network
        }),
    }
}
