//! What an on-demand MPD offers (ISO/IEC 23009-1).

mod layout;
mod representation;
pub(crate) mod template;

use dash_mpd::{AdaptationSet, MPD, Period, Representation};
use leo_traces::{Error, Result};
use url::Url;

use crate::malformed;
use crate::offer::{Budget, Offer, Set, Sets, codec_family};
use representation::rebase;

const SWITCHING_SCHEME: &str = "adaptation-set-switching";

fn lengths_s(mpd: &MPD) -> Vec<Option<f64>> {
    let mut end_s = Some(0.0);
    let length = |(index, period): (usize, &Period)| {
        let start_s = period.start.map(|start| start.as_secs_f64()).or(end_s);
        let next = mpd.periods.get(index + 1).map_or(mpd.mediaPresentationDuration, |next| next.start);
        let length_s =
            period.duration.map(|own| own.as_secs_f64()).or_else(|| Some(next?.as_secs_f64() - start_s?));
        end_s = start_s.zip(length_s).map(|(start_s, length_s)| start_s + length_s);
        length_s
    };
    mpd.periods.iter().enumerate().map(length).collect()
}

/// Whether a representation is of `kind`, `video` or `audio`, and is for playing at normal speed.
pub(crate) fn is_of(kind: &str, set: &AdaptationSet, own: &Representation) -> bool {
    let stated = [&own.contentType, &own.mimeType, &set.contentType, &set.mimeType].into_iter().flatten();
    let stated: Vec<&String> = stated.collect();
    // Some packagers give sound the MIME type video/mp4.
    let is_audio = stated.iter().any(|each| each.starts_with("audio"));
    let is_video = !is_audio && stated.iter().any(|each| each.starts_with("video"));
    let mut essential = set.essential_property.iter().chain(&own.essential_property);
    !essential.any(|property| property.schemeIdUri.contains("trickmode"))
        && if kind == "audio" { is_audio } else { is_video }
}

/// By the transfer characteristics of ITU-T H.273.
fn dynamic_range(set: &AdaptationSet, own: &Representation) -> &'static str {
    let essential = own
        .essential_property
        .iter()
        .chain(&set.essential_property)
        .map(|each| (&each.schemeIdUri, &each.value));
    let supplemental = own
        .supplemental_property
        .iter()
        .chain(&set.supplemental_property)
        .map(|each| (&each.schemeIdUri, &each.value));
    let mut stated =
        essential.chain(supplemental).filter(|each| each.0.ends_with("cicp:TransferCharacteristics"));
    let range = |value: &str| [("16", "pq"), ("18", "hlg")].into_iter().find(|known| known.0 == value);
    stated.find_map(|each| range(each.1.as_deref()?)).map_or("", |known| known.1)
}

/// What tells one content from another. Players switch among representations that agree in all of it.
#[derive(PartialEq)]
struct Traits {
    codec: String,
    /// Empty for a standard dynamic range.
    range: &'static str,
    language: Option<String>,
    roles: Vec<String>,
    viewpoints: Vec<String>,
    labels: Vec<String>,
    segments: usize,
}

impl Traits {
    fn of(set: &AdaptationSet, own: &Representation, segments: usize) -> Self {
        let roles = set.Role.iter().filter_map(|role| role.value.clone());
        Self {
            codec: codec_family(own.codecs.as_ref().or(set.codecs.as_ref()).map_or("", String::as_str)),
            range: dynamic_range(set, own),
            language: set.lang.clone().filter(|language| language != "und"),
            roles: roles.filter(|role| role != "main").collect(),
            viewpoints: set.Viewpoint.iter().filter_map(|view| view.value.clone()).collect(),
            labels: set.Label.iter().map(|label| label.content.trim().to_owned()).collect(),
            segments,
        }
    }
}

/// Whether `set` says that a player may switch between it and `other`.
fn links(set: &AdaptationSet, other: &AdaptationSet) -> bool {
    let properties =
        set.supplemental_property.iter().filter(|each| each.schemeIdUri.contains(SWITCHING_SCHEME));
    let mut ids = properties.filter_map(|each| each.value.as_deref()).flat_map(|list| list.split(','));
    ids.any(|id| Some(id.trim()) == other.id.as_deref())
}

/// Representations that a player switches among, and the adaptation sets that they come from.
struct Group<'a> {
    traits: Traits,
    origins: Vec<&'a AdaptationSet>,
    set: Set,
}

impl Group<'_> {
    fn takes(&self, origin: &AdaptationSet, traits: &Traits) -> bool {
        let is_linked =
            |own: &&AdaptationSet| std::ptr::eq(*own, origin) || links(own, origin) || links(origin, own);
        self.traits == *traits
            || (&self.traits.codec, self.traits.range) == (&traits.codec, traits.range)
                && self.origins.iter().any(is_linked)
    }
}

fn new_set(origin: &AdaptationSet, traits: &Traits) -> Set {
    let is_main = origin.Role.iter().any(|role| role.value.as_deref() == Some("main"));
    let mut names = vec![traits.codec.clone(), traits.range.into()];
    names.extend(
        traits.language.iter().chain(&traits.labels).chain(&traits.roles).chain(&traits.viewpoints).cloned(),
    );
    Set {
        names,
        standing: if is_main { 2 } else { u8::from(traits.roles.is_empty() && traits.range.is_empty()) },
        priority: origin.selectionPriority.unwrap_or(1),
        ..Set::default()
    }
}

fn sets(
    kind: &str,
    period: &Period,
    bases: &[Url],
    length_s: Option<f64>,
    budget: &mut Budget,
) -> Result<Vec<Set>> {
    let mut groups: Vec<Group<'_>> = Vec::new();
    for origin in &period.adaptations {
        let bases = rebase(bases, &origin.BaseURL)?;
        for own in origin.representations.iter().filter(|own| is_of(kind, origin, own)) {
            let track_at = |base: &Url| {
                let track = representation::track(period, origin, own, base, length_s)?;
                budget.spend(&track).map(|()| track)
            };
            let mut backups =
                rebase(&bases, &own.BaseURL)?.iter().map(track_at).collect::<Result<Vec<_>>>()?;
            let mut track = backups.remove(0);
            track.backups = backups;
            let traits = Traits::of(origin, own, track.count());
            let at = groups.iter().position(|group| group.takes(origin, &traits)).unwrap_or_else(|| {
                groups.push(Group { set: new_set(origin, &traits), traits, origins: Vec::new() });
                groups.len() - 1
            });
            let group = &mut groups[at];
            group.origins.push(origin);
            group.set.ids.extend(origin.id.clone());
            group.set.tracks.push(track);
            if let (Some(id), Some(lower)) = (&own.id, &own.dependencyId) {
                let cause =
                    format!("representation {id:?} is a layer over {lower:?}, and layers are not supported");
                group.set.flaw = Some(Error::new(cause, "package each bitrate so that it plays alone"));
            }
        }
    }
    Ok(groups.into_iter().map(|group| group.set).collect())
}

pub(crate) fn parse(text: &str) -> Result<MPD> {
    dash_mpd::parse(text).map_err(|error| match text.contains("MPD>") {
        true => malformed(error.to_string()),
        false => Error::new("the manifest is cut short", "fetch it again").at(text.lines().count() as u64),
    })
}

pub(crate) fn is_live(mpd: &MPD) -> bool {
    mpd.mpdtype.as_deref() == Some("dynamic")
}

pub(crate) fn read(text: &str, url: &Url) -> Result<Offer> {
    let mpd = parse(text)?;
    if is_live(&mpd) {
        return Err(Error::new("it is a live manifest", "give an on-demand one, or its URL to `play`"));
    }
    offer_of(&mpd, url)
}

pub(crate) fn offer_of(mpd: &MPD, url: &Url) -> Result<Offer> {
    let (root, mut budget) = (rebase(std::slice::from_ref(url), &mpd.base_url)?, Budget::default());
    let (mut periods, mut notes) = (Vec::new(), Vec::new());
    for (number, (period, length_s)) in (1..).zip(mpd.periods.iter().zip(lengths_s(mpd))) {
        if length_s == Some(0.0) || period.adaptations.is_empty() {
            let remote = period.href.as_ref().filter(|href| !href.contains("resolve-to-zero"));
            if let Some(href) = remote {
                notes.push(format!("left out period {number}, which is at {href:?}; put its elements in the manifest to play it"));
            } else if length_s.is_some_and(|length_s| length_s > 0.0) {
                notes.push(format!("left out period {number}, which is empty"));
            }
            continue;
        }
        let base = rebase(&root, &period.BaseURL)?;
        let pictures = sets("video", period, &base, length_s, &mut budget)?;
        if pictures.is_empty() {
            let cause = format!("period {number} has no video");
            return Err(Error::new(cause, "give a manifest with video in every period"));
        }
        periods.push(Sets::new(pictures, sets("audio", period, &base, length_s, &mut budget)?));
    }
    if periods.is_empty() {
        return Err(malformed("it has no period with video"));
    }
    Ok(Offer { periods, is_hls: false, notes })
}
