//! Reading manifests into a catalog: all of a folder's, or a server's one by one.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use leo_policy::Video;
use leo_traces::read::text::read_to_string;
use leo_traces::{Error, Result};

use super::{Catalog, Ladder, Media, Part, Presentation, Segment};
use crate::local::{Site, manifests_in, served_path, url_of};
use crate::offer::{Audio, Offer, Tracks};
use crate::stream::track_at;
use crate::track::{Resource, Track};
use crate::{Stream, bad_video};

const MAX_MANIFESTS: usize = 256;

/// A catalog that is being made.
struct Reading<'a> {
    site: Site<'a>,
    presentations: Vec<Presentation>,
    files: HashMap<PathBuf, Vec<Part>>,
}

/// A part, and the file that it is in.
type Placed = (PathBuf, Part);

impl Reading<'_> {
    /// `None` if the segment is not in the folder.
    fn place(&self, track: &Track, index: usize, media: Media, level: usize, chunk: usize) -> Option<Placed> {
        let unknown = self.site.is_remote().then_some(Catalog::UNKNOWN_END);
        let (resource, bytes) = (track.segment(index).ok()?, self.site.measure(track, index).or(unknown)?);
        let segment = Segment { level, chunk, range: resource.range.unwrap_or(0..bytes) };
        Some((served_path(&resource.url)?, Part { presentation: self.presentations.len(), media, segment }))
    }

    fn pictures(&self, stream: &Stream, ladder: usize) -> Vec<Placed> {
        let (mut placed, bitrates) = (Vec::new(), stream.video.bitrates_kbps());
        for (period, first) in stream.periods() {
            for (at, track) in period.pictures.iter().enumerate() {
                let distance = |&level: &usize| {
                    (track_at(period, bitrates, level).abs_diff(at), bitrates[level].abs_diff(track.kbps()))
                };
                let level = (0..bitrates.len()).min_by_key(distance).unwrap_or(0);
                for copy in self.site.copies(track) {
                    let place =
                        |index| self.place(&copy, index, Media::Picture { ladder }, level, first + index);
                    placed.extend((0..copy.count().min(track.count())).filter_map(place));
                }
            }
        }
        placed
    }

    /// Every track of sound, since a player may take any. One that cannot be read is not recognised.
    fn sounds(&self, offer: &Offer, stream: &Stream) -> Vec<Placed> {
        let (mut placed, mut start_s) = (Vec::new(), 0.0);
        for (sets, (period, _)) in offer.periods.iter().zip(stream.periods()) {
            let length_s = period.length_s();
            for track in
                sets.sounds.iter().flat_map(|set| &set.tracks).flat_map(|track| self.site.copies(track))
            {
                let times_s = track.times_s();
                for (index, time) in times_s.iter().enumerate() {
                    let end_s = times_s.get(index + 1).map_or(length_s, |next| next.0);
                    let [from_s, to_s] = [time.0, end_s].map(|time_s| start_s + time_s.min(length_s));
                    placed.extend(self.place(
                        &track,
                        index,
                        Media::Sound { from_s, to_s, kbps: track.kbps() },
                        0,
                        index,
                    ));
                }
            }
            start_s += length_s;
        }
        placed
    }

    /// The bitrates that an MPD gives the same segments. They are the picture's own, where HLS adds the sound and a margin.
    fn bitrates_in_dash(&self, pictures: &[Placed], levels: usize) -> Option<Vec<u32>> {
        let bitrate = |level: usize| {
            let (path, own) = pictures.iter().find(|(_, part)| part.segment.level == level)?;
            self.files.get(path)?.iter().filter(|other| other.segment.range == own.segment.range).find_map(
                |other| {
                    let Media::Picture { ladder } = other.media else { return None };
                    Some(
                        self.presentations[other.presentation].ladders[ladder].video.bitrates_kbps()
                            [other.segment.level],
                    )
                },
            )
        };
        (0..levels)
            .map(bitrate)
            .collect::<Option<Vec<u32>>>()
            .filter(|ladder| ladder.is_sorted_by(|a, b| a < b))
    }

    fn ladder(&self, stream: &Stream, pictures: &[Placed], is_hls: bool) -> Result<Ladder> {
        let mut video = stream.video.clone();
        let variants_kbps = is_hls.then(|| video.bitrates_kbps().to_vec());
        if let Some(bitrates) = is_hls.then(|| self.bitrates_in_dash(pictures, video.levels())).flatten() {
            video = video.rated(bitrates).map_err(bad_video)?;
        }
        Ok(Ladder { video: Arc::new(video), variants_kbps })
    }

    /// The stream that a player would take, and then that of each other set of pictures that can be read.
    fn streams(&self, offer: &Offer) -> Result<Vec<Stream>> {
        let stream = |video: Option<&String>| {
            let with = |audio| self.site.stream(offer, &Tracks { video: video.cloned(), audio });
            with(Audio::Main).or_else(|_| with(Audio::LeftOut))
        };
        let mut streams = vec![stream(None)?];
        let sets = offer.periods.iter().map(|period| &period.pictures).max_by_key(|sets| sets.len());
        for set in sets.into_iter().filter(|sets| sets.len() > 1).flatten() {
            streams.extend(stream(set.names.first()).ok());
        }
        Ok(streams)
    }

    fn add(&mut self, path: &Path, text: &str) -> Result<()> {
        let offer = Offer::parse(text, &url_of(path)?)?;
        let streams = self.streams(&offer)?;
        let (mut ladders, mut placed) = (Vec::new(), Vec::<Placed>::new());
        for stream in &streams {
            let pictures = self.pictures(stream, ladders.len());
            let is_known = |(file, part): &Placed| {
                placed.iter().any(|known| known.0 == *file && known.1.segment == part.segment)
            };
            let ends = [pictures.first(), pictures.get(pictures.len() / 2), pictures.last()];
            if !ends.into_iter().flatten().all(is_known) {
                ladders.push(self.ladder(stream, &pictures, offer.is_hls)?);
                placed.extend(pictures);
            }
        }
        if ladders.is_empty() {
            let first = streams[0].locate(0, 0)?.1.url;
            let name = served_path(&first).map_or(first.to_string(), |path| path.display().to_string());
            if self.site.is_remote() {
                return Err(Error::new(
                    format!("its segments are on another server, such as {name}"),
                    "give that one as --upstream",
                ));
            }
            let cause = format!("none of its segments is in the folder, such as {name}");
            return Err(Error::new(cause, "serve the folder that its URLs count from"));
        }
        if self.site.is_remote() && are_ambiguous(&placed) {
            return Err(Error::new(
                "its bitrates' URLs differ only in their queries",
                "package them under paths of their own",
            ));
        }
        let sounds = self.sounds(&offer, &streams[0]);
        let rates = sounds.iter().filter_map(|(_, part)| match part.media {
            Media::Sound { kbps, .. } => Some(kbps),
            Media::Picture { .. } => None,
        });
        self.presentations.push(Presentation {
            path: path.into(),
            ladders,
            audio_kbps: rates.min().unwrap_or(0),
        });
        for (file, part) in placed.into_iter().chain(sounds) {
            self.files.entry(file).or_default().push(part);
        }
        Ok(())
    }

    /// `None` if no manifest has been added.
    fn finish(mut self, notes: Vec<String>) -> Option<Catalog> {
        self.files.values_mut().for_each(|parts| parts.sort_by_key(|part| part.segment.range.start));
        Some(Catalog {
            video: Video::clone(&self.presentations.first()?.ladders[0].video),
            manifests: self.presentations.iter().map(|each| each.path.clone()).collect(),
            presentations: self.presentations,
            files: Some(self.files),
            notes,
        })
    }
}

/// Whether two levels have the same bytes of the same file.
fn are_ambiguous(pictures: &[Placed]) -> bool {
    let mut levels = HashMap::new();
    pictures.iter().any(|(path, Part { segment, .. })| {
        levels.insert((path, &segment.range), segment.level).is_some_and(|level| level != segment.level)
    })
}

fn read(folder: &Path) -> Result<Catalog> {
    std::fs::read_dir(folder).map_err(|error| Error::from(error).in_file(folder))?;
    let (site, presentations, files) = (Site::served(folder), Vec::new(), HashMap::new());
    let mut reading = Reading { site, presentations, files };
    let paths = manifests_in(folder);
    let mut faults = Vec::new();
    for path in paths.iter().take(MAX_MANIFESTS) {
        let added = read_to_string(&folder.join(path)).and_then(|text| reading.add(path, &text));
        faults.extend(added.err().map(|error| error.in_file(&folder.join(path))));
    }
    if paths.len() > MAX_MANIFESTS {
        let cause = format!("it has over {MAX_MANIFESTS} manifests, and the rest are not read");
        faults.push(Error::new(cause, "serve a smaller folder").in_file(folder));
    }
    reading.finish(faults.iter().map(Error::to_string).collect()).ok_or_else(|| {
        let none = Error::new("it has no .mpd and no .m3u8", "put a manifest in it").in_file(folder);
        faults.into_iter().next().unwrap_or(none)
    })
}

impl Catalog {
    /// Of every manifest in and under `folder` that can be read. It fails if there is none.
    pub fn of(folder: &Path) -> Result<Self> {
        read(folder)
    }

    /// Where a segment ends that is a whole file of a server's.
    #[doc(hidden)]
    pub const UNKNOWN_END: u64 = u64::MAX;

    /// `known`, and the manifest that a server has at `path`. `fetch` reads the playlists and indexes that it names.
    #[doc(hidden)]
    pub fn with_remote(
        known: Option<&Self>,
        path: &Path,
        text: &str,
        fetch: &dyn Fn(&Resource) -> Result<Vec<u8>>,
    ) -> Result<Self> {
        let presentations = known.map(|known| known.presentations.clone()).unwrap_or_default();
        let files = known.and_then(|known| known.files.clone()).unwrap_or_default();
        let mut reading = Reading { site: Site::remote(fetch), presentations, files };
        if reading.presentations.len() >= MAX_MANIFESTS {
            return Err(Error::new(
                format!("{MAX_MANIFESTS} manifests have been read already"),
                "start the lab again",
            ));
        }
        reading.add(path, text)?;
        Ok(reading.finish(Vec::new()).expect("a manifest has been added"))
    }
}
