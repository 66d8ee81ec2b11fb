//! Making a DASH and HLS ladder with ffmpeg. Both manifests share one set of segments.

use std::ffi::OsString;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use leo_traces::{Error, Result};

/// The picture's height from each bitrate up.
const HEIGHTS: [(u32, u32); 6] = [(0, 240), (500, 360), (1000, 480), (1500, 576), (2500, 720), (4000, 1080)];

/// ffmpeg writes an MPD's length in tenths of a second, so a last segment that is shorter would be in HLS alone.
const SHORTEST_CHUNK_S: f64 = 0.1;

pub struct Encoding {
    /// Without one, a test picture and a tone.
    pub source: Option<PathBuf>,
    pub ladder_kbps: Vec<u32>,
    pub chunk_s: f64,
    /// Without it, all of the source.
    pub chunks: Option<usize>,
    /// No level is taller than this.
    pub most_height: u32,
    pub has_audio: bool,
}

/// Standard output of an ffmpeg tool.
fn run(command: &mut Command) -> Result<Vec<u8>> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command.stdin(Stdio::null()).output();
    let output = output.map_err(|error| {
        Error::new(format!("cannot run {name}: {error}"), "install it with `sudo apt install ffmpeg`")
    })?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    let cause = complaint.lines().last().map_or(output.status.to_string(), str::to_owned);
    if output.status.success() {
        Ok(output.stdout)
    } else {
        Err(Error::new(format!("{name} failed: {cause}"), "give a video file that ffmpeg can play"))
    }
}

/// From the start of the file to the end of its last picture. Containers state this loosely or not at all.
fn picture_length_s(path: &Path) -> Result<Option<f64>> {
    let words = "-v error -select_streams v:0 -show_entries packet=pts_time,duration_time:format=start_time -of compact";
    let listing = run(Command::new("ffprobe").args(words.split(' ')).arg(path))?;
    let listing = String::from_utf8_lossy(&listing);
    let field =
        |line: &str, key: &str| line.split('|').find_map(|pair| pair.strip_prefix(key)?.parse::<f64>().ok());
    let ends_s = listing
        .lines()
        .filter_map(|line| Some(field(line, "pts_time=")? + field(line, "duration_time=").unwrap_or(0.0)));
    let start_s = listing.lines().find_map(|line| field(line, "start_time=")).unwrap_or(0.0);
    Ok(ends_s.reduce(f64::max).map(|end_s| end_s - start_s))
}

impl Encoding {
    /// How much to encode; `None` is all of a source whose length is unknown.
    fn length_s(&self) -> Result<Option<f64>> {
        let whole_s = match &self.source {
            Some(source) => picture_length_s(&source.canonicalize()?)?,
            None => None,
        };
        let without_sliver = |length_s: f64| {
            let chunks_s = (length_s / self.chunk_s + 1e-6).floor() * self.chunk_s;
            if chunks_s > 0.0 && length_s - chunks_s < SHORTEST_CHUNK_S { chunks_s } else { length_s }
        };
        let asked_s = self.chunks.map(|chunks| chunks as f64 * self.chunk_s);
        Ok(whole_s.map(without_sliver).into_iter().chain(asked_s).reduce(f64::min))
    }

    /// The input arguments, and the audio stream to take, if any.
    fn inputs(&self) -> Result<(Vec<OsString>, Option<&'static str>)> {
        let Some(source) = &self.source else {
            let height = self.most_height.min(720) / 2 * 2;
            let words =
                format!("-f lavfi -i testsrc2=size={}x{height}:rate=25 -f lavfi -i sine", height * 8 / 9 * 2);
            return Ok((words.split(' ').map(Into::into).collect(), self.has_audio.then_some("1:a")));
        };
        // An absolute path is never taken for an option or a protocol.
        let path = source.canonicalize()?;
        let kinds = run(Command::new("ffprobe")
            .args("-v error -show_entries stream=codec_type -of csv=p=0".split(' '))
            .arg(&path))?;
        let has = |kind: &str| String::from_utf8_lossy(&kinds).contains(kind);
        if !has("video") {
            return Err(Error::new("it has no picture", "give a video file"));
        }
        Ok((vec!["-i".into(), path.into()], (self.has_audio && has("audio")).then_some("0:a:0")))
    }

    /// With `part_s`, the bitrate holds over each part, as a live encoder's does.
    fn outputs(&self, audio: Option<&str>, length_s: Option<f64>, part_s: Option<f64>) -> String {
        let mut words = length_s.map_or(String::new(), |length_s| format!("-t {length_s:.6} "));
        for (level, kbps) in self.ladder_kbps.iter().enumerate() {
            let height =
                HEIGHTS.iter().rfind(|step| *kbps >= step.0).map_or(240, |step| step.1).min(self.most_height);
            words += &format!(
                "-map 0:v:0 -filter:v:{level} scale=-2:trunc(min({height}\\,ih)/2)*2,format=yuv420p "
            );
            words += &format!(
                "-b:v:{level} {kbps}k -maxrate:v:{level} {kbps}k -bufsize:v:{level} {}k ",
                (part_s.unwrap_or(2.0) * f64::from(*kbps)).ceil()
            );
        }
        words += &audio.map_or(String::new(), |stream| format!("-map {stream} -c:a aac -b:a 48k -ac 2 "));
        if let (Some(_), Some(length_s)) = (audio, length_s) {
            // Sound that ran to the very end would spill into a segment of its own, on which hls.js never ends.
            words += &format!("-filter:a atrim=end={:.6} ", (length_s - 0.05).max(0.001));
        }
        // Padding keeps an easy picture at its bitrate, so that the link carries what the ladder says.
        // B-frames would start the picture after the sound, and hls.js then waits at the end for more.
        words += "-c:v libx264 -preset veryfast -bf 0 -x264-params nal-hrd=cbr:scenecut=0:keyint=infinite ";
        words
            + &format!(
                "-force_key_frames expr:gte(t,n_forced*{0}) -f dash -seg_duration {0} -use_timeline 0 -hls_playlist 1",
                self.chunk_s
            )
    }

    /// Writes `video.mpd`, `master.m3u8` and their segments into `folder`, which appears whole or not at all.
    pub fn write(&self, folder: &Path) -> Result<()> {
        self.write_in_parts(folder, None)
    }

    /// The same. With `part_s`, it is for a live channel whose parts last so long.
    pub fn write_in_parts(&self, folder: &Path, part_s: Option<f64>) -> Result<()> {
        leo_policy::Video::modelled(&self.ladder_kbps, self.chunk_s, self.chunks.unwrap_or(1))
            .map_err(crate::bad_video)?;
        if folder.exists() && folder.read_dir().map_or(true, |mut entries| entries.next().is_some()) {
            return Err(
                Error::new("it is not an empty folder", "remove it, or choose another --out").in_file(folder)
            );
        }
        let blame =
            |error: Error| if let Some(source) = &self.source { error.in_file(source) } else { error };
        let (inputs, audio) = self.inputs().map_err(blame)?;
        let length_s = self.length_s().map_err(blame)?;
        let place = || {
            let parent = std::path::absolute(folder)?.parent().map(Path::to_owned).unwrap_or_default();
            std::fs::create_dir_all(&parent)?;
            tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o777)).tempdir_in(parent)
        };
        let draft = place().map_err(|error| Error::from(error).in_file(folder))?;
        let sets = if audio.is_some() { "id=0,streams=v id=1,streams=a" } else { "id=0,streams=v" };
        let mut ffmpeg = Command::new("ffmpeg");
        ffmpeg
            .current_dir(draft.path())
            .args(["-nostdin", "-v", "error"])
            .args(inputs)
            .args(self.outputs(audio, length_s, part_s).split(' '));
        run(ffmpeg.args(["-adaptation_sets", sets, "video.mpd"])).map_err(blame)?;
        std::fs::rename(draft.path(), folder).map_err(|error| Error::from(error).in_file(folder))
    }
}
