//! The text of iperf3 and iperf2, from either end, and iperf2's `-y C`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use super::{Flow, Interval, Test, join};
use crate::error::quote;
use crate::read::text::{Lines, printed};
use crate::read::{Explanation, Network, checked_rate};
use crate::units::rate_unit;
use crate::{Error, Result};

/// iperf2's own port.
const SERVICE_PORT: &str = "5001";

/// One line of figures.
struct Report {
    /// The stream, or `None` for the sum of several.
    id: Option<String>,
    interval: Interval,
    /// The share lost, which only a UDP receiver knows.
    lost: Option<f64>,
}

fn number(word: &str) -> Option<f64> {
    word.trim().replace(',', ".").parse().ok()
}

pub(in crate::read) fn is_report(line: &str) -> bool {
    line.contains(']') && line.contains(" sec") && line.contains("s/sec") && !line.starts_with('#')
        || comma_report(line).is_some()
}

/// The cells of `date,address,port,address,port,id,0.0-1.0,bytes,bit/s`, and for UDP `jitter,lost,sent`, with the
/// interval as two cells. iperf 2.2 writes it so with `-e`.
fn comma_cells(line: &str) -> Option<Vec<&str>> {
    let mut cells: Vec<&str> = line.splitn(16, ',').collect();
    let interval = cells.get(6).filter(|_| cells.len() >= 9 && cells[1].contains(['.', ':']))?;
    if let Some((start, end)) = interval.split_once('-') {
        cells.splice(6..7, [start, end]);
    } else if cells.len() < 11 || !cells[0].starts_with(['+', '-']) {
        return None;
    }
    Some(cells)
}

/// Only UDP has a jitter, in the cell where TCP has a count.
fn jitter_ms(cells: &[&str]) -> Option<f64> {
    number(cells.get(10).filter(|cell| cell.contains('.') && cells.len() > 12)?)
}

fn comma_report(line: &str) -> Option<(Option<String>, [f64; 3], Option<f64>)> {
    let cells = comma_cells(line)?;
    let lost = jitter_ms(&cells).and_then(|jitter_ms| {
        let (lost, sent) = (number(cells[11])?, number(cells[12])?);
        // A sender fills these cells too, with no jitter and no loss.
        (jitter_ms > 0.0 || lost > 0.0).then(|| lost.max(0.0) / sent.max(1.0))
    });
    // The server's report, at the end of a client's lines, has the ports the other way round.
    let id = (cells[5] != "-1")
        .then(|| format!("{}/{}/{}", cells[2].min(cells[4]), cells[2].max(cells[4]), cells[5]));
    Some((id, [number(cells[6])?, number(cells[7])?, number(cells[9])? / 1e6], lost))
}

/// `[  5]   0.00-1.00   sec  11.2 MBytes  94.1 Mbits/sec ...`, perhaps after a timestamp.
fn text_report(line: &str) -> Option<(Option<String>, [f64; 3], Option<f64>)> {
    let (before, after) = line.split_once(" sec")?;
    let (tags, times) = before.rsplit_once(']')?;
    let (start, end) = times.split_once('-')?;
    let id = tags.rsplit('[').map(|tag| tag.trim_end_matches(']').trim()).find(|tag| !tag.contains("X-"))?;
    let words: Vec<&str> = after.split_whitespace().collect();
    let unit = words.get(3)?;
    // iperf counts bits in thousands and bytes in 1,024s.
    let unit = if unit.len() > "Bytes/sec".len() { unit.replace("Bytes", "iBytes") } else { (*unit).into() };
    let counts = after.split_once(" ms").and_then(|(_, rest)| rest.split_once('(')?.0.split_once('/'));
    let lost = counts.and_then(|(lost, sent)| Some(number(lost)? / number(sent)?.max(1.0)));
    let rate_mbps = number(words[2])? * (rate_unit(&unit)? * 1e6).round() / 1e6;
    Some(((!id.starts_with("SUM")).then(|| id.into()), [number(start)?, number(end)?, rate_mbps], lost))
}

impl Report {
    fn of(line: &str) -> Result<Self> {
        let (id, [start_s, end_s, rate_mbps], lost) =
            comma_report(line).or_else(|| text_report(line)).ok_or_else(|| {
                Error::new(
                    format!("{} is not an iperf interval", quote(line.as_bytes())),
                    "mend or remove it",
                )
            })?;
        Ok(Self { id, interval: Interval::new(start_s, end_s, rate_mbps)?, lost })
    }
}

/// The lines of one direction of one test.
#[derive(Default)]
struct Lane {
    /// By start: the interval, how many streams are in it, and whether it is iperf's own sum.
    intervals: BTreeMap<u64, (Interval, usize, bool)>,
    /// Where each stream's latest interval ends.
    ends_ns: BTreeMap<Option<String>, u64>,
    /// The totals of each stream and of their sum, as the sender and the receiver give them.
    sent_mbps: BTreeMap<Option<String>, f64>,
    received: BTreeMap<Option<String>, (f64, Option<f64>)>,
    has_losses: bool,
    is_sender: bool,
}

impl Lane {
    fn add(&mut self, Report { id, interval, lost }: Report) -> Result<()> {
        let is_sum = id.is_none();
        if self.ends_ns.insert(id, interval.end_ns).is_some_and(|end_ns| end_ns > interval.end_ns) {
            return Err(Error::new(
                "this interval is earlier than the one before it",
                "put the lines in order, or keep one run in a file",
            ));
        }
        self.has_losses |= lost.is_some();
        let (known, streams, has_sum) = self.intervals.entry(interval.start_ns).or_insert((
            Interval { rate_mbps: 0.0, ..interval },
            0,
            false,
        ));
        if is_sum {
            (*known, *has_sum) = (interval, true);
        } else if !*has_sum {
            known.rate_mbps = checked_rate(known.rate_mbps + interval.rate_mbps)?;
            (known.end_ns, *streams) = (known.end_ns.max(interval.end_ns), *streams + 1);
        }
        Ok(())
    }

    /// By the sum where there is one, and otherwise by all the streams.
    fn arrived_share(&self) -> Option<f64> {
        let counts = |id: &Option<String>| id.is_none() || !self.received.contains_key(&None);
        let received: Vec<(f64, Option<f64>)> =
            self.received.iter().filter(|(id, _)| counts(id)).map(|(_, total)| *total).collect();
        let lost = received.iter().map(|total| total.1).sum::<Option<f64>>().filter(|_| !received.is_empty());
        let sent_mbps: f64 = self.sent_mbps.iter().filter(|(id, _)| counts(id)).map(|(_, mbps)| mbps).sum();
        let mean_mbps =
            self.intervals.values().map(|each| each.0.rate_mbps).sum::<f64>() / self.intervals.len() as f64;
        let by_rates = received.iter().map(|total| total.0).sum::<f64>()
            / if sent_mbps > 0.0 { sent_mbps } else { mean_mbps };
        lost.map(|lost| 1.0 - lost / received.len() as f64)
            .or((!received.is_empty()).then_some(by_rates))
            .filter(|share| share.is_finite())
    }

    fn into_flow(mut self, is_udp: bool) -> Flow {
        let arrived_share = self.arrived_share();
        // A run that is cut short may have only some of its last interval's streams.
        let mut latest = self.intervals.values().rev();
        if latest.next().zip(latest.next()).is_some_and(|(last, before)| !last.2 && last.1 < before.1) {
            self.intervals.pop_last();
        }
        let is_offered = if is_udp { !self.has_losses } else { self.is_sender };
        Flow {
            intervals: self.intervals.into_values().map(|each| each.0).collect(),
            is_offered,
            arrived_share,
            target_mbps: None,
        }
    }
}

/// One test as one end printed it.
#[derive(Default)]
struct Printed {
    /// Down and up.
    lanes: [Lane; 2],
    is_reversed: bool,
    is_udp: bool,
    /// It was printed by the server, inside the client's output.
    is_quoted: bool,
    in_totals: bool,
    /// iperf3 says it with `-V`.
    target_mbps: Option<f64>,
    /// iperf2's streams that came in to its own port.
    incoming: BTreeSet<String>,
}

#[derive(Default)]
struct Reader {
    tests: Vec<Test>,
    test: Printed,
    is_server: bool,
    is_iperf3: bool,
    /// iperf2 says once, above all its tests, that they are UDP.
    is_udp: bool,
    follows_server_report: bool,
}

impl Reader {
    fn has_figures(&self) -> bool {
        self.test.lanes.iter().any(|lane| !lane.intervals.is_empty())
    }

    fn next_test(&mut self) {
        let Printed { lanes, is_udp, is_quoted, target_mbps, .. } = std::mem::take(&mut self.test);
        let is_udp = is_udp || self.is_udp || lanes.iter().any(|lane| lane.has_losses);
        let [down, up] = lanes.map(|lane| Flow { target_mbps, ..lane.into_flow(is_udp) });
        let test = Test { down, up, is_udp };
        match self.tests.last_mut() {
            Some(last) if is_quoted => last.complete_with(test),
            _ => self.tests.extend((!test.is_empty()).then_some(test)),
        }
    }

    /// Takes in a line that has no figures.
    fn note(&mut self, line: &str) {
        let says = |words: &[&str]| words.iter().any(|word| line.contains(word));
        let (client_starts, server_starts) =
            (says(&["Connecting to host", "Client connecting"]), says(&["Accepted connection"]));
        if client_starts
            || says(&["Server output:"])
            || (server_starts || says(&[" connected with ", " connected to "])) && self.has_figures()
        {
            self.next_test();
            self.test.is_quoted = says(&["Server output:"]);
        }
        self.is_iperf3 |= says(&["Connecting to host", "Accepted connection", "Bitrate", " connected to "]);
        self.is_server = !client_starts && (self.is_server || server_starts || says(&["Server listening"]));
        if says(&["Client connecting", "Server listening"]) {
            self.is_udp = says(&["UDP"]);
        }
        self.test.is_udp |= says(&["Datagrams", "byte datagrams", "UDP buffer"]);
        self.test.is_reversed |= says(&["Reverse mode", "(reverse)"]);
        if says(&["Interval"]) && self.is_server && !self.has_figures() && !self.test.in_totals {
            self.test.is_reversed |=
                says(&["Retr", "Total Datagrams"]) && !says(&["Jitter"]) && self.is_iperf3;
        }
        if let Some(bps) = line.split_once("Target Bitrate:").and_then(|(_, bps)| number(bps)) {
            self.test.target_mbps = (bps > 0.0).then_some(bps / 1e6);
        }
        self.follows_server_report |= says(&["Server Report"]);
        let local_port =
            line.split_once(" local ").and_then(|(_, rest)| rest.split(" port ").nth(1)?.split(' ').next());
        if let Some(id) = line
            .split(['[', ']'])
            .rev()
            .nth(1)
            .filter(|_| local_port == Some(SERVICE_PORT) && !self.is_server)
        {
            self.test.incoming.insert(id.trim().into());
        }
    }

    /// Whether a line is of traffic towards the server.
    fn is_up(&self, line: &str, id: Option<&String>) -> bool {
        let is_incoming = id.is_some_and(|id| id.starts_with('*') || self.test.incoming.contains(id));
        match ["[TX-C]", "[RX-S]", "[RX-C]", "[TX-S]"].iter().position(|role| line.contains(role)) {
            Some(role) => role < 2,
            None if id.is_none() && !self.is_iperf3 => self.test.lanes[0].intervals.is_empty(),
            None => !self.test.is_reversed && !is_incoming,
        }
    }

    fn report(&mut self, line: &str) -> Result<()> {
        let report = Report::of(line)?;
        self.test.is_udp |= comma_cells(line).is_some_and(|cells| jitter_ms(&cells).is_some());
        let is_of_both = self.test.lanes.iter().all(|lane| !lane.intervals.is_empty())
            && report.id.is_none()
            && !self.is_iperf3;
        if is_of_both || report.id.as_ref().is_some_and(|id| id.starts_with("FD")) {
            return Ok(());
        }
        let (says_sender, says_receiver) = (
            line.contains("sender"),
            line.contains("receiver") || std::mem::take(&mut self.follows_server_report),
        );
        let (is_up, Interval { start_ns, end_ns, rate_mbps }) =
            (self.is_up(line, report.id.as_ref()), report.interval);
        let lane = &mut self.test.lanes[usize::from(is_up)];
        // iperf2 does not mark its totals: they go back to the start, and reach the end.
        let reached_ns = lane.ends_ns.get(&report.id).copied().filter(|_| start_ns == 0);
        let is_total = says_sender
            || says_receiver
            || reached_ns.is_some_and(|reached_ns| end_ns + end_ns / 50 >= reached_ns);
        if is_total {
            self.test.in_totals = true;
            if says_receiver || !says_sender && report.lost.is_some() {
                lane.received.insert(report.id, (rate_mbps, report.lost));
            } else {
                lane.sent_mbps.insert(report.id, rate_mbps);
            }
            return Ok(());
        }
        if reached_ns.is_some() || self.test.in_totals && start_ns == 0 && self.is_iperf3 {
            let (is_reversed, is_udp) = (self.test.is_reversed, self.test.is_udp);
            self.next_test();
            (self.test.is_reversed, self.test.is_udp) = (is_reversed, is_udp);
        }
        let lane = &mut self.test.lanes[usize::from(is_up)];
        lane.is_sender = is_up != self.is_server;
        if end_ns > start_ns { lane.add(report) } else { Ok(()) }
    }

    fn read(&mut self, line: &str) -> Result<()> {
        if !is_report(line) {
            self.note(line);
        } else if !line.contains("(omitted)") {
            self.report(line)?;
        }
        Ok(())
    }

    fn finish(mut self) -> Vec<Test> {
        self.next_test();
        self.tests
    }
}

/// The test in a server's text that a client's JSON quotes.
pub(super) fn quoted(text: &str) -> Option<Test> {
    let mut reader = Reader { is_server: true, is_iperf3: true, ..Reader::default() };
    text.lines().try_for_each(|line| reader.read(line)).ok()?;
    reader.finish().pop()
}

pub(in crate::read) fn read(lines: &mut Lines<impl Read>, explanation: &mut Explanation) -> Result<Network> {
    let mut reader = Reader::default();
    let mut is_iperf2 = false;
    while let Some((number, line)) = lines.next()? {
        let line = printed(line);
        is_iperf2 |= line.contains("Bandwidth") || comma_report(&line).is_some();
        reader.read(&line).map_err(|error| error.at(number))?;
    }
    let format = if is_iperf2 && !reader.is_iperf3 { "iperf2" } else { "iperf3 text" };
    join(reader.finish(), format, explanation)
}
