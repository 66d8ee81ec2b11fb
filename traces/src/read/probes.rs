//! From timed probes, such as ping's, to a trace of delay and loss.

use super::{Network, checked_time};
use crate::{Channel, Error, Result, Series};

/// A run of losses is an outage if scattered losses would make one so long less often than this in the whole log.
const CHANCE: f64 = 0.05;
const SURELY_AN_OUTAGE: usize = 1000;

#[derive(Debug, Clone, Copy)]
pub(super) struct Probe {
    /// When it was sent, from the start of its run.
    pub sent_s: f64,
    /// One way; `None` if it was lost.
    pub delay_ms: Option<f64>,
    /// How many it stands for. Probes that were lost in a row may be one entry.
    pub count: usize,
}

fn count(probes: &[Probe]) -> usize {
    probes.iter().map(|probe| probe.count).sum()
}

/// The loss in each direction that loses this share of round trips.
pub(super) fn each_way(round_trip_loss: f64) -> f64 {
    1.0 - (1.0 - round_trip_loss).sqrt()
}

/// One run of a program: its probes in order, and how long they take in all.
pub(super) struct Run {
    pub probes: Vec<Probe>,
    pub length_s: f64,
}

/// The lengths of the runs of lost probes.
fn loss_runs(probes: &[Probe]) -> impl Iterator<Item = usize> {
    probes
        .chunk_by(|a, b| a.delay_ms.is_none() == b.delay_ms.is_none())
        .filter(|run| run[0].delay_ms.is_none())
        .map(count)
}

/// The shortest run of losses that is an outage.
fn outage_length(probes: &[Probe]) -> usize {
    let answered = probes.iter().filter(|probe| probe.delay_ms.is_some()).count() as f64;
    // Scattered losses come alone after about this share of the replies, and lengthen a run as often.
    let chance = loss_runs(probes).filter(|&length| length == 1).count() as f64 / answered;
    (2..count(probes).min(SURELY_AN_OUTAGE))
        .find(|&length| answered * chance.powi(length as i32) < CHANCE)
        .unwrap_or(count(probes).clamp(2, SURELY_AN_OUTAGE))
}

/// The probes of `runs` that are played end to end.
pub(super) fn joined(runs: &[Run]) -> impl Iterator<Item = Probe> {
    let starts_s =
        runs.iter().scan(0.0, |next_s, run| Some(std::mem::replace(next_s, *next_s + run.length_s)));
    runs.iter().zip(starts_s).flat_map(|(run, start_s)| {
        run.probes.iter().map(move |probe| Probe { sent_s: start_s + probe.sent_s, ..*probe })
    })
}

/// Joins runs end to end. Losses in a row are an outage, and the others a steady loss, split between the directions.
pub(super) fn trace(runs: &[Run], format: &'static str) -> Result<Network> {
    let (probes, mut gaps_ns, mut length_s) = (joined(runs).collect::<Vec<_>>(), Vec::new(), 0.0);
    for run in runs.iter().filter(|run| !run.probes.is_empty()) {
        let start_ns = checked_time(length_s)?;
        gaps_ns.extend((start_ns > 0).then_some((start_ns, start_ns)));
        length_s += run.length_s;
    }
    let Some(first_ms) = probes.iter().find_map(|probe| probe.delay_ms) else {
        return Err(Error::new(format!("{format} had no reply"), "record a host that answers").at(1));
    };
    let (shortest, duration_ns) = (outage_length(&probes), checked_time(length_s)?);
    let (mut delays, mut outages) = (Series::constant(first_ms), Series::constant(0.0));
    let (mut scattered, mut in_outages) = (0, 0);
    for run in probes.chunk_by(|a, b| a.delay_ms.is_none() && b.delay_ms.is_none()) {
        let (start_ns, is_outage) = (checked_time(run[0].sent_s)?, count(run) >= shortest);
        outages.push(start_ns, f64::from(is_outage));
        match run[0].delay_ms {
            Some(delay_ms) => delays.push(start_ns, delay_ms),
            None if is_outage => in_outages += count(run),
            None => scattered += count(run),
        }
    }
    let mut network = Network::delays(delays, duration_ns, format);
    if scattered + in_outages > 0 {
        let each_way = each_way(scattered as f64 / (count(&probes) - in_outages) as f64);
        let satellite = &mut network.trace.satellites[0];
        satellite
            .channels
            .insert(Channel::Loss, outages.map(|is_out| if is_out == 1.0 { 1.0 } else { each_way }));
        satellite.black_out(&outages);
        network.notes.push(format!(
            "of {} probes, {in_outages} were lost in runs, which are outages, and {scattered} singly, which is a loss of {:.3}% each way",
            count(&probes),
            100.0 * each_way
        ));
    }
    if !gaps_ns.is_empty() {
        network.notes.push(format!("joined {} runs of {format} end to end", gaps_ns.len() + 1));
    }
    network.gaps_ns = gaps_ns;
    Ok(network)
}
