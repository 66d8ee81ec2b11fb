//! Tables for a terminal.

use leo_policy::results::{SessionRecord, SessionResult};

use crate::comparison::Comparison;
use crate::{LiveSummary, PolicySummary, Summary};

pub const ESTIMATED: &str = "These figures are estimated by the origin, from the player's requests.";

/// Users' text with nothing in it that a terminal would act on.
pub fn printable(text: &str) -> String {
    leo_traces::output::printable(text)
}

/// The first column is aligned left, and the others right.
pub fn aligned<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    aligned_rows(&header, rows.into_iter().map(Vec::from))
}

fn aligned_rows(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let header: Vec<String> = header.iter().map(|&name| name.into()).collect();
    let rows: Vec<Vec<String>> = [header]
        .into_iter()
        .chain(rows)
        .map(|row| row.iter().map(|cell| printable(cell)).collect())
        .collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let cell = |(column, (text, &width)): (usize, (&String, &usize))| {
        if column == 0 { format!("{text:width$}") } else { format!("  {text:>width$}") }
    };
    rows.iter()
        .map(|row| {
            row.iter().zip(&widths).enumerate().map(cell).collect::<String>().trim_end().to_owned() + "\n"
        })
        .collect()
}

/// [`summaries`], for policies on demand.
pub fn policies(summary: &[PolicySummary]) -> String {
    summaries(&summary.iter().cloned().map(Summary::from).collect::<Vec<_>>())
}

/// QoE, its terms, stalls, handoffs and fairness for each policy, and its latency if any is live.
pub fn summaries(summary: &[Summary]) -> String {
    let is_live = summary.iter().any(|policy| policy.live.is_some());
    let row = |Summary { means: policy, live }: &Summary| {
        let mut row = vec![policy.policy.clone(), policy.sessions.to_string(), format!("{:.4}", policy.qoe)];
        let live_terms =
            is_live.then(|| live.unwrap_or_default()).map(|live| [live.latency_penalty, live.speed_penalty]);
        let terms = [policy.quality, policy.stall_penalty, policy.smoothness_penalty].into_iter();
        row.extend(terms.chain(live_terms.into_iter().flatten()).map(|term| format!("{term:.3}")));
        row.extend([
            format!("{:.2}", policy.stall_s),
            format!("{:.1}", policy.handoffs),
            format!("{:.3}", policy.fairness),
        ]);
        row.extend(LiveSummary::cells(*live).into_iter().filter(|_| is_live));
        row
    };
    let mut header = vec!["policy", "sessions", "QoE", "= quality", "- rebuffer", "- smoothness"];
    header.extend(["- latency", "- speed"].into_iter().filter(|_| is_live));
    header.extend(["stall s", "handoffs", "fairness"]);
    header.extend(LiveSummary::COLUMNS.into_iter().filter(|_| is_live));
    let unfinished = summary.iter().map(|policy| &policy.means).filter(|policy| policy.unfinished > 0);
    let notes = unfinished.map(|policy| {
        format!(
            "{}: {} unfinished; each missing chunk is charged as a stall, unless the session was interrupted\n",
            printable(&policy.policy),
            policy.unfinished
        )
    });
    aligned_rows(&header, summary.iter().map(row)) + &notes.collect::<String>()
}

/// [`compared`], for sessions on demand.
pub fn comparisons(sessions: &[SessionRecord]) -> String {
    tables(&Comparison::of_each(sessions))
}

/// A table for each cell of a grid.
pub fn compared(sessions: &[SessionResult]) -> String {
    tables(&Comparison::of_results(sessions))
}

fn tables(all: &[Comparison<'_>]) -> String {
    let one = |each: &Comparison<'_>| {
        let (header, rows) = each.table();
        format!("{}\n{}\n", printable(&each.title()), aligned_rows(&header, rows))
    };
    all.iter().map(one).collect::<String>()
        + "Intervals are 95% over traces, and differences are paired by trace.\n"
}
