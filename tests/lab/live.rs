//! The live channel, our player on it, and other people's players beside `results`.

use std::process::Command;

use serde_json::Value;

use crate::command::{Run, Scratch, leo, list, number};
use crate::lab::{Lab, Running, at_once, wait_until};
use crate::players::side_by_side;
use crate::watched::{Watched, mean};
use crate::{assert_near, turns};

/// 10 s of picture and sound.
fn channel(scratch: &Scratch) -> String {
    let folder = scratch.path("video");
    leo(&format!("video --out {folder} --chunks 5 --height 72 --live-latency 3s")).ok();
    format!("--video {folder} --live-latency 3s")
}

fn bitrates(session: &Value) -> Vec<f64> {
    list(&session["chunks"]).iter().map(|chunk| number(&chunk["bitrate_kbps"])).collect()
}

#[test]
fn no_part_leaves_before_it_is_made_and_reloads_block() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!("--rate 100M --rtt 20ms {}", channel(&scratch)));
    let script = scratch.write("client.py", include_str!("../peers/live_client.py"));
    let seen = lab.command(&format!("exec -- /usr/bin/python3 {script}")).json();
    for name in ["chunked_late_s", "reload_late_s", "hinted_late_s"] {
        assert!(list(&seen[name]).iter().all(|late_s| (0.0..0.25).contains(&number(late_s))), "{seen}");
    }
    assert_eq!(list(&seen["chunked_late_s"]).len(), 4);
    assert_eq!(seen["statuses"], serde_json::json!([425, 410, 400, 400, 404, 206]));
    assert!(seen["parts_make_the_segment"] == true && seen["host_stays_out"] == true, "{seen}");
}

#[test]
fn a_live_run_agrees_with_the_simulator_through_an_outage_and_a_handoff() {
    let _turn = turns::long_timing();
    let scratch = Scratch::new();
    let sky = scratch.write("sky.csv", "time,A,B\n0,6,5\n8,0,5\n16,0,0\n21,0,5\n1000,0,5\n");
    let flags =
        format!("{sky} --live-latency 3s --chunks 18 --failover on --policy joint-rescue,l2a-mb --json");
    let (real, simulated) =
        (Lab::named().command(&format!("run {flags}")).json(), leo(&format!("sim {flags}")).json());
    for (real, simulated) in list(&real["sessions"]).iter().zip(list(&simulated["sessions"])) {
        assert!(real["handoffs"] == simulated["handoffs"] && number(&real["stall_s"]) > 1.0, "{real}");
        // TCP tries again at doubling times, so which try follows the outage can differ.
        assert_near(number(&real["stall_s"]), number(&simulated["stall_s"]), 2.0);
        assert_near(number(&real["live_latency_s"]), number(&simulated["live_latency_s"]), 0.8);
    }
}

#[test]
fn play_joins_the_labs_channel_or_has_the_origin_start_one() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let cases = [(channel(&scratch), "", 3.0), (String::new(), "--live-latency 1.5s --part 250ms", 1.5)];
    at_once(cases, |(served, asked, target_s)| {
        let lab = Lab::up(&format!("--rate 50M --rtt 20ms {served}"));
        let session = &lab.command(&format!("play --chunks 6 --json {asked}")).json()["sessions"][0];
        assert!(bitrates(session).ends_with(&[2850.0; 3]) && session["stall_s"] == 0.0, "{session}");
        assert_near(number(&session["live_latency_s"]), target_s, 0.2);
    });
    let on_demand = Lab::up(&format!("--rate 50M --video {}", scratch.path("video")));
    on_demand.command("play --live-latency 3s").fails_with(&["give `up` --live-latency"]);
    on_demand.command("play http://ground/video.mpd --live-latency 3s").fails_with(&["not a live manifest"]);
}

#[test]
fn our_player_plays_what_ffmpegs_dash_muxer_makes_live() {
    let _turn = turns::timing();
    let muxers =
        ["-ldash 1 -streaming 1 -use_timeline 0 -frag_type every_frame -target_latency 4", "-use_timeline 1"];
    at_once(muxers, |muxer| {
        let scratch = Scratch::new();
        let words = format!(
            "-v error -re -f lavfi -i testsrc2=size=64x36:rate=25 -re -f lavfi -i sine -t 60 -map 0 -map 0 -map 1 -b:v:0 100k -b:v:1 400k \
            -c:v libx264 -tune zerolatency -preset ultrafast -g 25 -f dash -seg_duration 1 -window_size 10 {muxer} -adaptation_sets"
        );
        let mut ffmpeg = Command::new("ffmpeg");
        ffmpeg.args(words.split_whitespace()).args(["id=0,streams=v id=1,streams=a", "out.mpd"]);
        let _ffmpeg = Running::start(ffmpeg.current_dir(scratch.path("")));
        wait_until("five segments", || std::fs::exists(scratch.path("chunk-stream0-00005.m4s")).unwrap());
        let lab = Lab::up(&format!("--rate 10M --rtt 20ms --video {}", scratch.path("")));
        let results = lab.command("play http://ground/out.mpd --live-latency 4s --chunks 10 --json").json();
        let session = &results["sessions"][0];
        assert!(bitrates(session).ends_with(&[400.0; 5]) && number(&session["stall_s"]) < 0.5, "{session}");
        assert_near(number(&session["live_latency_s"]), 4.0, 0.3);
        // It cannot have played faster than ffmpeg wrote.
        assert!(std::fs::exists(scratch.path("chunk-stream1-00011.m4s")).unwrap());
    });
}

#[test]
fn ffmpeg_and_mpv_play_past_the_videos_end_and_their_latency_is_unknown() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!("--rate 100M --rtt 20ms --terminals 4 {}", channel(&scratch)));
    let ffmpeg = "ffmpeg -v error -i URL -map 0:v:0 -map 0:a:0 -t 12 -f framecrc - | grep -c ^0,";
    let mpv = format!(
        "mpv --no-config --no-terminal --no-ytdl --vo=null --ao=null --frames=300 --script={} URL | grep -c ^frame",
        scratch.write("frames.lua", include_str!("../peers/mpv_frames.lua"))
    );
    let players = [ffmpeg, &mpv].into_iter().flat_map(|player| ["mpd", "m3u8"].map(|kind| (player, kind)));
    let frames = at_once(players.enumerate(), |(terminal, (player, kind))| {
        let script = format!("timeout 60 {}", player.replace("URL", &format!("http://ground/live.{kind}")));
        lab.shell(&format!("--terminal {terminal}"), &script).ok().trim().parse::<u32>().unwrap()
    });
    assert!(
        frames[..2].iter().all(|&count| count >= 290) && frames[2..].iter().all(|&count| count > 100),
        "{frames:?}"
    );
    let results = lab.command("results --json").json();
    assert_eq!(list(&results["sessions"]).len(), 4);
    assert!(list(&results["sessions"]).iter().all(|session| session["unknown"][0]["kind"] == "latency"));
    lab.command("results --max-live-latency 60s").fails_with(&["unknown", "CMCD"]);
}

#[test]
fn web_players_hold_the_target_and_results_agree_with_their_own_records() {
    let _turn = turns::alone();
    let scratch = Scratch::new();
    let sky = scratch.write("sky.csv", "time,A\n0,10\n22,0\n26,10\n1000,10\n");
    let flags = format!("{sky} --rtt 40ms --outage-hold 10s {}", channel(&scratch));
    let players = ["player=shaka&cmcd=query", "player=hls&cmcd=query", "player=dashjs&cmcd=query"];
    let all = side_by_side(&players, 5, |player| Watched::of(&flags, player, 32));
    let table: String =
        players.iter().zip(&all).map(|(player, each)| format!("{player}: {each}\n")).collect();
    assert!(all.iter().all(|each| each.agrees() && each.stall_s > 0.5), "{table}");
    let steady_s: Vec<f64> = all.iter().map(|each| mean(&each.latencies_s[140..180])).collect();
    assert!(steady_s.iter().all(|latency_s| (latency_s - 3.0).abs() <= 0.5), "{steady_s:?}\n{table}");
}

#[test]
fn steering_takes_a_live_player_off_a_dying_satellite() {
    let _turn = turns::players();
    let scratch = Scratch::new();
    let sky = scratch.write("sky.csv", "time,A,B\n0,10,8\n12,0.1,8\n1000,0.1,8\n");
    let flags = format!("{sky} --rtt 40ms --steer joint-rescue {}", channel(&scratch));
    let watched = Watched::of(&flags, "player=dashjs&cmcd=query", 22);
    let last = list(&watched.sessions[0]["chunks"]).last().unwrap();
    assert!(
        last["satellite"] == "B" && last["bitrate_kbps"] == 2850 && watched.stall_s < 1.0,
        "{watched}: {last}"
    );
}

#[test]
fn the_live_rules_settle_at_the_levels_that_dashjs_does() {
    let _turn = turns::alone();
    let scratch = Scratch::new();
    let sky = scratch.write("sky.csv", "time,A\n0,10\n12,2\n1000,2\n");
    let link = format!("{sky} --rtt 20ms --queue 64kB");
    let flags = format!("{link} {}", channel(&scratch));
    let rules = ["dynamic", "l2a", "lolp"];
    let all = side_by_side(&rules, 3, |rule| Watched::of(&flags, &format!("player=dashjs&rule={rule}"), 30));
    for (rule, real) in rules.iter().zip(all) {
        let own = bitrates(
            &leo(&format!("sim {link} --live-latency 3s --json --policy {rule}-mb --chunks 16")).json()["sessions"]
                [0],
        );
        // dash.js joins in the middle of a segment, so it may be one ahead.
        let agreeing = |ahead: usize| {
            own[1..].iter().zip(&real.kbps[1 + ahead..]).filter(|(own, real)| own == real).count()
        };
        assert!(agreeing(0).max(agreeing(1)) >= 11, "{rule}: dash.js took {:?}, and ours {own:?}", real.kbps);
    }
}
