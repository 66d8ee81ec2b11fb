//! The virtual-time simulator, which drives the player's own session code, and the offline optimum.

mod compat;
mod engine;
mod loss;
pub mod optimum;
mod pool;
mod settings;
mod transport;

use leo_traces::{Channel, Satellite, Trace};

pub use compat::{Setup, simulate, simulate_split};
pub use engine::{Engine, Turn, play, play_until};
pub use settings::{SimSettings, Split};
pub use transport::Transport;

/// [`left_out`], by the fluid model.
pub fn unmodelled(trace: &Trace) -> Vec<&'static str> {
    left_out(trace, Transport::Fluid)
}

/// What `trace` sets that a lab would apply and this model of a download does not.
pub fn left_out(trace: &Trace, transport: Transport) -> Vec<&'static str> {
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
        (
            transport != Transport::Tcp && trace.satellites.iter().any(is_lossy),
            "the fluid model leaves out packet loss; --transport tcp and `run` apply it",
        ),
        (
            trace.satellites.iter().any(is_starved),
            "the uplink is at times too slow for TCP's acknowledgements, which only `run` shows",
        ),
    ];
    found.into_iter().filter_map(|(is_so, what)| is_so.then_some(what)).collect()
}
