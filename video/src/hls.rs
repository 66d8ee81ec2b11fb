//! What an HLS playlist offers (RFC 8216).

use std::sync::Arc;

use leo_policy::MAX_CHUNKS;
use leo_traces::read::text::decode_to_string;
use leo_traces::{Error, Result};
use url::Url;

use crate::offer::{Budget, Offer, Set, Sets, codec_family, is_picture_codec};
use crate::playlist::{Playlist, Variables, Variant};
use crate::track::{Index, Resource, Source, Track, end_to_end, join};

/// A master playlist gives no bitrate for sound alone. Where its sizes are unknown too, plans take this.
const USUAL_AUDIO_BPS: u64 = 128_000;

fn broken(cause: impl Into<String>) -> Error {
    Error::new(cause, "package the video again")
}

/// Whether the text is a playlist of segments, as opposed to a master.
pub(crate) fn lists_segments(text: &str) -> bool {
    text.contains("#EXTINF")
}

/// Reads the media playlist of `track`, which came from `url`.
pub(crate) fn read_segments(track: &mut Track, bytes: &[u8], url: &Url, master: &Variables) -> Result<()> {
    let media = Playlist::parse(&decode_to_string(bytes)?, url, master).map_err(|error| {
        Error::new(format!("{url}, line {}: {}", error.line.unwrap_or(1), error.cause), error.cure)
    })?;
    set_segments(track, media, url)
}

fn set_segments(track: &mut Track, media: Playlist, url: &Url) -> Result<()> {
    if !media.variants.is_empty() {
        return Err(broken(format!("{url} is not a playlist of segments")));
    }
    if !media.is_finished && url.scheme() != "file" {
        let cause = format!("{url} is a live playlist, or is cut short");
        return Err(Error::new(
            cause,
            "give an on-demand one, which ends with #EXT-X-ENDLIST, or a live MPD",
        ));
    }
    if !(1..=MAX_CHUNKS).contains(&media.segments.len()) {
        return Err(broken(format!("{url} must list 1 to {MAX_CHUNKS} segments")));
    }
    for (first, (uri, range)) in media.maps {
        track.initializations.push((first, Resource { url: join(url, &uri)?, range }));
    }
    (track.base, track.source) = (url.clone(), Source::List(media.segments));
    track.set_times(&end_to_end(0.0, media.lengths_s));
    track.rate_by(Track::size);
    Ok(())
}

fn picture_codec(variant: &Variant) -> Option<String> {
    variant.attributes.get("CODECS")?.split(',').map(codec_family).find(|family| is_picture_codec(family))
}

/// Players switch among variants of one codec and one dynamic range.
fn names_of(variant: &Variant) -> Vec<String> {
    let range = variant.attributes.get("VIDEO-RANGE").filter(|&range| range != "SDR");
    vec![picture_codec(variant).unwrap_or_default(), range.unwrap_or_default().to_lowercase()]
}

struct Master<'a> {
    playlist: &'a Playlist,
    url: &'a Url,
    variables: Arc<Variables>,
    budget: Budget,
}

impl<'a> Master<'a> {
    fn unread(&mut self, uri: &str, bandwidth: Option<u64>, mean_bandwidth: Option<u64>) -> Result<Track> {
        let mut track = Track::new(
            join(self.url, uri)?,
            Source::Unread(Index::Playlist(self.variables.clone())),
            bandwidth,
        );
        track.mean_bandwidth = mean_bandwidth;
        self.budget.spend(&track).map(|()| track)
    }

    /// In the playlist's order. Those of sound alone are left out.
    fn levels(&self) -> Vec<&'a Variant> {
        let is_picture = |variant: &Variant| {
            variant.attributes.get("RESOLUTION").is_some() || picture_codec(variant).is_some()
        };
        let has_pictures = self.playlist.variants.iter().any(is_picture);
        let may_be_picture =
            |variant: &&Variant| is_picture(variant) || variant.attributes.get("CODECS").is_none();
        self.playlist.variants.iter().filter(|variant| !has_pictures || may_be_picture(variant)).collect()
    }

    fn pictures(&mut self) -> Result<Vec<Set>> {
        let mut sets: Vec<Set> = Vec::new();
        for variant in self.levels() {
            let names = names_of(variant);
            let at = sets.iter().position(|set| set.names == names).unwrap_or_else(|| {
                sets.push(Set { standing: u8::from(names[1].is_empty()), names, ..Set::default() });
                sets.len() - 1
            });
            let bandwidth = variant.bandwidth.div_ceil(1000).saturating_mul(1000);
            let (track, tracks) =
                (self.unread(&variant.uri, Some(bandwidth), variant.mean_bandwidth)?, &mut sets[at].tracks);
            // A picture is listed again for each group of sound that it goes with, and for each server that has it.
            if let Some(same) = tracks.iter_mut().find(|known| known.base == track.base) {
                if track.bandwidth < same.bandwidth {
                    (same.bandwidth, same.mean_bandwidth) = (track.bandwidth, track.mean_bandwidth);
                }
            } else if let Some(first) = tracks.iter_mut().find(|known| known.bandwidth == track.bandwidth) {
                first.backups.push(track);
            } else {
                tracks.push(track);
            }
        }
        Ok(sets)
    }

    /// One set for each rendition, those that go with the lowest level first. One with no URI is inside the picture's segments.
    fn sounds(&mut self) -> Result<Vec<Set>> {
        let (mut levels, mut groups, mut sets) = (self.levels(), Vec::new(), Vec::new());
        levels.sort_by_key(|variant| variant.bandwidth);
        for group in levels.iter().filter_map(|variant| variant.attributes.get("AUDIO")) {
            if groups.contains(&group) {
                continue;
            }
            let renditions = self.playlist.renditions.iter();
            for own in renditions
                .filter(|each| each.get("TYPE") == Some("AUDIO") && each.get("GROUP-ID") == Some(group))
            {
                let is_default = own.get("DEFAULT").is_some_and(|word| word.eq_ignore_ascii_case("yes"));
                let track =
                    own.get("URI").map(|uri| self.unread(uri, None, Some(USUAL_AUDIO_BPS))).transpose()?;
                sets.push(Set {
                    names: own.get("LANGUAGE").into_iter().chain(own.get("NAME")).map(String::from).collect(),
                    ids: vec![group.into()],
                    standing: if groups.is_empty() { 1 + u8::from(is_default) } else { 0 },
                    tracks: track.into_iter().collect(),
                    ..Set::default()
                });
            }
            groups.push(group);
        }
        Ok(sets)
    }
}

pub(crate) fn read(text: &str, url: &Url) -> Result<Offer> {
    let playlist = Playlist::parse(text, url, &Variables::new())?;
    let sets = if playlist.segments.is_empty() {
        let variables = Arc::new(playlist.variables.clone());
        let mut master = Master { playlist: &playlist, url, variables, budget: Budget::default() };
        Sets::new(master.pictures()?, master.sounds()?)
    } else {
        let mut track = Track::new(url.clone(), Source::List(Vec::new()), None);
        set_segments(&mut track, playlist, url)?;
        Sets::new(vec![Set { tracks: vec![track], ..Set::default() }], Vec::new())
    };
    if sets.pictures.is_empty() {
        return Err(broken("it lists no variant"));
    }
    Ok(Offer { periods: vec![sets], is_hls: true, notes: Vec::new() })
}
