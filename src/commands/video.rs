use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use leo_policy::{DEFAULT_LADDER_KBPS, PAPER_CHUNKS};
use leo_run::flags::{Ladder, LiveFlags};
use leo_video::{Catalog, Encoding};

use crate::output;

/// Make a DASH and HLS ladder with ffmpeg, for `up --video`
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem video holiday.mp4 --ladder all --out video")]
pub struct Video {
    /// Any video that ffmpeg can read [default: a generated test picture and tone]
    file: Option<PathBuf>,
    /// A new or empty folder, for video.mpd, master.m3u8 and their segments
    #[arg(long, short, value_name = "DIR", default_value = "video")]
    out: PathBuf,
    /// The bitrates in kbit/s, or `all` for the paper's six [default: 300,1200,2850]
    #[arg(long, value_name = "KBPS,...")]
    ladder: Option<Ladder>,
    /// The length of a chunk
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = leo_traces::units::duration)]
    chunk: Duration,
    /// How many chunks [default: all of the file, or 49]
    #[arg(long, value_name = "N")]
    chunks: Option<usize>,
    /// The tallest picture, in lines; a small one is cheap to decode, and its bitrates are the same
    #[arg(long, value_name = "N", default_value = "1080", value_parser = clap::value_parser!(u32).range(36..))]
    height: u32,
    /// Leave the sound out
    #[arg(long)]
    no_audio: bool,
    #[command(flatten)]
    live: LiveFlags,
}

impl Video {
    pub fn run(self) -> Result<()> {
        leo_daemon::user::User::invoking().become_for_good()?;
        // Ctrl-C ends ffmpeg, and then the draft is removed.
        crate::interrupt::catch()?;
        let encoding = Encoding {
            chunks: self.chunks.or(self.file.is_none().then_some(PAPER_CHUNKS)),
            source: self.file,
            ladder_kbps: self.ladder.map_or(DEFAULT_LADDER_KBPS.into(), |ladder| ladder.0),
            chunk_s: self.chunk.as_secs_f64(),
            most_height: self.height,
            has_audio: !self.no_audio,
        };
        let live = self.live.live();
        live.iter().try_for_each(|live| live.check()).map_err(anyhow::Error::msg)?;
        encoding.write_in_parts(&self.out, live.map(|live| live.part_s))?;
        let video = Catalog::of(&self.out.canonicalize()?)?.video;
        let total = |each: &dyn Fn(usize) -> f64| (0..video.chunks()).map(each).sum::<f64>();
        let measured = |level| {
            format!(
                "{:.0}",
                total(&|chunk| video.bytes(level, chunk) as f64)
                    / 125.0
                    / total(&|chunk| video.duration_s(chunk))
            )
        };
        let rates: Vec<String> = (0..video.levels()).map(measured).collect();
        output::print(format_args!(
            "{}: {} chunks at {} kbit/s\n",
            self.out.display(),
            video.chunks(),
            rates.join(", ")
        ))
    }
}
