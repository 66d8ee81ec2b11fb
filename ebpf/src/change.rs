//! What stands in for a link's trace while the lab runs (`struct change` in `c/maps.h`).

use std::time::Duration;

use crate::abi::{self, FIXES_DELAY, FIXES_LOSS, FIXES_RATE};
use crate::tables::{CERTAIN, loss_onset, rate_bytes};

/// Whatever is `None` stays as the trace has it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Fixed {
    pub rate_mbps: Option<f64>,
    /// One way.
    pub delay: Option<Duration>,
    pub loss: Option<f64>,
    /// For a link whose queue is limited in bytes.
    pub queue_bytes: Option<u64>,
}

impl Fixed {
    pub(crate) fn encode(self, loss_burst: f64) -> abi::Change {
        let onset =
            |loss: f64| if loss >= 1.0 { CERTAIN as u64 } else { loss_onset(loss, loss_burst).into() };
        abi::Change {
            rate_bytes: self.rate_mbps.map_or(0, rate_bytes),
            loss_onset: self.loss.map_or(0, onset),
            queue_bytes: self.queue_bytes.unwrap_or(0),
            delay_us: self.delay.map_or(0, |delay| delay.as_micros() as u32),
            flags: self.rate_mbps.map_or(0, |_| FIXES_RATE)
                | self.delay.map_or(0, |_| FIXES_DELAY)
                | self.loss.map_or(0, |_| FIXES_LOSS),
        }
    }
}
