//! Flags that choose the video.

use std::path::PathBuf;
use std::time::Duration;

use leo_policy::live::Live;
use leo_traces::units;
use leo_video::{Audio, Choice, Tracks};

#[derive(clap::Args)]
#[command(next_help_heading = "Video")]
pub struct VideoFlags {
    /// An MPD, an HLS playlist, a folder of Pensieve's video_size_N files, or a Sabre description [default: a built-in, modelled video]
    #[arg(long, value_name = "PATH")]
    video: Option<PathBuf>,
    /// The bitrates in kbit/s, or `all` for the paper's six [default: 300,1200,2850, or all of --video's]
    #[arg(long, value_name = "KBPS,...")]
    ladder: Option<Ladder>,
    /// The length of a chunk; sizes cut for another length are rescaled [default: 2s, or --video's]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    chunk: Option<Duration>,
    /// How many chunks [default: 49, or all of --video's]
    #[arg(long, value_name = "N")]
    chunks: Option<usize>,
    /// Which of a manifest's sets of pictures, by codec, role or id [default: the main one]
    #[arg(long, value_name = "NAME")]
    video_set: Option<String>,
    /// Which of its sets of sound, by language, codec, role or id [default: the main one]
    #[arg(long, value_name = "NAME")]
    audio_set: Option<String>,
    /// Leave the sound out
    #[arg(long, conflicts_with = "audio_set")]
    no_audio: bool,
    #[command(flatten)]
    live: LiveFlags,
}

#[derive(clap::Args)]
pub struct LiveFlags {
    /// Stream it live, to be played this far behind the encoder
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    live_latency: Option<Duration>,
    /// How much of a live chunk the encoder releases at a time [default: 0.5s]
    #[arg(long, value_name = "TIME", value_parser = units::duration, requires = "live_latency")]
    part: Option<Duration>,
}

impl LiveFlags {
    pub fn live(&self) -> Option<Live> {
        let part_s = self.part.map_or(Live::USUAL_PART_S, |part| part.as_secs_f64());
        self.live_latency.map(|target| Live::new(target.as_secs_f64(), part_s))
    }
}

#[derive(Clone, PartialEq)]
pub struct Ladder(pub Vec<u32>);

impl std::str::FromStr for Ladder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "all" {
            return Ok(Ladder(leo_policy::FULL_LADDER_KBPS.into()));
        }
        let kbps: Result<Vec<u32>, _> = text.split(',').map(|each| each.trim().parse()).collect();
        let mut kbps = kbps.map_err(|_| "write whole kbit/s with commas between, such as 300,1200,2850")?;
        kbps.sort_unstable();
        Ok(Ladder(kbps))
    }
}

impl VideoFlags {
    pub fn live(&self) -> Option<Live> {
        self.live.live()
    }

    pub fn tracks(&self) -> Tracks {
        let audio = if self.no_audio {
            Audio::LeftOut
        } else {
            self.audio_set.clone().map_or(Audio::Main, Audio::Named)
        };
        Tracks { video: self.video_set.clone(), audio }
    }

    pub fn choice(&self) -> Choice {
        Choice {
            path: self.video.clone(),
            ladder_kbps: self.ladder.clone().map(|ladder| ladder.0),
            chunk_s: self.chunk.map(|chunk| chunk.as_secs_f64()),
            chunks: self.chunks,
        }
    }
}
