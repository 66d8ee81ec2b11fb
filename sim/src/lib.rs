//! The virtual-time simulator, which drives the player's own session code, and the offline optimum.

mod engine;
pub mod optimum;
mod pool;
mod transport;

use std::sync::Arc;

use leo_policy::Video;
use leo_policy::session::Habits;
use leo_policy::sharing::Sharing;
use leo_traces::link::Link;
use leo_traces::{Channel, Satellite, Trace};

pub use engine::simulate;
pub use transport::Transport;

/// What `trace` sets that a lab would apply and the simulator does not.
pub fn unmodelled(trace: &Trace) -> Vec<&'static str> {
    /// TCP's acknowledgements need about this part of the downlink's rate.
    const ACKNOWLEDGEMENTS: f64 = 52.0 / 1500.0;
    let is_lossy = |satellite: &Satellite| {
        satellite
            .channels
            .get(&Channel::Loss)
            .is_some_and(|loss| loss.values().iter().any(|&loss| loss > 0.0))
    };
    let is_starved = |satellite: &Satellite| {
        let starved = |uplink| {
            satellite.downlink_mbps.combine(uplink, |down, up| f64::from(up < down * ACKNOWLEDGEMENTS))
        };
        satellite
            .channels
            .get(&Channel::UplinkMbps)
            .is_some_and(|uplink| starved(uplink).values().contains(&1.0))
    };
    let found = [
        (trace.satellites.iter().any(is_lossy), "the simulator leaves out packet loss; `run` applies it"),
        (
            trace.satellites.iter().any(is_starved),
            "the uplink is at times too slow for TCP's acknowledgements, which only `run` shows",
        ),
    ];
    found.into_iter().filter_map(|(is_so, what)| is_so.then_some(what)).collect()
}

/// Everything about a simulation but its trace and its policies.
#[derive(Debug, Clone)]
pub struct Setup {
    pub video: Arc<Video>,
    pub link: Link,
    pub transport: Transport,
    pub habits: Habits,
    /// Sessions on each viewer's terminal.
    pub sessions: usize,
    /// Users who make background traffic, each on a terminal of its own.
    pub background: usize,
    pub background_seed: u64,
    pub sharing: Sharing,
    /// Where on the trace's clock the sessions start.
    pub start_s: f64,
    /// Whether to measure `decision_us`, the one result that differs between runs.
    pub times_decisions: bool,
}

impl Setup {
    /// The paper's settings, with no background users.
    pub fn new(video: Arc<Video>) -> Self {
        Self {
            video,
            link: Link::default(),
            transport: Transport::Tcp,
            habits: Habits::PAPER,
            sessions: 1,
            background: 0,
            background_seed: 0,
            sharing: Sharing::Fair,
            start_s: 0.0,
            times_decisions: false,
        }
    }
}
