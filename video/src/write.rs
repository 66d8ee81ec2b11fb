//! The manifest and the segment names of a video that the origin makes up.

use std::fmt::Write;

use leo_policy::Video;

use crate::{Media, Part, SIZES_SCHEME, Segment};

fn seconds(video: &Video, chunks: std::ops::Range<usize>) -> f64 {
    chunks.map(|chunk| video.duration_s(chunk)).sum()
}

/// The chunks that bring sound with them.
fn sounding(video: &Video) -> impl Iterator<Item = usize> {
    (0..video.chunks()).filter(|&chunk| video.audio_bytes(chunk) > 0)
}

pub(crate) fn audio_kbps(video: &Video) -> u32 {
    let bytes: f64 = sounding(video).map(|chunk| video.audio_bytes(chunk) as f64).sum();
    (bytes / 125.0 / seconds(video, 0..video.chunks())).ceil() as u32
}

/// Each segment lasts until the next chunk that brings one. `micros` are the chunks' lengths.
fn audio_set(video: &Video, micros: &[u64]) -> String {
    let starts: Vec<usize> = sounding(video).chain([video.chunks()]).collect();
    if starts.len() == 1 {
        return String::new();
    }
    let mut time: u64 = micros[..starts[0]].iter().sum();
    let (mut timeline, mut sizes) = (String::new(), Vec::new());
    for pair in starts.windows(2) {
        let ticks: u64 = micros[pair[0]..pair[1]].iter().sum();
        timeline += &format!(r#"<S t="{time}" d="{ticks}"/>"#);
        sizes.push(video.audio_bytes(pair[0]).to_string());
        time += ticks;
    }
    let (bandwidth, sizes) = (u64::from(audio_kbps(video)) * 1000, sizes.join(" "));
    format!(
        r#"
    <AdaptationSet contentType="audio" mimeType="audio/mp4">
      <SegmentTemplate timescale="1000000" startNumber="1" media="audio/$Number$.m4s"><SegmentTimeline>{timeline}</SegmentTimeline></SegmentTemplate>
      <Representation id="audio" bandwidth="{bandwidth}">
        <SupplementalProperty schemeIdUri="{SIZES_SCHEME}" value="{sizes}"/>
      </Representation>
    </AdaptationSet>"#
    )
}

/// An on-demand MPD whose segments are `video/<kbit/s>/<number>.m4s` and `audio/<number>.m4s`, numbered from 1.
pub fn manifest_for(video: &Video) -> String {
    let micros: Vec<u64> =
        (0..video.chunks()).map(|chunk| (video.duration_s(chunk) * 1e6).round() as u64).collect();
    let total_s = micros.iter().sum::<u64>() as f64 / 1e6;
    let media = r#"timescale="1000000" startNumber="1" media="video/$RepresentationID$/$Number$.m4s""#;
    let template = if micros.iter().all(|&each| each == micros[0]) {
        format!(r#"<SegmentTemplate {media} duration="{}"/>"#, micros[0])
    } else {
        let runs =
            micros.chunk_by(|a, b| a == b).map(|run| format!(r#"<S d="{}" r="{}"/>"#, run[0], run.len() - 1));
        format!(
            "<SegmentTemplate {media}><SegmentTimeline>{}</SegmentTimeline></SegmentTemplate>",
            runs.collect::<String>()
        )
    };
    let mut levels = String::new();
    for (level, &kbps) in video.bitrates_kbps().iter().enumerate() {
        let sizes: Vec<String> =
            (0..video.chunks()).map(|chunk| video.bytes(level, chunk).to_string()).collect();
        let (bandwidth, sizes) = (u64::from(kbps) * 1000, sizes.join(" "));
        // Writing to a string cannot fail.
        let _ = write!(
            levels,
            r#"
      <Representation id="{kbps}" bandwidth="{bandwidth}">
        <SupplementalProperty schemeIdUri="{SIZES_SCHEME}" value="{sizes}"/>
      </Representation>"#
        );
    }
    let audio = audio_set(video, &micros);
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="static" minBufferTime="PT2S" mediaPresentationDuration="PT{total_s}S">
  <Period>
    <AdaptationSet contentType="video" mimeType="video/mp4" segmentAlignment="true">
      {template}{levels}
    </AdaptationSet>{audio}
  </Period>
</MPD>
"#
    )
}

/// The segment of picture at `path`, which is relative to the manifest.
pub fn segment_of(video: &Video, path: &str) -> Option<Segment> {
    let (kbps, number) = path.strip_prefix("video/")?.strip_suffix(".m4s")?.split_once('/')?;
    let level = video.bitrates_kbps().binary_search(&kbps.parse().ok()?).ok()?;
    let chunk = number.parse::<usize>().ok()?.checked_sub(1).filter(|&chunk| chunk < video.chunks())?;
    Some(Segment { level, chunk, range: 0..video.bytes(level, chunk) })
}

/// The segment of picture or sound at `path`.
pub(crate) fn part_of(video: &Video, path: &str) -> Option<Part> {
    if let Some(segment) = segment_of(video, path) {
        return Some(Part { presentation: 0, media: Media::Picture { ladder: 0 }, segment });
    }
    let index = path.strip_prefix("audio/")?.strip_suffix(".m4s")?.parse::<usize>().ok()?.checked_sub(1)?;
    let mut starts = sounding(video).skip(index);
    let (chunk, next) = (starts.next()?, starts.next().unwrap_or(video.chunks()));
    let media = Media::Sound {
        from_s: seconds(video, 0..chunk),
        to_s: seconds(video, 0..next),
        kbps: audio_kbps(video),
    };
    Some(Part {
        presentation: 0,
        media,
        segment: Segment { level: 0, chunk: index, range: 0..video.audio_bytes(chunk) },
    })
}

/// The length of the segment of picture or sound at `path`.
pub fn made_up_length(video: &Video, path: &str) -> Option<u64> {
    part_of(video, path).map(|part| part.segment.range.end)
}
