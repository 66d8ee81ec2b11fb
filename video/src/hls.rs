//! What an HLS playlist offers (RFC 8216).

use std::ops::Range;

use leo_policy::MAX_CHUNKS;
use leo_traces::read::text::decode_to_string;
use leo_traces::{Error, Result};
use m3u8_rs::{AlternativeMediaType, ByteRange, MasterPlaylist, MediaPlaylistType, Playlist, VariantStream};
use url::Url;

use crate::offer::{Budget, Offer, Set, Sets, codec_family, is_picture_codec};
use crate::track::{Index, Resource, Source, Track, end_to_end, join};

/// A master playlist gives no bitrate for sound alone. Where its sizes are unknown too, plans take this.
const USUAL_AUDIO_BPS: u64 = 128_000;

fn broken(cause: impl Into<String>) -> Error {
    Error::new(cause, "package the video again")
}

fn parse(text: &str) -> Result<Playlist> {
    // The parser drops a last line that has no end, and keeps spaces around a line.
    let lines: String =
        text.lines().map(str::trim).filter(|line| !line.is_empty()).flat_map(|line| [line, "\n"]).collect();
    m3u8_rs::parse_playlist_res(lines.as_bytes()).map_err(|_| broken("it is not an HLS playlist"))
}

/// Whether the text is a playlist of segments, as opposed to a master.
pub(crate) fn lists_segments(text: &str) -> bool {
    text.contains("#EXTINF")
}

/// A byte range with no offset follows the one before it.
fn bytes_of(part: &ByteRange, last_end: u64) -> Result<Range<u64>> {
    let start = part.offset.unwrap_or(last_end);
    Some(start..start.saturating_add(part.length))
        .filter(|range| !range.is_empty())
        .ok_or_else(|| broken("it has an empty byte range"))
}

/// Reads the media playlist of `track`, which came from `url`.
pub(crate) fn read_segments(track: &mut Track, bytes: &[u8], url: &Url) -> Result<()> {
    let Ok(Playlist::MediaPlaylist(media)) = parse(&decode_to_string(bytes)?) else {
        return Err(broken(format!("{url} is not a playlist of segments")));
    };
    let is_finished =
        media.end_list || media.playlist_type == Some(MediaPlaylistType::Vod) || url.scheme() == "file";
    if !is_finished {
        let cause = format!("{url} is a live playlist, or is cut short");
        return Err(Error::new(cause, "give an on-demand one, which ends with #EXT-X-ENDLIST"));
    }
    if !(1..=MAX_CHUNKS).contains(&media.segments.len()) {
        return Err(broken(format!("{url} must list 1 to {MAX_CHUNKS} segments")));
    }
    let (mut list, mut last_end) = (Vec::new(), 0);
    for (index, segment) in media.segments.iter().enumerate() {
        if let Some(map) = &segment.map {
            let range = map.byte_range.as_ref().map(|part| bytes_of(part, 0)).transpose()?;
            track.initializations.push((index, Resource { url: join(url, &map.uri)?, range }));
        }
        let range = segment.byte_range.as_ref().map(|part| bytes_of(part, last_end)).transpose()?;
        last_end = range.as_ref().map_or(0, |range| range.end);
        list.push((segment.uri.clone(), range));
    }
    (track.base, track.source) = (url.clone(), Source::List(list));
    // The parser keeps a length as an f32, whose last digits are not the playlist's.
    let lengths_s = media.segments.iter().map(|segment| (f64::from(segment.duration) * 1e6).round() / 1e6);
    track.set_times(&end_to_end(0.0, lengths_s));
    track.rate_by(Track::size);
    Ok(())
}

fn unread(url: &Url, uri: &str, bandwidth: Option<u64>) -> Result<Track> {
    Ok(Track::new(join(url, uri)?, Source::Unread(Index::Playlist), bandwidth))
}

fn picture_codec(variant: &VariantStream) -> Option<String> {
    variant.codecs.as_deref()?.split(',').map(codec_family).find(|family| is_picture_codec(family))
}

/// From the lowest bitrate. Those of sound alone, and of key frames alone, are left out.
fn levels(master: &MasterPlaylist) -> Vec<&VariantStream> {
    let is_picture =
        |variant: &VariantStream| variant.resolution.is_some() || picture_codec(variant).is_some();
    let mut variants: Vec<_> = master.variants.iter().filter(|variant| !variant.is_i_frame).collect();
    if variants.iter().any(|variant| is_picture(variant)) {
        variants.retain(|variant| is_picture(variant));
    }
    variants.sort_by_key(|variant| variant.bandwidth);
    variants
}

/// One set for each codec, in the order of the playlist.
fn pictures(master: &MasterPlaylist, url: &Url, budget: &mut Budget) -> Result<Vec<Set>> {
    let mut sets: Vec<Set> = Vec::new();
    for variant in levels(master) {
        let names = vec![picture_codec(variant).unwrap_or_default()];
        let at = sets.iter().position(|set| set.names == names).unwrap_or_else(|| {
            sets.push(Set { names, ..Set::default() });
            sets.len() - 1
        });
        let mut track =
            unread(url, &variant.uri, Some(variant.bandwidth.div_ceil(1000).saturating_mul(1000)))?;
        track.mean_bandwidth = variant.average_bandwidth;
        budget.spend(&track)?;
        // A picture is listed again for each group of sound that it goes with.
        if !sets[at].tracks.iter().any(|known| known.base == track.base) {
            sets[at].tracks.push(track);
        }
    }
    let first_listed = |set: &Set| {
        master.variants.iter().position(|variant| picture_codec(variant).unwrap_or_default() == set.names[0])
    };
    sets.sort_by_key(first_listed);
    Ok(sets)
}

/// One set for each rendition, those that go with the lowest level first. One with no URI is inside the picture's segments.
fn sounds(master: &MasterPlaylist, url: &Url, budget: &mut Budget) -> Result<Vec<Set>> {
    let mut groups: Vec<&String> = Vec::new();
    for group in levels(master).iter().filter_map(|variant| variant.audio.as_ref()) {
        if !groups.contains(&group) {
            groups.push(group);
        }
    }
    let mut sets = Vec::new();
    for (order, group) in groups.into_iter().enumerate() {
        let own = master
            .alternatives
            .iter()
            .filter(|each| each.media_type == AlternativeMediaType::Audio && each.group_id == *group);
        for rendition in own {
            let mut set = Set {
                names: rendition.language.iter().chain([&rendition.name]).cloned().collect(),
                ids: vec![group.clone()],
                standing: if order == 0 { 1 + u8::from(rendition.default) } else { 0 },
                ..Set::default()
            };
            if let Some(uri) = &rendition.uri {
                let mut track = unread(url, uri, None)?;
                track.mean_bandwidth = Some(USUAL_AUDIO_BPS);
                budget.spend(&track)?;
                set.tracks.push(track);
            }
            sets.push(set);
        }
    }
    Ok(sets)
}

pub(crate) fn read(text: &str, url: &Url) -> Result<Offer> {
    let sets = match parse(text)? {
        Playlist::MasterPlaylist(master) => {
            let mut budget = Budget::default();
            Sets::new(pictures(&master, url, &mut budget)?, sounds(&master, url, &mut budget)?)
        }
        Playlist::MediaPlaylist(_) => {
            let mut track = unread(url, "", None)?;
            read_segments(&mut track, text.as_bytes(), url)?;
            Sets::new(vec![Set { tracks: vec![track], ..Set::default() }], Vec::new())
        }
    };
    if sets.pictures.is_empty() {
        return Err(broken("it lists no variant"));
    }
    Ok(Offer { periods: vec![sets], is_hls: true })
}
