//! Fits the Starlink model to measurements, and writes its parameters:
//!
//!     cargo run --release -p leo-traces --example fit_starlink data/starlink traces/src/generate/starlink
//!
//! `scripts/fetch-data` fills the folder. Distributions follow the measured ones. Two parameters of each rate are
//! searched for, until the generator's own output changes as fast as the measurements do.

mod delay;
mod numbers;
mod paths;
mod rate;

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};

use leo_traces::generate::starlink::Model;

/// IP bytes for each byte of payload, in a full packet.
const OVER_TCP: f64 = 1500.0 / 1448.0;
const OVER_UDP: f64 = 1500.0 / 1472.0;

#[derive(Clone, Copy, serde::Deserialize)]
struct Row {
    #[serde(rename = "time")]
    time_s: f64,
    #[serde(alias = "rate_mbps", alias = "rtt_ms")]
    value: f64,
}

/// One unbroken measurement.
type Run = Vec<Row>;

fn files_in(folder: &Path) -> Result<Vec<PathBuf>, Box<dyn Error>> {
    let entries = fs::read_dir(folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    let mut files: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
    files.sort();
    Ok(files)
}

fn read_runs(folder: &Path) -> Result<Vec<Run>, Box<dyn Error>> {
    let mut runs = Vec::new();
    for file in files_in(folder)? {
        let rows: Result<Run, _> = csv::Reader::from_path(&file)?.deserialize().collect();
        runs.push(rows.map_err(|error| format!("{}: {error}", file.display()))?);
    }
    if runs.is_empty() || runs.iter().any(Vec::is_empty) {
        return Err(format!("{} lacks measurements; run scripts/fetch-data", folder.display()).into());
    }
    Ok(runs)
}

fn main() -> Result<(), Box<dyn Error>> {
    let data = PathBuf::from(std::env::args_os().nth(1).ok_or("name the folder of Starlink measurements")?);
    let model = Model {
        home: rate::fit(&read_runs(&data.join("fixed"))?, OVER_TCP),
        driving: rate::fit(&read_runs(&data.join("driving-maine"))?, OVER_UDP),
        uplink: rate::fit(&read_runs(&data.join("driving-maine-uplink"))?, OVER_TCP).downlink,
        delay: delay::fit(&read_runs(&data.join("rtt"))?),
    };
    let out = PathBuf::from(std::env::args_os().nth(2).ok_or("name the folder to write into")?);
    for (name, parameters) in
        [("fitted.json", serde_json::to_string(&model)?), ("paths.json", paths::fit(&data)?.to_string())]
    {
        // A line for each parameter.
        fs::write(out.join(name), parameters.replace(",\"", ",\n\"") + "\n")?;
    }
    Ok(())
}
