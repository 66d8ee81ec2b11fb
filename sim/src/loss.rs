//! What a satellite's downlink loses, and how Cubic answers (RFC 9438).

use leo_policy::constellation::Constellation;
use leo_traces::link::LinkSettings;
use leo_traces::{Capacity, Channel, Series};

pub(crate) const PACKET_MBIT: f64 = 0.012;

/// What is left of the window after a loss.
const BETA: f64 = 0.7;
/// In packets over cubed seconds.
const GROWTH: f64 = 0.4;
/// The packets that the window gains in a round trip at the least, to be as fast as Reno.
const RENO_GROWTH: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);
const LEAST_WINDOW_MBIT: f64 = 2.0 * PACKET_MBIT;

/// One satellite's losses over time.
pub(crate) struct Losses {
    /// The share that is lost, as a curve that gives its mean over any time.
    shares: Capacity,
    /// 0 while nothing gets through and nothing is kept, and 1 otherwise.
    open: Capacity,
}

impl Losses {
    /// `None` if it loses nothing.
    pub fn of(sky: &Constellation, satellite: usize, link: &LinkSettings) -> Option<Self> {
        let (trace, own) = (&sky.trace, &sky.trace.satellites[satellite]);
        let hold_ns = link.outage_hold.map(|hold| hold.as_nanos() as u64);
        let shares = own
            .channels
            .get(&Channel::Loss)
            .filter(|shares| shares.values().iter().any(|&share| share > 0.0));
        if shares.is_none() && hold_ns.is_none() {
            return None;
        }
        let outages = own.downlink_mbps.stretches(trace.duration_ns, |rate| rate == 0.0).into_iter();
        let dropping =
            outages.map(|(from_ns, to_ns)| (from_ns, to_ns.saturating_sub(hold_ns.unwrap_or(u64::MAX))));
        let dropping = Series::mask(dropping.filter(|(from_ns, to_ns)| from_ns < to_ns));
        let shares = dropping.combine(shares.unwrap_or(&Series::default()), f64::max);
        let curve = |series: &Series| Capacity::new(series, trace.duration_ns, trace.end);
        Some(Self { open: curve(&shares.map(|share| f64::from(share < 1.0))), shares: curve(&shares) })
    }

    pub fn mean_share(&self, from_s: f64, to_s: f64) -> f64 {
        self.shares.mean_mbps(from_s, to_s.max(from_s + 1e-6)).clamp(0.0, 1.0)
    }

    /// The first stretch from `from_s` to `to_s` in which everything is lost, with its whole length.
    pub fn first_gap(&self, from_s: f64, to_s: f64) -> Option<(f64, f64)> {
        let start_s = self.open.carries_until(from_s, to_s);
        (start_s < to_s)
            .then(|| (start_s, self.open.time_of(self.open.mbit_until(start_s) + 1e-9).max(start_s)))
    }
}

/// A connection's window since its last loss.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cubic {
    lost_s: f64,
    /// The window at which growth levels off, and when that is after the loss.
    plateau_mbit: f64,
    plateau_s: f64,
    reno_mbit: f64,
}

impl Cubic {
    /// After a loss with a window of `window_mbit`.
    pub fn after_loss(before: Option<Self>, now_s: f64, window_mbit: f64) -> Self {
        // Fast convergence: a loss below the last plateau lowers the next.
        let has_fallen = before.is_some_and(|before| window_mbit < before.plateau_mbit);
        let plateau_mbit = if has_fallen { window_mbit * (1.0 + BETA) / 2.0 } else { window_mbit };
        let reno_mbit = (BETA * window_mbit).max(LEAST_WINDOW_MBIT);
        let plateau_s = ((plateau_mbit - reno_mbit).max(0.0) / PACKET_MBIT / GROWTH).cbrt();
        Self { lost_s: now_s, plateau_mbit, plateau_s, reno_mbit }
    }

    /// A part of a round trip has passed with no loss.
    pub fn grow(&mut self, rounds: f64) {
        self.reno_mbit += rounds * RENO_GROWTH * PACKET_MBIT;
    }

    /// The window does not grow while the connection is idle.
    pub fn pause(&mut self, idle_s: f64) {
        self.lost_s += idle_s;
    }

    pub fn window_mbit(&self, now_s: f64) -> f64 {
        let since_s = (now_s - self.lost_s).max(0.0);
        (self.plateau_mbit + GROWTH * PACKET_MBIT * (since_s - self.plateau_s).powi(3)).max(self.reno_mbit)
    }
}
