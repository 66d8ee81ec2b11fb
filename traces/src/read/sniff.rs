//! Recognising a format from the start of a file.

use std::path::Path;

use super::text::{is_filler, trim};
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
    Ping,
    Sabre,
    Scenario,
}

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
        |line: &str| line.len() == 69 && line.starts_with("2 ") && line.as_bytes()[11] == b'.';
    if head.contains("MEAN_MOTION") || content().take(3).any(is_element_line) {
        let cure = "make a trace from it with `leo-netem trace generate orbits --elements FILE`";
        return Err(Error::new("it holds orbital elements, not rates", cure).at(1));
    }
    if start.starts_with('{') {
        Ok(Kind::IperfJson)
    } else if start == "[{" || start == "[]" {
        Ok(Kind::Sabre)
    } else if start.starts_with('<') || named(".json") {
        let cause = format!("it is not a trace: it begins {}", quote(first.as_bytes()));
        Err(Error::new(cause, "if that is an error page, download the file again").at(1))
    } else if content().any(super::iperf::is_report) {
        Ok(Kind::IperfText)
    } else if content().any(super::ping::is_ping) {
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
    let names_time = |title: &str| title.split_whitespace().any(super::columns::is_time_name);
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
            [only] if is_number(only) => return Kind::List,
            [time, rate] if is_number(&time.replace(',', ".")) && is_number(&rate.replace(',', ".")) => {
                let is_header =
                    |title: &str| title.split('\t').count() == 2 || title.split_whitespace().count() == 2;

                let headed = previous.is_some_and(|title| {
                    is_header(title) && names_time(title)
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
