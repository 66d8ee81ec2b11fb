use anyhow::Result;
use leo_api::{Account, SatelliteStatus, TerminalStatus};
use leo_daemon::user::User;
use leo_report::table::{aligned, printable};
use leo_report::{LinkReport, TraceRecord};

use crate::args::LabArgs;
use crate::output;

/// Show a lab's clock, satellites and terminals, every packet's fate, and how late the holder ran
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem status --json")]
pub struct Status {
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    /// Write a terminal's link so far into this folder: link.json, link.csv, report.html
    #[arg(long, value_name = "DIR")]
    out: Option<std::path::PathBuf>,
    /// That terminal [default: 0]
    #[arg(long, value_name = "N", requires = "out")]
    terminal: Option<usize>,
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
fn alterations(status: &leo_api::Status, changes: &[leo_api::LinkChange], ports: &[leo_api::Port]) -> String {
    let marks = if status.queueing.ecn {
        format!(", with ECN: {} packets marked", status.marked)
    } else {
        String::new()
    };
    let aqm =
        status.queueing.aqm.map(|aqm| format!("active queues: {}{marks}", format!("{aqm:?}").to_lowercase()));
    let changes = changes.iter().map(|change| format!("set: {change}"));
    let attachments = status.attachments.iter().map(|attachment| format!("attached: {attachment}"));
    aqm.into_iter()
        .chain(changes)
        .chain(attachments)
        .chain(ports.iter().map(|port| format!("relayed: {port}")))
        .map(|line| printable(&line) + "\n")
        .collect()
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
    fn save_link(&self, folder: &std::path::Path) -> Result<()> {
        let (trace, history) = self.lab.ask(self.terminal, async |daemon| {
            Ok((daemon.trace_record().await?, daemon.history(0).await?))
        })?;
        let report = LinkReport::new(Vec::new(), TraceRecord { capacities: None, ..trace }, history);
        User::invoking().acting(|| report.save(folder))??;
        output::tell(format_args!("report: {}", folder.join("report.html").display()));
        Ok(())
    }

    pub fn run(self) -> Result<()> {
        self.out.as_deref().map(|folder| self.save_link(folder)).transpose()?;
        let status = self.lab.ask(None, async |daemon| daemon.status().await)?;
        let changes = self.lab.ask(None, async |daemon| daemon.changes().await).unwrap_or_default();
        if self.json {
            output::print_json(&status)?
        } else {
            // A terminal is not told, and the daemon of an earlier release does not know the question.
            let ports = self.lab.ask(None, async |daemon| daemon.ports().await).unwrap_or_default();
            output::print(describe(&status) + &alterations(&status, &changes, &ports))?
        }
        output::warn(&status.warnings);
        Ok(())
    }
}
