//! A representation as a track. Elements inherit from the adaptation set and the period, attribute by attribute.

use std::ops::Range;

use dash_mpd::{
    AdaptationSet, BaseURL, Initialization, Period, Representation, SegmentBase, SegmentList, SegmentTemplate,
};
use leo_traces::Result;
use url::Url;

use super::layout::Layout;
use super::template::Template;
use crate::track::{Index, Resource, Source, Track, Window, join};
use crate::{SIZES_SCHEME, malformed, sidx};

const MAX_BASES: usize = 4;

/// The nearest element's value of an attribute.
macro_rules! nearest {
    ($elements:expr, $field:ident) => {
        $elements.iter().find_map(|element| element.$field.as_ref())
    };
}

/// The places that elements nested in `bases` count from: the usual one, and then its backups.
pub(super) fn rebase(bases: &[Url], listed: &[BaseURL]) -> Result<Vec<Url>> {
    let mut all = Vec::new();
    for own in listed.iter().take(MAX_BASES) {
        for base in bases {
            let url = join(base, &own.base)?;
            all.extend((!all.contains(&url)).then_some(url));
        }
    }
    all.truncate(MAX_BASES);
    Ok(if listed.is_empty() { bases.to_vec() } else { all })
}

fn byte_range(text: Option<&String>) -> Result<Option<Range<u64>>> {
    let parse = |text: &str| {
        let (first, last) = text.split_once('-')?;
        Some(first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?).filter(|range| !range.is_empty())
    };
    text.map(|text| parse(text).ok_or_else(|| malformed(format!("{text:?} is not a byte range")))).transpose()
}

fn initialization(base: &Url, element: &Initialization) -> Result<Resource> {
    let url = join(base, element.sourceURL.as_deref().unwrap_or(""))?;
    Ok(Resource { url, range: byte_range(element.range.as_ref())? })
}

fn listed_sizes(own: &Representation) -> Result<Vec<u64>> {
    let listed = own.supplemental_property.iter().find(|property| property.schemeIdUri == SIZES_SCHEME);
    let words = listed.and_then(|property| property.value.as_deref()).unwrap_or("").split_whitespace();
    words.map(|word| word.parse().map_err(|_| malformed("a segment size is not a number"))).collect()
}

fn read_list(track: &mut Track, lists: &[&SegmentList], list: &SegmentList) -> Result<()> {
    let layout = Layout {
        timeline: nearest!(lists, SegmentTimeline),
        ticks: nearest!(lists, duration).map(|&ticks| ticks as f64),
        timescale: nearest!(lists, timescale).copied().unwrap_or(1),
        offset: 0,
        period_s: track.window.length_s,
        count: Some(list.segment_urls.len()),
    };
    let times_s = layout.lay_out()?.times_s;
    if times_s.len() != list.segment_urls.len() {
        return Err(malformed("a segment list and its timeline differ in length"));
    }
    let entry = |each: &dash_mpd::SegmentURL| {
        Ok((each.media.clone().unwrap_or_default(), byte_range(each.mediaRange.as_ref())?))
    };
    track.source = Source::List(list.segment_urls.iter().map(entry).collect::<Result<_>>()?);
    track.set_times(&times_s);
    Ok(())
}

fn read_template(track: &mut Track, templates: &[&SegmentTemplate], media: &str, id: &str) -> Result<()> {
    let first_number = nearest!(templates, startNumber).copied().unwrap_or(1);
    let layout = Layout {
        timeline: nearest!(templates, SegmentTimeline),
        ticks: nearest!(templates, duration).copied(),
        timescale: nearest!(templates, timescale).copied().unwrap_or(1),
        offset: nearest!(templates, presentationTimeOffset).copied().unwrap_or(0),
        period_s: track.window.length_s,
        count: nearest!(templates, endNumber)
            .map(|last| last.saturating_add(1).saturating_sub(first_number) as usize),
    };
    let laid = layout.lay_out()?;
    track.window.start_s = layout.start_s();
    track.set_times(&laid.times_s);
    let is_last_short =
        track.times_s().last().zip(laid.times_s.last()).is_some_and(|(shown, whole)| shown.1 < whole.1);
    track.may_lack_last = laid.is_open_ended && is_last_short && track.count() > 1;

    let bandwidth = track.bandwidth.unwrap_or(0);
    let template = Template { media: media.into(), id: id.into(), bandwidth, first_number, runs: laid.runs };
    join(&track.base, &template.fill(media, first_number, 0)?)?;
    if let Some(name) = nearest!(templates, initialization) {
        let url = join(&track.base, &template.fill(name, 0, 0)?)?;
        track.initializations = vec![(0, Resource { url, range: None })];
    }
    track.source = Source::Template(template);
    Ok(())
}

/// With no `index`, the file's boxes are searched for one.
fn read_base(track: &mut Track, bases: &[&SegmentBase], index: Option<Range<u64>>, is_webm: bool) {
    let scale = nearest!(bases, timescale).map_or(1, |&ticks| ticks.max(1));
    track.window.start_s =
        nearest!(bases, presentationTimeOffset).map_or(0.0, |&ticks| ticks as f64 / scale as f64);
    let Some(index) = index else {
        track.source = Source::Unread(Index::BoxHeader(0..sidx::HEADER_BYTES, 0));
        return;
    };
    track.index_at(index.clone());
    if let Some(head) = track.initialization(0).and_then(|head| head.range.clone()).filter(|_| is_webm) {
        track.source = Source::Unread(Index::WebmHead { head: 0..head.end, cues: index });
    }
}

/// `base` is the representation's.
pub(super) fn track(
    period: &Period,
    set: &AdaptationSet,
    own: &Representation,
    base: &Url,
    period_s: Option<f64>,
) -> Result<Track> {
    let id = own.id.as_deref().unwrap_or("");
    let bandwidth =
        own.bandwidth.ok_or_else(|| malformed(format!("representation {id:?} has no bandwidth")))?;
    let whole_file = Source::List(vec![(String::new(), None)]);
    let mut track = Track::new(base.clone(), whole_file, Some(bandwidth));
    track.sizes = listed_sizes(own)?;
    track.window = Window { start_s: 0.0, length_s: period_s };

    let templates: Vec<_> =
        [&own.SegmentTemplate, &set.SegmentTemplate, &period.SegmentTemplate].into_iter().flatten().collect();
    let lists: Vec<_> =
        [&own.SegmentList, &set.SegmentList, &period.SegmentList].into_iter().flatten().collect();
    let bases: Vec<_> =
        [&own.SegmentBase, &set.SegmentBase, &period.SegmentBase].into_iter().flatten().collect();
    let element = nearest!(templates, Initialization)
        .or(nearest!(lists, Initialization))
        .or(nearest!(bases, Initialization));
    if let Some(element) = element {
        track.initializations.push((0, initialization(&track.base, element)?));
    }

    let is_webm = own.mimeType.iter().chain(&set.mimeType).any(|kind| kind.ends_with("webm"));
    let index = byte_range(nearest!(bases, indexRange))?;
    if let Some(list) = lists.iter().find(|list| !list.segment_urls.is_empty()) {
        read_list(&mut track, &lists, list)?;
    } else if let Some(media) = nearest!(templates, media) {
        read_template(&mut track, &templates, media, id)?;
    } else if index.is_some() || !bases.is_empty() && !is_webm && !own.BaseURL.is_empty() {
        read_base(&mut track, &bases, index, is_webm);
    } else if own.BaseURL.is_empty() {
        return Err(malformed(format!("representation {id:?} names no segments")));
    } else {
        track.be_one_segment()?;
    }
    Ok(track)
}
