//! One Starlink link as a user's programs meet it, modelled on measurements of real dishes.
//!
//! Starlink plans in slots of 15 s, so each slot has its own level of rate and its own floor of delay.
//! `examples/fit_starlink` finds the parameters in `fitted.json`, and `docs/starlink.md` describes the model.

mod delay;
mod draw;
mod kinds;
mod loss;
mod rate;
mod spells;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use crate::compat::read::starlink_link as link;
use crate::link::{BlackoutMode, DropFrom, LinkSettings, Queue};
use crate::{Channel, NS_PER_S, Satellite, Series, Trace};
pub use delay::DelayModel;
pub use draw::Quantiles;
pub use kinds::{LinkKind, Paths, generate};
pub use loss::LossModel;
pub use rate::RateModel;
pub use spells::SpellModel;

pub const SLOT_NS: u64 = 15 * NS_PER_S;
/// Slots change at second 12 of the minute, and a trace starts on a whole minute.
pub const FIRST_BOUNDARY_NS: u64 = 12 * NS_PER_S;
/// Each block of so many slots holds the whole measured range, so that short runs can be compared.
const BLOCK_SLOTS: usize = 16;
/// What is left of the downlink in a fade. A TCP connection lives through it without a timeout.
const FADE_DEPTH: f64 = 0.03;
/// A lab has no room for the steps of a longer trace.
pub const LONGEST: Duration = Duration::from_secs(10 * 3600);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Profile {
    /// A fixed dish with a clear sky.
    Home,
    /// A dish on a car, under trees and bridges.
    Driving,
}

/// What differs between the profiles.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DishModel {
    pub downlink: RateModel,
    /// The downlink all but stops for a moment.
    pub fades: SpellModel,
    /// Nothing passes either way.
    pub outages: SpellModel,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub home: DishModel,
    pub driving: DishModel,
    pub uplink: RateModel,
    pub delay: DelayModel,
}

impl Model {
    pub fn fitted() -> Self {
        serde_json::from_str(include_str!("fitted.json")).expect("the fitting program wrote the file")
    }

    /// A trace of one satellite, with no loss and one delay. [`generate`] builds on it. With the same seed, a longer one begins as a shorter one does.
    pub fn generate(&self, profile: Profile, duration_ns: u64, seed: u64) -> Trace {
        let (dish, name, source) = match profile {
            Profile::Home => (&self.home, "home", "a fixed dish in 2026"),
            Profile::Driving => (&self.driving, "driving", "a drive through Maine in 2024"),
        };
        // The parts count time from a boundary, and the trace starts within their first slot.
        let lead_ns = SLOT_NS - FIRST_BOUNDARY_NS;
        let slots = (lead_ns + duration_ns).div_ceil(SLOT_NS) as usize;
        let cut = |series: Series| series.slice(lead_ns, lead_ns + duration_ns);
        let stream = |part: u64| crate::random(seed, 100 * (profile as u64 + 1) + part);

        let clear = cut(dish.downlink.generate(slots, &mut stream(0)));
        let fades = dish.fades.generate(duration_ns, &mut stream(1));
        let fade = |rate: f64, is_faded: f64| {
            if is_faded == 1.0 { super::rounded(rate * FADE_DEPTH, 2) } else { rate }
        };
        let mut satellite = Satellite::new("dish", clear.combine(&fades, fade));
        satellite.channels.insert(Channel::UplinkMbps, cut(self.uplink.generate(slots, &mut stream(2))));
        satellite.channels.insert(Channel::DelayMs, cut(self.delay.generate(slots, &mut stream(3))));
        satellite.black_out(&dish.outages.generate(duration_ns, &mut stream(4)));

        let mut trace = Trace::new(duration_ns, vec![satellite]);
        trace.modelled = Some(format!(
            "Starlink {name} (seed {seed}): the downlink is fitted to {source}; \
             the uplink to a drive through Maine in 2024; the delay to a fixed dish in Victoria (Canada) in 2024"
        ));
        trace
    }
}

/// The link that goes with [`Model::generate`]'s traces.
pub fn link_settings() -> LinkSettings {
    LinkSettings {
        queue: Some(Queue::Packets(1500)),
        // About as long in time as the downlink's. The published 4,000 packets would hold 4 s of this uplink,
        // where real round trips under load are 2 to 4 times the idle one.
        uplink_queue: Some(Queue::Bytes(100_000)),
        drop: Some(DropFrom::Head),
        blackout: Some(Duration::from_millis(100)),
        blackout_mode: Some(BlackoutMode::Hold),
        ..LinkSettings::default()
    }
}
