//! The control API from inside a terminal, and the origin.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use crate::command::{BINARY, RELEASES, Run, Scratch, assert_keeps, list, stored, stored_json};
use crate::lab::Lab;
use crate::turns;

/// The HTTP status that curl gets from inside terminal 1.
fn code(lab: &Lab, arguments: &str) -> String {
    lab.shell("--terminal 1", &format!("curl -s -m 20 -o /dev/null -w '%{{http_code}}' {arguments}")).ok()
}

#[test]
fn a_terminal_steers_itself_alone() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 10M --terminals 2 --handoff manual");
    let socket = format!("--unix-socket /run/leo-netem/{}/control.sock http://localhost", lab.0);
    for base in ["$LEO_API", &socket] {
        let post = |route: &str, body: &str| code(&lab, &format!("-d '{body}' {base}/v1/{route}"));
        assert_eq!(post("terminals/self/handoff", r#"{"satellite":"2"}"#), "200");
        assert_eq!(post("terminals/0/handoff", r#"{"satellite":"2"}"#), "403");
        assert_eq!([post("seek", r#"{"time_s":9}"#), post("obstruct", "{}"), post("down", "")], ["403"; 3]);
        assert_eq!(code(&lab, &format!(r#"-X PUT -d '{{"weight":9}}' {base}/v1/terminals/1/weight"#)), "403");
        assert_eq!(code(&lab, &format!("{base}/v1/terminals/0/sky")), "403");
    }
    assert_eq!(code(&lab, "-H 'Origin: http://ground' $LEO_API/v1/status"), "403");
    assert_eq!(
        list(&lab.shell("--terminal 1", &format!("{BINARY} status --json")).json()["terminals"]).len(),
        1
    );
    let terminals = lab.status()["terminals"].clone();
    assert_eq!((&terminals[0]["satellite"], &terminals[1]["satellite"]), (&"0".into(), &"2".into()));
}

#[test]
fn a_terminal_is_shown_no_future() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let lab = Lab::up(&scratch.write("sky.csv", "time,A,later\n0,3,\n50,777,888\n"));
    lab.command("seek 30").ok();
    let sky = lab.shell("", "curl -sS $LEO_API/v1/terminals/self/sky").json();
    let [only] = list(&sky["satellites"]) else { panic!("{sky}") };
    assert!(
        list(&only["past_mbps"]).iter().all(|rate| (crate::command::number(rate) - 3.0).abs() < 1e-6),
        "{sky}"
    );
    assert_eq!(list(&lab.shell("", "curl -sS $LEO_API/v1/status").json()["satellites"]).len(), 1);
}

#[test]
fn bad_requests_get_an_error_and_the_daemon_carries_on() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 10M --terminals 2");
    let post = |route: &str, body: &str| {
        format!(
            "POST /v1/{route} HTTP/1.1\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
    };
    for (request, status) in [
        ("\u{1}\u{2} nonsense\r\n\r\n".to_owned(), "400"),
        (format!("GET /v1/status HTTP/1.1\r\nBig: {}\r\n\r\n", "x".repeat(100_000)), "431"),
        ("POST /v1/seek HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\n".to_owned(), "413"),
        (post("seek", "{"), "400"),
        (post("seek", r#"{"time_s":-1}"#), "400"),
        (post("seek", r#"{"time_s":1e300}"#), "400"),
        (post("obstruct", r#"{"satellite":"0","duration_s":1e300}"#), "400"),
        (post("terminals/9/handoff", r#"{"satellite":"0"}"#), "404"),
        (
            post("terminals/0/video", r#"{"bitrates_kbps":[],"durations_s":[],"sizes":[]}"#)
                .replace("POST", "PUT"),
            "400",
        ),
        (post("terminals/0/weight", r#"{"weight":0}"#).replace("POST", "PUT"), "400"),
        (post("nothing", ""), "404"),
    ] {
        let mut stream = UnixStream::connect(format!("/run/leo-netem/{}/control.sock", lab.0)).unwrap();
        // The daemon may answer and close before all of an oversized request is written.
        let _ = stream.write_all(request.as_bytes());
        let mut start = [0; 12];
        stream.read_exact(&mut start).unwrap();
        assert_eq!(&crate::command::text(&start)[9..], status, "{request:.60}");
    }
    assert_eq!(
        code(&lab, "-H \"Big: $(head -c 100000 /dev/zero | tr '\\0' x)\" http://ground/video.mpd || true"),
        "431"
    );
    assert_eq!(
        [code(&lab, "-d x http://ground/video.mpd"), code(&lab, "http://ground/video.mpd")],
        ["405", "200"]
    );
}

#[test]
fn the_origin_serves_ranges_over_one_connection() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 50M --terminals 2 --ladder all");
    let url = "http://ground/video/4300/49.m4s";
    let script = format!(
        "curl -s {url} | tail -c +70001 | head -c 100000 | sha256sum; curl -s -r 70000-169999 {url} | sha256sum"
    );
    let sums = lab.shell("", &script).ok();
    assert_eq!(sums.lines().next(), sums.lines().last());
    assert_eq!(
        [format!("-r 5-9 {url}"), format!("-r 99999999- {url}"), url.replace("49", "50")]
            .map(|words| code(&lab, &words)),
        ["206", "416", "404"]
    );
    assert_eq!(
        lab.shell("", &format!("curl -s -w '%{{num_connects}}' -o /dev/null {url} -o /dev/null {url}")).ok(),
        "10"
    );
}

#[test]
fn the_origin_serves_nothing_outside_its_folder() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let secret = scratch.write("secret", "no");
    scratch.write("site/inner/a b.m4s", "yes");
    std::os::unix::fs::symlink(&secret, scratch.path("site/absolute")).unwrap();
    std::os::unix::fs::symlink("../secret", scratch.path("site/relative")).unwrap();
    nix::unistd::mkfifo(scratch.path("site/pipe").as_str(), nix::sys::stat::Mode::all()).unwrap();
    let lab = Lab::up(&format!("--rate 50M --rtt 2ms --terminals 2 --video {}", scratch.path("site")));
    assert_eq!(
        lab.command("exec -- curl -s -w %{content_type} http://ground/inner/a%20b.m4s").ok(),
        "yesvideo/iso.segment"
    );
    for path in [
        "../secret",
        "%2e%2e/secret",
        "inner/../../secret",
        "..%2fsecret",
        &secret,
        "absolute",
        "relative",
        "pipe",
        "inner",
        "a%00b",
    ] {
        assert_eq!(code(&lab, &format!("--path-as-is http://ground/{path}")), "404", "{path}");
    }
}

#[test]
fn the_python_example_steers() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!("{} --handoff manual", scratch.write("sky.csv", "time,slow,fast\n0,2,20\n")));
    let printed =
        lab.command(concat!("exec -- python3 ", env!("CARGO_MANIFEST_DIR"), "/docs/examples/steer.py")).ok();
    assert_eq!(printed.matches("bytes through fast").count(), 3, "{printed}");
    assert_eq!(lab.status()["terminals"][0]["handoffs"], 1);
}

#[test]
fn every_route_of_each_release_answers_with_all_its_fields() {
    let _turn = turns::behaviour();
    for release in RELEASES {
        let lab = Lab::up("--rate 10M --terminals 2");
        for line in std::fs::read_to_string(stored(release, "routes.txt")).unwrap().lines() {
            let mut words = line.splitn(3, ' ');
            let (method, route) = (words.next().unwrap(), words.next().unwrap());
            let mut curl = std::process::Command::new("curl");
            curl.args(["-sSf", "--noproxy", "*", "-X", method, "-d", words.next().unwrap_or("")]);
            curl.args([
                "--unix-socket",
                &format!("/run/leo-netem/{}/control.sock", lab.0),
                &format!("http://localhost{route}"),
            ]);
            let (answer, sample) = (
                curl.json(),
                format!("{}.json", route.split('?').next().unwrap().rsplit('/').next().unwrap()),
            );
            if ["status.json", "sky.json", "offered.json", "manifests.json"].contains(&sample.as_str()) {
                assert_keeps(&stored_json(release, &sample), &answer, route, &|path, old, new| {
                    assert_eq!(std::mem::discriminant(old), std::mem::discriminant(new), "{path}");
                });
            }
        }
        crate::lifecycle::assert_gone(&lab);
    }
}

#[test]
fn link_json_has_all_that_it_had() {
    let _turn = turns::behaviour();
    let (release, scratch) = (RELEASES[1], Scratch::new());
    let fetch = "curl -so /dev/null http://ground/bytes/500000";
    crate::command::leo(&format!(
        "shell {} --out {} -- {fetch}",
        stored(release, "trace.csv"),
        scratch.path("")
    ))
    .ok();
    let mut old = stored_json(release, "shell/link.json");
    old["intervals"].as_array_mut().unwrap().truncate(1);
    old["warnings"] = serde_json::json!([]);
    let new = serde_json::from_slice(&std::fs::read(scratch.path("link.json")).unwrap()).unwrap();
    assert_keeps(&old, &new, "", &|path, old, new| {
        assert_eq!(std::mem::discriminant(old), std::mem::discriminant(new), "{path}");
        assert!(
            old == new || !(path.starts_with(".link") || path == ".format" || path == ".trace.sha256"),
            "{path}"
        );
    });
}

#[test]
fn warnings_add_up_and_a_wrong_method_is_told_the_right_ones() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 10M");
    let ask = |words: &str| {
        let curl =
            format!("curl -si --noproxy '*' --unix-socket /run/leo-netem/{}/control.sock {words}", lab.0);
        std::process::Command::new("sh").args(["-c", &curl]).ok().to_lowercase()
    };
    for warning in ["one", "two", "one"] {
        ask(&format!(r#"-X PUT -d '["{warning}"]' http://localhost/v1/warnings"#));
    }
    assert_eq!(list(&lab.status()["warnings"])[..2], ["one", "two"]);
    let refused = ask("http://localhost/v1/seek");
    assert!(refused.starts_with("http/1.1 405") && refused.contains("allow: post\r"), "{refused}");
    let refused = lab.shell("", "curl -si -d x http://ground/video.mpd").ok();
    assert!(
        refused.starts_with("HTTP/1.1 405") && refused.contains("allow: GET,HEAD,OPTIONS\r"),
        "{refused}"
    );
    assert!(ask(r#"-d '{"blackout": 1}' http://localhost/v1/set"#).contains("blackout cannot be changed"));
}
