//! Making a channel of a folder's MPD and its segments.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use dash_mpd::MPD;
use leo_policy::live::Live;
use leo_traces::read::text::read_to_string;
use leo_traces::{Error, Result};

use super::channel::Channel;
use super::rendition::{Place, Rendition, Stored};
use crate::local::{Site, manifests_in, served_path, url_of};
use crate::offer::Tracks;
use crate::track::{Resource, Track};
use crate::{bad_video, dash};

const MOST_BYTES: u64 = 256 << 20;

fn place_of(resource: Resource) -> Result<Place> {
    let elsewhere = || Error::new(format!("{} is on another server", resource.url), "put it in the folder");
    Ok(Place { path: served_path(&resource.url).ok_or_else(elsewhere)?, range: resource.range.clone() })
}

fn rendition(folder: &Path, mpd: &MPD, kind: &str, track: &Track) -> Result<Rendition> {
    let sets = mpd.periods.iter().flat_map(|period| &period.adaptations);
    let mut all = sets.flat_map(|set| set.representations.iter().map(move |own| (set, own)));
    let listed = all.find(|(set, own)| dash::is_of(kind, set, own) && own.bandwidth == track.bandwidth);
    let codecs = listed.and_then(|(set, own)| own.codecs.clone().or(set.codecs.clone()));
    let is_plain =
        |codecs: &String| codecs.chars().all(|each| each.is_ascii_alphanumeric() || ".-".contains(each));
    let unfit =
        |what: &str| Error::new(format!("its {kind} has no {what}"), "package it with `leo-netem video`");
    let initialization = track.initialization(0).filter(|_| track.count() > 0);
    let initialization = place_of(initialization.ok_or_else(|| unfit("initialization segment"))?.clone())?;
    let segments =
        track.times_s().iter().enumerate().map(|(at, time)| Ok((place_of(track.segment(at)?)?, time.0)));
    let read = |path: &Path, range| Channel::read(&File::open(folder.join(path))?, range);
    Ok(Rendition {
        id: if kind == "audio" { Channel::SOUND.into() } else { track.kbps().to_string() },
        kbps: track.kbps(),
        codecs: codecs.filter(is_plain).ok_or_else(|| unfit("codec of its own"))?,
        size: listed.and_then(|(set, own)| own.width.or(set.width).zip(own.height.or(set.height))),
        stored: Some(Stored::open(&initialization, segments.collect::<Result<_>>()?, &read)?),
    })
}

fn channel(folder: &Path, manifest: &Path, live: Live) -> Result<Channel> {
    let text = read_to_string(&folder.join(manifest))?;
    let stream = Site::served(folder).stream(&dash::read(&text, &url_of(manifest)?)?, &Tracks::default())?;
    let [(period, _)] = stream.periods().collect::<Vec<_>>()[..] else {
        return Err(Error::new("it has several periods", "give a video of one"));
    };
    if stream.estimated > 0 {
        return Err(Error::new(
            format!("{} of its segments are missing", stream.estimated),
            "put them beside it",
        ));
    }
    let (mpd, video) = (dash::parse(&text)?, stream.video.clone().into_live(live).map_err(bad_video)?);
    let tracks = period
        .pictures
        .iter()
        .map(|track| ("video", track))
        .chain(period.sound.iter().map(|track| ("audio", track)));
    let renditions: Vec<_> =
        tracks.map(|(kind, track)| rendition(folder, &mpd, kind, track)).collect::<Result<_>>()?;
    let live = video.live().unwrap_or(live);
    let sample_s = renditions.iter().flat_map(|own| &own.stored).map(Stored::sample_s).fold(0.0, f64::max);
    let last_part_s =
        video.duration_s(0) - live.length_s(video.duration_s(0), live.parts(video.duration_s(0)) - 1);
    if last_part_s.min(live.part_s) < sample_s - 1e-6 {
        let cause = format!("a part would be shorter than its frames of {:.0} ms", sample_s * 1e3);
        return Err(Error::new(cause, "give a longer --part, which divides its segments"));
    }
    Ok(Channel { live, video, renditions, folder: Some(folder.into()) })
}

impl Channel {
    /// Of the folder's first MPD, whose segments must be fragmented MP4.
    pub fn of_folder(folder: &Path, live: Live) -> Result<Self> {
        let is_mpd =
            |path: &std::path::PathBuf| path.extension().is_some_and(|own| own.eq_ignore_ascii_case("mpd"));
        let lacking = || {
            Error::new("a live channel needs an .mpd", "make a folder with `leo-netem video`").in_file(folder)
        };
        let manifest = manifests_in(folder).into_iter().find(is_mpd).ok_or_else(lacking)?;
        channel(folder, &manifest, live).map_err(|error| error.in_file(&folder.join(manifest)))
    }

    /// Some or all of one of its files.
    pub fn read(file: &File, range: Option<Range<u64>>) -> std::io::Result<Vec<u8>> {
        let range = range.unwrap_or(0..file.metadata()?.len());
        if range.end - range.start > MOST_BYTES {
            return Err(std::io::Error::other("a live segment has up to 256 MiB"));
        }
        let mut bytes = vec![0; (range.end - range.start) as usize];
        file.read_exact_at(&mut bytes, range.start).map(|()| bytes)
    }
}
