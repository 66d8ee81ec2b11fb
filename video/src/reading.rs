//! Handing a manifest, or a track's index, to the reader of its format.

use leo_traces::{Error, Result};
use url::Url;

use crate::offer::Offer;
use crate::track::{Index, Source, Track, end_to_end};
use crate::{dash, hls, sidx, webm};

impl Offer {
    /// `url` is where the text came from, after any redirect.
    pub fn parse(text: &str, url: &Url) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}');
        if text.trim_start().starts_with("#EXTM3U") {
            hls::read(text, url)
        } else if text.contains("MPD") {
            dash::read(text, url)
        } else {
            let cause = "it is not a DASH manifest or an HLS playlist";
            Err(Error::new(cause, "give the URL or path of an .mpd or .m3u8 file").at(1))
        }
    }
}

/// An index is looked for among so many of a file's first boxes.
const MAX_BOXES: usize = 32;

impl Track {
    /// `url` is where the bytes came from, after any redirect.
    pub fn read_index(&mut self, bytes: &[u8], url: &Url) -> Result<()> {
        let Source::Unread(index) = self.source.clone() else { return Ok(()) };
        let lacks = |what: &str| {
            Error::new(format!("{url} has no {what}"), "package the video as MP4 or WebM with one index")
        };
        let indexed = match index {
            Index::Playlist(master) => return hls::read_segments(self, bytes, url, &master),
            Index::BoxHeader(header, passed) => {
                let (size, kind) =
                    sidx::header(bytes).filter(|_| passed < MAX_BOXES).ok_or_else(|| lacks("MP4 boxes"))?;
                let (start, end) = (header.start, header.start.saturating_add(size));
                match kind {
                    b"sidx" => self.index_at(start..end),
                    b"moof" | b"mdat" => self.be_one_segment()?,
                    _ => {
                        self.source = Source::Unread(Index::BoxHeader(
                            end..end.saturating_add(sidx::HEADER_BYTES),
                            passed + 1,
                        ))
                    }
                }
                return Ok(());
            }
            Index::WebmHead { cues, .. } => {
                let head = webm::Head::read(bytes).ok_or_else(|| lacks("WebM header at its start"))?;
                self.source = Source::Unread(Index::WebmCues(head, cues));
                return Ok(());
            }
            Index::WebmCues(head, range) => {
                head.segments(bytes, range.start).ok_or_else(|| lacks("cues at its indexRange"))?
            }
            Index::Sidx(range) => {
                sidx::segments(bytes, range.start).ok_or_else(|| lacks("flat sidx box at its indexRange"))?
            }
        };
        self.set_times(&end_to_end(indexed.start_s, indexed.segments.iter().map(|segment| segment.1)));
        let entries = indexed.segments.into_iter().map(|segment| (String::new(), Some(segment.0)));
        self.source = Source::List(entries.collect());
        Ok(())
    }
}
