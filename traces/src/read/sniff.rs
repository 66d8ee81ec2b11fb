//! Recognising a format from the start of a file.

use std::path::Path;

use super::cells::Splitter;
use super::roles::{Heading, Role};
use super::text::{is_filler, trim};
use super::throughput::{iperf_text, nuttcp};
use crate::error::quote;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Table,
    Pensieve,
    /// One number a line.
    List,
    IperfText,
    IperfJson,
    Nuttcp,
    Ping,
    Irtt,
    Sabre,
    Ookla,
    OpenNetLab,
    Scenario,
}

/// A tool's figures start within so many lines.
const MOST_LINES: usize = 1000;
const SCENARIO_STARTS: [&str; 3] = ["[link]", "[[satellite]]", "[[change]]"];

pub(super) fn kind(head: &str, path: &Path) -> Result<Kind> {
    let content = || head.split(['\r', '\n']).filter(|line| !is_filler(line.as_bytes())).map(str::trim);
    let Some(first) = content().next() else {
        return Err(Error::new("it is empty", "give a trace with at least one row").at(1));
    };
    let name = path.to_string_lossy().to_lowercase();
    let named = |ending: &str| name.strip_suffix(".gz").unwrap_or(&name).ends_with(ending);
    let start: String = content().flat_map(str::chars).filter(|c| !c.is_whitespace()).take(2).collect();
    let is_assignment = |line: &str| {
        let key = line.split_once('=').map_or("", |(key, _)| key.trim());
        key != "sep" && !key.is_empty() && key.chars().all(|c| c.is_ascii_lowercase() || c == '_')
    };
    let is_element_line =
        |line: &str| line.len() >= 69 && line.starts_with("2 ") && line.as_bytes()[11] == b'.';
    if head.contains("MEAN_MOTION") || content().take(3).any(is_element_line) {
        let cure = "make a trace from it with `leo-netem trace generate orbits --elements FILE`";
        return Err(Error::new("it holds orbital elements, not rates", cure).at(1));
    }
    let is_json = start == "[{" || content().take(20).any(|line| line.starts_with('{'));
    if is_json && (head.contains("\"round_trips\"") || head.contains("\"irtt\"")) {
        Ok(Kind::Irtt)
    } else if is_json && head.contains("\"trace_pattern\"") {
        Ok(Kind::OpenNetLab)
    } else if is_json && head.contains("\"download\"") && head.contains("\"ping\"") {
        Ok(Kind::Ookla)
    } else if start.starts_with('{')
        || is_json && (head.contains("\"intervals\"") || head.contains("\"event\""))
    {
        Ok(Kind::IperfJson)
    } else if start == "[{" || start == "[]" {
        Ok(Kind::Sabre)
    } else if start.starts_with('<') || named(".json") {
        let cause = format!("it is not a trace: it begins {}", quote(first.as_bytes()));
        Err(Error::new(cause, "if that is an error page, download the file again").at(1))
    } else if content().take(MOST_LINES).any(iperf_text::is_report) {
        Ok(Kind::IperfText)
    } else if content().take(MOST_LINES).any(nuttcp::is_report) {
        Ok(Kind::Nuttcp)
    } else if content().take(MOST_LINES).any(super::ping::is_ping) {
        Ok(Kind::Ping)
    } else if named(".toml") || SCENARIO_STARTS.contains(&first) || is_assignment(first) {
        Ok(Kind::Scenario)
    } else {
        Ok(numbers(content()))
    }
}

/// Tells bare columns of numbers, perhaps under a title, from a table with a header.
fn numbers<'a>(lines: impl Iterator<Item = &'a str>) -> Kind {
    let is_number = |cell: &str| fast_float2::parse::<f64, _>(trim(cell.as_bytes())).is_ok();
    let names_time = |title: &str| {
        title
            .split_whitespace()
            .any(|word| matches!(Heading::new(word).role(), Some(Role::Time | Role::Date)))
    };
    let roles_in = |title: &str| {
        Splitter::for_header(title.as_bytes())
            .names(title.as_bytes())
            .iter()
            .map(|name| Heading::new(name).role())
            .collect::<Vec<_>>()
    };
    let mut previous: Option<&str> = None;
    for line in lines.take(50) {
        let cells: Vec<&str> = line.split_whitespace().collect();
        match cells[..] {
            // Empty cells make a row look narrower than its header.
            [first, ..]
                if is_number(&first.replace(',', "."))
                    && previous.is_some_and(|title| title.contains('\t') && names_time(title)) =>
            {
                break;
            }
            [only] if is_number(only) => {
                let role = previous.and_then(|title| Heading::new(title).role());
                let is_measure = matches!(role, Some(Role::Downlink | Role::Uplink | Role::RoundTrip));
                return if is_measure && previous.is_some_and(is_a_name) { Kind::Table } else { Kind::List };
            }
            [time, rate] if is_number(&time.replace(',', ".")) && is_number(&rate.replace(',', ".")) => {
                let is_header =
                    |title: &str| title.split('\t').count() == 2 || title.split_whitespace().count() == 2;

                let headed = previous.is_some_and(|title| {
                    is_header(title) && names_time(title)
                        || matches!(
                            roles_in(title)[..],
                            [_, Some(Role::Delay | Role::RoundTrip)]
                                | [Some(Role::Downlink | Role::Uplink), Some(_)]
                        )
                        || title.contains([',', ';']) && time.ends_with([',', ';'])
                });
                return if headed { Kind::Table } else { Kind::Pensieve };
            }
            _ if line.starts_with(|c: char| c.is_ascii_digit()) && line.contains([',', ';', '\t']) => break,
            _ => previous = Some(line),
        }
    }
    Kind::Table
}

/// Whether a title is short enough to be a column's name, and not a sentence about the file.
fn is_a_name(title: &str) -> bool {
    Heading::new(title).rate_unit().is_some() || title.split_whitespace().count() <= 2
}
