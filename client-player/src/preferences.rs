//! What a player does with a stream, besides following its policy.

use leo_policy::qoe::Measure;
use leo_policy::{Behaviour, Video};
use leo_video::Tracks;

#[non_exhaustive]
pub struct Preferences<'a> {
    pub tracks: Tracks,
    /// How the session is scored, and so what the policy plans for.
    pub measure: Measure,
    /// For a live stream, in place of the latency that its manifest asks for.
    pub live_latency_s: Option<f64>,
    /// Fits the player's behaviour to the video.
    pub adapt: fn(Behaviour, &Video) -> Behaviour,
    /// The name and the value of each header to add to its requests.
    pub headers: Vec<(String, String)>,
    /// Certificates to trust in place of the system's, as PEM.
    pub certificates: Option<Vec<u8>>,
    /// Is told what was chosen or assumed.
    pub note: &'a dyn Fn(&str),
}

impl Default for Preferences<'_> {
    fn default() -> Self {
        Self {
            tracks: Tracks::default(),
            measure: Measure::default(),
            live_latency_s: None,
            adapt: |habits, _| habits,
            headers: Vec::new(),
            certificates: None,
            note: &|_| {},
        }
    }
}
