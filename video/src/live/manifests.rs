//! A channel as low-latency DASH (DASH-IF IOP 4.3, low-latency modes) and as low-latency HLS (RFC 8216bis).

use std::time::{Duration, SystemTime};

use chrono::{DateTime, SecondsFormat, Utc};
use leo_policy::live::SPEEDS;

use super::channel::Channel;
use super::rendition::Rendition;

/// A playlist lists the parts of this many whole segments.
const SEGMENTS_WITH_PARTS: usize = 3;

/// Shaka takes the first service description whatever its scope, and adds its latency to the presentation delay. So the
/// first says how much may be added, under a scope that other players do not know, and so pass over.
const BEYOND_DELAY_SCOPE: &str = "urn:leo-netem:latency-beyond-presentation-delay";
const LEEWAY_S: f64 = 0.4;

fn micros(time_s: f64) -> f64 {
    (time_s * 1e6).round()
}

fn representation(rendition: &Rendition) -> String {
    let Rendition { id, kbps, codecs, size, .. } = rendition;
    let codecs = if codecs.is_empty() { String::new() } else { format!(r#" codecs="{codecs}""#) };
    let size = size.map_or(String::new(), |(width, height)| format!(r#" width="{width}" height="{height}""#));
    format!("\n      <Representation id=\"{id}\" bandwidth=\"{}\"{codecs}{size}/>", u64::from(*kbps) * 1000)
}

impl Channel {
    pub fn date(time: SystemTime) -> String {
        DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Millis, true)
    }

    fn adaptation_set(&self, kind: &str, renditions: &[Rendition]) -> String {
        let Some(first) = renditions.first() else { return String::new() };
        let initialization =
            if first.stored.is_some() { r#" initialization="live/$RepresentationID$/init.mp4""# } else { "" };
        let (ticks, early_s) = (micros(self.segment_s()), micros(self.segment_s() - self.live.part_s) / 1e6);
        let (id, representations) =
            (u8::from(kind == "audio"), renditions.iter().map(representation).collect::<String>());
        format!(
            r#"
    <AdaptationSet id="{id}" contentType="{kind}" mimeType="{kind}/mp4" segmentAlignment="true" startWithSAP="1">
      <SegmentTemplate timescale="1000000" duration="{ticks}" startNumber="0"{initialization} media="live/$RepresentationID$/$Number$.m4s" availabilityTimeOffset="{early_s}" availabilityTimeComplete="false"/>{representations}
    </AdaptationSet>"#
        )
    }

    /// Media time 0 was captured at `epoch`. `base` is the URL of the MPD's folder, and has nothing to escape.
    pub fn mpd(&self, epoch: SystemTime, base: &str) -> String {
        let (pictures, sound) = self.renditions.split_at(self.video.levels());
        let sets = self.adaptation_set("video", pictures) + &self.adaptation_set("audio", sound);
        let (epoch, window_s, segment_s) = (Self::date(epoch), self.window_s(), self.segment_s());
        let (target_s, part_s, (slowest, fastest)) =
            (self.live.target_s, self.live.part_s, SPEEDS.into_inner());
        let [target_ms, leeway_ms] = [target_s, LEEWAY_S].map(|time_s| (time_s * 1e3).round());
        // The delay counts from the last part that has been made.
        let delay_s = micros((target_s - part_s - LEEWAY_S).max(0.0)) / 1e6;
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011,http://www.dashif.org/guidelines/low-latency-live-v5" type="dynamic" availabilityStartTime="{epoch}" publishTime="{epoch}" timeShiftBufferDepth="PT{window_s}S" suggestedPresentationDelay="PT{delay_s}S" maxSegmentDuration="PT{segment_s}S" minBufferTime="PT{part_s}S">
  <ServiceDescription id="0">
    <Scope schemeIdUri="{BEYOND_DELAY_SCOPE}"/>
    <Latency max="{leeway_ms}"/>
    <PlaybackRate max="1.25"/>
  </ServiceDescription>
  <ServiceDescription id="1">
    <Latency target="{target_ms}"/>
    <PlaybackRate min="{slowest}" max="{fastest}"/>
  </ServiceDescription>
  <Period id="0" start="PT0S">{sets}
  </Period>
  <UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="{base}live/time"/>
</MPD>
"#
        )
    }

    pub fn master_playlist(&self) -> String {
        let (pictures, sound) = self.renditions.split_at(self.video.levels());
        let mut lines = vec!["#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-INDEPENDENT-SEGMENTS".to_owned()];
        lines.extend(sound.iter().map(|Rendition { id, .. }| {
            format!(r#"#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="{id}",NAME="main",DEFAULT=YES,URI="live/{id}/playlist.m3u8""#)
        }));
        for picture in pictures {
            let both = || [picture].into_iter().chain(sound);
            let mut attributes =
                vec![format!("BANDWIDTH={}", both().map(|own| u64::from(own.kbps) * 1000).sum::<u64>())];
            let codecs = both().map(|own| own.codecs.as_str()).collect::<Vec<_>>().join(",");
            attributes.extend(picture.stored.is_some().then(|| format!("CODECS=\"{codecs}\"")));
            attributes.extend(picture.size.map(|(width, height)| format!("RESOLUTION={width}x{height}")));
            attributes.extend(sound.iter().map(|sound| format!("AUDIO=\"{}\"", sound.id)));
            lines.push(format!(
                "#EXT-X-STREAM-INF:{}\nlive/{}/playlist.m3u8",
                attributes.join(","),
                picture.id
            ));
        }
        lines.join("\n") + "\n"
    }

    /// The segment and the part that the encoder is making when it captures `edge_s`.
    pub fn making(&self, edge_s: f64) -> (usize, usize) {
        let number = (edge_s / self.segment_s()) as usize;
        (number, (1..self.parts()).take_while(|&parts| self.media_s(number, parts) <= edge_s).count())
    }

    fn part_line(&self, number: usize, part: usize, is_sound: bool) -> String {
        let length_s = self.media_s(0, part + 1) - self.media_s(0, part);
        let independent = if part == 0 || is_sound { ",INDEPENDENT=YES" } else { "" };
        format!("#EXT-X-PART:DURATION={length_s:.6},URI=\"{number}.{part}.m4s\"{independent}")
    }

    pub fn playlist(&self, rendition: usize, epoch: SystemTime, edge_s: f64) -> String {
        let ((number, part), segment_s) = (self.making(edge_s), self.segment_s());
        let first = number.saturating_sub((self.window_s() / segment_s) as usize - 1);
        // A server may not ask for less than two parts.
        let hold_back_s = self.live.target_s.max(2.0 * self.live.part_s);
        let mut lines = vec![
            format!("#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:{}", segment_s.round().max(1.0)),
            format!("#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK={hold_back_s}"),
            format!("#EXT-X-PART-INF:PART-TARGET={}\n#EXT-X-MEDIA-SEQUENCE:{first}", self.live.part_s),
        ];
        lines.extend(self.initialization(rendition).map(|_| "#EXT-X-MAP:URI=\"init.mp4\"".into()));
        let start = epoch + Duration::from_secs_f64(self.media_s(first, 0));
        lines.push(format!("#EXT-X-PROGRAM-DATE-TIME:{}", Self::date(start)));
        let is_sound = rendition == self.video.levels();
        let with_parts = SEGMENTS_WITH_PARTS.max((self.live.target_s / segment_s) as usize + 1);
        for whole in first..number {
            let parts = if whole + with_parts >= number { self.parts() } else { 0 };
            lines.extend((0..parts).map(|part| self.part_line(whole, part, is_sound)));
            lines.push(format!("#EXTINF:{segment_s:.6},\n{whole}.m4s"));
        }
        lines.extend((0..part).map(|part| self.part_line(number, part, is_sound)));
        lines.push(format!("#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"{number}.{part}.m4s\""));
        let last = (number * self.parts() + part).saturating_sub(1);
        let (last_number, last_part) = (last / self.parts(), last % self.parts());
        let others = self.renditions.iter().enumerate().filter(|other| other.0 != rendition);
        lines.extend(others.map(|(_, Rendition { id, .. })| {
            format!("#EXT-X-RENDITION-REPORT:URI=\"../{id}/playlist.m3u8\",LAST-MSN={last_number},LAST-PART={last_part}")
        }));
        lines.join("\n") + "\n"
    }
}
