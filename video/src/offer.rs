//! The sets of picture and of sound that a manifest offers, and the choice that a player makes among them.

use leo_traces::{Error, Result};

use crate::track::Track;

const MAX_TRACKS: usize = 10_000;
const MAX_SEGMENTS: usize = 10_000_000;

/// Which of a manifest's sets to play. A set is named by its codec, language, label, role or id.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Tracks {
    /// `None` is the one that a player would take.
    pub video: Option<String>,
    pub audio: Audio,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Audio {
    /// The one that a player would take.
    #[default]
    Main,
    Named(String),
    LeftOut,
}

/// Tracks of one content, among which a player switches.
#[derive(Clone, Default)]
pub(crate) struct Set {
    /// The first is its place among the sets of its kind, such as `audio2`.
    pub names: Vec<String>,
    pub ids: Vec<String>,
    /// 2 if it is marked as the main one, 0 if it is marked as something else, and otherwise 1.
    pub standing: u8,
    pub priority: u64,
    /// By rising bitrate.
    pub tracks: Vec<Track>,
    /// Why it cannot be played.
    pub flaw: Option<Error>,
}

impl Set {
    fn is_called(&self, name: &str) -> bool {
        let is_codec = self.names.contains(&codec_family(name));
        is_codec || self.names.iter().chain(&self.ids).any(|own| own.eq_ignore_ascii_case(name))
    }

    fn title(&self) -> String {
        match &self.names[..] {
            [place] => place.clone(),
            names => format!("{} ({})", names[0], names[1..].join(", ")),
        }
    }
}

/// One period's sets.
#[derive(Clone)]
pub(crate) struct Sets {
    pub pictures: Vec<Set>,
    pub sounds: Vec<Set>,
}

impl Sets {
    pub fn new(mut pictures: Vec<Set>, mut sounds: Vec<Set>) -> Self {
        for (kind, sets) in [("video", &mut pictures), ("audio", &mut sounds)] {
            for (number, set) in (1..).zip(sets) {
                set.names.retain(|name| !name.is_empty());
                set.names.insert(0, format!("{kind}{number}"));
                set.tracks.sort_by_key(|track| track.bandwidth);
            }
        }
        Self { pictures, sounds }
    }
}

#[derive(Clone)]
pub(crate) struct Offer {
    pub periods: Vec<Sets>,
    pub is_hls: bool,
    /// What was left out.
    pub notes: Vec<String>,
}

/// What was chosen in each period, and what to tell the user if there was more than one to choose from.
pub(crate) struct Chosen<'a> {
    pub sets: Vec<Option<&'a Set>>,
    pub note: Option<String>,
}

impl Offer {
    pub fn pictures(&self, name: Option<&str>) -> Result<Chosen<'_>> {
        choose(self.periods.iter().map(|period| &period.pictures[..]).collect(), name, "--video-set")
    }

    pub fn sounds(&self, audio: &Audio) -> Result<Chosen<'_>> {
        let name = match audio {
            Audio::LeftOut => return Ok(Chosen { sets: vec![None; self.periods.len()], note: None }),
            Audio::Main => None,
            Audio::Named(name) => Some(name.as_str()),
        };
        choose(self.periods.iter().map(|period| &period.sounds[..]).collect(), name, "--audio-set")
    }
}

/// Of `sets`: the main one, then by the manifest's priority, then the one with most bitrates, and then the first.
fn preferred<'a>(sets: impl DoubleEndedIterator<Item = &'a Set>) -> Option<&'a Set> {
    sets.rev().max_by_key(|set| (set.flaw.is_none(), set.standing, set.priority, set.tracks.len()))
}

/// A period with no set of that name, such as an advertisement, plays its preferred one.
fn choose<'a>(periods: Vec<&'a [Set]>, name: Option<&str>, flag: &str) -> Result<Chosen<'a>> {
    let is_named = |set: &&Set| name.is_some_and(|name| set.is_called(name));
    let titles = |sets: &[Set]| sets.iter().map(Set::title).collect::<Vec<_>>().join(", ");
    let widest = periods.iter().rev().copied().max_by_key(|sets| sets.len()).unwrap_or_default();
    if let Some(name) = name.filter(|_| !periods.iter().flat_map(|sets| *sets).any(|set| is_named(&set))) {
        let cure = match widest {
            [] => format!("leave {flag} out"),
            sets => format!("choose {flag} from {}", titles(sets)),
        };
        return Err(Error::new(format!("it has no set called {name:?}"), cure));
    }
    let pick = |sets: &'a [Set]| preferred(sets.iter().filter(is_named)).or_else(|| preferred(sets.iter()));
    let sets: Vec<Option<&Set>> = periods.iter().copied().map(pick).collect();
    if let Some(flaw) = sets.iter().flatten().find_map(|set| set.flaw.clone()) {
        return Err(flaw);
    }
    let taken = pick(widest).filter(|_| widest.len() > 1 && name.is_none());
    let note = taken.map(|set| format!("took {} of {}; {flag} takes another", set.names[0], titles(widest)));
    Ok(Chosen { sets, note })
}

/// A codec without its profile, by one name: `avc3.64001f` is `avc1`, and `h265` is `hvc1`.
pub(crate) fn codec_family(codecs: &str) -> String {
    let name = codecs.trim().split(['.', ',']).next().unwrap_or("").to_ascii_lowercase();
    match name.as_str() {
        "avc" | "avc3" | "h264" => "avc1".into(),
        "hev1" | "hevc" | "h265" => "hvc1".into(),
        "dvhe" => "dvh1".into(),
        "vp9" => "vp09".into(),
        "vp8" => "vp08".into(),
        "av1" => "av01".into(),
        "aac" => "mp4a".into(),
        _ => name,
    }
}

pub(crate) fn is_picture_codec(family: &str) -> bool {
    ["avc1", "hvc1", "dvh1", "dva1", "dav1", "vp08", "vp09", "av01", "vvc1", "vvi1", "mp4v"].contains(&family)
}

/// Stops a small manifest from describing more than memory holds.
#[derive(Default)]
pub(crate) struct Budget {
    tracks: usize,
    segments: usize,
}

impl Budget {
    pub fn spend(&mut self, track: &Track) -> Result<()> {
        self.tracks += 1;
        self.segments += track.count();
        if self.tracks > MAX_TRACKS || self.segments > MAX_SEGMENTS {
            let cause = format!("it has over {MAX_TRACKS} tracks or {MAX_SEGMENTS} segments in all");
            return Err(Error::new(cause, "use a shorter video, or fewer bitrates"));
        }
        Ok(())
    }
}
