//! Background users. The paper gives no model for them; this one is ours.
//!
//! A user waits, fetches one web object over a new TCP connection, and waits again. Waits are
//! exponential with a mean of 10 s. Sizes are log-normal with a median of 30 kB and a sigma of 1,
//! up to 500 kB. That averages under 40 kbit/s a user.

use rand::Rng;
use rand_distr::{Exp1, StandardNormal};

pub const MOST_BYTES: u64 = 500_000;

pub struct Background(leo_traces::Random);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Burst {
    pub wait_s: f64,
    pub bytes: u64,
}

/// The seed for the trace with this hash. Traces that shared their bursts would not be independent samples.
pub fn seed_for(seed: u64, trace_sha256: &str) -> u64 {
    seed ^ trace_sha256.get(..16).and_then(|digits| u64::from_str_radix(digits, 16).ok()).unwrap_or(0)
}

impl Background {
    /// `user` counts background users from 0, so their traffic does not depend on the viewers.
    pub fn new(seed: u64, user: usize) -> Self {
        Self(leo_traces::random(seed, 1000 + user as u64))
    }

    pub fn next_burst(&mut self) -> Burst {
        let wait_s = 10.0 * self.0.sample::<f64, _>(Exp1);
        let bytes = 30_000.0 * self.0.sample::<f64, _>(StandardNormal).exp();
        Burst { wait_s, bytes: (bytes as u64).clamp(1, MOST_BYTES) }
    }
}
