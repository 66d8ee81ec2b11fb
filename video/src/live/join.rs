//! Joining a live MPD: the segments from the target latency on are read as if they were on demand.
//!
//! The MPD is read once, so its segments must go on at one length.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use dash_mpd::{MPD, Period, SegmentTemplate};
use leo_policy::live::Live;
use leo_traces::{Error, Result};
use url::Url;

use crate::{Manifest, Tracks, dash, malformed};

/// A stream that starts later than this is not waited for.
const MOST_WAIT_S: f64 = 30.0;

pub struct Joining {
    pub now: SystemTime,
    /// In place of the manifest's own.
    pub target_s: Option<f64>,
    pub chunks: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Joined {
    pub live: Live,
    /// How long before the moment of joining the first chunk began.
    pub edge_s: f64,
}

/// One of a representation's segments, from which the others are counted.
struct Anchor {
    number: u64,
    /// In the track's ticks.
    time: u64,
    ticks: f64,
    timescale: f64,
    /// In the period.
    start_s: f64,
    /// How many are listed before it.
    earlier: u64,
}

/// The attributes that a representation has of its own or inherits.
fn inherited(nearest_first: [&Option<SegmentTemplate>; 3]) -> Result<SegmentTemplate> {
    let merge = |own: SegmentTemplate, outer: SegmentTemplate| SegmentTemplate {
        media: own.media.or(outer.media),
        initialization: own.initialization.or(outer.initialization),
        Initialization: own.Initialization.or(outer.Initialization),
        startNumber: own.startNumber.or(outer.startNumber),
        duration: own.duration.or(outer.duration),
        timescale: own.timescale.or(outer.timescale),
        presentationTimeOffset: own.presentationTimeOffset.or(outer.presentationTimeOffset),
        availabilityTimeOffset: own.availabilityTimeOffset.or(outer.availabilityTimeOffset),
        SegmentTimeline: own.SegmentTimeline.or(outer.SegmentTimeline),
        ..SegmentTemplate::default()
    };
    let merged = nearest_first.into_iter().flatten().cloned().reduce(merge);
    merged.ok_or_else(|| Error::new("it is a live manifest with no SegmentTemplate", "package it with one"))
}

impl Anchor {
    /// The first segment, or the last of a timeline.
    fn of(template: &SegmentTemplate) -> Result<Self> {
        let (number, offset) =
            (template.startNumber.unwrap_or(1), template.presentationTimeOffset.unwrap_or(0));
        let (mut time, mut ticks, mut count) = (offset, template.duration.unwrap_or(0.0), 0_u64);
        let entries = template.SegmentTimeline.iter().flat_map(|timeline| &timeline.segments);
        for (at, entry) in entries.enumerate() {
            if at > 0 && entry.d as f64 != ticks && template.media.iter().any(|media| media.contains("$Time"))
            {
                let cause = "it is a live manifest that names segments of several lengths by their times";
                return Err(Error::new(cause, "package it with $Number$"));
            }
            let repeats = u64::try_from(entry.r.unwrap_or(0)).unwrap_or(0);
            let start = entry.t.unwrap_or(if at == 0 { 0 } else { time.saturating_add(ticks as u64) });
            (time, ticks) = (start.saturating_add(entry.d.saturating_mul(repeats)), entry.d as f64);
            count = count.saturating_add(repeats + 1);
        }
        let (timescale, earlier) = (template.timescale.unwrap_or(1).max(1) as f64, count.saturating_sub(1));
        if !(0.001..=3600.0).contains(&(ticks / timescale)) {
            return Err(malformed("it is a live manifest whose segments have no length"));
        }
        let start_s = (time as f64 - offset as f64) / timescale;
        Ok(Self { number: number.saturating_add(earlier), time, ticks, timescale, start_s, earlier })
    }

    fn length_s(&self) -> f64 {
        self.ticks / self.timescale
    }

    /// Makes `template` list the segments from `start_s` on. Those of a timeline last `usual_s` on average.
    fn move_to(&self, template: &mut SegmentTemplate, start_s: f64, usual_s: f64) {
        let is_numbered = !template.media.iter().any(|media| media.contains("$Time"));
        let is_listed = template.SegmentTimeline.take().is_some();
        let ticks = if is_listed && is_numbered { usual_s * self.timescale } else { self.ticks };
        let steps = ((start_s - self.start_s) * self.timescale / ticks).round();
        template.duration = Some(ticks);
        template.startNumber = Some(self.number.saturating_add_signed(steps as i64));
        template.presentationTimeOffset = Some(self.time.saturating_add_signed((steps * ticks) as i64));
    }
}

/// The period that is under way, with a whole template in each representation, and how long ago it began.
fn present_period(mpd: &MPD, now: SystemTime) -> Result<(Period, f64)> {
    let epoch = mpd
        .availabilityStartTime
        .ok_or_else(|| malformed("it is a live manifest with no availabilityStartTime"))?;
    let since_s = now.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
        - epoch.timestamp_micros() as f64 / 1e6;
    let age_s = |period: &Period| since_s - period.start.unwrap_or_default().as_secs_f64();
    let begun = mpd.periods.iter().rfind(|period| age_s(period) >= 0.0).or(mpd.periods.first());
    let mut period = begun.ok_or_else(|| malformed("it is a live manifest with no period"))?.clone();
    let outermost = period.SegmentTemplate.take();
    period.adaptations.retain(|set| {
        set.representations.iter().any(|own| dash::is_of("video", set, own) || dash::is_of("audio", set, own))
    });
    for set in &mut period.adaptations {
        let outer = set.SegmentTemplate.take();
        for own in &mut set.representations {
            own.SegmentTemplate = Some(inherited([&own.SegmentTemplate, &outer, &outermost])?);
        }
    }
    let age_s = age_s(&period);
    if age_s < -MOST_WAIT_S {
        return Err(Error::new(
            format!("the live stream starts in {:.0} s", -age_s),
            "wait, or set the clock",
        ));
    }
    Ok((period, age_s))
}

impl Joining {
    fn live(&self, mpd: &MPD, template: &SegmentTemplate, segment_s: f64) -> Live {
        let early_s = template.availabilityTimeOffset.filter(|early_s| (0.0..segment_s).contains(early_s));
        let part_s = ((segment_s - early_s.unwrap_or(0.0)) * 1e6).round() / 1e6;
        let described = mpd.ServiceDescription.iter().flat_map(|service| &service.Latency);
        let suggested_s = mpd.suggestedPresentationDelay.map(|delay| delay.as_secs_f64());
        let mut stated_s = described.filter_map(|latency| Some(latency.target? / 1e3)).chain(suggested_s);
        Live::new(
            self.target_s.or(stated_s.find(|&target_s| target_s > part_s)).unwrap_or(3.0 * segment_s),
            part_s,
        )
    }

    /// `None` unless `text` is a live MPD.
    pub fn join(&self, text: &str, url: &Url, tracks: &Tracks) -> Result<Option<(Manifest, Joined)>> {
        let parsed = text.contains("dynamic").then(|| dash::parse(text.trim_start_matches('\u{feff}')).ok());
        let Some(mut mpd) = parsed.flatten().filter(dash::is_live) else { return Ok(None) };
        let (mut period, age_s) = present_period(&mpd, self.now)?;
        let mut all =
            period.adaptations.iter().flat_map(|set| set.representations.iter().map(move |own| (set, own)));
        let picture = all
            .find(|(set, own)| dash::is_of("video", set, own))
            .and_then(|(_, own)| own.SegmentTemplate.as_ref());
        let picture = picture.ok_or_else(|| malformed("it is a live manifest with no video"))?;
        let anchor = Anchor::of(picture)?;
        let (segment_s, live) = (anchor.length_s(), self.live(&mpd, picture, anchor.length_s()));
        let steps =
            ((age_s - live.target_s - anchor.start_s) / segment_s).floor().max(-(anchor.earlier as f64));
        let start_s = anchor.start_s + steps * segment_s;
        let representations = period.adaptations.iter_mut().flat_map(|set| &mut set.representations);
        for template in representations.flat_map(|own| &mut own.SegmentTemplate) {
            Anchor::of(template)?.move_to(template, start_s, segment_s);
        }
        let chunks = self.chunks.min(leo_policy::MAX_CHUNKS + 1);
        (period.start, period.duration) = (None, Some(Duration::from_secs_f64(chunks as f64 * segment_s)));
        mpd.periods = vec![period];
        Ok(Some((
            Manifest::of(&dash::offer_of(&mpd, url)?, tracks)?,
            Joined { live, edge_s: age_s - start_s },
        )))
    }
}
