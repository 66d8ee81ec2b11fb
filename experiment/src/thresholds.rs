//! What a session must reach for a run to pass.

use std::time::Duration;

use leo_policy::estimator::{Doubt, DoubtKind};
use leo_policy::results::{SessionRecord, SessionResult};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Thresholds {
    pub min_qoe: Option<f64>,
    pub max_stall: Option<Duration>,
    pub min_chunks: Option<usize>,
}

impl Thresholds {
    /// Why a session of which the origin has `doubts` cannot be held to its stall or its QoE.
    /// With `min_chunks`, a player that stops is expected to, and is judged on the chunks that it took.
    pub fn unknown_of(&self, doubts: &[Doubt]) -> Option<String> {
        let flag = self.max_stall.map(|_| "--max-stall").or(self.min_qoe.map(|_| "--min-qoe"))?;
        let doubt =
            doubts.iter().find(|doubt| doubt.kind != DoubtKind::Stopped || self.min_chunks.is_none())?;
        Some(format!("{flag} cannot pass on what is unknown: {}", doubt.message))
    }

    /// Why a session fails: it ended early, or else the first threshold that it misses.
    pub fn fault_of(&self, session: &SessionRecord) -> Option<String> {
        let (qoe, stall_s, chunks) = (session.qoe, session.stall_s, session.chunks.len());
        if session.error.is_some() {
            session.error.clone()
        } else if let Some(least) = self.min_qoe.filter(|&least| qoe < least) {
            Some(format!("its QoE of {qoe:.3} is below --min-qoe {least}"))
        } else if let Some(most) = self.max_stall.filter(|most| stall_s > most.as_secs_f64()) {
            Some(format!("its stalls of {stall_s:.2} s are over --max-stall {most:?}"))
        } else {
            let least = self.min_chunks.filter(|&least| chunks < least)?;
            Some(format!("its {chunks} chunks are fewer than --min-chunks {least}"))
        }
    }
}

/// Why a session is not known to have a mean latency of `most` or less.
pub fn latency_fault(most: Duration, session: &SessionResult, doubts: &[Doubt]) -> Option<String> {
    let Some(live) = &session.live else {
        return Some("it is not live, so --max-live-latency cannot pass; give --live-latency".into());
    };
    let latency_s = live.live_latency_s;
    match doubts.first() {
        Some(doubt) => Some(format!("--max-live-latency cannot pass on what is unknown: {}", doubt.message)),
        None => (latency_s > most.as_secs_f64())
            .then(|| format!("its mean latency of {latency_s:.2} s is over --max-live-latency {most:?}")),
    }
}
