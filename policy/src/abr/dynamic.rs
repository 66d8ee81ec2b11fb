//! DYNAMIC (Spiteri et al., MMSys 2018): by throughput while the buffer is low, and by BOLA above that.
//!
//! The constants are dash.js 5's defaults. It leaves out that player's rules that abandon or replace a segment.

use super::bola::Bola;
use crate::{Observation, Video};

/// BOLA takes over at this much buffer, and gives way below half of it.
const BOLA_FROM_S: f64 = 12.0;
pub(super) const SAFETY: f64 = 0.9;
/// A chunk must come in this part of the buffer.
const BUFFER_SAFETY: f64 = 0.7;
const HALF_LIVES_S: [f64; 2] = [3.0, 8.0];
/// A second of downloading ages the averages by this much.
const AGEING: f64 = 1.5;
/// What is left of the placeholder after each chunk.
const PLACEHOLDER_KEPT: f64 = 0.99;

/// A fast and a slow moving average of the throughput.
#[derive(Default)]
pub(super) struct Throughput {
    averages_mbps: [f64; 2],
    age_s: f64,
    chunks_seen: usize,
}

impl Throughput {
    pub fn update(&mut self, seen: &Observation<'_>) {
        for (chunk, sample) in seen.history.iter().enumerate().skip(self.chunks_seen) {
            let mbit = seen.video.mbit(sample.level, chunk);
            let whole_s = mbit / sample.throughput_mbps;
            // The wait for the first byte is left out, as it already is from a live chunk's throughput.
            let wait_s = if seen.video.live().is_some() { 0.0 } else { seen.timing.rtt_s };
            let time_s = (whole_s - wait_s).max(whole_s / 10.0);
            for (average, half_life_s) in self.averages_mbps.iter_mut().zip(HALF_LIVES_S) {
                let kept = (-AGEING * time_s / half_life_s).exp2();
                *average = kept * *average + (1.0 - kept) * mbit / time_s;
            }
            self.age_s += AGEING * time_s;
        }
        self.chunks_seen = seen.chunk();
    }

    /// The lower average, corrected for having started from 0.
    pub fn mbps(&self) -> f64 {
        let corrected = |at: usize| self.averages_mbps[at] / (1.0 - (-self.age_s / HALF_LIVES_S[at]).exp2());
        corrected(0).min(corrected(1))
    }
}

pub(super) fn level_within(video: &Video, mbps: f64) -> usize {
    (0..video.levels()).rfind(|&level| video.mbps(level) <= mbps).unwrap_or(0)
}

#[derive(Default)]
pub(super) struct Dynamic {
    throughput: Throughput,
    uses_bola: bool,
    /// BOLA-E's imaginary buffer, with which BOLA starts at the level that the throughput allows.
    placeholder_s: Option<f64>,
}

impl Dynamic {
    pub fn level(&mut self, seen: &Observation<'_>) -> usize {
        self.throughput.update(seen);
        let (video, mbps) = (seen.video, self.throughput.mbps());
        let by_throughput = level_within(video, SAFETY * mbps);
        self.uses_bola = seen.buffer_s >= if self.uses_bola { BOLA_FROM_S / 2.0 } else { BOLA_FROM_S };
        let wanted = if self.uses_bola { self.by_bola(seen, by_throughput) } else { by_throughput };
        // The rule against a stall leaves the first two chunks alone, and a low-latency stream.
        if seen.chunk() < 2 || video.live().is_some() {
            return wanted;
        }
        wanted.min(level_within(video, BUFFER_SAFETY * mbps * seen.buffer_s / seen.margin_s()))
    }

    fn by_bola(&mut self, seen: &Observation<'_>, by_throughput: usize) -> usize {
        let bola = Bola::of_dashjs(seen.video);
        let Some(placeholder_s) = self.placeholder_s.map(|before_s| PLACEHOLDER_KEPT * before_s) else {
            self.placeholder_s = Some((bola.least_buffer_s(by_throughput) - seen.buffer_s).max(0.0));
            return by_throughput;
        };
        // BOLA-O: it climbs no higher than the throughput allows.
        let level = bola.level(seen.buffer_s + placeholder_s).min(by_throughput.max(seen.last_level()));
        self.placeholder_s = Some(placeholder_s.min(bola.worth_s(level) - seen.buffer_s).max(0.0));
        level
    }
}
