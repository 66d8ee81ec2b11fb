//! Taking fragmented MP4 apart into samples, and putting samples together as a CMAF chunk (ISO/IEC 23000-19).

use std::ops::Range;

use leo_traces::{Error, Result};
use mp4_atom::{
    Atom, Decode, Encode, FourCC, Header, Mdat, Mfhd, Moof, Moov, Tfdt, Tfhd, Traf, Trun, TrunEntry,
};
use serde::{Deserialize, Serialize};

pub(super) const BOX_HEADER_BYTES: usize = 8;

/// What an initialization segment says of its one track.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct TrackHeader {
    id: u32,
    pub timescale: u32,
    usual_duration: u32,
    usual_size: u32,
    usual_flags: u32,
}

#[derive(Clone)]
pub(super) struct Sample<'a> {
    /// When it is decoded, and for how long it lasts, in the track's ticks.
    pub time: u64,
    pub duration: u32,
    flags: u32,
    composition_offset: Option<i32>,
    data: &'a [u8],
}

fn unfit(cause: impl ToString) -> Error {
    Error::new(cause.to_string(), "package it as fragmented MP4 with `leo-netem video`")
}

/// The kind and the bytes of each box at the top level.
fn boxes(bytes: &[u8]) -> Result<Vec<(FourCC, Range<usize>)>> {
    let (mut all, mut start) = (Vec::new(), 0);
    while start < bytes.len() {
        let mut rest = &bytes[start..];
        let header = Header::decode(&mut rest).map_err(|_| unfit("it is cut short"))?;
        let end = (bytes.len() - rest.len()).saturating_add(header.size.unwrap_or(rest.len()));
        if end > bytes.len() {
            return Err(unfit("it is not MP4, or is cut short"));
        }
        all.push((header.kind, start..end));
        start = end;
    }
    Ok(all)
}

impl TrackHeader {
    pub fn read(initialization: &[u8]) -> Result<Self> {
        let found = boxes(initialization)?.into_iter().find(|each| each.0 == Moov::KIND);
        let (_, place) = found.ok_or_else(|| unfit("it has no moov box"))?;
        let moov = Moov::decode(&mut &initialization[place]).map_err(unfit)?;
        match (&moov.trak[..], moov.mvex.as_ref().map(|mvex| &mvex.trex[..])) {
            ([track], Some([usual])) if track.mdia.mdhd.timescale > 0 => Ok(Self {
                id: usual.track_id,
                timescale: track.mdia.mdhd.timescale,
                usual_duration: usual.default_sample_duration,
                usual_size: usual.default_sample_size,
                usual_flags: usual.default_sample_flags,
            }),
            _ => Err(unfit("it is not one fragmented track")),
        }
    }

    /// Of a segment that starts at `file_offset` in its file. There is at least one.
    pub fn samples<'a>(&self, segment: &'a [u8], file_offset: u64) -> Result<Vec<Sample<'a>>> {
        let mut samples = Vec::new();
        for (_, place) in boxes(segment)?.into_iter().filter(|each| each.0 == Moof::KIND) {
            for traf in Moof::decode(&mut &segment[place.clone()]).map_err(unfit)?.traf {
                let stated = traf.tfhd.base_data_offset.map(|base| base.wrapping_sub(file_offset) as usize);
                self.add_samples(&traf, segment, stated.unwrap_or(place.start), &mut samples)?;
            }
        }
        if samples.is_empty() { Err(unfit("it has no samples")) } else { Ok(samples) }
    }

    fn add_samples<'a>(
        &self,
        traf: &Traf,
        segment: &'a [u8],
        base: usize,
        samples: &mut Vec<Sample<'a>>,
    ) -> Result<()> {
        if traf.senc.is_some() {
            return Err(unfit("it is encrypted"));
        }
        let mut time = traf.tfdt.as_ref().ok_or_else(|| unfit("it has no tfdt box"))?.base_media_decode_time;
        let (usual, mut start) = (&traf.tfhd, base);
        for run in &traf.trun {
            start = run.data_offset.map_or(start, |offset| base.wrapping_add_signed(offset as isize));
            for entry in &run.entries {
                let size = entry.size.or(usual.default_sample_size).unwrap_or(self.usual_size) as usize;
                let data = segment.get(start..start.saturating_add(size));
                let duration =
                    entry.duration.or(usual.default_sample_duration).unwrap_or(self.usual_duration);
                samples.push(Sample {
                    time,
                    duration,
                    flags: entry.flags.or(usual.default_sample_flags).unwrap_or(self.usual_flags),
                    composition_offset: entry.cts,
                    data: data.ok_or_else(|| unfit("a sample lies outside its segment"))?,
                });
                (time, start) = (time.saturating_add(duration.into()), start + size);
            }
        }
        Ok(())
    }

    /// A `moof` box and its `mdat`.
    pub fn chunk(&self, sequence_number: u32, samples: &[Sample<'_>]) -> Result<Vec<u8>> {
        let entry = |sample: &Sample<'_>| TrunEntry {
            duration: Some(sample.duration),
            size: Some(sample.data.len() as u32),
            flags: Some(sample.flags),
            cts: sample.composition_offset,
        };
        let moof = |data_offset: usize| {
            let traf = Traf {
                tfhd: Tfhd { track_id: self.id, default_base_is_moof: true, ..Tfhd::default() },
                tfdt: samples.first().map(|first| Tfdt { base_media_decode_time: first.time }),
                trun: vec![Trun {
                    data_offset: Some(data_offset as i32),
                    entries: samples.iter().map(entry).collect(),
                }],
                ..Traf::default()
            };
            let mut bytes = Vec::new();
            Moof { mfhd: Mfhd { sequence_number }, traf: vec![traf] }.encode(&mut bytes).map_err(unfit)?;
            Result::Ok(bytes)
        };
        let mut bytes = moof(moof(0)?.len() + BOX_HEADER_BYTES)?;
        let size = samples.iter().map(|sample| sample.data.len()).sum();
        Header { kind: Mdat::KIND, size: Some(size) }.encode(&mut bytes).map_err(unfit)?;
        samples.iter().for_each(|sample| bytes.extend_from_slice(sample.data));
        Ok(bytes)
    }
}

/// An `mdat` box of zeros, of `bytes` in all.
pub(super) fn filler(bytes: u64) -> Vec<u8> {
    let mut zeros = vec![0; (bytes as usize).max(BOX_HEADER_BYTES)];
    let header = [(zeros.len() as u32).to_be_bytes(), *b"mdat"].concat();
    zeros[..BOX_HEADER_BYTES].copy_from_slice(&header);
    zeros
}
