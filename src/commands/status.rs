use anyhow::Result;
use leo_api::{Account, SatelliteStatus, TerminalStatus};
use leo_report::table::{aligned, printable};

use crate::args::LabArgs;
use crate::output;

/// Show a lab's clock, satellites and terminals, every packet's fate, and how late the holder ran
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem status --json")]
pub struct Status {
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    lab: LabArgs,
}

fn fates(name: String, account: &Account) -> [String; 5] {
    [
        name,
        account.entered.to_string(),
        account.delivered.to_string(),
        account.queued.to_string(),
        if account.dropped.total() == 0 { "0".into() } else { account.dropped.causes() },
    ]
}

/// A line for each thing that has been done to the links.
fn alterations(status: &leo_api::Status, changes: &[leo_api::LinkChange]) -> String {
    let marks = if status.queueing.ecn {
        format!(", with ECN: {} packets marked", status.marked)
    } else {
        String::new()
    };
    let aqm =
        status.queueing.aqm.map(|aqm| format!("active queues: {}{marks}", format!("{aqm:?}").to_lowercase()));
    let changes = changes.iter().map(|change| format!("set: {change}"));
    let attachments = status.attachments.iter().map(|attachment| format!("attached: {attachment}"));
    aqm.into_iter().chain(changes).chain(attachments).map(|line| printable(&line) + "\n").collect()
}

fn describe(status: &leo_api::Status) -> String {
    let satellite = |each: &SatelliteStatus| {
        [each.id.clone(), format!("{:.3}", each.rate_mbps), format!("{:.3}", each.used_mbps)]
    };
    let terminal = |each: &TerminalStatus| {
        [
            each.id.to_string(),
            each.satellite.clone(),
            each.handoffs.to_string(),
            each.steered_by.clone(),
            each.weight.to_string(),
            each.address.to_string(),
        ]
    };
    let accounts = status.terminals.iter().flat_map(|each| {
        [fates(format!("{} down", each.id), &each.down), fates(format!("{} up", each.id), &each.up)]
    });
    let holder = &status.holder;
    [
        format!(
            "lab {}, daemon {}, time {:.3} s{}\n",
            status.lab,
            status.pid,
            status.time_s,
            if status.ended { ", the trace has stopped" } else { "" }
        ),
        aligned(
            ["satellite in view", "Mbit/s", "used"],
            status.satellites.iter().filter(|each| each.visible).map(satellite),
        ),
        aligned(
            ["terminal", "satellite", "handoffs", "steered by", "weight", "address"],
            status.terminals.iter().map(terminal),
        ),
        aligned(
            ["packets", "in", "delivered", "queued", "dropped"],
            accounts.chain([fates("all".into(), &status.packets)]),
        ),
        format!(
            "holder {} ({}): late by at most {} us at the median, {} us at p99, {} us at worst\nTCP congestion control {}\n",
            holder.kind, holder.reason, holder.late_median_us, holder.late_p99_us, holder.late_worst_us, status.congestion
        ),
    ]
    .join("\n")
}

impl Status {
    pub fn run(self) -> Result<()> {
        let status = self.lab.ask(None, async |daemon| daemon.status().await)?;
        let changes = match status.changes.is_empty() {
            true => Vec::new(),
            false => self.lab.ask(None, async |daemon| daemon.changes().await)?,
        };
        if self.json {
            output::print_json(&status)?
        } else {
            output::print(describe(&status) + &alterations(&status, &changes))?
        }
        output::warn(&status.warnings);
        Ok(())
    }
}
