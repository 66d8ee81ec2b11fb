//! The manifest and the segment names of a video that the origin makes up.

use std::fmt::Write;

use leo_policy::Video;

use crate::{SIZES_SCHEME, Segment};

/// An on-demand MPD whose segments are `video/<kbit/s>/<number>.m4s`, numbered from 1.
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
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="static" minBufferTime="PT2S" mediaPresentationDuration="PT{total_s}S">
  <Period>
    <AdaptationSet contentType="video" mimeType="video/mp4" segmentAlignment="true">
      {template}{levels}
    </AdaptationSet>
  </Period>
</MPD>
"#
    )
}

/// The segment at `path`, which is relative to the manifest.
pub fn segment_of(video: &Video, path: &str) -> Option<Segment> {
    let (kbps, number) = path.strip_prefix("video/")?.strip_suffix(".m4s")?.split_once('/')?;
    let level = video.bitrates_kbps().binary_search(&kbps.parse().ok()?).ok()?;
    let chunk = number.parse::<usize>().ok()?.checked_sub(1).filter(|&chunk| chunk < video.chunks())?;
    Some(Segment { level, chunk, range: 0..video.bytes(level, chunk) })
}
