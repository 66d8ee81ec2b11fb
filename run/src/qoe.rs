//! Choosing the measure of QoE, and reading a file of qualities.

use std::path::PathBuf;

use leo_policy::qoe::{Measure, Quality};
use leo_traces::{Error, Result};
use serde_json::{Value, json};

use crate::hash;

/// No quality, and no stall weight, is further from 0.
const MOST: f64 = 10_000.0;
const CURE: &str =
    "write a row for each chunk, or one for all, with a quality for each level from the lowest";

#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub enum QualitySource {
    #[default]
    Linear,
    Log,
    File(PathBuf),
}

impl From<&str> for QualitySource {
    fn from(text: &str) -> Self {
        match text {
            "linear" => Self::Linear,
            "log" => Self::Log,
            path => Self::File(path.into()),
        }
    }
}

#[derive(clap::Args, Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct QoeSettings {
    /// A chunk's quality: its Mbit/s, ln(bitrate / lowest), or a table by chunk and level, such as of VMAF
    #[arg(long = "qoe", value_name = "linear|log|FILE", default_value = "linear")]
    pub quality: QualitySource,
    /// What a second of stall costs in QoE [default: 4.3, or with --qoe log 2.66]
    #[arg(long, value_name = "X", value_parser = leo_traces::units::positive, allow_negative_numbers = true)]
    pub stall_weight: Option<f64>,
}

impl QoeSettings {
    /// Reads the file, if there is one.
    pub fn load(&self) -> Result<Measure> {
        if self.stall_weight.is_some_and(|weight| !(1e-3..=MOST).contains(&weight)) {
            return Err(Error::new(
                "the stall weight is out of range",
                "give a --stall-weight from 0.001 to 10000",
            ));
        }
        let mut measure = self.without_table();
        if let QualitySource::File(path) = &self.quality {
            let text = leo_traces::read::text::read_to_string(path).map_err(|error| match path.exists() {
                true => error,
                false => Error::new("there is no such file", "give --qoe linear, log or a file of qualities"),
            });
            measure.quality =
                Quality::Table(text.and_then(|text| table(&text)).map_err(|error| error.in_file(path))?);
        }
        Ok(measure)
    }

    fn without_table(&self) -> Measure {
        let mut measure = Measure::default();
        measure.stall_weight = self.stall_weight;
        if self.quality == QualitySource::Log {
            measure.quality = Quality::Log;
        }
        measure
    }

    /// Such as `log`, or `linear, stall weight 25`.
    pub fn name(&self) -> String {
        let quality = match &self.quality {
            QualitySource::Linear => "linear".into(),
            QualitySource::Log => "log".into(),
            QualitySource::File(path) => path.file_name().unwrap_or_default().to_string_lossy(),
        };
        let usual = Self { stall_weight: None, ..self.clone() }.without_table().stall_weight();
        match self.stall_weight.filter(|&weight| weight != usual) {
            Some(weight) => format!("{quality}, stall weight {weight}"),
            None => quality.into(),
        }
    }

    /// As results record it.
    pub fn describe(&self) -> Value {
        let mut described = json!({ "stall_weight": self.without_table().stall_weight() });
        described["quality"] = match &self.quality {
            QualitySource::Linear => "linear".into(),
            QualitySource::Log => "log".into(),
            QualitySource::File(path) => {
                described["sha256"] = hash::of_content(path).into();
                path.display().to_string().into()
            }
        };
        described
    }
}

/// A line's cells. Beside semicolons or tabs, a comma is a decimal one.
fn cells(line: &str) -> Vec<String> {
    let separator = [';', '\t', ','].into_iter().find(|&separator| line.contains(separator)).unwrap_or(' ');
    let cells = line.trim_end().trim_end_matches(separator).split(separator);
    let cells = cells.filter(|cell| separator != ' ' || !cell.is_empty());
    cells.map(|cell| cell.trim().trim_matches('"').replace(',', ".")).collect()
}

/// Whether a column with this name says which chunk or level a row is for.
fn is_index(name: &str) -> bool {
    let name = name.to_lowercase();
    let names = ["", "chunk", "segment", "index", "level", "bitrate", "bitrate_kbps", "kbps"];
    names.contains(&name.as_str())
}

fn rows_of_text(text: &str) -> Result<Vec<Vec<f64>>> {
    let lines =
        (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty() && !line.trim().starts_with('#'));
    let mut lines = lines.map(|(number, line)| (number, cells(line))).peekable();
    let is_word = |cell: &String| cell.parse::<f64>().is_err();
    let header = lines.next_if(|(_, cells)| cells.iter().all(is_word) || is_index(&cells[0]));
    let skipped =
        header.as_ref().map_or(0, |(_, names)| names.iter().take_while(|name| is_index(name)).count());
    if skipped > 1 {
        return Err(Error::new("it has a row for each chunk and level", CURE).at(1));
    }
    let mut rows: Vec<Vec<f64>> = Vec::new();
    for (number, cells) in lines {
        let quality = |cell: &String| {
            let value = cell.parse::<f64>().ok().filter(|value| value.abs() <= MOST);
            value.ok_or_else(|| {
                Error::new(format!("{cell:.40?} is not a quality from -10000 to 10000"), CURE).at(number)
            })
        };
        let row: Vec<f64> = cells.iter().skip(skipped).map(quality).collect::<Result<_>>()?;
        if let Some(first) = rows.first().filter(|first| first.len() != row.len()) {
            let cause = format!("it has {} qualities, and the first row has {}", row.len(), first.len());
            return Err(Error::new(cause, CURE).at(number));
        }
        rows.push(row);
    }
    // Bitrates as a header would be read as the first chunk's qualities.
    let highest = rows.iter().skip(1).flatten().fold(0.0, |most: f64, value| most.max(value.abs()));
    let are_bitrates =
        |row: &Vec<f64>| row.iter().all(|&kbps| kbps.fract() == 0.0 && kbps > highest.max(100.0));
    if header.is_none() && rows.len() > 1 && rows[0].len() > 1 && are_bitrates(&rows[0]) {
        rows.remove(0);
    }
    Ok(rows)
}

fn rows_of_json(text: &str) -> Result<Vec<Vec<f64>>> {
    let rows: Vec<Vec<f64>> = serde_json::from_str(text)
        .map(|row| vec![row])
        .or_else(|_| serde_json::from_str(text))
        .map_err(|error| Error::json(&error, CURE))?;
    if rows.iter().flatten().any(|value| value.abs() > MOST) {
        return Err(Error::new("a quality is not from -10000 to 10000", "scale them down"));
    }
    Ok(rows)
}

/// By chunk and then level, or one row for every chunk.
fn table(text: &str) -> Result<Vec<Vec<f64>>> {
    let rows = if text.trim_start().starts_with('[') { rows_of_json(text) } else { rows_of_text(text) }?;
    if rows.iter().all(Vec::is_empty) {
        return Err(Error::new("it has no qualities", CURE));
    }
    // A lone column is a list of the levels.
    Ok(if rows.iter().all(|row| row.len() == 1) { vec![rows.concat()] } else { rows })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_the_same_however_it_is_saved() {
        let by_level =
            ["40,70.5,90", "40\n70.5\n90\n", "[40, 70.5, 90]", "kbps,vmaf\n300,40\n1200,70.5\n2850,90"];
        for text in by_level.into_iter().chain(["300,1200,2850\r\n40,70.5,90\r\n", "# VMAF\n40;70,5;90;\n\n"])
        {
            assert_eq!(table(text), Ok(vec![vec![40.0, 70.5, 90.0]]), "{text}");
        }
        for text in
            ["1 2\n3  4", ",300,1200\n0,1,2\n1,3,4", "\"low\",\"high\"\n\"1\",\"2\"\n3,4", "[[1,2],[3,4]]"]
        {
            assert_eq!(table(text), Ok(vec![vec![1.0, 2.0], vec![3.0, 4.0]]), "{text}");
        }
    }

    #[test]
    fn a_fault_has_its_line() {
        let texts = ["1,x\n3,4", "1,2\n3", "1,2\n\n3,nan", "[[1,2],\n[3,"];
        assert_eq!(texts.map(|text| table(text).unwrap_err().line), [1, 2, 3, 2].map(Some));
        assert!(["", "a,b", ",", "[]"].iter().all(|text| table(text).is_err()));
    }
}
