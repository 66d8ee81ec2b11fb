//! The `$Identifier$` substitution of a SegmentTemplate (ISO/IEC 23009-1, 5.3.9.4.4).

use leo_traces::{Error, Result};

pub(crate) struct Values<'a> {
    pub id: &'a str,
    pub bandwidth: u64,
    pub number: u64,
    pub time: u64,
}

pub(crate) fn expand(template: &str, values: &Values<'_>) -> Result<String> {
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
