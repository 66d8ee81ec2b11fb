//! What the terminal does and sees, whatever its policy. Policies are compared fairly on equal dishes.

use rand::Rng;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use crate::{Decision, Observation, Peers, Policy, Progress, Rule, Video};

/// A satellite that has carried nothing for this long is silent. Starlink's regular gaps are shorter.
pub const SILENCE_S: f64 = 0.15;
/// How often a dish that fails over looks for silence.
pub const LISTEN_EVERY_S: f64 = 0.1;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Dish {
    /// It leaves a silent satellite in mid-chunk, and carries on with the chunk.
    pub fails_over: bool,
    pub blur: Blur,
}

/// How poorly a terminal knows the satellites that it is not using. The default is exactly.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Blur {
    /// The standard deviation of a measurement, as a part of the true capacity.
    pub noise: f64,
    /// The age of the newest measurement.
    pub lag_s: f64,
    pub seed: u64,
}

impl Blur {
    pub const MOST_NOISE: f64 = 10.0;
    pub const MOST_LAG_S: f64 = 60.0;

    pub fn is_exact(&self) -> bool {
        self.noise == 0.0 && self.lag_s == 0.0
    }

    /// The error gives the limits.
    pub fn check(&self) -> Result<(), &'static str> {
        if (0.0..=Self::MOST_NOISE).contains(&self.noise) && (0.0..=Self::MOST_LAG_S).contains(&self.lag_s) {
            Ok(())
        } else {
            Err("the sky's noise must be from 0 to 10, and its lag from 0 to 60 s")
        }
    }

    /// What a terminal's measurement of a satellite is multiplied by in the second of `time_s`.
    /// It is log-normal with a mean of 1. Looking twice gives the same error, so looking often gains nothing.
    pub(crate) fn factor(&self, terminal: usize, satellite: usize, time_s: f64) -> f64 {
        if self.noise == 0.0 {
            return 1.0;
        }
        let stream = (terminal as u64) << 48 ^ (satellite as u64) << 28 ^ time_s as u64;
        let draw: f64 = leo_traces::random(self.seed, stream).sample(StandardNormal);
        let variance = self.noise.powi(2).ln_1p();
        (variance.sqrt() * draw - variance / 2.0).exp()
    }
}

impl Dish {
    /// The same policy, on this dish.
    pub fn carry(self, policy: Box<dyn Policy>) -> Box<dyn Policy> {
        Box::new(Mounted { policy, dish: self })
    }
}

struct Mounted {
    policy: Box<dyn Policy>,
    dish: Dish,
}

impl Policy for Mounted {
    fn prepare(&mut self, video: &Video) -> Result<(), String> {
        self.policy.prepare(video)
    }

    fn decide(&mut self, seen: &Observation<'_>) -> Decision {
        self.policy.decide(seen)
    }

    fn rule(&self) -> Rule {
        self.policy.rule()
    }

    fn peers(&self) -> Peers {
        self.policy.peers()
    }

    fn watch_every_s(&self) -> Option<f64> {
        self.policy.watch_every_s()
    }

    fn watch(&mut self, seen: &Observation<'_>, progress: &Progress) -> Option<Decision> {
        self.policy.watch(seen, progress)
    }

    fn failure(&self) -> Option<&str> {
        self.policy.failure()
    }

    fn dish(&self) -> Dish {
        self.dish
    }
}
