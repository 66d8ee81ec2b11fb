//! The output of `ping` and `fping`, as a trace of delay and loss. One way is half the round trip.

mod fping;
mod line;

use std::collections::BTreeMap;
use std::io::Read;

use super::clock::nearest_day;
use super::probes::{self, Probe};
use super::roles::Role;
use super::text::{Lines, printed};
use super::{Explanation, Instructions, Network, checked};
use crate::{Channel, Error, Result};
use line::{Mark, Said};

/// Windows waits 4 s for a reply, and then its usual second.
const WINDOWS_TIMEOUT_S: f64 = 5.0;
/// Stamps that are this near an even rhythm are taken as that rhythm.
const JITTER_S: f64 = 0.002;
const WRAP: i64 = 1 << 16;
/// No reply comes after so many later ones.
const MOST_OVERTAKEN: i64 = 10_000;
const MAX_PROBES: i64 = 50_000_000;

pub(super) fn is_ping(text: &str) -> bool {
    let (_, text) = line::unstamped(text);
    let is_reply =
        line::round_trip_ms(text).is_some() && (line::sequence(text).is_some() || text.contains(':'));
    let is_fping =
        fping::probe(text).is_some() || fping::round_trips(text).is_some() || fping::is_remark(text);
    is_fping || text.starts_with("PING ") || is_reply && text.split([',', ';', '\t']).count() < 4
}

#[derive(Clone, Copy, Default)]
struct Sent {
    rtt_ms: Option<f64>,
    /// Of its line, from the run's first.
    stamp_s: Option<f64>,
    has_waited: bool,
}

/// One run of ping.
#[derive(Default)]
struct Run {
    /// By sequence number, counted on where it wraps at 16 bits.
    sent: BTreeMap<i64, Sent>,
    first: Option<i64>,
    latest: Option<i64>,
    is_numbered: bool,
    /// The first and the latest stamp.
    stamps_ns: Option<(i64, i64)>,
    is_coarse: bool,
    /// How many were sent, and over how many ms, once the statistics have come.
    totals: Option<(Option<u64>, Option<f64>)>,
}

impl Run {
    /// The nearest number to the latest that ends in these 16 bits.
    fn nearest(&self, short: u16) -> i64 {
        self.latest
            .map_or(i64::from(short), |latest| latest + i64::from(short.wrapping_sub(latest as u16) as i16))
    }

    /// The whole sequence number. After a long silence it may have wrapped, and the stamps tell how often.
    fn count_on(&self, short: u16, stamp_s: Option<f64>) -> i64 {
        let (nearest, Some(latest)) = (self.nearest(short), self.latest) else { return short.into() };
        let stamped = |(&sequence, sent): (&i64, &Sent)| Some((sequence as f64, sent.stamp_s?));
        let by_stamps = || {
            let (first, last) = (
                self.sent.iter().take(100).find_map(stamped)?,
                self.sent.iter().rev().take(100).find_map(stamped)?,
            );
            let expected = last.0 + (stamp_s? - last.1) * (last.0 - first.0) / (last.1 - first.1);
            Some(((expected - nearest as f64) / WRAP as f64).round())
                .filter(|wraps| (1.0..1e3).contains(wraps))
        };
        let wraps = if (nearest - latest).abs() > 1 { by_stamps() } else { None };
        nearest + WRAP * wraps.map_or(i64::from(latest - nearest > MOST_OVERTAKEN), |wraps| wraps as i64)
    }

    fn stamp_s(&mut self, mark: Mark) -> Option<f64> {
        let (first_ns, latest_ns) = self.stamps_ns.unwrap_or((mark.time_ns, mark.time_ns));
        let time_ns = if mark.is_time_of_day { nearest_day(mark.time_ns, latest_ns)? } else { mark.time_ns };
        (self.stamps_ns, self.is_coarse) = (Some((first_ns, time_ns)), mark.is_coarse);
        Some(time_ns.checked_sub(first_ns)? as f64 / 1e9)
    }

    fn add(&mut self, short: Option<u16>, sent: Sent) {
        let sequence = short
            .map_or(self.latest.map_or(0, |latest| latest + 1), |short| self.count_on(short, sent.stamp_s));
        (self.latest, self.is_numbered) = (Some(sequence), self.is_numbered || short.is_some());
        let known = self.sent.entry(sequence).or_default();
        if known.rtt_ms.is_none() {
            *known = sent;
        }
    }

    /// Whether a reply with this number is the start of another run, which has lost its heading.
    fn starts_over(&self, short: u16) -> bool {
        let sequence = self.nearest(short);
        short <= 1
            && self.sent.get(&sequence).is_some_and(|sent| sent.rtt_ms.is_some())
            && self.latest.is_some_and(|latest| latest > sequence + 1)
    }

    /// When the probes with stamps left. A stamp is that of the reply.
    fn anchors(&self) -> Vec<(i64, f64)> {
        let left_s =
            |sent: &Sent| Some(sent.stamp_s? - if self.is_coarse { 0.0 } else { sent.rtt_ms? / 1e3 });
        self.sent.iter().filter_map(|(&sequence, sent)| Some((sequence, left_s(sent)?))).collect()
    }

    /// The usual time between probes, and how it is known.
    fn interval_s(&self, anchors: &[(i64, f64)]) -> (f64, &'static str) {
        let is_usable = |interval: &(f64, &str)| interval.0.is_finite() && interval.0 > 0.0;
        let stamped = anchors
            .first()
            .zip(anchors.last())
            .map(|(a, b)| ((b.1 - a.1) / (b.0 - a.0) as f64, "the stamps"))
            .filter(is_usable);
        let summed = self
            .totals
            .and_then(|(sent, ms)| Some((ms? / 1e3 / (sent? as f64 - 1.0), "the statistics")))
            .filter(is_usable);
        if self.is_coarse { summed.or(stamped) } else { stamped.or(summed) }.unwrap_or((1.0, "default"))
    }

    /// The sequence numbers of its first probe and its last. One that was in flight at the end is not lost.
    fn extent(&self, interval_s: f64) -> Option<(i64, i64)> {
        let (&lowest, &highest) = (self.sent.keys().next()?, self.sent.keys().next_back()?);
        let counted = self.totals.and_then(|totals| totals.0).map(|sent| sent.min(MAX_PROBES as u64) as i64);
        let first = self
            .first
            .filter(|&first| first <= lowest && (lowest - first < 1000 || counted.is_some()))
            .unwrap_or(lowest);
        let last_rtt_s = self.sent.values().rev().find_map(|sent| sent.rtt_ms).unwrap_or(0.0) / 1e3;
        let in_flight =
            if interval_s > 2.0 * last_rtt_s { 0 } else { (last_rtt_s / interval_s).ceil() as i64 };
        let by_count = counted
            .filter(|_| self.first.is_some() && self.is_numbered)
            .map(|sent| first + sent - 1 - in_flight)
            // Probes leave unevenly, so up to twice as many may have been in flight.
            .filter(|&last| last > highest + in_flight);
        Some((first, by_count.map_or(highest, |last| last.max(highest))))
    }

    fn probes(&self, instructions: Instructions<'_>, explanation: &mut Explanation) -> Result<probes::Run> {
        let mut anchors = if instructions.hints.step.is_some() { Vec::new() } else { self.anchors() };
        let (interval_s, why) = instructions
            .hints
            .step
            .map_or_else(|| self.interval_s(&anchors), |step| (step.as_secs_f64(), "--step"));
        let Some((first, last)) = self.extent(interval_s) else {
            return Ok(probes::Run { probes: Vec::new(), length_s: 0.0 });
        };
        if last - first >= MAX_PROBES {
            return Err(Error::new("it passes the limit of 50 million probes", "cut it into parts"));
        }
        let slack_s = if self.is_coarse { 1.1 } else { JITTER_S };
        if anchors.iter().all(|anchor| {
            (anchor.1 - anchors[0].1 - (anchor.0 - anchors[0].0) as f64 * interval_s).abs() <= slack_s
        }) {
            anchors.clear();
        }
        let waits = why == "default" && self.sent.values().any(|sent| sent.has_waited);
        if waits {
            explanation.doubt(format!("it has no stamps, so took each timeout to last {WINDOWS_TIMEOUT_S} s, as by default on Windows; --step gives every probe one length"));
        } else if why == "default" {
            explanation.doubt("it has no stamps and no total time, so took ping's default of one probe a second; --step settles it");
        }
        if explanation.columns.is_empty() {
            let unit = if anchors.is_empty() {
                format!("{interval_s:.4} s apart")
            } else {
                "each at its own stamp".into()
            };
            explanation.took("each probe", Role::Time, unit, why);
            explanation.took("each reply's time", Role::RoundTrip, "ms", "the format");
        }

        let (mut probes, mut waited_s) = (Vec::<Probe>::new(), 0.0);
        let origin_s = time_by(&anchors, first, interval_s);
        let mut sequence = first;
        while sequence <= last {
            let sent = self.sent.get(&sequence).copied().unwrap_or_default();
            let listed = self.sent.range(sequence..).next().map_or(last + 1, |next| *next.0);
            let count = (listed - sequence).max(1);
            let own_s = time_by(&anchors, sequence, interval_s)
                .zip(origin_s)
                .map(|(own_s, origin_s)| own_s - origin_s);
            let sent_s = own_s.unwrap_or((sequence - first) as f64 * interval_s + waited_s);
            let sent_s = probes.last().map_or(0.0, |before| sent_s.max(before.sent_s));
            probes.push(Probe {
                sent_s,
                delay_ms: sent.rtt_ms.map(|rtt_ms| rtt_ms / 2.0),
                count: count as usize,
            });
            sequence += count;
            waited_s += if waits && sent.has_waited { WINDOWS_TIMEOUT_S - interval_s } else { 0.0 };
        }
        let by_stamps = probes
            .last()
            .filter(|_| !anchors.is_empty())
            .map(|last| last.sent_s + last.count as f64 * interval_s);
        Ok(probes::Run {
            probes,
            length_s: by_stamps.unwrap_or((last + 1 - first) as f64 * interval_s + waited_s),
        })
    }
}

/// When probe `sequence` left: between the anchors around it, or so many intervals from the nearest.
fn time_by(anchors: &[(i64, f64)], sequence: i64, interval_s: f64) -> Option<f64> {
    let after = anchors.partition_point(|anchor| anchor.0 <= sequence);
    let (from, step_s) = match (after.checked_sub(1).map(|before| anchors[before]), anchors.get(after)) {
        (Some(before), Some(next)) => (before, (next.1 - before.1) / (next.0 - before.0) as f64),
        (before, next) => (before.or(next.copied())?, interval_s),
    };
    Some(((from.1 + (sequence - from.0) as f64 * step_s) * 1e6).round() / 1e6)
}

/// fping may probe several hosts at once.
#[derive(Default)]
struct Hosts {
    first: Option<String>,
    has_others: bool,
    has_statistics: bool,
}

impl Hosts {
    fn is_first(&mut self, host: &str, explanation: &mut Explanation) -> bool {
        let first = self.first.get_or_insert_with(|| host.into());
        if first != host && !std::mem::replace(&mut self.has_others, true) {
            explanation.doubt(format!("took the probes of {first:?}, and not those of others, such as {host:?}; keep one host's lines to choose"));
        }
        first == host
    }
}

pub(super) fn read(
    lines: &mut Lines<impl Read>,
    instructions: Instructions<'_>,
    explanation: &mut Explanation,
) -> Result<Network> {
    let (mut runs, mut run, mut is_open) = (Vec::new(), Run::default(), false);
    let (mut hosts, mut has_probe_lines) = (Hosts::default(), false);
    while let Some((number, text)) = lines.next()? {
        let text = printed(text);
        let (mark, text) = line::unstamped(&text);
        let said = if let Some((host, said)) = fping::probe(text) {
            has_probe_lines = true;
            if hosts.is_first(host, explanation) { said } else { Said::Nothing }
        } else if let Some((host, round_trips)) = fping::round_trips(text) {
            if hosts.is_first(host, explanation) && !has_probe_lines {
                for rtt_ms in round_trips {
                    checked(Channel::DelayMs, rtt_ms.unwrap_or(0.0) / 2.0)
                        .map_err(|error| error.at(number))?;
                    run.add(None, Sent { rtt_ms, ..Sent::default() });
                }
            }
            Said::Nothing
        } else if fping::is_remark(text) {
            hosts.has_statistics = true;
            Said::Nothing
        } else if fping::is_damaged(text) {
            return Err(Error::new("this line of fping's cannot be read", "mend or remove it").at(number));
        } else {
            line::said(text)
        };
        let starts_run = match said {
            Said::Start(_) => true,
            Said::Reply { sequence: Some(short), is_marked_repeat: false, .. } => {
                run.totals.is_some() || run.starts_over(short)
            }
            Said::Reply { sequence: None, .. } => run.totals.is_some(),
            Said::Nothing => run.totals.is_some() && is_windows_heading(text),
            _ => false,
        };
        if starts_run {
            runs.push(std::mem::take(&mut run));
        }
        is_open |= is_windows_heading(text) || matches!(said, Said::Reply { .. });
        match said {
            Said::Start(first) => run.first = Some(first.into()),
            Said::Reply { sequence, rtt_ms, .. } => {
                checked(Channel::DelayMs, rtt_ms / 2.0).map_err(|error| error.at(number))?;
                let stamp_s = mark.and_then(|mark| run.stamp_s(mark));
                run.add(sequence, Sent { rtt_ms: Some(rtt_ms), stamp_s, has_waited: false });
            }
            Said::Missed(sequence) => run.add(Some(sequence), Sent::default()),
            Said::Failure { has_waited }
                if is_open && !run.is_numbered && run.first.is_none() && run.totals.is_none() =>
            {
                run.add(None, Sent { has_waited, ..Sent::default() });
            }
            Said::Totals(sent, ms) if !run.sent.is_empty() => run.totals = run.totals.or(Some((sent, ms))),
            _ => {}
        }
    }
    runs.push(run);
    if hosts.has_statistics && hosts.first.is_none() {
        return Err(Error::new(
            "it has only fping's statistics",
            "record with `fping -D -l`, and without -q or -Q",
        )
        .at(1));
    }
    probes::trace(
        &runs.iter().map(|run| run.probes(instructions, explanation)).collect::<Result<Vec<_>>>()?,
        if hosts.first.is_some() { "fping" } else { "ping" },
    )
}

/// Such as `Pinging 192.0.2.1 with 32 bytes of data:`. The statistics' heading has one number at most: the address.
fn is_windows_heading(line: &str) -> bool {
    let numbers = line.split_whitespace().filter(|word| word.contains(|c: char| c.is_ascii_digit())).count();
    line.trim_end().ends_with([':', '：']) && numbers >= 2
}
