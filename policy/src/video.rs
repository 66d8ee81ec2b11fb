//! A video as a policy sees it: bitrates, and the length and sizes of each chunk.

use rand::Rng;
use rand_distr::StandardNormal;
use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use crate::live::Live;
use crate::qoe::{Measure, Quality, STALL_WEIGHT};

pub const DEFAULT_LADDER_KBPS: [u32; 3] = [300, 1200, 2850];
pub const FULL_LADDER_KBPS: [u32; 6] = [300, 750, 1200, 1850, 2850, 4300];
pub const PAPER_CHUNKS: usize = 49;
pub const PAPER_CHUNK_S: f64 = 2.0;
pub const MAX_CHUNKS: usize = 200_000;
const MAX_LEVELS: usize = 32;
const MAX_CHUNK_BYTES: u64 = 1 << 36;

#[derive(Debug, thiserror::Error)]
pub enum VideoError {
    /// The ladder is empty, too long, out of order, or has a bitrate of 0.
    #[error("the ladder {0:?} cannot be used; give 1 to {MAX_LEVELS} different bitrates above 0, in kbit/s")]
    Ladder(Vec<u32>),
    /// There are no chunks, or too many.
    #[error("the video has {0} chunks; it needs 1 to {MAX_CHUNKS}")]
    Count(usize),
    /// Levels differ in their number of chunks.
    #[error("the levels have different numbers of chunks; give each level a size for every chunk")]
    Ragged,
    /// A chunk's length or size is impossible.
    #[error("chunk {0} is empty or too large; a chunk lasts 1 ms to 24 h and has 1 byte to 64 GiB")]
    Chunk(usize),
    /// A bitrate was asked for that the video lacks.
    #[error("the video has no level of {0} kbit/s; choose --ladder from {1:?}")]
    NoLevel(u32, Vec<u32>),
    /// More chunks were asked for than the video has.
    #[error("the video has only {0} chunks; ask for fewer with --chunks")]
    TooShort(usize),
}

#[derive(Deserialize)]
struct Unchecked {
    bitrates_kbps: Vec<u32>,
    durations_s: Vec<f64>,
    sizes: Vec<Vec<u64>>,
    #[serde(default)]
    audio_sizes: Vec<u64>,
    #[serde(default)]
    periods: Vec<(usize, Vec<u32>)>,
    #[serde(default)]
    live: Option<Live>,
}

impl TryFrom<Unchecked> for Video {
    type Error = String;

    fn try_from(video: Unchecked) -> Result<Self, String> {
        let checked = Self::new(video.bitrates_kbps, video.durations_s, video.sizes)
            .and_then(|checked| checked.with_audio(video.audio_sizes)?.with_periods(video.periods))
            .map_err(|error| error.to_string())?;
        match video.live {
            Some(live) => checked.into_live(live),
            None => Ok(checked),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Video {
    bitrates_kbps: Vec<u32>,
    durations_s: Vec<f64>,
    /// By level, then chunk.
    sizes: Vec<Vec<u64>>,
    /// By chunk; empty if the sound has no segments of its own.
    audio_sizes: Vec<u64>,
    /// Each period's first chunk, and its own bitrate at each level; empty if all have the video's.
    periods: Vec<(usize, Vec<u32>)>,
    /// By chunk, then level. A single row is for every chunk. The measure is the viewer's, and is never stored.
    qualities: Vec<Vec<f64>>,
    stall_weight: f64,
    live: Option<Live>,
}

/// Journals know a video by the hash of its JSON, so one with no sound has no field for it there.
impl Serialize for Video {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let writes_audio = self.has_audio() || !out.is_human_readable();
        let writes_periods = !self.periods.is_empty() || !out.is_human_readable();
        let writes_live = self.live.is_some() || !out.is_human_readable();
        let optional = [writes_audio, writes_periods, writes_live].map(usize::from);
        let mut fields = out.serialize_struct("Video", 3 + optional.iter().sum::<usize>())?;
        fields.serialize_field("bitrates_kbps", &self.bitrates_kbps)?;
        fields.serialize_field("durations_s", &self.durations_s)?;
        fields.serialize_field("sizes", &self.sizes)?;
        if writes_audio {
            fields.serialize_field("audio_sizes", &self.audio_sizes)?;
        }
        if writes_periods {
            fields.serialize_field("periods", &self.periods)?;
        }
        if writes_live {
            fields.serialize_field("live", &self.live)?;
        }
        fields.end()
    }
}

impl Video {
    /// `bitrates_kbps` rise, and `sizes` are bytes by level, then chunk.
    pub fn new(
        bitrates_kbps: Vec<u32>,
        durations_s: Vec<f64>,
        sizes: Vec<Vec<u64>>,
    ) -> Result<Self, VideoError> {
        Self::check_shape(&bitrates_kbps, durations_s.len())?;
        if sizes.len() != bitrates_kbps.len() || sizes.iter().any(|level| level.len() != durations_s.len()) {
            return Err(VideoError::Ragged);
        }
        let is_possible = |&chunk: &usize| {
            (0.001..=86_400.0).contains(&durations_s[chunk])
                && sizes.iter().all(|level| (1..=MAX_CHUNK_BYTES).contains(&level[chunk]))
        };
        match (0..durations_s.len()).find(|chunk| !is_possible(chunk)) {
            Some(chunk) => Err(VideoError::Chunk(chunk + 1)),
            None => Ok(Self {
                qualities: vec![bitrates_kbps.iter().map(|&kbps| f64::from(kbps) / 1e3).collect()],
                stall_weight: STALL_WEIGHT,
                bitrates_kbps,
                durations_s,
                sizes,
                audio_sizes: Vec::new(),
                periods: Vec::new(),
                live: None,
            }),
        }
    }

    /// The same video under another measure of QoE than the paper's. Cut it first. The error says what does not fit.
    pub fn scored_by(self, measure: &Measure) -> Result<Self, String> {
        if self.live.is_some() {
            let stall_weight = measure.stall_weight.unwrap_or(self.stall_weight);
            return match measure.quality {
                Quality::Linear => Ok(Self { stall_weight, ..self }),
                _ => Err("live QoE goes by bitrates alone".into()),
            };
        }
        let qualities = match &measure.quality {
            Quality::Linear => self.qualities_by(|mbps| mbps),
            Quality::Log => self.qualities_by(|mbps| (mbps / self.mbps(0)).ln()),
            Quality::Table(rows) => {
                let (levels, chunks) = (self.levels(), self.chunks());
                if let Some(row) = rows.iter().find(|row| row.len() != levels) {
                    return Err(format!(
                        "there are qualities for {} levels, and the video has {levels}",
                        row.len()
                    ));
                }
                if rows.len() != 1 && rows.len() < chunks {
                    return Err(format!(
                        "there are qualities for {} chunks, and the video has {chunks}",
                        rows.len()
                    ));
                }
                rows.iter().take(chunks).cloned().collect()
            }
        };
        Ok(Self { qualities, stall_weight: measure.stall_weight(), ..self })
    }

    /// The same video as a live stream, under the live measure of QoE. Cut it first. Its chunks must be of about one
    /// length, and a last one of another length is left out. The error has the cause and the cure.
    pub fn into_live(self, live: Live) -> Result<Self, String> {
        /// The origin holds a live chunk in memory.
        const MOST_BYTES: u64 = 256 << 20;
        const MOST_CHUNK_S: f64 = 30.0;
        let departure = |length_s: &f64| (length_s / self.durations_s[0] - 1.0).abs();
        let count = self.chunks() - usize::from(departure(&self.durations_s[self.chunks() - 1]) > 0.005);
        let lengths_s = &self.durations_s[..count];
        if lengths_s.iter().any(|length_s| departure(length_s) > 0.1) {
            return Err("its chunks differ in length, and a live stream's cannot; give --chunk".into());
        }
        let chunk_s = (lengths_s.iter().sum::<f64>() / count as f64 * 1e6).round() / 1e6;
        let sizes = self.sizes.iter().flatten().chain(&self.audio_sizes);
        if chunk_s > MOST_CHUNK_S || sizes.max() > Some(&MOST_BYTES) {
            return Err("a live chunk has up to 30 s and 256 MiB; give a shorter --chunk".into());
        }
        let live = Live::new(live.target_s, live.part_s.min(chunk_s));
        live.check()?;
        let cut = self.cut(None, None, Some(count)).map_err(|error| error.to_string())?;
        let stall_weight = cut.mbps(cut.levels() - 1);
        Ok(Self { durations_s: vec![chunk_s; count], stall_weight, live: Some(live), ..cut })
    }

    pub fn live(&self) -> Option<Live> {
        self.live
    }

    /// The same video with each size at its bitrate, which is all that is known of a chunk that has not been made.
    pub fn nominal(&self) -> Self {
        let at = |bytes_per_s: f64| {
            self.durations_s.iter().map(move |length_s| (bytes_per_s * length_s).ceil() as u64)
        };
        let audio_rate = self.audio_sizes.iter().sum::<u64>() as f64 / self.durations_s.iter().sum::<f64>();
        Self {
            sizes: self.bitrates_kbps.iter().map(|&kbps| at(125.0 * f64::from(kbps)).collect()).collect(),
            audio_sizes: at(audio_rate).take(self.audio_sizes.len()).collect(),
            ..self.clone()
        }
    }

    /// The same video, for a planner that fears a stall so much.
    pub(crate) fn with_stall_weight(&self, stall_weight: f64) -> Self {
        Self { stall_weight, ..self.clone() }
    }

    /// The same video, in which each chunk also needs so many bytes of sound before it can play.
    /// A chunk whose sound came with an earlier one has 0. With no sizes, the video has no sound.
    pub fn with_audio(self, mut audio_sizes: Vec<u64>) -> Result<Self, VideoError> {
        if let Some(chunk) = audio_sizes.iter().position(|&bytes| bytes > MAX_CHUNK_BYTES) {
            return Err(VideoError::Chunk(chunk + 1));
        }
        if audio_sizes.iter().all(|&bytes| bytes == 0) {
            audio_sizes.clear();
        } else if audio_sizes.len() != self.chunks() {
            return Err(VideoError::Ragged);
        }
        Ok(Self { audio_sizes, ..self })
    }

    fn qualities_by(&self, of_mbps: impl Fn(f64) -> f64) -> Vec<Vec<f64>> {
        let row = |chunk| self.ladder_at(chunk).iter().map(|&kbps| of_mbps(f64::from(kbps) / 1e3)).collect();
        (0..if self.periods.is_empty() { 1 } else { self.chunks() }).map(row).collect()
    }

    /// The same video, in periods that have bitrates of their own, as advertisements do. Each is its first chunk,
    /// and its bitrate at each of the video's levels.
    pub fn with_periods(mut self, periods: Vec<(usize, Vec<u32>)>) -> Result<Self, VideoError> {
        let is_ladder = |ladder: &[u32]| ladder.len() == self.levels() && ladder[0] > 0 && ladder.is_sorted();
        if !periods.is_sorted_by_key(|period| period.0) || !periods.iter().all(|period| is_ladder(&period.1))
        {
            return Err(VideoError::Ragged);
        }
        if periods.iter().any(|period| period.1 != self.bitrates_kbps) {
            self.periods = periods;
            self.qualities = self.qualities_by(|mbps| mbps);
        }
        Ok(self)
    }

    /// A chunk's bitrate at each level.
    pub fn ladder_at(&self, chunk: usize) -> &[u32] {
        let period = self.periods.partition_point(|period| period.0 <= chunk).checked_sub(1);
        period.map_or(&self.bitrates_kbps, |period| &self.periods[period].1)
    }

    /// The same segments, said to have other bitrates.
    pub fn rated(self, bitrates_kbps: Vec<u32>) -> Result<Self, VideoError> {
        Self::new(bitrates_kbps, self.durations_s, self.sizes)?.with_audio(self.audio_sizes)
    }

    fn check_shape(ladder: &[u32], chunks: usize) -> Result<(), VideoError> {
        if !(1..=MAX_LEVELS).contains(&ladder.len()) || ladder[0] == 0 || !ladder.is_sorted_by(|a, b| a < b) {
            return Err(VideoError::Ladder(ladder.to_vec()));
        }
        if (1..=MAX_CHUNKS).contains(&chunks) { Ok(()) } else { Err(VideoError::Count(chunks)) }
    }

    /// The built-in video. Its sizes are modelled: a scene's complexity, common to all levels, wanders
    /// by about 12%, each level adds 3% of its own, and each level's mean is its bitrate. A video
    /// shorter than the paper's is the start of that one.
    pub fn modelled(ladder_kbps: &[u32], chunk_s: f64, chunks: usize) -> Result<Self, VideoError> {
        Self::check_shape(ladder_kbps, chunks)?;
        let whole = chunks.max(PAPER_CHUNKS);
        let level = |&kbps: &u32| {
            let (mut shared, mut own, mut scene) =
                (leo_traces::random(49, 0), leo_traces::random(49, kbps.into()), 0.0);
            let mut factor = || {
                scene = 0.6 * scene + 0.8 * shared.sample::<f64, _>(StandardNormal);
                (0.12 * scene + 0.03 * own.sample::<f64, _>(StandardNormal)).exp()
            };
            let factors: Vec<f64> = (0..whole).map(|_| factor()).collect();
            let bytes = f64::from(kbps) * 125.0 * chunk_s * whole as f64 / factors.iter().sum::<f64>();
            factors[..chunks].iter().map(|factor| (factor * bytes).ceil() as u64).collect()
        };
        Self::new(ladder_kbps.to_vec(), vec![chunk_s; chunks], ladder_kbps.iter().map(level).collect())
    }

    /// The paper's video: 49 chunks of 2 s at three bitrates.
    pub fn paper() -> Self {
        Self::modelled(&DEFAULT_LADDER_KBPS, PAPER_CHUNK_S, PAPER_CHUNKS)
            .expect("the paper's video is within the limits")
    }

    /// The level of each of `ladder_kbps`.
    pub fn levels_of(&self, ladder_kbps: &[u32]) -> Result<Vec<usize>, VideoError> {
        let find = |&kbps: &u32| {
            self.bitrates_kbps
                .binary_search(&kbps)
                .map_err(|_| VideoError::NoLevel(kbps, self.bitrates_kbps.clone()))
        };
        ladder_kbps.iter().map(find).collect()
    }

    /// Some of the levels and the first chunks, with sizes rescaled to another chunk length.
    pub fn cut(
        &self,
        ladder_kbps: Option<&[u32]>,
        chunk_s: Option<f64>,
        chunks: Option<usize>,
    ) -> Result<Self, VideoError> {
        let ladder = ladder_kbps.unwrap_or(&self.bitrates_kbps);
        let count = chunks.unwrap_or(self.chunks());
        let durations = self.durations_s.get(..count).ok_or(VideoError::TooShort(self.chunks()))?;
        let rescale = |(&bytes, own_s): (&u64, &f64)| {
            (bytes as f64 * (chunk_s.unwrap_or(*own_s) / own_s)).ceil() as u64
        };
        let levels = self.levels_of(ladder)?;
        let cut =
            |(first, own): &(usize, Vec<u32>)| (*first, levels.iter().map(|&level| own[level]).collect());
        let sizes =
            levels.iter().map(|&level| self.sizes[level].iter().zip(durations).map(rescale).collect());
        Self::new(
            ladder.to_vec(),
            durations.iter().map(|&own_s| chunk_s.unwrap_or(own_s)).collect(),
            sizes.collect(),
        )?
        .with_audio(self.audio_sizes.iter().zip(durations).map(rescale).collect())?
        .with_periods(self.periods.iter().map(cut).collect())
    }

    /// The first `chunks`, if it has so many, under the same measure.
    pub fn first(&self, chunks: usize) -> Option<Self> {
        let cut = self.cut(None, None, Some(chunks)).ok()?;
        Some(Self {
            qualities: self.qualities.clone(),
            stall_weight: self.stall_weight,
            live: self.live,
            ..cut
        })
    }

    pub fn bitrates_kbps(&self) -> &[u32] {
        &self.bitrates_kbps
    }

    pub fn levels(&self) -> usize {
        self.bitrates_kbps.len()
    }

    pub fn chunks(&self) -> usize {
        self.durations_s.len()
    }

    #[inline]
    pub fn mbps(&self, level: usize) -> f64 {
        f64::from(self.bitrates_kbps[level]) / 1e3
    }

    /// What a chunk is worth at each level.
    #[inline]
    pub fn qualities(&self, chunk: usize) -> &[f64] {
        &self.qualities[chunk.min(self.qualities.len() - 1)]
    }

    /// What a chunk is worth at one of the video's bitrates.
    pub fn quality_at(&self, kbps: u32, chunk: usize) -> f64 {
        self.qualities(chunk)
            [self.ladder_at(chunk).partition_point(|&each| each < kbps).min(self.levels() - 1)]
    }

    /// What a second of stall costs.
    #[inline]
    pub fn stall_weight(&self) -> f64 {
        self.stall_weight
    }

    /// What a chunk's quality is multiplied by: 1, or in a live stream its length.
    #[inline]
    pub fn quality_weight(&self) -> f64 {
        if self.live.is_some() { self.durations_s[0] } else { 1.0 }
    }

    /// The QoE of a chunk at `level`, after one at `before`. A live one is also charged for its latency and speed.
    #[inline]
    pub fn reward(&self, chunk: usize, level: usize, before: usize, stall_s: f64) -> f64 {
        let (quality, previous) =
            (self.qualities(chunk)[level], self.qualities(chunk.saturating_sub(1))[before]);
        self.quality_weight() * quality - self.stall_weight * stall_s - (quality - previous).abs()
    }

    #[inline]
    pub fn duration_s(&self, chunk: usize) -> f64 {
        self.durations_s[chunk]
    }

    /// Of the picture.
    #[inline]
    pub fn bytes(&self, level: usize, chunk: usize) -> u64 {
        self.sizes[level][chunk]
    }

    pub fn has_audio(&self) -> bool {
        !self.audio_sizes.is_empty()
    }

    /// Of the sound that is fetched beside the chunk.
    #[inline]
    pub fn audio_bytes(&self, chunk: usize) -> u64 {
        self.audio_sizes.get(chunk).copied().unwrap_or(0)
    }

    /// All that the link must carry for the chunk: its picture and its sound.
    #[inline]
    pub fn mbit(&self, level: usize, chunk: usize) -> f64 {
        (self.sizes[level][chunk] + self.audio_bytes(chunk)) as f64 * 8e-6
    }
}
