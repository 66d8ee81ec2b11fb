//! Other people's players, and the origin's estimates and steering.

use std::process::Command;

use serde_json::Value;

use crate::browser::Browser;
use crate::command::{BINARY, Run, Scratch, leo, list, number};
use crate::lab::{Lab, Running, wait_until};
use crate::lifecycle::assert_gone;
use crate::player::column;
use crate::{assert_near, turns};

/// A real video of 2 s chunks at 25 frames a second, in `scratch`.
pub fn encode(scratch: &Scratch, flags: &str) -> String {
    let folder = scratch.path("video");
    leo(&format!("video --height 144 --out {folder} {flags}")).ok();
    folder
}

fn last_session(lab: &Lab) -> Value {
    list(&lab.command("results --json").json()["sessions"]).last().unwrap().clone()
}

/// A fails from 2 s to 4 s and sets at 6 s; B sets at 9 s.
const ROUGH: &str = "time,A,B,C\n0,3,,\n2,0,,\n4,3,,\n6,,3,\n9,,,3\n100,,,3\n";

#[test]
fn ffmpeg_and_mpv_decode_every_frame_across_handoffs_and_an_outage() {
    let _turn = turns::players();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!(
        "{} --video {}",
        scratch.write("sky.csv", ROUGH),
        encode(&scratch, "--ladder 1500 --chunks 6")
    ));
    let decode = |input: &str| format!("ffmpeg -v error -i {input} -map 0:v:0 -f framemd5 -");
    let frames = |hashes: String| {
        hashes
            .lines()
            .filter(|line| !line.starts_with('#'))
            .map(|line| line.rsplit(' ').next().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let expected = frames(Command::new("sh").args(["-c", &decode(&scratch.path("video/master.m3u8"))]).ok());
    assert_eq!(expected.len(), 300);
    assert_eq!(frames(lab.shell("", &decode("http://ground/video.mpd")).ok()), expected);
    let session = last_session(&lab);
    assert_eq!((column(&session, "bitrate_kbps"), &session["estimated"]), (vec![1500.0; 6], &true.into()));
    assert!(
        number(&session["handoffs"]) >= 1.0
            && column(&session, "download_s").iter().any(|&time_s| time_s > 2.5),
        "{session}"
    );
    let shown = lab
        .command("exec -- mpv --no-config --vo=null --ao=null --untimed --no-audio http://ground/master.m3u8")
        .ok();
    assert!(shown.contains("End of file"), "{shown}");
    assert_eq!(list(&lab.command("results --json").json()["sessions"]).len(), 2);
}

#[test]
fn dashjs_decodes_across_handoffs_and_an_outage_and_the_origin_sees_its_stall() {
    let _turn = turns::players();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!(
        "--rate 2.4M --handoff manual --video {}",
        encode(&scratch, "--ladder 2000 --chunks 7 --no-audio")
    ));
    let browser = Browser::open(&lab, "player=dashjs", 90);
    wait_until("the second chunk", || lab.command("results --min-chunks 2").finished().status.success());
    for words in ["obstruct 0 4s", "handoff 1", "obstruct 1 3s", "handoff 2", "obstruct 2 3s"] {
        lab.command(words).ok();
    }
    let (seen, session) = (browser.seen(), last_session(&lab));
    assert!(number(&seen["frames"]) > 330.0 && number(&seen["stall_s"]) > 1.0, "{seen}");
    assert_eq!((list(&session["chunks"]).len(), &session["handoffs"]), (7, &2.into()));
    assert_near(number(&session["stall_s"]), number(&seen["stall_s"]), 1.0);
}

#[test]
fn shaka_and_hlsjs_play_unchanged() {
    let _turn = turns::players();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!("--rate 10M --video {}", encode(&scratch, "--ladder 300,1200 --chunks 2")));
    for player in ["shaka", "hls"] {
        let seen = Browser::open(&lab, &format!("player={player}"), 60).seen();
        assert!(number(&seen["frames"]) > 90.0, "{player}: {seen}");
    }
    assert!(
        list(&lab.command("results --json").json()["sessions"])
            .iter()
            .map(|session| list(&session["chunks"]).len())
            .eq([2, 2])
    );
}

#[test]
fn dashjs_is_steered_by_cmcd_and_cmsd() {
    let _turn = turns::players();
    let scratch = Scratch::new();
    // B's capacity is there all along, but MB would never leave A for it.
    let trace = scratch.write("sky.csv", "time,A,B\n0,9,8\n0.2,0.8,8\n1000,0.8,8\n");
    let lab =
        Lab::up(&format!("{trace} --steer joint-mpc --video {}", encode(&scratch, "--chunks 6 --no-audio")));
    let (seen, session) = (Browser::open(&lab, "player=dashjs&cmcd=query", 90).seen(), last_session(&lab));
    assert_eq!((&seen["kbps"][5], &session["chunks"][5]["satellite"]), (&2850.into(), &"B".into()), "{seen}");
    assert_eq!((&session["policy"], &session["handoffs"]), (&"player under joint-mpc".into(), &1.into()));
}

#[test]
fn the_suggested_bitrate_follows_the_reported_buffer_and_needs_cmcd() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let trace = scratch.write("sky.csv", "time,A,B\n0,9,1\n0.001,0.5,1\n1000,0.5,1\n");
    for policy in ["joint-mpc", "joint-mpc-central", "joint-rescue", "joint-rl-g"] {
        let lab = Lab::up(&format!("{trace} --steer {policy}"));
        lab.command("seek 20").ok();
        let ask = |rest: &str| {
            let head =
                lab.shell("", &format!("curl -sSf -o /dev/null -D - http://ground/video/300/{rest}")).ok();
            head.split("mb=").nth(1).map(|rest| rest.lines().next().unwrap().parse::<u32>().unwrap())
        };
        assert_eq!(ask("1.m4s"), None);
        lab.command("results").ok();
        assert_eq!(ask("2.m4s"), None);
        let (starved, full) =
            (ask("3.m4s?CMCD=bl%3D0").unwrap(), ask("45.m4s -H 'CMCD-Request: bl=50000'").unwrap());
        assert!(starved == 301 && full > 1200, "{policy}: {starved}, {full}");
        assert_eq!(lab.status()["terminals"][0]["satellite"], "B", "{policy}");
    }
    Lab::named().command("up --steer mpc-mb").fails_with(&["joint policy", "--handoff"]);
    let folder = scratch.path("");
    Lab::named().command(&format!("up --steer joint-mpc --video {folder}")).fails_with(&["no .mpd"]);
}

#[test]
fn the_origins_estimate_is_close_to_what_our_own_player_knows() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 1.5M --ladder 2000 --chunks 4");
    lab.command("results").fails_with(&["no segment"]);
    let known = lab.command("play --policy bb-mb --json").json()["sessions"][0].clone();

    let guessed = last_session(&lab);
    assert_eq!(column(&guessed, "bytes"), column(&known, "bytes"));
    assert!(number(&known["stall_s"]) > 1.0);
    assert_near(number(&guessed["stall_s"]), number(&known["stall_s"]), 0.25);
    assert!(lab.command("results").ok().contains("estimated"));
}

#[test]
fn the_ci_example_fails_past_a_threshold_and_always_cleans_up() {
    let _turn = turns::players();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let (video, script) = (
        encode(&scratch, "--ladder 1000 --chunks 3 --no-audio"),
        concat!(env!("CARGO_MANIFEST_DIR"), "/docs/examples/ci.sh"),
    );
    let job = |mbps: f64, player: &str| {
        let mut command = Command::new(script);
        let path = format!("{}:{}", BINARY.trim_end_matches("leo-netem"), std::env::var("PATH").unwrap());
        command
            .args([&scratch.write("sky.csv", format!("time,A\n0,{mbps}\n")), &video])
            .args(player.split(' '));
        command
            .current_dir(scratch.path(""))
            .env("PATH", path)
            .env("LEO_LAB", &lab.0)
            .env("CHUNKS", "3")
            .env_remove("SUDO_UID");
        command
    };
    let ffmpeg = "ffmpeg -v error -i http://ground/master.m3u8 -f null -";
    job(10.0, ffmpeg).ok();
    assert_gone(&lab);
    job(0.55, ffmpeg).fails_with(&["--min-qoe"]);
    job(10.0, "false").fails_with(&[]);
    assert_gone(&lab);
    assert!(std::fs::exists(scratch.path("results/report.html")).unwrap());
}

#[test]
fn watch_fits_a_busy_lab_into_80_by_24_and_restores_the_terminal() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::up("--rate 5M --satellites 40 --terminals 30"), Scratch::new());
    lab.command("handoff 39").ok();
    let screen = lab.command("watch").ok();
    assert!(
        screen.lines().count() == 24 && screen.lines().all(|line| line.chars().count() <= 80),
        "{screen}"
    );
    assert!(
        ["40 in view", "capacity", "queued", "handoffs", "more"].iter().all(|part| screen.contains(part)),
        "{screen}"
    );
    let words = format!("stty cols 80 rows 24; timeout --foreground -s INT 1 {BINARY} watch --lab {}", lab.0);
    let live = crate::command::text(
        &Running::start(Command::new("script").args(["-qc", &words, &scratch.path("log")])).finished().stdout,
    );
    assert!(live.matches("40 in view").count() > 1 && live.trim_end().ends_with("\x1b[?1049l"), "{live:?}");
}

#[test]
fn dynamic_asks_for_the_levels_that_dashjs_does() {
    let _turn = turns::players();
    let scratch = Scratch::new();
    // The link falls once dash.js has the buffer for BOLA, which then holds a level that the throughput would not.
    let video = encode(&scratch, "--ladder 300,800,1600 --chunks 20 --no-audio");
    let lab = Lab::up(&format!("--rate 4M --satellites 1 --video {video}"));
    // Ours leaves out the rule that abandons a segment, which fires or not by a hair here.
    let browser = Browser::open(&lab, "player=dashjs&patient", 120);
    let asked = || list(&lab.command("results --requests --json").json()["requests"]).len();
    wait_until("the manifest", || asked() > 0);
    wait_until("13 segments", || asked() >= 16);
    lab.command("set --rate 1.2M").ok();
    let seen = browser.seen();
    // The fall came during the 12th to the 14th segment, and each second later keeps the level for two more.
    let results = [10, 11, 12].map(|fall_s| {
        let sky = scratch.write("sky.csv", format!("time,A\n0,4\n{fall_s},1.2\n200,1.2\n"));
        leo(&format!("sim {sky} --video {video}/video.mpd --buffer 30s --json --policy dynamic-mb,bola-mb"))
            .json()
    });
    let agreeing = |session: &Value| {
        let own = column(session, "bitrate_kbps");
        list(&seen["asked_kbps"])
            .iter()
            .zip(own)
            .filter(|(real, own)| (number(real) / own - 1.0).abs() < 0.2)
            .count()
    };
    let [dynamic, bola] =
        [0, 1].map(|at| results.iter().map(|each| agreeing(&each["sessions"][at])).max().unwrap());
    println!("{dynamic} and {bola} of 20 agree");
    assert!(dynamic >= 16 && dynamic > bola, "{dynamic} and {bola} of 20 agree: {seen}");
}
