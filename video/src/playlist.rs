//! The lines of an HLS playlist (RFC 8216), read as leniently as players do. A line that cannot be read is an error.

use std::collections::HashMap;
use std::ops::Range;

use leo_traces::{Error, Result};
use url::Url;

use crate::malformed;

/// A line may grow by so much when its variables are filled in.
const MAX_GROWTH: usize = 4096;

pub(crate) type Variables = HashMap<String, String>;

/// A tag's attributes, without their quotation marks.
#[derive(Default)]
pub(crate) struct Attributes(HashMap<String, String>);

impl Attributes {
    fn parse(mut text: &str) -> Result<Self> {
        let mut all = HashMap::new();
        while let Some((name, rest)) = text.split_once('=') {
            let value;
            (value, text) = match rest.trim_start().strip_prefix('"') {
                Some(rest) => {
                    rest.split_once('"').ok_or_else(|| malformed("a quotation mark is never closed"))?
                }
                None => rest.split_once(',').unwrap_or((rest, "")),
            };
            let name = name.rsplit(',').next().unwrap_or(name);
            all.insert(name.trim().to_ascii_uppercase(), value.trim().to_owned());
        }
        Ok(Self(all))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    fn needed(&self, name: &str) -> Result<&str> {
        self.get(name).ok_or_else(|| malformed(format!("the tag has no {name}")))
    }
}

pub(crate) struct Variant {
    pub uri: String,
    pub bandwidth: u64,
    pub mean_bandwidth: Option<u64>,
    pub attributes: Attributes,
}

/// A URI, and some of its bytes.
pub(crate) type Reference = (String, Option<Range<u64>>);

#[derive(Default)]
pub(crate) struct Playlist {
    pub variants: Vec<Variant>,
    pub renditions: Vec<Attributes>,
    pub segments: Vec<Reference>,
    pub lengths_s: Vec<f64>,
    /// Each initialization segment, and the first segment that it serves.
    pub maps: Vec<(usize, Reference)>,
    pub is_finished: bool,
    pub variables: Variables,
}

fn number(text: &str) -> Result<f64> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0);
    number.ok_or_else(|| malformed(format!("{text:?} is not a number")))
}

/// `LENGTH[@OFFSET]`. With no offset it follows the range before it.
fn byte_range(text: &str, last_end: u64) -> Result<Range<u64>> {
    let (length, offset) =
        text.split_once('@').map_or((text, None), |(length, offset)| (length, Some(offset)));
    let start = offset.map_or(Ok(last_end), |offset| number(offset).map(|offset| offset as u64))?;
    Some(start..start.saturating_add(number(length)? as u64))
        .filter(|range| !range.is_empty())
        .ok_or_else(|| malformed("it has an empty byte range"))
}

/// What the next URI is, by the tag before it.
enum Announced {
    Variant(Variant),
    Segment { length_s: f64 },
}

struct Reader<'a> {
    playlist: Playlist,
    url: &'a Url,
    master: &'a Variables,
    announced: Option<Announced>,
    range: Option<Range<u64>>,
}

impl Reader<'_> {
    fn filled(&self, line: &str) -> Result<String> {
        let (mut filled, mut rest) = (String::new(), line);
        while let Some((before, after)) = rest.split_once("{$")
            && let Some((name, after)) = after.split_once('}')
        {
            let value = self.playlist.variables.get(name);
            filled.extend([
                before,
                value.ok_or_else(|| malformed(format!("the variable {name:?} is not defined")))?,
            ]);
            if filled.len() > line.len() + MAX_GROWTH {
                return Err(malformed(format!("its variables add over {MAX_GROWTH} bytes to the line")));
            }
            rest = after;
        }
        Ok(filled + rest)
    }

    fn define(&mut self, attributes: &Attributes) -> Result<()> {
        let (name, value) = if let Some(name) = attributes.get("IMPORT") {
            (name, self.master.get(name).cloned())
        } else if let Some(name) = attributes.get("QUERYPARAM") {
            (name, self.url.query_pairs().find(|pair| pair.0 == name).map(|pair| pair.1.into_owned()))
        } else {
            (attributes.needed("NAME")?, attributes.get("VALUE").map(String::from))
        };
        // A file on disk has no query, and is found without one.
        let value = value
            .or((self.url.scheme() == "file" && attributes.get("QUERYPARAM").is_some()).then(String::new));
        let value = value.ok_or_else(|| malformed(format!("the variable {name:?} has no value")))?;
        self.playlist.variables.insert(name.into(), value);
        Ok(())
    }

    fn announce(&mut self, announced: Announced) -> Result<()> {
        self.announced
            .replace(announced)
            .map_or(Ok(()), |_| Err(malformed("the tag before this one has no URI")))
    }

    fn tag(&mut self, name: &str, value: &str) -> Result<()> {
        match name {
            "EXTINF" => self.announce(Announced::Segment {
                length_s: number(value.split([',', ' ']).next().unwrap_or(""))?,
            })?,
            "EXT-X-STREAM-INF" => {
                let attributes = Attributes::parse(value)?;
                let bps = |text: &str| number(text).map(|bps| bps as u64);
                let bandwidth = bps(attributes.needed("BANDWIDTH")?)?;
                let mean_bandwidth = attributes.get("AVERAGE-BANDWIDTH").map(bps).transpose()?;
                self.announce(Announced::Variant(Variant {
                    uri: String::new(),
                    bandwidth,
                    mean_bandwidth,
                    attributes,
                }))?;
            }
            "EXT-X-MEDIA" => {
                let attributes = Attributes::parse(value)?;
                attributes.needed("TYPE").and(attributes.needed("GROUP-ID"))?;
                self.playlist.renditions.push(attributes);
            }
            "EXT-X-BYTERANGE" => {
                let last = self.playlist.segments.last().and_then(|last| last.1.as_ref());
                self.range = Some(byte_range(value, last.map_or(0, |range| range.end))?);
            }
            "EXT-X-MAP" => {
                let attributes = Attributes::parse(value)?;
                let range = attributes.get("BYTERANGE").map(|text| byte_range(text, 0)).transpose()?;
                self.playlist
                    .maps
                    .push((self.playlist.segments.len(), (attributes.needed("URI")?.into(), range)));
            }
            "EXT-X-DEFINE" => self.define(&Attributes::parse(value)?)?,
            "EXT-X-ENDLIST" => self.playlist.is_finished = true,
            "EXT-X-PLAYLIST-TYPE" => self.playlist.is_finished |= value == "VOD",
            _ => {}
        }
        Ok(())
    }

    fn line(&mut self, line: &str) -> Result<()> {
        if line.is_empty() || line.starts_with('#') && !line.starts_with("#EXT") {
            return Ok(());
        }
        let line = self.filled(line)?;
        if let Some(tag) = line.strip_prefix('#') {
            let (name, value) = tag.split_once(':').unwrap_or((tag, ""));
            return self.tag(name.trim(), value.trim());
        }
        match self
            .announced
            .take()
            .ok_or_else(|| malformed("no EXTINF or EXT-X-STREAM-INF comes before this URI"))?
        {
            Announced::Variant(variant) => self.playlist.variants.push(Variant { uri: line, ..variant }),
            Announced::Segment { length_s } => {
                self.playlist.segments.push((line, self.range.take()));
                self.playlist.lengths_s.push(length_s);
            }
        }
        Ok(())
    }
}

impl Playlist {
    /// It came from `url`, and may import the variables of its `master`.
    pub fn parse(text: &str, url: &Url, master: &Variables) -> Result<Self> {
        if !text.trim_start().starts_with("#EXTM3U") {
            return Err(Error::new("it is not an HLS playlist", "package the video again").at(1));
        }
        let mut reader = Reader { playlist: Self::default(), url, master, announced: None, range: None };
        for (number, line) in (1..).zip(text.lines()) {
            reader.line(line.trim()).map_err(|error| error.at(number))?;
        }
        match reader.announced {
            Some(_) => {
                Err(Error::new("the playlist is cut short", "fetch it again").at(text.lines().count() as u64))
            }
            None => Ok(reader.playlist),
        }
    }
}
