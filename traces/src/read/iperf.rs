//! The output of iperf3, as text or JSON.
//!
//! The receiver's figures are used where the file has them: a sender reports what it offered.

use std::io::Read;

use serde::Deserialize;

use super::text::{Lines, string};
use super::{Loaded, checked_rate, checked_time};
use crate::error::quote;
use crate::{Channel, Error, Result, Series};

#[derive(Clone, Copy)]
struct Interval {
    start_ns: u64,
    end_ns: u64,
    rate_mbps: f64,
}

impl Interval {
    fn new(start_s: f64, end_s: f64, rate_mbps: f64) -> Result<Self> {
        Ok(Self {
            start_ns: checked_time(start_s)?,
            end_ns: checked_time(end_s)?,
            rate_mbps: checked_rate(rate_mbps)?,
        })
    }
}

/// One run of iperf3, as one of its two ends saw it.
#[derive(Default)]
struct Run {
    main: Vec<Interval>,
    /// Client to server, in a `--bidir` run.
    uplink: Vec<Interval>,
    is_udp_sender: bool,
}

/// Joins runs end to end, with a gap of no length between them.
fn join(runs: &[Run], format: &'static str) -> Result<Loaded> {
    let (mut down, mut up, mut gaps_ns, mut length_ns) =
        (Series::default(), Series::default(), Vec::new(), 0_u64);
    for run in runs.iter().filter(|run| !run.main.is_empty()) {
        let offset_ns = length_ns;
        gaps_ns.extend((offset_ns > 0).then_some((offset_ns, offset_ns)));
        let first_ns = run.main.iter().map(|interval| interval.start_ns).min().unwrap_or(0);
        let last_ns = run.main.iter().map(|interval| interval.end_ns).max().unwrap_or(0).max(first_ns);
        for (intervals, series) in [(&run.main, &mut down), (&run.uplink, &mut up)] {
            let mut ordered = intervals.clone();
            ordered.retain(|interval| (first_ns..last_ns).contains(&interval.start_ns));
            ordered.sort_by_key(|interval| interval.start_ns);
            ordered.iter().for_each(|interval| {
                series.push(offset_ns + (interval.start_ns - first_ns), interval.rate_mbps)
            });
        }
        length_ns = checked_time(crate::seconds(offset_ns + last_ns - first_ns))?;
    }
    if down.is_empty() {
        return Err(Error::new("it has no intervals", "run iperf3 with -i 1 and let it finish").at(1));
    }
    let mut loaded = Loaded::single(down, length_ns, format);
    if !up.is_empty() {
        loaded.trace.satellites[0].channels.insert(Channel::UplinkMbps, up);
    }
    if !gaps_ns.is_empty() {
        loaded.notes.push(format!("joined {} runs of iperf3 end to end", gaps_ns.len() + 1));
    }
    if runs.iter().any(|run| run.is_udp_sender) {
        let note = "these are the rates that a UDP sender offered, not what arrived: record with -R or --get-server-output";
        loaded.notes.push(note.into());
    }
    loaded.gaps_ns = gaps_ns;
    Ok(loaded)
}

pub(super) fn is_report(line: &str) -> bool {
    line.contains(']') && line.contains(" sec") && line.contains("s/sec") && !line.starts_with('#')
}

/// `[  5]   0.00-1.00   sec  11.2 MBytes  94.1 Mbits/sec ...`, perhaps after a timestamp.
fn interval(line: &str) -> Option<(f64, f64, f64)> {
    let words: Vec<&str> =
        line.split(|c: char| c.is_whitespace() || c == ']').filter(|word| !word.is_empty()).collect();
    let number = |word: &str| word.replace(',', ".").parse::<f64>().ok();
    let sec = words.iter().position(|&word| word == "sec")?;
    let (start, end) = words.get(sec.checked_sub(1)?)?.split_once('-')?;
    let unit = words.get(sec + 4)?;
    // iperf3 counts bits in thousands and bytes in 1,024s.
    let power =
        ["K", "M", "G", "T"].iter().position(|prefix| unit.starts_with(prefix)).map_or(0, |at| at as i32 + 1);
    let unit_bps =
        if unit.ends_with("Bytes/sec") { 8.0 * 1024_f64.powi(power) } else { 1000_f64.powi(power) };
    Some((number(start)?, number(end)?, number(words.get(sec + 3)?)? * unit_bps / 1e6))
}

pub(super) fn text(lines: &mut Lines<impl Read>) -> Result<Loaded> {
    let mut runs = vec![Run::default()];
    let (mut reverse, mut in_summary, mut skipping) = (false, false, false);
    while let Some((number, line)) = lines.next()? {
        let line = string(line);
        let starts_run = line.contains("Connecting to host") || line.contains("Accepted connection");
        if line.contains("Connecting to host") {
            (reverse, skipping) = (false, false);
        }
        reverse |= line.contains("Reverse mode");
        if line.contains("Server output:") {
            skipping = reverse || runs.last().is_some_and(|run| !run.uplink.is_empty());
            if !skipping {
                runs.pop();
            }
        }
        if starts_run || runs.is_empty() {
            runs.push(Run::default());
            in_summary = false;
        }
        let last = runs.len() - 1;
        let is_total = line.contains("sender") || line.contains("receiver");
        if line.contains("Interval") && !skipping {
            runs[last].is_udp_sender |=
                !in_summary && line.contains("Total Datagrams") && !line.contains("Jitter");
        }
        if skipping || !is_report(&line) || line.contains("(omitted)") {
            continue;
        }
        if is_total {
            in_summary = true;
            continue;
        }
        let (start, end, rate) = interval(&line).ok_or_else(|| {
            Error::new(format!("{} is not an iperf3 interval", quote(line.as_bytes())), "mend or remove it")
                .at(number)
        })?;
        let new = Interval::new(start, end, rate).map_err(|error| error.at(number))?;
        if std::mem::take(&mut in_summary) {
            runs.push(Run::default());
        }
        let last = runs.len() - 1;
        let is_uplink = line.contains("[TX-C]") || line.contains("[RX-S]");
        let intervals = if is_uplink { &mut runs[last].uplink } else { &mut runs[last].main };
        match intervals.last_mut() {
            _ if new.end_ns <= new.start_ns => {}
            Some(same) if same.start_ns == new.start_ns && line.contains("[SUM]") => *same = new,
            Some(same) if same.start_ns == new.start_ns => {
                same.rate_mbps = checked_rate(same.rate_mbps + new.rate_mbps)?
            }
            Some(later) if later.start_ns > new.start_ns => {
                let cure = "put the lines in order, or keep one run in a file";
                return Err(Error::new("this interval is earlier than the one before it", cure).at(number));
            }
            _ => intervals.push(new),
        }
    }
    join(&runs, "iperf3 text")
}

#[derive(Deserialize)]
struct WrittenSum {
    start: f64,
    end: f64,
    bits_per_second: f64,
    #[serde(default)]
    omitted: bool,
    #[serde(default)]
    sender: bool,
    packets: Option<f64>,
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

/// A whole run, or one event of `--json-stream`.
#[derive(Deserialize)]
struct Document {
    intervals: Option<Vec<Report>>,
    error: Option<String>,
    server_output_json: Option<Box<Document>>,
    event: Option<String>,
    data: Option<serde_json::Value>,
}

impl Run {
    fn add(&mut self, report: &Report) {
        let main = report.sum_bidir_reverse.as_ref().unwrap_or(&report.sum);
        if main.1.omitted || main.0.end_ns <= main.0.start_ns {
            return;
        }
        self.is_udp_sender |= main.1.sender && main.1.packets.is_some();
        self.main.push(main.0);
        self.uplink.extend(report.sum_bidir_reverse.is_some().then_some(report.sum.0));
    }
}

pub(super) fn json(text: &str) -> Result<Loaded> {
    const CURE: &str = "give the whole output of iperf3 --json";
    let mut runs = vec![Run::default()];
    let mut failure = None;
    let mut documents = serde_json::Deserializer::from_str(text).into_iter::<Document>();
    while let Some(document) = documents.next() {
        let document = document.map_err(|error| Error::json(&error, CURE))?;
        failure = document.error.or(failure);
        if document.event.as_deref() != Some("interval") {
            runs.push(Run::default());
        }
        let last = runs.len() - 1;
        if let Some(own) = document.intervals {
            let sends =
                own.first().is_some_and(|report| report.sum.1.sender && report.sum_bidir_reverse.is_none());
            let received = document.server_output_json.and_then(|server| server.intervals).filter(|_| sends);
            received.unwrap_or(own).iter().for_each(|report| runs[last].add(report));
        } else if let (Some("interval"), Some(data)) = (document.event.as_deref(), document.data) {
            let line = || crate::error::line_of(text, documents.byte_offset());
            runs[last].add(
                &Report::deserialize(data).map_err(|error| Error::new(error.to_string(), CURE).at(line()))?,
            );
        } else if document.event.is_none() && failure.is_none() {
            let cause = format!("this JSON is not a trace: it begins {}", quote(text.as_bytes()));
            return Err(Error::new(cause, "give iperf3's output or a Sabre network file").at(1));
        }
    }
    match (join(&runs, "iperf3 json"), failure) {
        (Err(_), Some(failure)) => {
            Err(Error::new(format!("it records an error: {failure:?}"), "record it again").at(1))
        }
        (loaded, _) => loaded,
    }
}
