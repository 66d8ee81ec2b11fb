//! The segment index box of an MP4 file (ISO/IEC 14496-12, 8.16.3).

use crate::index::Indexed;

fn take(bytes: &mut &[u8], count: usize) -> Option<u64> {
    Some(bytes.split_off(..count)?.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

pub(crate) const HEADER_BYTES: u64 = 8;

/// A box's size and type. That of the media may have its size elsewhere.
pub(crate) fn header(mut bytes: &[u8]) -> Option<(u64, &[u8])> {
    Some((take(&mut bytes, 4)?, bytes.get(..4)?))
        .filter(|(size, kind)| *size >= HEADER_BYTES || kind == b"mdat")
}

/// `bytes` starts at a box, `offset` bytes into the file.
/// `None` if there is no whole, flat index.
pub(crate) fn segments(mut bytes: &[u8], mut offset: u64) -> Option<Indexed> {
    let mut body = loop {
        let size = take(&mut &*bytes, 4).filter(|&size| size >= 8)?;
        let whole = bytes.split_off(..size as usize)?;
        offset = offset.checked_add(size)?;
        if &whole[4..8] == b"sidx" {
            break &whole[8..];
        }
    };
    let width = if take(&mut body, 4)? >> 24 == 0 { 4 } else { 8 };
    let [_track, timescale, earliest, gap, _reserved, count] =
        [4, 4, width, width, 2, 2].map(|size| take(&mut body, size));
    let (timescale, mut start) = (timescale.filter(|&ticks| ticks > 0)? as f64, offset.checked_add(gap?)?);
    let mut segment = || {
        let [size, duration, access] = [4; 3].map(|size| take(&mut body, size));
        // The top bit marks a reference to another index.
        let range = start..start.checked_add(size.filter(|size| size >> 31 == 0)?)?;
        start = range.end;
        access.and(Some((range, duration? as f64 / timescale)))
    };
    let segments = (0..count?).map(|_| segment()).collect::<Option<_>>()?;
    Some(Indexed { start_s: earliest? as f64 / timescale, segments })
}
