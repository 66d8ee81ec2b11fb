//! Each policy's means over its sessions.

use std::collections::BTreeMap;

use leo_policy::live::LiveRecord;
use leo_policy::results::{SessionRecord, SessionResult};
use serde::{Deserialize, Serialize};

use crate::statistics::grouped;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PolicySummary {
    pub policy: String,
    pub sessions: usize,
    /// Sessions that ended early. `leo_policy::unfinished` says how they are scored.
    pub unfinished: usize,
    pub qoe: f64,
    pub quality: f64,
    pub stall_penalty: f64,
    pub smoothness_penalty: f64,
    pub stall_s: f64,
    pub startup_s: f64,
    pub handoffs: f64,
    /// Jain's index of the mean bitrates of the sessions that shared a trace, averaged over traces.
    pub fairness: f64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LiveSummary {
    pub latency_penalty: f64,
    pub speed_penalty: f64,
    pub live_latency_s: f64,
    pub live_latency_p95_s: f64,
    pub off_speed_s: f64,
    pub skipped_s: f64,
}

/// It is stored as one object, with the fields of both its parts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    #[serde(flatten)]
    pub means: PolicySummary,
    /// Over its live sessions, if it has any.
    #[serde(flatten)]
    pub live: Option<LiveSummary>,
}

impl From<PolicySummary> for Summary {
    fn from(means: PolicySummary) -> Self {
        Self { means, live: None }
    }
}

impl Summary {
    /// In the order in which the policies first appear.
    pub fn of_each(sessions: &[SessionResult]) -> Vec<Self> {
        let summarize = |(policy, own): (&str, Vec<&SessionResult>)| Self {
            means: PolicySummary::of(policy, &own.iter().map(|session| &session.record).collect::<Vec<_>>()),
            live: LiveSummary::of(own.iter().filter_map(|session| session.live.as_ref())),
        };
        grouped(sessions, |session| session.policy.as_str()).into_iter().map(summarize).collect()
    }
}

impl LiveSummary {
    pub(crate) const COLUMNS: [&str; 4] = ["latency s", "p95 s", "off speed s", "skipped s"];

    pub(crate) fn of<'a>(sessions: impl Iterator<Item = &'a LiveRecord>) -> Option<Self> {
        let all: Vec<&LiveRecord> = sessions.collect();
        let mean = |value: fn(&LiveRecord) -> f64| {
            all.iter().map(|live| value(live)).sum::<f64>() / all.len() as f64
        };
        (!all.is_empty()).then(|| Self {
            latency_penalty: mean(|live| live.latency_penalty),
            speed_penalty: mean(|live| live.speed_penalty),
            live_latency_s: mean(|live| live.live_latency_s),
            live_latency_p95_s: mean(|live| live.live_latency_p95_s),
            off_speed_s: mean(|live| live.off_speed_s),
            skipped_s: mean(|live| live.skipped_s),
        })
    }

    pub(crate) fn cells(own: Option<Self>) -> [String; 4] {
        let values =
            own.map(|own| [own.live_latency_s, own.live_latency_p95_s, own.off_speed_s, own.skipped_s]);
        std::array::from_fn(|at| values.map_or("-".into(), |values| format!("{:.2}", values[at])))
    }
}

fn jain(values: &[f64]) -> f64 {
    let squares: f64 = values.iter().map(|value| value * value).sum();
    if squares > 0.0 { values.iter().sum::<f64>().powi(2) / (values.len() as f64 * squares) } else { 1.0 }
}

impl PolicySummary {
    /// In the order in which the policies first appear.
    pub fn of_each(sessions: &[SessionRecord]) -> Vec<Self> {
        grouped(sessions, |session| session.policy.as_str())
            .into_iter()
            .map(|(policy, own)| Self::of(policy, &own))
            .collect()
    }

    pub(crate) fn of(policy: &str, sessions: &[&SessionRecord]) -> Self {
        let mean = |value: fn(&SessionRecord) -> f64| {
            sessions.iter().map(|session| value(session)).sum::<f64>() / sessions.len() as f64
        };
        let mut bitrates: BTreeMap<(&str, Option<u64>), Vec<f64>> = BTreeMap::new();
        sessions.iter().for_each(|session| {
            bitrates
                .entry((&session.trace, session.cell.as_ref().map(|cell| cell.seed)))
                .or_default()
                .push(session.qoe_terms.quality)
        });
        Self {
            policy: policy.into(),
            sessions: sessions.len(),
            unfinished: sessions.iter().filter(|session| session.error.is_some()).count(),
            qoe: mean(|session| session.qoe),
            quality: mean(|session| session.qoe_terms.quality),
            stall_penalty: mean(|session| session.qoe_terms.stall_penalty),
            smoothness_penalty: mean(|session| session.qoe_terms.smoothness_penalty),
            stall_s: mean(|session| session.stall_s),
            startup_s: mean(|session| session.startup_s),
            handoffs: mean(|session| session.handoffs as f64),
            fairness: bitrates.values().map(|shared| jain(shared)).sum::<f64>() / bitrates.len() as f64,
        }
    }
}
