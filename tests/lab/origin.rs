//! What the origin makes of requests that curl makes one by one, for the manifests in `tests/cases/video`.

use serde_json::Value;

use crate::command::{Run, Scratch, list, number, text};
use crate::lab::at_once;
use crate::lab::{Lab, Running, wait_until};
use crate::player::column;
use crate::{assert_near, turns};

fn manifest(name: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/cases/video/{name}.mpd", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Three segments of 2 s for each id, whose digits are its kbit/s.
fn segments(scratch: &Scratch, folder: &str, ids: &[&str]) {
    for (id, number) in ids.iter().flat_map(|id| (1..=3).map(move |number| (id, number))) {
        let kbps: usize = id.trim_start_matches(char::is_alphabetic).parse().unwrap();
        scratch.write(&format!("www/{folder}{id}-{number}.m4s"), vec![b'x'; kbps * 250]);
    }
}

/// A lab that serves `plain.mpd`, and whatever else `scratch` has under `www`.
fn plain(scratch: &Scratch, flags: &str) -> Lab {
    scratch.write("www/plain.mpd", manifest("plain"));
    segments(scratch, "", &["a20", "a60"]);
    Lab::up(&format!("--rate 10M --rtt 20ms --video {} {flags}", scratch.path("www")))
}

/// Runs a script in which `get PATH FLAGS` fetches a file and prints the head of the answer.
fn script(lab: &Lab, steps: &str) -> String {
    lab.shell(
        "",
        &format!(
            r#"get() {{ url=$1; shift; curl -gsS -o /dev/null -D - "$@" "http://ground/$url"; }}; {steps}"#
        ),
    )
    .ok()
}

fn sessions(lab: &Lab) -> Vec<Value> {
    list(&lab.command("results --json").json()["sessions"]).to_vec()
}

#[test]
fn a_reported_buffer_never_erases_the_stall_that_led_to_it() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let lab = plain(&scratch, "--handoff manual");
    script(&lab, "get a20-1.m4s; sleep 4; get 'a20-2.m4s?CMCD=bl%3D100%2Cbs'; get a20-3.m4s");
    assert_near(number(&sessions(&lab)[0]["stall_s"]), 2.1, 0.3);
    lab.command("results --max-stall 3s").ok();

    // This request leaves with a full buffer, and the outage holds it back until that has drained.
    script(&lab, "get plain.mpd; get a20-1.m4s");
    lab.drained();
    lab.command("obstruct 0 2.5s").ok();
    script(&lab, "get 'a20-2.m4s?CMCD=bl%3D1900'");
    let all = sessions(&lab);
    assert!(number(&all[1]["stall_s"]) > 0.5, "{}", all[1]);
    let fresh = plain(&scratch, "");
    script(&fresh, "get a20-1.m4s; get a20-2.m4s -H 'CMCD-Request: bl=(500;a 30000;v)'");
    assert_near(column(&sessions(&fresh)[0], "buffer_s")[1], 32.0, 0.3);
}

#[test]
fn a_threshold_does_not_pass_on_a_pause_a_seek_or_a_stall_that_has_not_ended() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let lab = plain(&scratch, "--terminals 3");
    let steps = [
        "get a20-1.m4s; sleep 3.5; get a20-2.m4s; get a20-3.m4s",
        "get a20-1.m4s; get a20-3.m4s",
        "get a20-1.m4s",
    ];
    for (terminal, steps) in steps.iter().enumerate().rev() {
        lab.shell(
            &format!("--terminal {terminal}"),
            &steps.replace("get ", "curl -sSo /dev/null http://ground/"),
        )
        .ok();
    }
    for (terminal, kind) in ["pause", "seek", "stopped"].into_iter().enumerate() {
        assert_eq!(sessions(&lab)[terminal]["unknown"][0]["kind"], kind);
        for threshold in ["--max-stall 100s", "--min-qoe -100"] {
            lab.command(&format!("results --terminal {terminal} {threshold}")).fails_with(&["unknown"]);
        }
    }
    lab.command("results --terminal 2 --max-stall 1s --min-chunks 1").ok();
}

#[test]
fn sessions_are_told_apart_by_sid_and_by_manifest_and_only_whole_segments_count() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    scratch.write("www/second.mpd", manifest("second"));
    segments(&scratch, "", &["b40", "b120"]);
    let lab = plain(&scratch, "");
    lab.command("results").fails_with(&["no terminal has asked", "http://ground/plain.mpd"]);
    script(&lab, "for n in 1 2 3; do get a20-$n.m4s -r -10; done; get nonesuch.m4s");
    lab.command("results")
        .fails_with(&["none of which has come whole: 3 (/a20-1.m4s", "lacks or refuses: 1 (/nonesuch.m4s)"]);
    script(
        &lab,
        "for n in 1 2 3; do get a20-$n.m4s -r 0-4989; done; get plain.mpd -H 'CMCD-Session: sid=\"x\"'",
    );
    script(
        &lab,
        r#"for n in 1 2 3; do get "a20-$n.m4s?CMCD=sid%3D%22x%22"; get a60-$n.m4s -H 'CMCD-Session: sid="y"'; done"#,
    );
    script(&lab, "get second.mpd; for n in 1 2 3; do get b120-$n.m4s; done");
    let seen: Vec<_> = sessions(&lab)
        .iter()
        .map(|session| (column(session, "bitrate_kbps"), column(session, "bytes")[0]))
        .collect();
    assert_eq!(seen, [20.0, 20.0, 60.0, 120.0].map(|kbps| (vec![kbps; 3], kbps * 250.0)));
    assert!(script(&lab, "get a20-1.m4s -r 0-9 -H 'If-Range: \"other\"'").starts_with("HTTP/1.1 200"));
}

#[test]
fn the_log_of_requests_agrees_with_curl() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let lab = Lab::up("--rate 4M");
    let words = "curl -sS -o /dev/null -w '%{size_download} %{time_pretransfer} %{time_total}' -r 100-500099 'http://ground/bytes/900000?CMCD=cid%3D%22%3D1%22'";
    let by_curl: Vec<f64> =
        lab.shell("", words).ok().split(' ').map(|figure| figure.parse().unwrap()).collect();
    let logged =
        lab.command(&format!("results --requests --json --out {}", scratch.path("out"))).json()["requests"]
            [0]
        .clone();
    assert_eq!(
        (number(&logged["bytes"]), &logged["status"], &logged["range"]),
        (by_curl[0], &206.into(), &"bytes=100-500099".into())
    );
    assert_eq!((&logged["cmcd"], &logged["satellite"]), (&"cid=\"=1\"".into(), &"0".into()));
    assert_near(number(&logged["duration_s"]), by_curl[2] - by_curl[1], 0.1);
    assert!(lab.command("results --requests").ok().lines().nth(1).unwrap().starts_with("/bytes/900000 "));
    assert_eq!(std::fs::read_to_string(scratch.path("out/requests.csv")).unwrap().lines().count(), 2);
}

#[test]
fn a_response_is_timed_by_its_arrival_though_an_outage_holds_back_its_acknowledgement() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 4M --rtt 2s --terminals 2 --satellites 1");
    let logged = || list(&lab.command("results --requests --json").json()["requests"]).to_vec();
    let mut fetches = [0, 1].map(|terminal| {
        let (place, version) = (format!("--terminal {terminal}"), ["-4", "-6"][terminal]);
        let times = "-w '%{time_pretransfer} %{time_total}'";
        Running::start(
            &mut lab
                .shell(&place, &format!("curl -sS {version} -o /dev/null {times} http://ground/bytes/12000")),
        )
    });
    let is_answered = |terminal: &Value| number(&terminal["down"]["entered"]) > 8.0;
    wait_until("the origin", || list(&lab.status()["terminals"]).iter().all(is_answered));
    lab.command("set --uplink 0 --for 3s").ok();
    let by_curl = fetches.each_mut().map(|fetch| fetch.ok());
    wait_until("the responses", || logged().iter().all(|request| !request["duration_s"].is_null()));
    for request in logged() {
        let (asked_s, ended_s) = by_curl[number(&request["terminal"]) as usize].split_once(' ').unwrap();
        let took_s = ended_s.parse::<f64>().unwrap() - asked_s.parse::<f64>().unwrap();
        assert_near(number(&request["duration_s"]), took_s, 0.3);
    }
}

#[test]
fn a_wait_before_trying_a_broken_download_again_is_a_stall_and_no_pause() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let lab = plain(&scratch, "");
    lab.command("set --rate 100k").ok();
    // 15 kB take 1.3 s. The first segment lasts until 3.3 s, and the second comes at 6.1 s.
    let again = "get a60-2.m4s -X OPTIONS; get a60-2.m4s";
    script(&lab, &format!("get a60-1.m4s; get a60-2.m4s -m 0.5; sleep 2.9; {again}; get a60-3.m4s"));
    let session = &sessions(&lab)[0];
    assert_near(number(&session["stall_s"]), 2.8, 0.5);
    assert!(list(&session["unknown"]).is_empty(), "{session}");
}

#[test]
fn the_cap_leaves_room_for_the_sound_and_a_base_url_may_count_from_the_root() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let sound = r#"<AdaptationSet mimeType="audio/mp4"><SegmentTemplate duration="2" media="$RepresentationID$-$Number$.m4s"/><Representation id="s48" bandwidth="48000"/></AdaptationSet></Period>"#;
    scratch.write("www/show/any name.mpd", manifest("root-baseurl").replace("</Period>", sound));
    segments(&scratch, "media/", &["v20", "v60", "s48"]);
    let lab = Lab::up(&format!("--rate 10M --rtt 20ms --steer joint-mpc --video {}", scratch.path("www")));
    let heads = script(
        &lab,
        "get media/v60-1.m4s; get media/s48-1.m4s; get 'media/v60-2.m4s?CMCD=bl%3D2000'; get media/v60-3.m4s; sleep 3; get media/s48-2.m4s",
    );
    assert!(heads.contains(";mb=109\r"), "{heads}");
    assert_near(number(&sessions(&lab)[0]["stall_s"]), 1.2, 0.4);
    assert_eq!(lab.command("results --no-audio --json").json()["sessions"][0]["stall_s"], 0.0);
    assert_eq!(list(&lab.command("play --json").json()["sessions"][0]["chunks"]).len(), 3);
}

#[test]
fn the_origin_moves_the_terminal_while_a_segment_is_on_its_way() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let trace = scratch.write("sky.csv", "time,A,B\n0,3,2.5\n11,0.05,2.5\n1000,0.05,2.5\n");
    at_once(["joint-rescue", "joint-mpc"], |policy| {
        let lab = Lab::up(&format!("{trace} --steer {policy}"));
        script(&lab, "get video/300/1.m4s");
        lab.command("seek 10").ok();
        // Left on A, the rest of this segment would take a minute.
        script(&lab, "get video/2850/2.m4s --max-time 20");
        let chunk = &sessions(&lab)[0]["chunks"][1];
        assert!(chunk["satellite"] == "B" && number(&chunk["download_s"]) < 10.0, "{policy}: {chunk}");
    });
}

#[test]
fn our_player_copes_with_gzip_capped_ranges_and_a_last_segment_that_is_not_there() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    for (folder, name, ids) in
        [("cut/", "plain", ["a20", "a60"]), ("", "sliver", ["v20", "v60"]), ("", "layered", ["b20", "t60"])]
    {
        scratch.write(&format!("www/{folder}{name}.mpd"), manifest(name));
        segments(&scratch, folder, &ids);
    }
    let (lab, server) = (
        Lab::up("--rate 10M --rtt 4ms"),
        scratch.write("server.py", include_str!("../peers/grudging_server.py")),
    );
    let _server = Running::start(
        &mut lab.command(&format!("exec --ground -- python3 {server} {} 8080", scratch.path("www"))),
    )
    .listening(8080);
    let play = |path: &str| lab.command(&format!("play --json --ladder 60 http://ground:8080/{path}"));
    for (path, retries) in [("cut/plain.mpd", 1.0), ("sliver.mpd", 0.0)] {
        let session = &play(path).json()["sessions"][0];
        assert_eq!(
            (column(session, "bytes"), column(session, "retries")),
            (vec![15_000.0; 3], vec![retries; 3]),
            "{path}"
        );
    }
    assert!(text(&play("layered.mpd").fails_with(&["layer"]).stdout).is_empty());
}

#[test]
fn doubts_about_the_trace_reach_the_results() {
    let _turn = turns::behaviour();
    let (scratch, lab) = (Scratch::new(), Lab::named());
    let trace = scratch.write("log.csv", "time,rate,latency\n0,20,40\n");
    assert!(text(&lab.command(&format!("up {trace} --chunks 2")).finished().stderr).contains("--rtt-column"));
    for words in ["play --json", "results --json"] {
        assert!(lab.command(words).json()["warnings"].to_string().contains("--rtt-column"), "{words}");
    }
    let run = Lab::named().command(&format!("run {trace} --chunks 2 --json")).json();
    assert!(run["warnings"].to_string().contains("--rtt-column"));
}
