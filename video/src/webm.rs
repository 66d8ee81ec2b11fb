//! The header and the cues of a WebM file (RFC 8794 and 9559), which index its clusters.
//!
//! A manifest names just those bytes, so the elements that hold them are cut short, which EBML libraries refuse.

use crate::index::Indexed;

const SEGMENT: u64 = 0x1853_8067;
const INFO: u64 = 0x1549_a966;
const TIMESTAMP_SCALE: u64 = 0x2a_d7b1;
const DURATION: u64 = 0x4489;
const CUES: u64 = 0x1c53_bb6b;
const CUE_POINT: u64 = 0xbb;
const CUE_TIME: u64 = 0xb3;
const CUE_TRACK_POSITIONS: u64 = 0xb7;
const CUE_CLUSTER_POSITION: u64 = 0xf1;

struct Element<'a> {
    id: u64,
    size: u64,
    /// As much of its content as there is.
    body: &'a [u8],
}

fn unsigned(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

/// A number of variable width, with its marker bit, and that bit.
fn variable(bytes: &mut &[u8]) -> Option<(u64, u64)> {
    let width = bytes.first().filter(|&&first| first != 0)?.leading_zeros() as usize + 1;
    Some((unsigned(bytes.split_off(..width)?), 1 << (7 * width)))
}

fn elements(mut bytes: &[u8]) -> impl Iterator<Item = Element<'_>> {
    std::iter::from_fn(move || {
        let (id, _) = variable(&mut bytes)?;
        let (marked, marker) = variable(&mut bytes)?;
        let size = marked - marker;
        let body = bytes.split_off(..size.min(bytes.len() as u64) as usize)?;
        Some(Element { id, size, body })
    })
}

fn child(bytes: &[u8], id: u64) -> Option<Element<'_>> {
    elements(bytes).find(|element| element.id == id)
}

#[derive(Clone, Copy)]
pub(crate) struct Head {
    /// Where the content of the file's Segment starts, from which cues count, and where it ends.
    start: u64,
    end: u64,
    tick_s: f64,
    duration_s: f64,
}

impl Head {
    /// `bytes` are the start of the file.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let segment = child(bytes, SEGMENT)?;
        let start = (segment.body.as_ptr().addr() - bytes.as_ptr().addr()) as u64;
        let info = child(segment.body, INFO)?.body;
        let tick_s =
            child(info, TIMESTAMP_SCALE).map_or(1_000_000, |scale| unsigned(scale.body)) as f64 / 1e9;
        let ticks = match child(info, DURATION)?.body {
            short if short.len() == 4 => f64::from(f32::from_bits(unsigned(short) as u32)),
            long => f64::from_bits(unsigned(long)),
        };
        Some(Self { start, end: start + segment.size, tick_s, duration_s: ticks * tick_s })
    }

    /// `cues` are at `offset` in the file. `None` if they are cut short or out of order.
    pub fn segments(&self, cues: &[u8], offset: u64) -> Option<Indexed> {
        let cues = child(cues, CUES).filter(|cues| cues.body.len() as u64 == cues.size)?;
        let mut points = Vec::new();
        for point in elements(cues.body).filter(|element| element.id == CUE_POINT) {
            let cluster = child(child(point.body, CUE_TRACK_POSITIONS)?.body, CUE_CLUSTER_POSITION)?;
            let time_s = unsigned(child(point.body, CUE_TIME)?.body) as f64 * self.tick_s;
            points.push((self.start.checked_add(unsigned(cluster.body))?, time_s));
        }
        points.dedup_by_key(|point| point.0);
        let (start_s, last_cluster) = (points.first()?.1, points.last()?.0);
        points.push((if offset > last_cluster { offset } else { self.end }, self.duration_s));
        let segment = |pair: &[(u64, f64)]| {
            (pair[0].0 < pair[1].0).then(|| (pair[0].0..pair[1].0, pair[1].1 - pair[0].1))
        };
        Some(Indexed { start_s, segments: points.windows(2).map(segment).collect::<Option<_>>()? })
    }
}
