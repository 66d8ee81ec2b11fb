//! The sky view: all that a terminal may know. It has the past and the geometry, and no future rate.

use serde::{Deserialize, Serialize};

/// How many seconds of each satellite's capacity a terminal remembers.
pub const PAST_SECONDS: usize = 10;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct SatelliteView {
    /// The satellite's place in the trace.
    pub index: usize,
    /// The mean capacity in each second up to now, oldest first. It is shorter just after the
    /// satellite rises, and never empty: at the moment of rising it is the capacity at that moment.
    pub past_mbps: Vec<f64>,
    /// The part of the capacity that this terminal would get, given what others have been using.
    pub share: f64,
    /// `None` if the satellite never sets.
    pub remaining_s: Option<f64>,
    pub elevation_deg: Option<f64>,
    /// How fast it has been rising, in degrees a second.
    pub climb_deg_per_s: Option<f64>,
    pub azimuth_deg: Option<f64>,
    pub snr_db: Option<f64>,
    pub weather: Option<f64>,
}

impl SatelliteView {
    pub fn latest_mbps(&self) -> f64 {
        self.past_mbps.last().copied().unwrap_or(0.0)
    }

    /// The capacity that was left for this terminal in the last second.
    pub fn available_mbps(&self) -> f64 {
        self.latest_mbps() * self.share
    }

    pub fn stays_s(&self) -> f64 {
        self.remaining_s.unwrap_or(f64::INFINITY)
    }

    /// Whether it carried something in the last second, and stays in view for more than `margin_s`.
    pub fn is_usable(&self, margin_s: f64) -> bool {
        self.latest_mbps() > 0.0 && self.stays_s() > margin_s
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct SkyView {
    /// The lab's clock.
    pub time_s: f64,
    /// The terminal's satellite, which may be out of view.
    pub serving: usize,
    /// The satellites in view.
    pub satellites: Vec<SatelliteView>,
}

impl SkyView {
    pub fn get(&self, index: usize) -> Option<&SatelliteView> {
        self.satellites.iter().find(|satellite| satellite.index == index)
    }

    pub fn current(&self) -> Option<&SatelliteView> {
        self.get(self.serving)
    }

    pub fn others(&self) -> impl Iterator<Item = &SatelliteView> {
        self.satellites.iter().filter(|satellite| satellite.index != self.serving)
    }
}

/// A sky view that is worked out only if it is asked for.
pub trait Sky {
    fn view(&self) -> &SkyView;

    /// Whether the terminal's satellite is in view and [usable](SatelliteView::is_usable).
    fn is_steady(&self, margin_s: f64) -> bool {
        self.view().current().is_some_and(|satellite| satellite.is_usable(margin_s))
    }

    /// Whether the terminal's satellite has carried nothing for [`SILENCE_S`](crate::dish::SILENCE_S).
    /// A bare view can tell only after a second.
    fn is_silent(&self) -> bool {
        !self.is_steady(0.0)
    }

    /// The terminal that looks, if that is known.
    fn terminal(&self) -> Option<usize> {
        None
    }

    /// The id of the terminal's satellite or of one in view, if that is known.
    fn id_of(&self, _index: usize) -> Option<&str> {
        None
    }
}

impl Sky for SkyView {
    fn view(&self) -> &SkyView {
        self
    }
}
