//! How each kind of player turns bytes into playback, known by its `User-Agent`.
//!
//! `tests/lab/witness.rs` holds these figures to the players' own records.

use leo_policy::onlooker::Manner;

/// libavformat decodes about 20 frames of each stream before it hands over the first.
const LIBAVFORMAT: Manner = Manner {
    plays_partial: true,
    start_s: 0.8,
    resume_s: 0.0,
    coast_s: 0.0,
    may_hold_sound: false,
    reserve_s: 0.0,
};

/// Any other player is taken to play whole segments as soon as it has one, as web players do.
pub(super) fn manner_of(agent: &str, is_hls: bool) -> Manner {
    if agent.starts_with("Lavf/") {
        LIBAVFORMAT
    } else if agent.contains("mpv") {
        // Its `cache-pause-wait`.
        Manner { resume_s: 1.0, ..LIBAVFORMAT }
    } else if agent.contains("GStreamer") {
        // Its last 18 frames stay in the pipeline.
        Manner { plays_partial: true, reserve_s: 0.7, ..Manner::default() }
    } else if agent.contains("Chrome/") {
        // Chromium goes on with a few frames, and calls a lack of them an underflow after 3 s. hls.js holds its sound
        // back, and so never waits for that.
        Manner { resume_s: 0.15, coast_s: 3.0, may_hold_sound: is_hls, ..Manner::default() }
    } else {
        Manner::default()
    }
}

/// leo-netem's own player steers itself.
pub(super) fn is_ours(agent: &str) -> bool {
    agent.starts_with("leo-netem/")
}
