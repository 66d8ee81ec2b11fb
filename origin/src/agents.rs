//! How each kind of player turns bytes into playback, known by its `User-Agent`.
//!
//! The test `tests/lab/witness.rs` holds these figures to the players' own records.

use leo_policy::estimator::PlayerModel;

/// libavformat decodes about 20 frames of each stream before it hands over the first.
const LIBAVFORMAT: PlayerModel = PlayerModel {
    plays_partial: true,
    start_s: 0.8,
    resume_s: 0.0,
    coast_s: 0.0,
    may_hold_sound: false,
    reserve_s: 0.0,
};

/// Any other player is taken to play whole segments as soon as it has one, as web players do.
pub(crate) fn model_of(agent: &str, is_hls: bool) -> PlayerModel {
    if agent.starts_with("Lavf/") {
        LIBAVFORMAT
    } else if agent.contains("mpv") {
        // Its `cache-pause-wait`.
        PlayerModel { resume_s: 1.0, ..LIBAVFORMAT }
    } else if agent.contains("GStreamer") {
        // Its last 18 frames stay in the pipeline.
        PlayerModel { plays_partial: true, reserve_s: 0.7, ..PlayerModel::default() }
    } else if agent.contains("Chrome/") {
        // Chromium goes on with a few frames, and calls a lack of them an underflow after 3 s. hls.js holds its sound
        // back, and so never waits for that.
        PlayerModel { resume_s: 0.15, coast_s: 3.0, may_hold_sound: is_hls, ..PlayerModel::default() }
    } else {
        PlayerModel::default()
    }
}

/// leo-netem's own player steers itself.
pub(crate) fn is_ours(agent: &str) -> bool {
    agent.starts_with("leo-netem/")
}
