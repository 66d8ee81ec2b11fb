//! Real videos with sound, in each packaging that ffmpeg has, through `sim`, `play` and `results`.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::browser::Browser;
use crate::command::{Run, Scratch, leo, list, number};
use crate::lab::Lab;
use crate::player::column;
use crate::{assert_near, turns};

const SOURCE: &str = "-v error -y -f lavfi -i testsrc2=size=128x72:rate=25 -f lavfi -i sine";
const H264: &str = "-t 6 -map 0:v -map 0:v -map 1:a -b:v:0 60k -b:v:1 200k -c:v libx264 -preset ultrafast -g 25 -sc_threshold 0 -b:a 96k";

fn ffmpeg(folder: &str, flags: &str) {
    std::fs::create_dir_all(folder).unwrap();
    let words = flags.split_whitespace().map(|word| word.replace('+', " "));
    Command::new("ffmpeg").args(words).current_dir(folder).ok();
}

/// Writes each packaging into a folder of its own, and returns the manifests' paths.
fn package(www: &str) -> Vec<&'static str> {
    let hls = "-f hls -hls_time 1 -hls_playlist_type vod -master_pl_name main.m3u8 -var_stream_map v:0,agroup:a+v:1,agroup:a+a:0,agroup:a";
    ffmpeg(&format!("{www}/sets"), &format!("{SOURCE} {H264} -f dash -seg_duration 1 main.mpd"));
    ffmpeg(&format!("{www}/ts"), &format!("{SOURCE} {H264} {hls} v%v.m3u8"));
    ffmpeg(
        &format!("{www}/ranges"),
        &format!("{SOURCE} {H264} {hls} -hls_segment_type fmp4 -hls_flags single_file v%v.m3u8"),
    );
    let (webm, clusters) = (format!("{www}/webm"), "-t 6 -dash 1 -cluster_time_limit 999");
    for kbps in [60, 200] {
        ffmpeg(
            &webm,
            &format!(
                "{SOURCE} -map 0:v -c:v libvpx -deadline realtime -b:v {kbps}k -g 25 -keyint_min 25 {clusters} {kbps}.webm"
            ),
        );
    }
    ffmpeg(&webm, &format!("{SOURCE} -map 1:a -c:a libopus -b:a 96k {clusters} sound.webm"));
    let inputs = ["60", "200", "sound"].map(|name| format!("-f webm_dash_manifest -i {name}.webm")).join(" ");
    ffmpeg(
        &webm,
        &format!(
            "-v error {inputs} -map 0 -map 1 -map 2 -c copy -f webm_dash_manifest -adaptation_sets id=0,streams=0,1+id=1,streams=2 main.mpd"
        ),
    );
    vec!["sets/main.mpd", "ts/main.m3u8", "ranges/main.m3u8", "webm/main.mpd"]
}

fn last_session(lab: &Lab) -> Value {
    list(&lab.command("results --json").json()["sessions"]).last().unwrap().clone()
}

#[test]
fn each_packaging_is_simulated_played_and_scored_with_its_sound() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let www = scratch.path("www");
    for path in package(&www) {
        let lab = Lab::up(&format!("--rate 20M --rtt 10ms --video {www}"));
        let simulated = leo(&format!("sim --rate 20M --json --video {www}/{path}")).json();
        let video = &simulated["settings"]["video"];
        assert_eq!(
            (list(&video["ladder_kbps"]).len(), &video["chunks"], &video["audio"]),
            (2, &6.into(), &true.into()),
            "{path}"
        );

        let played = lab
            .command(&format!("play --json --ladder {} http://ground/{path}", video["ladder_kbps"][0]))
            .json();
        let bytes = column(&played["sessions"][0], "bytes");
        assert_eq!((bytes.len(), column(&last_session(&lab), "bytes")), (6, bytes.clone()), "{path}");
        let requests = lab.command("results --requests --json").json();
        let heard = list(&requests["requests"]).iter().filter(|request| request["kind"] == "audio");
        // 96 kbit/s is a target, which TS overshoots and a plain tone may undershoot.
        assert_near(heard.map(|request| number(&request["bytes"])).sum::<f64>() / 750.0, 96.0, 35.0);

        let picture = if path.ends_with("m3u8") { "0:p:0:v" } else { "0:v:0" };
        lab.shell("", &format!("ffmpeg -v error -i http://ground/{path} -map {picture} -f null -")).ok();
        assert_eq!(column(&last_session(&lab), "bytes").len(), 6, "{path}");
        // A whole file that fits in the socket's buffer is delivered, whether or not it was only opened.
        if path != "webm/main.mpd" && path != "ranges/main.m3u8" {
            assert_eq!(column(&last_session(&lab), "bytes"), bytes, "{path}");
        }
    }
}

#[test]
fn sound_takes_its_share_of_a_slow_link() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let template = r#"<SegmentTemplate duration="1" media="$RepresentationID$$Number$"/>"#;
    let set = |kind: &str| {
        format!(
            r#"<AdaptationSet contentType="{kind}">{template}<Representation id="{kind}" bandwidth="800000"/></AdaptationSet>"#
        )
    };
    let sets = set("video") + &set("audio");
    let path = scratch.write(
        "www/a.mpd",
        format!(r#"<MPD mediaPresentationDuration="PT4S"><Period>{sets}</Period></MPD>"#),
    );
    for name in ["video1", "video2", "video3", "video4", "audio1", "audio2", "audio3", "audio4"] {
        scratch.write(&format!("www/{name}"), [0; 100_000]);
    }
    // Each of the three chunks after the first brings 1.6 Mbit and 1 s to play, or 0.8 Mbit without its sound.
    let stall_s = 3.0 * (1.6 / crate::lab::TCP_PAYLOAD + 0.02 - 1.0);
    let (link, stall_of) =
        ("--rate 1M --rtt 20ms", |results: Value| number(&results["sessions"][0]["stall_s"]));
    let lab = Lab::up(&format!("{link} --video {}", Path::new(&path).parent().unwrap().display()));
    assert_near(stall_of(lab.command("play --policy bb-mb --json").json()), stall_s, 0.5);
    assert_near(stall_of(lab.command("results --json").json()), stall_s, 0.5);
    assert_near(stall_of(lab.command("play --policy bb-mb --json --no-audio").json()), 0.0, 0.3);
    for (flag, expected_s) in [("", stall_s), ("--no-audio", 0.0)] {
        assert_near(
            stall_of(leo(&format!("sim {link} --policy bb-mb --video {path} --json {flag}")).json()),
            expected_s,
            0.4,
        );
    }
    assert_near(
        stall_of(Lab::named().command(&format!("run {link} --policy bb-mb --video {path} --json")).json()),
        stall_s,
        0.5,
    );
}

#[test]
fn a_clip_of_any_length_ends_in_every_player_and_each_playing_is_a_session() {
    let _turn = turns::players();
    let scratch = Scratch::new();
    for (length_s, chunks) in [(4.0, 2), (4.08, 2), (4.4, 3)] {
        ffmpeg(&scratch.path(""), &format!("{SOURCE} -t {length_s} clip.mp4"));
        let folder = scratch.path(&length_s.to_string());
        leo(&format!("video {} --ladder 300 --out {folder}", scratch.path("clip.mp4"))).ok();
        let lab = Lab::up(&format!("--rate 20M --rtt 10ms --video {folder}"));
        lab.shell("", &"ffmpeg -v error -i http://ground/master.m3u8 -f null -;".repeat(2)).ok();
        assert_eq!(Browser::open(&lab, "player=hls", 30).seen()["ended"], true, "{length_s}");
        let sessions = lab.command("results --json").json()["sessions"].clone();
        let is_whole =
            |session: &Value| list(&session["chunks"]).len() == chunks && number(&session["startup_s"]) > 0.0;
        assert!(list(&sessions).len() == 3 && list(&sessions).iter().all(is_whole), "{length_s}: {sessions}");
    }
}
