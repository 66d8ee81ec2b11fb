//! Policies side by side under the same settings. Sessions on one trace are not independent, so
//! every interval is over traces, and differences are paired by trace.

use leo_policy::PolicyName;
use std::collections::BTreeMap;

use leo_policy::live::LiveRecord;
use leo_policy::results::{Cell, SessionRecord, SessionResult};

use crate::statistics::{Estimate, grouped, mean};
use crate::{LiveSummary, PolicySummary};

pub struct Entry<'a> {
    pub summary: PolicySummary,
    pub live: Option<LiveSummary>,
    pub sessions: Vec<&'a SessionRecord>,
    /// Each trace's mean QoE.
    by_trace: BTreeMap<&'a str, f64>,
}

pub struct Comparison<'a> {
    /// With its seed at 0; `None` outside an experiment.
    pub cell: Option<Cell>,
    pub entries: Vec<Entry<'a>>,
}

/// A session, and what it has more if it is live.
type Played<'a> = (&'a SessionRecord, Option<&'a LiveRecord>);

impl<'a> Entry<'a> {
    fn new(policy: &str, played: &[&Played<'a>]) -> Self {
        let sessions: Vec<&SessionRecord> = played.iter().map(|session| session.0).collect();
        let live = LiveSummary::of(played.iter().filter_map(|session| session.1));
        let mut all: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
        sessions.iter().for_each(|session| all.entry(&session.trace).or_default().push(session.qoe));
        let by_trace = all.into_iter().map(|(trace, scores)| (trace, mean(&scores))).collect();
        Self { summary: PolicySummary::of(policy, &sessions), live, sessions, by_trace }
    }

    pub fn qoe(&self) -> Estimate {
        Estimate::of(&self.by_trace.values().copied().collect::<Vec<_>>())
    }

    /// Its QoE less `other`'s, on the traces that both played.
    pub fn over(&self, other: &Self) -> Option<Estimate> {
        let gains: Vec<f64> =
            self.by_trace.iter().filter_map(|(trace, own)| Some(own - other.by_trace.get(trace)?)).collect();
        (!gains.is_empty()).then(|| Estimate::of(&gains))
    }

    pub fn sorted_qoe(&self) -> Vec<f64> {
        let mut scores: Vec<f64> = self.sessions.iter().map(|session| session.qoe).collect();
        scores.sort_by(f64::total_cmp);
        scores
    }

    /// The mean QoE of the worst 5% of its sessions.
    pub fn worst_qoe(&self) -> f64 {
        mean(&self.sorted_qoe()[..self.sessions.len().div_ceil(20)])
    }
}

impl<'a> Comparison<'a> {
    pub fn of_each(sessions: &'a [SessionRecord]) -> Vec<Self> {
        Self::of(&sessions.iter().map(|record| (record, None)).collect::<Vec<_>>())
    }

    pub fn of_results(sessions: &'a [SessionResult]) -> Vec<Self> {
        Self::of(&sessions.iter().map(|result| (&result.record, result.live.as_ref())).collect::<Vec<_>>())
    }

    fn of(sessions: &[Played<'a>]) -> Vec<Self> {
        let cells = grouped(sessions, |session| {
            session.0.cell.as_deref().map(|cell| Cell { seed: 0, ..cell.clone() })
        });
        let compare = |(cell, sessions): (Option<Cell>, Vec<&Played<'a>>)| {
            let policies = grouped(sessions, |session| session.0.policy.as_str()).into_iter();
            Self { cell, entries: policies.map(|(policy, sessions)| Entry::new(policy, &sessions)).collect() }
        };
        cells.into_iter().map(compare).collect()
    }

    pub fn title(&self) -> String {
        self.cell.as_ref().map_or("Policies".into(), |cell| {
            let (plural, place) =
                (if cell.users == 1 { "" } else { "s" }, if cell.emulated { ", in real labs" } else { "" });
            format!("{}: {}, {} viewer{plural}{place}", cell.experiment, cell.dataset, cell.users)
        })
    }

    /// What the others are measured against: the best separate policy, or else the first.
    pub fn baseline(&self) -> &Entry<'a> {
        let is_separate = |entry: &&Entry<'a>| {
            let name = entry.summary.policy.split(' ').next().unwrap_or_default();
            name.parse::<PolicyName>().is_ok_and(|name| name.rules().is_some())
        };
        self.entries
            .iter()
            .filter(is_separate)
            .max_by(|a, b| a.summary.qoe.total_cmp(&b.summary.qoe))
            .unwrap_or(&self.entries[0])
    }

    /// The policy with the highest mean QoE, but for the optimum.
    pub fn best(&self) -> &Entry<'a> {
        let playable = self.entries.iter().filter(|entry| entry.summary.policy != "optimum");
        playable.max_by(|a, b| a.summary.qoe.total_cmp(&b.summary.qoe)).unwrap_or(&self.entries[0])
    }

    pub const COLUMNS: [&'static str; 12] = [
        "policy",
        "sessions",
        "QoE",
        "over baseline",
        "quality",
        "rebuffer",
        "smoothness",
        "stall s",
        "handoffs",
        "worst 5%",
        "fairness",
        "of optimum",
    ];

    /// The header and the rows, with more columns if any session is live.
    pub fn table(&self) -> (Vec<&'static str>, Vec<Vec<String>>) {
        let is_live = self.entries.iter().any(|entry| entry.live.is_some());
        // A live stream has no optimum, which is the last column.
        let (usual, live) = if is_live { (Self::COLUMNS.len() - 1, usize::MAX) } else { (usize::MAX, 0) };
        let header = Self::COLUMNS.into_iter().take(usual).chain(LiveSummary::COLUMNS.into_iter().take(live));
        let rows = self.rows().zip(&self.entries).map(|(row, entry)| {
            row.into_iter().take(usual).chain(LiveSummary::cells(entry.live).into_iter().take(live)).collect()
        });
        (header.collect(), rows.collect())
    }

    pub fn rows(&self) -> impl Iterator<Item = [String; 12]> {
        let (baseline, optimum) =
            (self.baseline(), self.entries.iter().find(|entry| entry.summary.policy == "optimum"));
        self.entries.iter().map(move |entry| {
            let own = &entry.summary;
            let gain = entry.over(baseline).map_or("-".into(), |gain| gain.text(true));
            let best = optimum
                .filter(|best| best.summary.qoe > 0.0 && best.by_trace.keys().eq(entry.by_trace.keys()));
            [
                own.policy.clone(),
                if own.unfinished > 0 {
                    format!("{} ({} unfinished)", own.sessions, own.unfinished)
                } else {
                    own.sessions.to_string()
                },
                entry.qoe().text(false),
                if std::ptr::eq(entry, baseline) { "baseline".into() } else { gain },
                format!("{:.3}", own.quality),
                format!("{:.3}", own.stall_penalty),
                format!("{:.3}", own.smoothness_penalty),
                format!("{:.2}", own.stall_s),
                format!("{:.1}", own.handoffs),
                format!("{:.3}", entry.worst_qoe()),
                format!("{:.3}", own.fairness),
                best.map_or("-".into(), |best| format!("{:.1}%", 100.0 * own.qoe / best.summary.qoe)),
            ]
        })
    }
}
