//! What requests cannot tell of a session. Its stall and its QoE are then not known.

use serde::{Deserialize, Serialize};

use super::replay::Replay;
use super::timeline::{SLIVER_S, Timeline};
use super::{PlaybackEstimator, Present};

/// Less time than this is not worth a doubt: players take as long to react.
const NOTABLE_S: f64 = 1.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DoubtKind {
    Pause,
    Seek,
    Speed,
    /// The player is waiting for a segment that is on its way.
    UnendedStall,
    /// The player has run dry and asks for nothing.
    Stopped,
    /// The player reported a stall that the requests do not explain.
    UntimedStall,
    /// A wait so early that it may be part of the start-up.
    Startup,
    /// Which of several bitrates was shown.
    Bitrate,
    /// The player made more requests than are kept.
    TooManyRequests,
    /// A live player does not report its buffer, so where it plays is not known.
    Latency,
    /// A live player had sound and no picture. Some stall then, and some play on.
    FrozenPicture,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    pub kind: DoubtKind,
    pub message: String,
}

fn pause(seen: &PlaybackEstimator, replay: &Replay) -> Option<String> {
    let silences_s = replay.stalls.iter().flat_map(|&stall| seen.silences_s(stall));
    let idle_s: f64 = silences_s.filter(|&silence_s| silence_s > NOTABLE_S).sum();
    let paused_s = replay.paused_s;
    if paused_s > NOTABLE_S {
        return Some(format!(
            "by its own reports the player stood still for {paused_s:.1} s with no stall, as in a pause"
        ));
    }
    (idle_s > NOTABLE_S).then(|| {
        format!(
            "the player asked for nothing during {idle_s:.1} s that count as stall, and may have been paused"
        )
    })
}

fn seek(timeline: &Timeline<'_>, replay: &Replay, is_fetching: bool) -> Option<String> {
    // The gap before the last chunk may be a download that is still under way.
    let settled = &timeline.chunks[..timeline.chunks.len() - usize::from(is_fetching)];
    if let Some(pair) = settled.windows(2).find(|pair| pair[1].chunk > pair[0].chunk + 1) {
        let (from, to) = (pair[0].chunk + 1, pair[1].chunk + 1);
        return Some(format!("the player went from segment {from} to {to}, as in a seek"));
    }
    let mut chunks = timeline.chunks.iter();
    let again = chunks.find(|segment| {
        segment.takes[1..]
            .iter()
            .any(|later| replay.position_s(later.delivery.asked_s) > segment.to_s + NOTABLE_S)
    });
    if let Some(segment) = again {
        return Some(format!(
            "the player asked for segment {} again after playing it, as in a seek",
            segment.chunk + 1
        ));
    }
    let skipped_s = replay.skipped_s;
    // A player's last report may lag by a segment, with none after it to show so.
    (skipped_s > timeline.chunks[0].to_s + NOTABLE_S)
        .then(|| format!("by its own reports the player jumped {skipped_s:.1} s ahead, as in a seek"))
}

fn speed(seen: &PlaybackEstimator) -> Option<String> {
    // Some players stop their clock during a stall, and report that as a speed of 0.
    let speed =
        seen.reports.iter().filter_map(|report| report.speed).find(|&speed| speed > 0.0 && speed != 1.0)?;
    Some(format!("the player reported a speed of {speed}, and the estimate is for 1"))
}

/// When a player that reads as bytes come has enough to start is known to about a second.
fn startup(seen: &PlaybackEstimator, replay: &Replay) -> Option<String> {
    let (from_s, to_s) = *replay.stalls.iter().find(|stall| stall.1 - stall.0 > NOTABLE_S)?;
    let is_early = seen.manner.plays_partial && replay.position_s(from_s) < seen.manner.start_s + SLIVER_S;
    is_early.then(|| {
        format!(
            "a wait of {:.1} s counts as a stall, and may have come before the first picture",
            to_s - from_s
        )
    })
}

fn bitrate(timeline: &Timeline<'_>) -> Option<String> {
    let is_repeated = |segment: &&super::timeline::Segment<'_>| segment.takes.len() > 1;
    let repeated = timeline.chunks.iter().filter(is_repeated).count();
    (repeated == timeline.chunks.len() && timeline.is_whole && repeated > 1).then(|| {
        "every segment was fetched more than once, so there were several players or several bitrates at a time".into()
    })
}

fn unended(timeline: &Timeline<'_>, replay: &Replay, present: Present) -> Option<Doubt> {
    let dry_s = replay.dry_for_s(present.now_s);
    let count = timeline.chunks.len();
    let what = match timeline.sound_stops_s {
        Some(stops_s) if replay.position_s(present.now_s) >= stops_s => {
            format!("the sound stops {stops_s:.1} s into the video")
        }
        _ if dry_s > 0.0 => format!("the player ran dry {dry_s:.1} s ago, after {count} segments"),
        _ => return None,
    };
    Some(match present.is_fetching {
        true => {
            Doubt { kind: DoubtKind::UnendedStall, message: format!("{what}, and that stall has not ended") }
        }
        false => Doubt {
            kind: DoubtKind::Stopped,
            message: format!("{what}, and no request has come since: it is stalled, paused or closed"),
        },
    })
}

pub(super) fn find(
    seen: &PlaybackEstimator,
    timeline: &Timeline<'_>,
    replay: &Replay,
    present: Present,
) -> Vec<Doubt> {
    let untimed =
        replay.has_untimed_stall.then(|| "the player reported a stall while it had video to play".into());
    let found = [
        (DoubtKind::Pause, pause(seen, replay)),
        (DoubtKind::Seek, seek(timeline, replay, present.is_fetching)),
        (DoubtKind::Speed, speed(seen)),
        (DoubtKind::UntimedStall, untimed),
        (DoubtKind::Startup, startup(seen, replay)),
        (DoubtKind::Bitrate, bitrate(timeline)),
        (
            DoubtKind::TooManyRequests,
            seen.is_incomplete.then(|| "the player made more requests than the origin keeps".into()),
        ),
    ];
    let doubts = found.into_iter().filter_map(|(kind, message)| Some(Doubt { kind, message: message? }));
    doubts.chain(unended(timeline, replay, present)).collect()
}
