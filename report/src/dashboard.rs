//! A running lab on one screen.

use leo_api::{SatelliteStatus, Status, TerminalStatus};

use crate::table::{aligned, printable};

const BAR: usize = 20;

fn satellite(status: &Status, each: &SatelliteStatus) -> [String; 5] {
    let on: Vec<String> = status
        .terminals
        .iter()
        .filter(|terminal| terminal.satellite == each.id)
        .map(|terminal| terminal.id.to_string())
        .collect();
    let filled = ((each.used_mbps / each.rate_mbps.max(1e-9)).min(1.0) * BAR as f64).round() as usize;
    let bar = if each.rate_mbps > 0.0 {
        "█".repeat(filled) + &"·".repeat(BAR - filled)
    } else {
        "outage".into()
    };
    let who =
        if on.len() > 5 { format!("{} and {} more", on[..3].join(","), on.len() - 3) } else { on.join(",") };
    [format!("{:.16}", each.id), format!("{:.2}", each.used_mbps), format!("{:.2}", each.rate_mbps), bar, who]
}

fn terminal(each: &TerminalStatus) -> [String; 7] {
    let both = each.down + each.up;
    let counts = [both.queued, both.dropped.total(), each.handoffs as u64].map(|count| count.to_string());
    let [queued, dropped, handoffs] = counts;
    [
        each.id.to_string(),
        format!("{:.16}", each.satellite),
        each.steered_by.clone(),
        format!("{:.2}", each.used_mbps),
        queued,
        dropped,
        handoffs,
    ]
}

/// A table's first `room` lines, the last of which says what is left out.
fn fitted(table: &str, room: usize) -> Vec<String> {
    let mut lines: Vec<String> = table.lines().map(str::to_owned).collect();
    if lines.len() > room {
        let hidden = lines.split_off(room.saturating_sub(1)).len();
        lines.push(format!("and {hidden} more"));
    }
    lines
}

/// At most `rows` lines of at most `columns` characters. Satellites in use come first.
pub fn lines(status: &Status, columns: usize, rows: usize) -> Vec<String> {
    let mut visible: Vec<&SatelliteStatus> = status.satellites.iter().filter(|each| each.visible).collect();
    visible.sort_by_key(|each| !status.terminals.iter().any(|terminal| terminal.satellite == each.id));
    let drops = status.packets.dropped;
    let mut lines = vec![
        format!(
            "lab {}  time {:.1} s  {} in view  holder {}, late p99 {} us",
            status.lab,
            status.time_s,
            visible.len(),
            status.holder.kind,
            status.holder.late_p99_us
        ),
        format!(
            "dropped: queue {}  blackout {}  out of view {}  loss {}  other {}",
            drops.queue,
            drops.blackout,
            drops.out_of_view,
            drops.loss,
            drops.total() - drops.queue - drops.blackout - drops.out_of_view - drops.loss
        ),
        status.warnings.first().map_or(String::new(), |warning| format!("warning: {warning}")),
    ];
    let room = rows.saturating_sub(lines.len() + 1);
    let sky = aligned(
        ["satellite", "used Mbit/s", "capacity", "load", "terminals"],
        visible.iter().map(|each| satellite(status, each)),
    );
    lines.extend(fitted(&sky, room.saturating_sub(status.terminals.len() + 1).max(room / 2)));
    lines.push(String::new());
    let header = ["terminal", "satellite", "steered by", "Mbit/s", "queued", "dropped", "handoffs"];
    lines.extend(fitted(
        &aligned(header, status.terminals.iter().map(terminal)),
        rows.saturating_sub(lines.len()),
    ));
    lines.iter().take(rows).map(|line| printable(line).chars().take(columns).collect()).collect()
}
