//! Fitting the losses, the fixed dish's uplink, and the delays of other paths.
//!
//! Only every other run is used, or every other minute of a lone one. The rest is left to check the model by.

use std::error::Error;
use std::path::Path;

use leo_traces::generate::starlink::{DelayModel, FIRST_BOUNDARY_NS, LossModel, SLOT_NS};
use leo_traces::seconds;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::numbers::mean;
use crate::{OVER_TCP, Row, delay, files_in, rate};

/// The uploads run at about 75 Mbit/s for their first minute or two, which the model leaves out.
const SETTLED_S: usize = 150;
/// iperf3 counts what the sender writes, in lumps of 10 Mbit. Means over this long are free of that.
const SMOOTHED_S: usize = 5;
/// The part of a varying uplink that BBR gets in a lab.
const BBR_USE: f64 = 0.9;
/// The logs do not tell single losses from bursts. With this part single, Cubic in a lab gets the same runs' rate.
const LOST_SINGLY: f64 = 0.65;
const SEGMENT_MBIT: f64 = 1448.0 * 8e-6;
/// The downloads' logs have no retransmissions by the second. They sent about this much again in all, of which
/// the model's queue causes half.
const DOWNLOADS_RESENT: f64 = 0.0005;

#[derive(Deserialize)]
struct Second {
    rate_mbps: f64,
    retransmits: f64,
}

#[derive(Deserialize)]
struct Probe {
    time: f64,
    rtt_ms: Option<f64>,
}

fn rows<T: serde::de::DeserializeOwned>(file: &Path) -> Result<Vec<T>, Box<dyn Error>> {
    let rows: Result<_, _> = csv::Reader::from_path(file).and_then(|mut table| table.deserialize().collect());
    Ok(rows.map_err(|error| format!("{}: {error}", file.display()))?)
}

fn every_other<T: serde::de::DeserializeOwned>(
    folder: &Path,
    start: &str,
) -> Result<Vec<Vec<T>>, Box<dyn Error>> {
    let is_wanted = |file: &&std::path::PathBuf| {
        file.file_name().is_some_and(|name| name.to_string_lossy().starts_with(start))
    };
    files_in(folder)?.iter().filter(is_wanted).step_by(2).map(|file| rows(file)).collect()
}

fn every_other_minute(file: &Path) -> Result<Vec<Probe>, Box<dyn Error>> {
    let mut probes: Vec<Probe> = rows(file)?;
    probes.retain(|probe| probe.time % 120.0 < 60.0);
    Ok(probes)
}

fn loss(scattered: f64, in_bursts: f64) -> LossModel {
    let mut model = LossModel::default();
    [model.scattered, model.in_bursts] = [scattered, in_bursts].map(|share| (share * 1e6).round() / 1e6);
    model
}

/// From what Cubic sent again. It never fills the queue, so all of that was the link's doing.
fn loss_of_uploads(runs: &[Vec<Second>]) -> LossModel {
    let sum = |of: fn(&Second) -> f64| runs.iter().flatten().map(of).sum::<f64>();
    let lost = sum(|each| each.retransmits) * SEGMENT_MBIT / sum(|each| each.rate_mbps);
    loss(LOST_SINGLY * lost, (1.0 - LOST_SINGLY) * lost)
}

/// Where in 15 s the most probes are lost, to a second.
fn lossiest_s(probes: &[Probe]) -> f64 {
    let lost_in = |second: &u32| {
        probes.iter().filter(|probe| probe.rtt_ms.is_none() && (probe.time % 15.0) as u32 == *second).count()
    };
    (0..15).max_by_key(lost_in).map_or(0.0, f64::from)
}

/// The share of probes that are lost with their neighbours answered.
fn lost_singly(runs: &[Vec<Probe>]) -> f64 {
    let stretches = runs.iter().flat_map(|run| run.chunk_by(|a, b| a.rtt_ms.is_none() == b.rtt_ms.is_none()));
    let singles = stretches.filter(|stretch| stretch.len() == 1 && stretch[0].rtt_ms.is_none()).count();
    singles as f64 / runs.iter().map(Vec::len).sum::<usize>() as f64
}

/// On a steady path the far tail of the jitter is from slots of a tiny spread, and would be seconds long in a wide one.
fn with_one_spread(mut model: DelayModel) -> DelayModel {
    let spreads_ms = &mut model.spread_ms.0;
    let median_ms = spreads_ms[spreads_ms.len() / 2];
    spreads_ms.fill(median_ms);
    model
}

/// `boundary_s` is where the log's slots begin.
fn delay_of(probes: &[Probe], boundary_s: f64) -> DelayModel {
    let shift_s = seconds(FIRST_BOUNDARY_NS + SLOT_NS) - boundary_s;
    let replies =
        probes.iter().filter_map(|probe| Some(Row { time_s: probe.time + shift_s, value: probe.rtt_ms? }));
    let mut model = delay::fit(&[replies.collect()]);
    model.jitter_memory = model.jitter_memory.max(0.0);
    model
}

pub fn fit(data: &Path) -> Result<Value, Box<dyn Error>> {
    let uploads = data.join("fixed-uploads");
    let capacity = |run: &Vec<Second>| {
        let rates: Vec<f64> =
            run.iter().skip(SETTLED_S).map(|each| each.rate_mbps * OVER_TCP / BBR_USE).collect();
        rates.windows(SMOOTHED_S).map(mean).collect()
    };
    let home_uplink =
        rate::fit_clear(&every_other(&uploads, "bbr")?.iter().map(capacity).collect::<Vec<_>>());
    let upward = loss_of_uploads(&every_other(&uploads, "cubic")?);

    // A ping does not say in which direction it was lost. Longer runs of losses are the model's outages and fades.
    let on_the_drive = lost_singly(&every_other(&data.join("probes/driving-maine"), "")?) - upward.scattered;
    let laser = every_other_minute(&data.join("probes/laser-lagos.csv"))?;
    let over_lasers = laser.iter().filter(|probe| probe.rtt_ms.is_none()).count() as f64 / laser.len() as f64
        - upward.scattered;
    let shared = |in_bursts: f64| [loss(0.0, in_bursts / 2.0), loss(upward.scattered, in_bursts / 2.0)];
    Ok(json!({
        "home_uplink": home_uplink,
        "home_loss": [loss(0.0, DOWNLOADS_RESENT / 2.0), upward],
        "driving_loss": shared(on_the_drive),
        "laser_loss": shared(over_lasers),
        "laser_delay": delay_of(&laser, lossiest_s(&laser) + 0.5),
        "oneweb_delay": with_one_spread(delay_of(&every_other_minute(&data.join("probes/oneweb-iowa.csv"))?, 0.0)),
    }))
}
