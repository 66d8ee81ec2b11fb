//! The line that an outside policy reads for each decision, and the line that it answers.

use leo_policy::live::{Playhead, SPEEDS, SpeedControl};
use leo_policy::sky::SatelliteView;
use leo_policy::{Decision, Observation, Progress, Video};
use serde::Deserialize;
use serde_json::{Value, json};

const FORMAT: u32 = 1;
/// No built-in policy looks further back.
const HISTORY: usize = 32;
const WATCH_EVERY_S: std::ops::RangeInclusive<f64> = 0.05..=60.0;
const QUOTED_CHARACTERS: usize = 200;

fn id_of(seen: &Observation<'_>, index: usize) -> String {
    seen.sky.id_of(index).map_or_else(|| index.to_string(), String::from)
}

fn sizes(video: &Video, chunk: usize) -> Vec<u64> {
    (0..video.levels()).map(|level| video.bytes(level, chunk)).collect()
}

/// Every chunk of the video.
pub fn video(video: &Video) -> Value {
    let chunks = || 0..video.chunks();
    json!({
        "sizes": chunks().map(|chunk| sizes(video, chunk)).collect::<Value>(),
        "durations_s": chunks().map(|chunk| video.duration_s(chunk)).collect::<Value>(),
        "qualities": chunks().map(|chunk| video.qualities(chunk).to_vec()).collect::<Value>(),
        "audio_sizes": chunks().map(|chunk| video.audio_bytes(chunk)).collect::<Value>(),
    })
}

/// All that a policy sees but the [`video`]. With `progress`, it asks about a download that is under way.
pub fn question(seen: &Observation<'_>, progress: Option<&Progress>) -> Value {
    let (view, chunk) = (seen.sky.view(), seen.chunk());
    let satellite = |satellite: &SatelliteView| {
        let mut fields = json!(satellite);
        fields.as_object_mut().map(|fields| fields.remove("index"));
        fields["id"] = id_of(seen, satellite.index).into();
        fields
    };
    let history = seen.history[chunk.saturating_sub(HISTORY)..].iter().map(|sample| {
        json!({ "level": sample.level, "download_s": sample.download_s, "throughput_mbps": sample.throughput_mbps })
    });
    let peers = seen.peers.iter().map(|peer| {
        json!({
            "user": peer.terminal,
            "satellite": view.get(peer.satellite).map(|_| id_of(seen, peer.satellite)),
            "chunk": peer.chunk,
            "level": peer.level,
            "buffer_s": peer.buffer_s,
            "throughput_mbps": peer.throughput_mbps,
        })
    });
    let mut question = json!({
        "format": FORMAT,
        "user": seen.sky.terminal().unwrap_or(0),
        "time_s": view.time_s,
        "chunk": chunk,
        "chunks": seen.video.chunks(),
        "chunk_s": seen.video.duration_s(chunk),
        "buffer_s": seen.buffer_s,
        "level": seen.last_level(),
        "bitrates_kbps": seen.video.bitrates_kbps(),
        "next_sizes": sizes(seen.video, chunk),
        "next_qualities": seen.video.qualities(chunk),
        "stall_weight": seen.video.stall_weight(),
        "history": history.collect::<Value>(),
        "satellite": id_of(seen, view.serving),
        "silent": seen.sky.is_silent(),
        "sky": view.satellites.iter().map(satellite).collect::<Value>(),
        "rtt_s": seen.timing.rtt_s,
        "blackout_s": seen.timing.blackout_s,
        "peers": peers.collect::<Value>(),
        "sessions": seen.sessions,
        "steers": seen.steers,
    });
    if let Some(&Progress { level, received_bytes, request_bytes, request_s }) = progress {
        question["progress"] = json!({
            "level": level, "received_bytes": received_bytes, "request_bytes": request_bytes, "request_s": request_s,
        });
    }
    question
}

/// Adds what only a live session has.
pub fn add_playhead(question: &mut Value, video: &Video, playhead: &Playhead) {
    if let Some(live) = video.live() {
        question["live"] = json!({
            "latency_s": playhead.latency_s, "speed": playhead.speed, "target_s": live.target_s, "part_s": live.part_s,
        });
    }
}

/// A decision as an outside policy would write it.
pub fn answer_of(seen: &Observation<'_>, decision: Decision) -> Value {
    json!({ "level": decision.level, "satellite": decision.satellite.map(|index| id_of(seen, index)) })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Answer {
    /// Some languages write every number with a point.
    level: Option<f64>,
    satellite: Option<String>,
    pub(super) watch_every_s: Option<f64>,
    speed: Option<f64>,
}

impl Answer {
    /// The error says what is wrong with the line.
    pub fn parse(line: &str) -> Result<Self, String> {
        let wrong = |why: &dyn std::fmt::Display| {
            let start: String = line.trim().chars().take(QUOTED_CHARACTERS).collect();
            format!(
                r#"it answered {start:?}: {why}; answer with one line such as {{"level":1,"satellite":"B"}}"#
            )
        };
        if !line.trim_start().starts_with('{') {
            return Err(wrong(&"that is not a JSON object, and only answers may go to standard output"));
        }
        let answer: Self = serde_json::from_str(line).map_err(|error| wrong(&error))?;
        if answer.speed.is_some_and(|speed| !SPEEDS.contains(&speed)) {
            return Err(wrong(&"speed must be from 0.5 to 1.5"));
        }
        match answer.watch_every_s {
            Some(every_s) if !WATCH_EVERY_S.contains(&every_s) => {
                Err(wrong(&"watch_every_s must be from 0.05 to 60"))
            }
            _ => Ok(answer),
        }
    }

    /// With no speed, the player catches up by itself.
    pub fn speed_control(&self) -> SpeedControl {
        self.speed.map(SpeedControl::fixed).unwrap_or_default()
    }

    /// What it decides. For a download in `progress`, the level may be left out, and `None` carries on.
    pub fn decision(
        &self,
        seen: &Observation<'_>,
        progress: Option<&Progress>,
    ) -> Result<Option<Decision>, String> {
        let (view, top) = (seen.sky.view(), seen.video.levels() - 1);
        if self.speed.is_some() && seen.video.live().is_none() {
            return Err("it chose a speed, and the video is not live; give --live-latency".into());
        }
        let satellite = match &self.satellite {
            Some(id) if *id != id_of(seen, view.serving) => {
                let ids = || view.satellites.iter().map(|each| (id_of(seen, each.index), each.index));
                let found = ids().find(|each| each.0 == *id).ok_or_else(|| {
                    let ids: Vec<String> = ids().map(|each| each.0).collect();
                    format!("it chose satellite {id:?}, and those in view are {ids:?}")
                })?;
                Some(found.1)
            }
            _ => None,
        };
        let level = match (self.level, progress) {
            (Some(level), _) if level.fract() == 0.0 && (0.0..=top as f64).contains(&level) => level as usize,
            (Some(level), _) => return Err(format!("it chose level {level}, and the video has 0 to {top}")),
            (None, Some(_)) if satellite.is_none() => return Ok(None),
            (None, Some(progress)) => progress.level,
            (None, None) => return Err(format!("its answer has no level; give one from 0 to {top}")),
        };
        Ok(Some(Decision { level, satellite }))
    }
}
