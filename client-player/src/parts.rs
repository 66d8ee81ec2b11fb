//! Noticing each part of a live segment as it comes. A part ends with its `mdat` box.

use tokio::time::Instant;

/// What a session has yet to hear of its download.
pub(crate) enum News {
    /// The server did not have the segment yet, and has been asked again.
    AskedAgain,
    /// So many parts are whole.
    Parts(usize),
}

#[derive(Default)]
pub(crate) struct PartReader {
    /// As much as has come of the next box's header.
    header: Vec<u8>,
    /// What is left of the box that is being read, and whether that is an `mdat`.
    left_bytes: u64,
    is_media: bool,
    parts: usize,
    pub news: Vec<(Instant, News)>,
}

impl PartReader {
    /// The length of the box's body, once its header is whole.
    fn body_bytes(&self) -> Option<u64> {
        let size = match u32::from_be_bytes(self.header.get(..8)?[..4].try_into().ok()?) {
            0 => u64::MAX,
            1 => u64::from_be_bytes(self.header.get(8..16)?.try_into().ok()?),
            size => size.into(),
        };
        // What is not MP4 has no parts, and is played once it is whole.
        Some(size.checked_sub(self.header.len() as u64).unwrap_or(u64::MAX))
    }

    /// Takes the segment's next bytes.
    pub fn read(&mut self, mut block: &[u8]) {
        while let [first, rest @ ..] = block {
            if self.left_bytes > 0 {
                let taken = self.left_bytes.min(block.len() as u64);
                (self.left_bytes, block) = (self.left_bytes - taken, &block[taken as usize..]);
            } else {
                self.header.push(*first);
                block = rest;
                let Some(bytes) = self.body_bytes() else { continue };
                (self.left_bytes, self.is_media) = (bytes, &self.header[4..8] == b"mdat");
                self.header.clear();
            }
            if self.left_bytes == 0 && self.is_media {
                self.parts += 1;
                self.news.push((Instant::now(), News::Parts(self.parts)));
            }
        }
    }
}

#[test]
fn parts_are_counted_however_their_bytes_are_split() {
    let long = [&1_u32.to_be_bytes()[..], b"mdat", &18_u64.to_be_bytes(), b"ab"].concat();
    let segment = [&b"\0\0\0\x0cmoofmdat\0\0\0\x09mdatx\0\0\0\x08mdat"[..], &long].concat();
    for size in 1..=segment.len() {
        let mut reader = PartReader::default();
        for (number, block) in (1..).zip(segment.chunks(size)) {
            reader.read(block);
            assert_eq!(reader.parts, [21, 29, 47].iter().filter(|&&end| end <= number * size).count());
        }
    }
}
