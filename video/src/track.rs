//! One representation in one period: where each of its segments is.

use std::ops::Range;

use dash_mpd::{AdaptationSet, BaseURL, Initialization, Period, Representation, SegmentTimeline};
use leo_policy::MAX_CHUNKS;
use leo_traces::{Error, Result};
use url::Url;

use crate::SIZES_SCHEME;
use crate::template::{Values, expand};

/// A file, or some of its bytes.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Resource {
    pub url: Url,
    pub range: Option<Range<u64>>,
}

/// Segments of one length that follow each other.
struct Run {
    first: usize,
    time: u64,
    ticks: u64,
}

enum Source {
    Template {
        media: String,
        first_number: u64,
        runs: Vec<Run>,
    },
    /// Each segment's URL, relative to the base, and bytes.
    List(Vec<(String, Option<Range<u64>>)>),
    /// A list, once the index at these bytes has been read.
    Indexed(Range<u64>),
}

pub(crate) struct Track {
    id: String,
    pub bandwidth: u64,
    base: Url,
    pub initialization: Option<Resource>,
    source: Source,
    pub durations_s: Vec<f64>,
    /// From the manifest's own list of sizes.
    sizes: Vec<u64>,
}

pub(crate) fn malformed(cause: impl Into<String>) -> Error {
    Error::new(cause, "mend the manifest")
}

fn join(base: &Url, reference: &str) -> Result<Url> {
    base.join(reference.trim()).map_err(|error| malformed(format!("{reference:?} is not a URL: {error}")))
}

pub(crate) fn rebase(base: &Url, listed: &[BaseURL]) -> Result<Url> {
    listed.first().map_or_else(|| Ok(base.clone()), |first| join(base, &first.base))
}

fn byte_range(text: Option<&String>) -> Result<Option<Range<u64>>> {
    let parse = |text: &str| {
        let (first, last) = text.split_once('-')?;
        Some(first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?).filter(|range| !range.is_empty())
    };
    text.map(|text| parse(text).ok_or_else(|| malformed(format!("{text:?} is not a byte range")))).transpose()
}

fn initialization(base: &Url, element: Option<&Initialization>) -> Result<Option<Resource>> {
    let resource = |element: &Initialization| {
        Ok(Resource {
            url: join(base, element.sourceURL.as_deref().unwrap_or(""))?,
            range: byte_range(element.range.as_ref())?,
        })
    };
    element.map(resource).transpose()
}

/// How a template or a list lays its segments out in time.
struct Layout<'a> {
    timeline: Option<&'a SegmentTimeline>,
    ticks: Option<f64>,
    timescale: u64,
    offset: u64,
    period_s: Option<f64>,
    /// How many segments there are, if that is known without the period's length.
    count: Option<usize>,
}

impl Layout<'_> {
    fn lay_out(&self) -> Result<(Vec<Run>, Vec<f64>)> {
        let scale = self.timescale.max(1) as f64;
        let no_length = || malformed("a period has no duration, so its segments cannot be counted");
        // A last segment of under a millisecond is rounding in the manifest.
        let fitting = |span_s: f64, ticks: f64| ((span_s - 0.001) * scale / ticks).ceil().max(0.0) as usize;
        let (mut runs, mut durations_s) = (Vec::new(), Vec::new());
        let mut add = |time: u64, ticks: f64, count: usize| {
            if count > MAX_CHUNKS - durations_s.len() {
                return Err(Error::new(format!("it has over {MAX_CHUNKS} segments"), "use a shorter video"));
            }
            runs.push(Run { first: durations_s.len(), time, ticks: ticks as u64 });
            durations_s.resize(durations_s.len() + count, ticks / scale);
            Ok(())
        };
        if let Some(timeline) = self.timeline {
            let mut time = 0;
            for (index, entry) in timeline.segments.iter().enumerate() {
                time = entry.t.unwrap_or(time);
                let next =
                    timeline.segments.get(index + 1).and_then(|next| next.t).map(|next| next as f64 / scale);
                let end_s = || {
                    next.or(self.period_s.map(|length| length + self.offset as f64 / scale))
                        .ok_or_else(no_length)
                };
                let count = match usize::try_from(entry.r.unwrap_or(0)) {
                    Ok(repeats) => repeats.saturating_add(1),
                    Err(_) => fitting(end_s()? - time as f64 / scale, entry.d as f64),
                };
                add(time, entry.d as f64, count)?;
                time = time.saturating_add(entry.d.saturating_mul(count as u64));
            }
        } else {
            let ticks = self.ticks.or(self.period_s.map(|length| length * scale)).ok_or_else(no_length)?;
            let count =
                self.count.or(self.period_s.map(|length| fitting(length, ticks))).ok_or_else(no_length)?;
            add(self.offset, ticks, count)?;
            let left_s = self.period_s.map(|length| length - (count as f64 - 1.0) * ticks / scale);
            if let (Some(last), Some(left_s)) =
                (durations_s.last_mut(), left_s.filter(|&left_s| left_s >= 0.001))
            {
                *last = if left_s < *last - 1e-6 { left_s } else { *last };
            }
        }
        Ok((runs, durations_s))
    }
}

impl Track {
    /// Elements inherit from the adaptation set and the period, attribute by attribute.
    pub fn new(
        period: &Period,
        set: &AdaptationSet,
        own: &Representation,
        base: &Url,
        period_s: Option<f64>,
    ) -> Result<Self> {
        let id = own.id.clone().unwrap_or_default();
        let listed = own.supplemental_property.iter().find(|property| property.schemeIdUri == SIZES_SCHEME);
        let sizes = listed
            .and_then(|property| property.value.as_deref())
            .unwrap_or("")
            .split_whitespace()
            .map(str::parse);
        let mut track = Self {
            bandwidth: own
                .bandwidth
                .ok_or_else(|| malformed(format!("representation {id:?} has no bandwidth")))?,
            id,
            base: rebase(base, &own.BaseURL)?,
            initialization: None,
            source: Source::List(Vec::new()),
            durations_s: Vec::new(),
            sizes: sizes
                .collect::<std::result::Result<_, _>>()
                .map_err(|_| malformed("a segment size is not a number"))?,
        };
        let templates: Vec<_> = [&own.SegmentTemplate, &set.SegmentTemplate, &period.SegmentTemplate]
            .into_iter()
            .flatten()
            .collect();
        let lists: Vec<_> =
            [&own.SegmentList, &set.SegmentList, &period.SegmentList].into_iter().flatten().collect();
        let bases: Vec<_> =
            [&own.SegmentBase, &set.SegmentBase, &period.SegmentBase].into_iter().flatten().collect();
        macro_rules! first {
            ($elements:ident . $field:ident) => {
                $elements.iter().find_map(|element| element.$field.as_ref())
            };
        }
        let element = first!(templates.Initialization)
            .or(first!(lists.Initialization))
            .or(first!(bases.Initialization));
        track.initialization = initialization(&track.base, element)?;
        if let Some(list) = lists.iter().find(|list| !list.segment_urls.is_empty()) {
            let layout = Layout {
                timeline: first!(lists.SegmentTimeline),
                ticks: first!(lists.duration).map(|&ticks| ticks as f64),
                timescale: first!(lists.timescale).copied().unwrap_or(1),
                offset: 0,
                period_s,
                count: Some(list.segment_urls.len()),
            };
            track.durations_s = layout.lay_out()?.1;
            if track.durations_s.len() != list.segment_urls.len() {
                return Err(malformed("a segment list and its timeline differ in length"));
            }
            let entry = |each: &dash_mpd::SegmentURL| {
                Ok((each.media.clone().unwrap_or_default(), byte_range(each.mediaRange.as_ref())?))
            };
            track.source = Source::List(list.segment_urls.iter().map(entry).collect::<Result<_>>()?);
        } else if let Some(media) = first!(templates.media) {
            let first_number = first!(templates.startNumber).copied().unwrap_or(1);
            let layout = Layout {
                timeline: first!(templates.SegmentTimeline),
                ticks: first!(templates.duration).copied(),
                timescale: first!(templates.timescale).copied().unwrap_or(1),
                offset: first!(templates.presentationTimeOffset).copied().unwrap_or(0),
                period_s,
                count: first!(templates.endNumber)
                    .map(|last| last.saturating_add(1).saturating_sub(first_number) as usize),
            };
            let runs;
            (runs, track.durations_s) = layout.lay_out()?;
            track.source = Source::Template { media: media.clone(), first_number, runs };
            if let Some(template) = first!(templates.initialization) {
                track.initialization = Some(track.fill(template, 0, 0)?);
            }
            track.fill(media, first_number, 0)?;
        } else if let Some(index) = byte_range(first!(bases.indexRange))? {
            let before_index =
                (index.start > 0).then(|| Resource { url: track.base.clone(), range: Some(0..index.start) });
            track.initialization = track.initialization.or(before_index);
            track.source = Source::Indexed(index);
        } else if own.BaseURL.is_empty() {
            return Err(malformed(format!("representation {:?} names no segments", track.id)));
        } else {
            track.durations_s = vec![period_s.ok_or_else(|| malformed("a period has no duration"))?];
            track.source = Source::List(vec![(String::new(), None)]);
        }
        Ok(track)
    }

    fn fill(&self, template: &str, number: u64, time: u64) -> Result<Resource> {
        let path = expand(template, &Values { id: &self.id, bandwidth: self.bandwidth, number, time })?;
        Ok(Resource { url: join(&self.base, &path)?, range: None })
    }

    /// The index that must be read before the segments are known.
    pub fn missing_index(&self) -> Option<Resource> {
        let Source::Indexed(range) = &self.source else { return None };
        Some(Resource { url: self.base.clone(), range: Some(range.clone()) })
    }

    pub fn read_index(&mut self, bytes: &[u8]) -> Result<()> {
        let Source::Indexed(range) = &self.source else { return Ok(()) };
        let segments = crate::sidx::segments(bytes, range.start).ok_or_else(|| {
            Error::new(
                format!("{} has no flat sidx box at its indexRange", self.base),
                "package the video as MP4 with one index",
            )
        })?;
        self.durations_s = segments.iter().map(|segment| segment.1).collect();
        self.source =
            Source::List(segments.into_iter().map(|segment| (String::new(), Some(segment.0))).collect());
        Ok(())
    }

    pub fn segment(&self, index: usize) -> Result<Resource> {
        match &self.source {
            Source::Template { media, first_number, runs } => {
                let run = &runs[runs.partition_point(|run| run.first <= index) - 1];
                let time = run.time.saturating_add(run.ticks.saturating_mul((index - run.first) as u64));
                self.fill(media, first_number.saturating_add(index as u64), time)
            }
            Source::List(list) => {
                Ok(Resource { url: join(&self.base, &list[index].0)?, range: list[index].1.clone() })
            }
            Source::Indexed(_) => Err(malformed("a segment index has not been read")),
        }
    }

    /// A segment's size, if the manifest or the index gives it.
    pub fn size(&self, index: usize) -> Option<u64> {
        match &self.source {
            Source::List(list) if list[index].1.is_some() => {
                list[index].1.as_ref().map(|range| range.end - range.start)
            }
            _ => self.sizes.get(index).copied(),
        }
    }
}
