//! The `$Identifier$` substitution of a SegmentTemplate (ISO/IEC 23009-1, 5.3.9.4.4).

use leo_traces::{Error, Result};

/// Segments of one length that follow each other.
#[derive(Clone)]
pub(super) struct Run {
    pub first: usize,
    pub time: u64,
    pub ticks: u64,
}

/// The names of one representation's segments.
#[derive(Clone)]
pub(crate) struct Template {
    pub(super) media: String,
    pub(super) id: String,
    pub(super) bandwidth: u64,
    pub(super) first_number: u64,
    pub(super) runs: Vec<Run>,
}

impl Template {
    pub fn media(&self, index: usize) -> Result<String> {
        let run = &self.runs[self.runs.partition_point(|run| run.first <= index) - 1];
        let time = run.time.saturating_add(run.ticks.saturating_mul((index - run.first) as u64));
        self.fill(&self.media, self.first_number.saturating_add(index as u64), time)
    }

    pub(super) fn fill(&self, template: &str, number: u64, time: u64) -> Result<String> {
        expand(template, &Values { id: &self.id, bandwidth: self.bandwidth, number, time })
    }
}

struct Values<'a> {
    id: &'a str,
    bandwidth: u64,
    number: u64,
    time: u64,
}

fn expand(template: &str, values: &Values<'_>) -> Result<String> {
    let wrong = || Error::new(format!("the segment template {template:?} is malformed"), "mend the manifest");
    let parts: Vec<&str> = template.split('$').collect();
    if parts.len().is_multiple_of(2) {
        return Err(wrong());
    }
    let expand_part = |(index, part): (usize, &&str)| {
        let (name, format) = part.split_once('%').unwrap_or((part, "0d"));
        let value = match name {
            _ if index % 2 == 0 => return Some((*part).to_owned()),
            "" => return Some("$".to_owned()),
            "RepresentationID" => return Some(values.id.to_owned()),
            "Bandwidth" => values.bandwidth,
            "Number" => values.number,
            "Time" => values.time,
            _ => return None,
        };
        let width = format
            .strip_suffix('d')
            .and_then(|digits| if digits.is_empty() { Some(0) } else { digits.parse::<u8>().ok() })?;
        Some(format!("{value:0width$}", width = usize::from(width)))
    };
    parts.iter().enumerate().map(expand_part).collect::<Option<String>>().ok_or_else(wrong)
}
