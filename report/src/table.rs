//! Tables for a terminal.

use leo_policy::results::SessionRecord;

use crate::PolicySummary;
use crate::comparison::Comparison;

pub const ESTIMATED: &str = "These figures are estimated by the origin, from the player's requests.";

/// Users' text with nothing in it that a terminal would act on.
pub fn printable(text: &str) -> String {
    leo_traces::output::printable(text)
}

/// The first column is aligned left, and the others right.
pub fn aligned<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<[String; N]> = [header.map(str::to_owned)]
        .into_iter()
        .chain(rows)
        .map(|row| row.map(|cell| printable(&cell)))
        .collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let cell = |(column, (text, &width)): (usize, (&String, &usize))| {
        if column == 0 { format!("{text:width$}") } else { format!("  {text:>width$}") }
    };
    rows.iter()
        .map(|row| {
            row.iter().zip(&widths).enumerate().map(cell).collect::<String>().trim_end().to_owned() + "\n"
        })
        .collect()
}

/// QoE, its three terms, stalls, handoffs and fairness for each policy.
pub fn policies(summary: &[PolicySummary]) -> String {
    let row = |policy: &PolicySummary| {
        [
            policy.policy.clone(),
            policy.sessions.to_string(),
            format!("{:.4}", policy.qoe),
            format!("{:.3}", policy.quality),
            format!("{:.3}", policy.stall_penalty),
            format!("{:.3}", policy.smoothness_penalty),
            format!("{:.2}", policy.stall_s),
            format!("{:.1}", policy.handoffs),
            format!("{:.3}", policy.fairness),
        ]
    };
    let header = [
        "policy",
        "sessions",
        "QoE",
        "= quality",
        "- rebuffer",
        "- smoothness",
        "stall s",
        "handoffs",
        "fairness",
    ];
    let unfinished = summary.iter().filter(|policy| policy.unfinished > 0);
    let notes = unfinished.map(|policy| {
        format!(
            "{}: {} unfinished; each missing chunk is charged as a stall, unless the session was interrupted\n",
            printable(&policy.policy),
            policy.unfinished
        )
    });
    aligned(header, summary.iter().map(row)) + &notes.collect::<String>()
}

/// A table for each cell of a grid.
pub fn comparisons(sessions: &[SessionRecord]) -> String {
    let one = |each: &Comparison<'_>| {
        format!("{}\n{}\n", printable(&each.title()), aligned(Comparison::COLUMNS, each.rows()))
    };
    Comparison::of_each(sessions).iter().map(one).collect::<String>()
        + "Intervals are 95% over traces, and differences are paired by trace.\n"
}
