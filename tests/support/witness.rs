//! Unchanged players in a lab, each with its own record of what it showed, beside what `results` says of it.

use std::io::{BufRead, BufReader};
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::browser::Browser;
use crate::command::{Run, Scratch, list, number};
use crate::lab::{Lab, Running, wait_until};

/// The kbit/s and the height of each level. A player's frames then tell which level it shows.
const LEVELS: [(u32, u64); 3] = [(300, 36), (1200, 54), (2850, 72)];
const CHUNK_S: f64 = 2.0;
const LIMIT_S: u32 = 240;

/// Fast enough to start, then dead for longer than any buffer that it can have filled, and then fast.
pub const OUTAGE: &str = "time,A\n0,4\n5,0\n21,8\n1000,8\n";

/// A video with sound, as `video.mpd` and `master.m3u8`, made by ffmpeg alone. Returns its folder.
pub fn film(scratch: &Scratch, chunks: usize) -> String {
    let (folder, length_s) = (scratch.path("film"), chunks as f64 * CHUNK_S);
    std::fs::create_dir(&folder).unwrap();
    let mut words =
        format!("-v error -f lavfi -i testsrc2=size=128x72:rate=25 -f lavfi -i sine -t {length_s} ");
    for (level, (kbps, height)) in LEVELS.iter().enumerate() {
        words += &format!("-map 0:v -s:v:{level} {}x{height} ", height * 16 / 9);
        words += &format!("-b:v:{level} {kbps}k -maxrate:v:{level} {kbps}k -bufsize:v:{level} {kbps}k ");
    }
    words += &format!("-map 1:a -c:a aac -b:a 96k -filter:a atrim=end={} ", length_s - 0.05);
    words += "-c:v libx264 -preset veryfast -bf 0 -g 50 -x264-params nal-hrd=cbr:scenecut=0:repeat-headers=1 \
        -f dash -seg_duration 2 -use_timeline 0 -hls_playlist 1 -adaptation_sets";
    let sets = "id=0,streams=v id=1,streams=a";
    Command::new("ffmpeg").args(words.split_whitespace()).args([sets, "video.mpd"]).current_dir(&folder).ok();
    folder
}

/// A player's own record.
#[derive(Debug)]
pub struct Seen {
    pub has_ended: bool,
    pub stall_s: f64,
    pub frozen_s: f64,
    /// By chunk; NaN for one that the sound played on over.
    pub kbps: Vec<f64>,
}

fn kbps_at(height: u64) -> f64 {
    LEVELS.iter().find(|level| level.1 == height).map_or(f64::NAN, |level| level.0.into())
}

/// A frame's time in the video and its height, from a line that a program prints as it shows the frame.
type FrameReader = fn(&str) -> Option<(f64, u64)>;

fn height_of(yuv_bytes: f64) -> u64 {
    (yuv_bytes / 1.5 * 9.0 / 16.0).sqrt().round() as u64
}

fn ffmpeg_frame(line: &str) -> Option<(f64, u64)> {
    let cells: Vec<f64> =
        line.strip_prefix("0,")?.split(',').filter_map(|cell| cell.trim().parse().ok()).collect();
    Some((cells[1] / 25.0, height_of(cells[3])))
}

fn mpv_frame(line: &str) -> Option<(f64, u64)> {
    let (time, height) = line.strip_prefix("frame ")?.split_once(' ')?;
    Some((time.parse().ok()?, height.parse().ok()?))
}

fn gstreamer_frame(line: &str) -> Option<(f64, u64)> {
    let (bytes, rest) =
        line.split_once("last-message = chain")?.1.rsplit_once(") (")?.1.split_once(" bytes")?;
    let clock = rest.split_once("pts: ")?.1.split(',').next()?.split(':');
    let time_s = clock.fold(0.0, |sum, part| sum * 60.0 + part.parse::<f64>().unwrap());
    // Rows are padded, so the size tells the nearest level.
    let height = height_of(bytes.parse().ok()?);
    Some((time_s, LEVELS.iter().map(|level| level.1).min_by_key(|own| own.abs_diff(height))?))
}

/// Whoever watches the frames as they come waits for as long as the latest is later than the first.
fn watch_frames(mut running: Running, read: FrameReader) -> Seen {
    let (output, started) = (running.0.as_mut().unwrap().stdout.take().unwrap(), Instant::now());
    let (mut lateness_s, mut kbps) = (Vec::new(), Vec::new());
    for (time_s, height) in
        BufReader::new(output).lines().map_while(Result::ok).filter_map(|line| read(&line))
    {
        lateness_s.push(started.elapsed().as_secs_f64() - time_s);
        if time_s >= (kbps.len() as f64 + 0.5) * CHUNK_S {
            kbps.push(kbps_at(height));
        }
    }
    Seen {
        has_ended: running.finished().status.success(),
        frozen_s: 0.0,
        stall_s: lateness_s.iter().copied().fold(f64::MIN, f64::max) - lateness_s[0],
        kbps,
    }
}

/// The trace starts with the player's first packet, however long that takes to come.
fn restart_at_first_packet(lab: &Lab) {
    wait_until("the player", || lab.status()["terminals"][0]["up"]["entered"] != 0);
    lab.command("seek 0 --restart").ok();
}

/// Plays the lab's film to its end. `player` is a query for the browser's page, or a program and a manifest.
pub fn play(lab: &Lab, player: &str) -> Seen {
    let Some((program, manifest)) = player.split_once(' ') else {
        let browser = Browser::open(lab, player, LIMIT_S);
        restart_at_first_packet(lab);
        let seen = browser.seen();
        let kbps =
            list(&seen["heights"]).iter().map(|height| height.as_u64().map_or(f64::NAN, kbps_at)).collect();
        return Seen {
            has_ended: seen["ended"] == true,
            frozen_s: number(&seen["frozen_s"]),
            stall_s: number(&seen["stall_s"]),
            kbps,
        };
    };
    let (scratch, url) = (Scratch::new(), format!("http://ground/{manifest}"));
    let (script, read): (String, FrameReader) = match program {
        "ffmpeg" => (
            format!(
                "ffmpeg -v error -threads 1 -i {url} -map 0:v:1 -map 0:a:0 -flush_packets 1 -f framecrc -"
            ),
            ffmpeg_frame,
        ),
        "mpv" => {
            let frames = scratch.write("frames.lua", include_str!("../peers/mpv_frames.lua"));
            (
                format!(
                    "mpv --no-config --no-terminal --no-ytdl --vo=null --ao=null --script={frames} {url}"
                ),
                mpv_frame,
            )
        }
        playbin => {
            let sinks = "video-sink='fakesink sync=true silent=false' audio-sink='fakesink sync=true'";
            (format!("gst-launch-1.0 -v {playbin} uri={url} {sinks}"), gstreamer_frame)
        }
    };
    let running = Running::start(&mut lab.shell("", &format!("exec timeout {LIMIT_S} {script} 2>/dev/null")));
    std::thread::scope(|scope| {
        scope.spawn(|| restart_at_first_packet(lab));
        watch_frames(running, read)
    })
}

/// One player's record, and the origin's sessions.
pub struct Comparison {
    pub seen: Seen,
    pub sessions: Vec<Value>,
}

impl Comparison {
    /// `flags` are those of `up`.
    pub fn of(flags: &str, player: &str) -> Self {
        let lab = Lab::up(flags);
        let seen = play(&lab, player);
        Self { seen, sessions: list(&lab.command("results --json").json()["sessions"]).to_vec() }
    }

    pub fn estimated_stall_s(&self) -> f64 {
        number(&self.sessions[0]["stall_s"])
    }

    /// The share of the chunks that the player showed whose bitrate the origin has right.
    pub fn same_bitrates(&self) -> f64 {
        let chunks = list(&self.sessions[0]["chunks"]);
        let same = chunks
            .iter()
            .zip(&self.seen.kbps)
            .filter(|(chunk, kbps)| number(&chunk["bitrate_kbps"]) == **kbps);
        let unseen = self.seen.kbps.iter().filter(|kbps| kbps.is_nan()).count();
        same.count() as f64 / (self.seen.kbps.len().max(chunks.len()) - unseen) as f64
    }

    /// One session, with nothing unknown, a stall within 0.5 s or 10%, and 95% of the bitrates.
    pub fn agrees(&self) -> bool {
        let tolerance_s = (0.1 * self.seen.stall_s).max(0.5);
        self.seen.has_ended
            && self.sessions.len() == 1
            && list(&self.sessions[0]["unknown"]).is_empty()
            && (self.estimated_stall_s() - self.seen.stall_s).abs() <= tolerance_s
            && (number(&self.sessions[0]["frozen_s"]) - self.seen.frozen_s).abs() <= 1.0
            && self.same_bitrates() >= 0.95
    }
}

impl std::fmt::Display for Comparison {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (own_s, estimated_s, same) =
            (self.seen.stall_s, self.estimated_stall_s(), 100.0 * self.same_bitrates());
        let (sessions, unknown) = (self.sessions.len(), &self.sessions[0]["unknown"]);
        let (frozen_s, estimated_frozen_s) = (self.seen.frozen_s, number(&self.sessions[0]["frozen_s"]));
        if !self.seen.has_ended {
            f.write_str("the player gave up; ")?;
        }
        write!(
            f,
            "stall {own_s:.2} s, estimated {estimated_s:.2}; frozen {frozen_s:.1}, estimated {estimated_frozen_s:.1}; {same:.0}% of bitrates; {sessions} sessions; unknown {unknown}"
        )
    }
}

/// Does `work` for each item, starting one every `every_s`. A browser that is starting takes both cores for a while,
/// and would make another late.
pub fn side_by_side<T: Sync, R: Send>(items: &[T], every_s: u64, work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for item in items {
            threads.push(scope.spawn(|| work(item)));
            std::thread::sleep(Duration::from_secs(every_s));
        }
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
