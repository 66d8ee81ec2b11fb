//! Real orbits: TLE and OMM files, propagated with SGP4.

use std::collections::BTreeMap;
use std::path::Path;

use chrono::NaiveDateTime;
use serde_json::{Map, Value};
use sgp4::{Constants, Elements, MinutesSinceEpoch};

use super::geometry::{EQUATOR_KM, Pass, View, earth_fixed};
use crate::error::{line_of, quote};
use crate::read::cells::Splitter;
use crate::read::clock::date_time;
use crate::read::text::{is_filler, read_to_string};
use crate::{Error, Result};

/// Low orbits drift by tens of km in this time.
const STALE_DAYS: i64 = 7;
/// Below this altitude a satellite is burning up.
const DECAYED_KM: f64 = 100.0;
const CURE: &str = "give two-line elements, or OMM as JSON, CSV or XML";

/// Reads an ISO date or time, in UTC.
pub fn parse_date(text: &str) -> std::result::Result<NaiveDateTime, String> {
    (date_time(text).or_else(|| date_time(&format!("{text}T00:00:00"))))
        .ok_or_else(|| format!("{text:?} is not a date; write one like 2026-05-30 or 2026-05-30T12:00:00Z"))
}

/// The element sets of a file, and what was wrong with each that is skipped.
#[non_exhaustive]
pub struct Sets {
    pub good: Vec<Elements>,
    pub bad: Vec<Error>,
}

impl Sets {
    /// What to tell the user of the bad ones.
    pub fn note(&self) -> Option<String> {
        let (first, count) = (self.bad.first()?, self.bad.len());
        Some(format!(
            "skipped {count} bad element sets of {}; the first is at {first}",
            count + self.good.len()
        ))
    }
}

pub fn read(path: &Path) -> Result<Vec<Elements>> {
    read_sets(path).map(|sets| sets.good)
}

pub fn read_sets(path: &Path) -> Result<Sets> {
    parse_sets(&read_to_string(path)?).map_err(|error| error.in_file(path))
}

pub fn parse(text: &str) -> Result<Vec<Elements>> {
    parse_sets(text).map(|sets| sets.good)
}

/// It fails if no set is good.
pub fn parse_sets(text: &str) -> Result<Sets> {
    let json = |error| Error::json(&error, CURE);
    let each: Vec<Result<Elements>> = match text.trim_start().as_bytes().first() {
        None => return Err(Error::new("it is empty", CURE).at(1)),
        Some(b'[') => {
            serde_json::from_str::<Vec<Elements>>(text).map_err(json)?.into_iter().map(Ok).collect()
        }
        Some(b'{') => vec![serde_json::from_str(text).map_err(json)],
        Some(b'<') => xml(text)?,
        Some(_) if text.to_ascii_uppercase().contains("MEAN_MOTION") => table(text),
        Some(_) => two_line(text),
    };
    let (mut all, mut bad) = (Vec::new(), Vec::new());
    for set in each {
        match set {
            Ok(elements) => all.push(elements),
            Err(error) => bad.push(error),
        }
    }
    if let Some(first) = bad.first().filter(|_| all.is_empty()) {
        return Err(first.clone());
    }
    if all.is_empty() {
        let cause = format!("it holds no orbital elements: it begins {}", quote(text.as_bytes()));
        return Err(Error::new(cause, "if that is an error page, download the file again").at(1));
    }
    Ok(Sets { good: all, bad })
}

fn numbered(text: &str) -> impl Iterator<Item = (u64, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !is_filler(line.as_bytes()))
}

fn two_line(text: &str) -> Vec<Result<Elements>> {
    const COLUMNS: usize = 69;
    let is_line = |line: &str, number: &str| line.starts_with(number) && line.len() > 24;
    let tidy = |line: &str| line.replace('\u{a0}', " ").trim().trim_matches('"').to_owned();
    let mut lines = numbered(text).map(|(number, line)| (number, tidy(line))).peekable();
    let mut all = Vec::new();
    while let Some((number, first)) = lines.next() {
        let wrong = |cause: &str| Error::new(cause, "download the elements again").at(number);
        if is_line(&first, "2 ") {
            all.push(Err(wrong("this second line has no first line")));
        } else if is_line(&first, "1 ") {
            all.push(match lines.next_if(|(_, second)| is_line(second, "2 ")) {
                None => Err(wrong("this satellite has no second line")),
                Some((_, second)) if !first.is_ascii() || !second.is_ascii() => {
                    Err(wrong("the elements are not plain ASCII"))
                }
                Some((_, second)) => {
                    // Some sources write more after the checksum.
                    let [first, second] =
                        [&first, &second].map(|line| &line.as_bytes()[..line.len().min(COLUMNS)]);
                    Elements::from_tle(None, first, second).map_err(|error| wrong(&error.to_string()))
                }
            });
        }
    }
    all
}

fn from_fields(mut fields: Map<String, Value>, line: u64) -> Result<Elements> {
    // These play no part in propagation, and some sources leave them out.
    for key in ["ELEMENT_SET_NO", "REV_AT_EPOCH", "EPHEMERIS_TYPE", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"] {
        fields.entry(key).or_insert("0".into());
    }
    fields.entry("CLASSIFICATION_TYPE").or_insert("U".into());
    if let Some(epoch) = fields.get("EPOCH").and_then(Value::as_str).and_then(date_time) {
        fields.insert("EPOCH".into(), format!("{epoch:?}").into());
    }
    serde_json::from_value(Value::Object(fields))
        .map_err(|error| Error::new(format!("bad OMM record: {error}"), CURE).at(line))
}

fn table(text: &str) -> Vec<Result<Elements>> {
    let mut lines = numbered(text).skip_while(|(_, line)| !line.to_ascii_uppercase().contains("MEAN_MOTION"));
    let header = lines.next().map_or("", |line| line.1).to_ascii_uppercase();
    let mut splitter = Splitter::for_header(header.as_bytes());
    let names = splitter.strings(header.as_bytes());
    let rows = lines.filter_map(|(number, line)| {
        let cells =
            names.iter().cloned().zip(splitter.strings(line.as_bytes())).filter(|cell| !cell.1.is_empty());
        let fields: Map<String, Value> =
            cells.map(|(name, cell)| (name, cell.replace(',', ".").into())).collect();
        (!fields.is_empty() && !line.eq_ignore_ascii_case(&header)).then(|| from_fields(fields, number))
    });
    rows.collect()
}

fn xml(text: &str) -> Result<Vec<Result<Elements>>> {
    use quick_xml::events::Event;
    let mut reader = quick_xml::Reader::from_str(text);
    let (mut all, mut fields, mut value_start, mut depth) = (Vec::new(), Map::new(), None, 0);
    let (mut counted, mut line) = (0, 1);
    loop {
        let before = reader.buffer_position() as usize;
        let event = reader.read_event();
        let at = |cause: String| Error::new(cause, CURE).at(line_of(text, before));
        match event.map_err(|error| at(error.to_string()))? {
            Event::Start(_) => (value_start, depth) = (Some(reader.buffer_position() as usize), depth + 1),
            Event::End(tag) => {
                depth -= 1;
                let name = String::from_utf8_lossy(tag.local_name().as_ref().as_ref()).into_owned();
                if name == "segment" {
                    line += line_of(text.get(counted..).unwrap_or(""), before - counted) - 1;
                    counted = before;
                    all.push(from_fields(std::mem::take(&mut fields), line));
                } else if let Some(value) = value_start.take().and_then(|start| text.get(start..before)) {
                    fields.insert(name, value.trim().into());
                }
            }
            Event::Eof if depth > 0 && (!all.is_empty() || fields.contains_key("EPOCH")) => {
                return Err(at("the XML is cut short".into()));
            }
            Event::Eof => return Ok(all),
            _ => {}
        }
    }
}

/// The passes of real satellites, and what the user should know about them.
pub struct Propagated {
    pub passes: Vec<Pass>,
    pub start: NaiveDateTime,
    pub notes: Vec<String>,
}

/// Propagates from `date`, or from the median epoch. Satellites are named by catalogue number; of
/// several element sets for one, the nearest in time is used.
pub fn propagate(view: &View, all: &[Elements], date: Option<NaiveDateTime>) -> Propagated {
    let mut epochs: Vec<NaiveDateTime> = all.iter().map(|elements| elements.datetime).collect();
    epochs.sort();
    let median = epochs.get(epochs.len() / 2).map(|epoch| chrono::SubsecRound::trunc_subsecs(*epoch, 0));
    let start = date.or(median).unwrap_or_default();
    let age = |elements: &Elements| (start - elements.datetime).abs();
    let mut nearest: BTreeMap<u64, &Elements> = BTreeMap::new();
    for elements in all {
        let kept = nearest.entry(elements.norad_id).or_insert(elements);
        *kept = std::cmp::min_by_key(*kept, elements, |elements| age(elements));
    }
    let start_years = sgp4::julian_years_since_j2000(&start);
    let of_satellite = |elements: &Elements| {
        // Element sets are fitted with WGS 72 and the Space Command's own SGP4.
        let orbit = Constants::from_elements_afspc_compatibility_mode(elements).ok()?;
        let since_epoch_min = (start - elements.datetime).as_seconds_f64() / 60.0;
        let position = |minutes: f64| {
            let position =
                orbit.propagate_afspc_compatibility_mode(MinutesSinceEpoch(minutes)).ok()?.position;
            let radius_km = position.iter().map(|axis| axis * axis).sum::<f64>().sqrt();
            (radius_km > EQUATOR_KM + DECAYED_KM).then_some(position)
        };
        // Long after a decay SGP4 gives positions again, so look along the way too.
        (1..8).try_for_each(|eighth| position(since_epoch_min * f64::from(eighth) / 8.0).map(drop))?;
        view.passes(&elements.norad_id.to_string(), |second| {
            let sidereal = sgp4::iau_epoch_to_sidereal_time(start_years + second / (365.25 * 86_400.0));
            Some(earth_fixed(position(since_epoch_min + second / 60.0)?, sidereal))
        })
    };
    let found: Vec<Option<Vec<Pass>>> = nearest.values().map(|elements| of_satellite(elements)).collect();
    let mut notes = Vec::new();
    let stale: Vec<i64> = nearest
        .values()
        .map(|elements| age(elements).num_days())
        .filter(|&days| days >= STALE_DAYS)
        .collect();
    if let Some(oldest) = stale.iter().max() {
        let (count, all) = (stale.len(), nearest.len());
        notes.push(format!("{count} of {all} element sets are stale, up to {oldest} days from {start}: their positions are unreliable"));
    }
    let decayed = found.iter().filter(|passes| passes.is_none()).count();
    if decayed > 0 {
        notes.push(format!("skipped {decayed} decayed satellites"));
    }
    let mut passes: Vec<Pass> = found.into_iter().flatten().flatten().collect();
    passes.sort_by_key(|pass| pass.rise_s);
    Propagated { passes, start, notes }
}
