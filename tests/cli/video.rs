//! `video`.

use std::fs;
use std::path::Path;
use std::process::Command;

use leo_video::Catalog;

use crate::command::{Run, Scratch, leo};

#[test]
fn a_users_file_becomes_a_dash_and_hls_ladder_near_its_bitrates() {
    let scratch = Scratch::new();
    let (file, out) = (scratch.path("-my:clip.mkv"), scratch.path("video"));
    Command::new("ffmpeg")
        .args("-v error -f lavfi -i testsrc=size=161x91:rate=30:duration=20 -c:v ffv1".split(' '))
        .arg(&file)
        .ok();
    leo(&format!("video {file} --out {out}")).ok();
    let dash = Catalog::of(Path::new(&out)).unwrap();
    fs::remove_file(format!("{out}/video.mpd")).unwrap();
    let hls = Catalog::of(Path::new(&out)).unwrap();
    assert_eq!(
        (dash.video.bitrates_kbps(), dash.video.chunks(), hls.video.chunks()),
        (&[300, 1200, 2850][..], 10, 10)
    );
    for level in 0..3 {
        let mbps = (0..10).map(|chunk| dash.video.mbit(level, chunk)).sum::<f64>() / 20.0;
        assert!((mbps / dash.video.mbps(level) - 1.0).abs() < 0.12, "{mbps}");
    }
    let segment = Path::new("chunk-stream2-00010.m4s");
    assert_eq!(dash.find(segment, 0).map(|found| (found.level, found.chunk)), Some((2, 9)));
    assert_eq!(dash.find(segment, 0), hls.find(segment, 0));
    leo(&format!("video --out {out}")).fails_with(&["not an empty folder"]);
}

#[test]
fn a_failed_encode_leaves_nothing() {
    let scratch = Scratch::new();
    let words = format!("video {} --out {}", scratch.write("notes.mp4", "hello"), scratch.path("video"));
    leo(&words).fails_with(&["notes.mp4", "ffprobe"]);
    leo(&words).env("PATH", "/nonesuch").fails_with(&["apt install ffmpeg"]);
    assert_eq!(fs::read_dir(scratch.path("")).unwrap().count(), 1);
}
