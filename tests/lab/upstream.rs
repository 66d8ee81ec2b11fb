//! The origin in front of a server of one's own, and our player on such a server. The host is a stand-in.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::command::{BINARY, Run, Scratch, list, number};
use crate::lab::{Lab, Running};
use crate::place::Place;
use crate::players::{OUTAGE, film, play};
use crate::{assert_near, turns};

/// A manifest sets a cookie, which all else needs. Under `/private`, a header is needed too.
const NGINX: &str = r#"daemon off; master_process off; pid nginx.pid; events {} http { access_log off;
    server { listen 127.0.0.1:8443 ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem; root .;
        location ~ (video.mpd|master.m3u8)$ { add_header Set-Cookie "ticket=1; Path=/; Secure"; }
        location /private { if ($http_x_key != "a b") { return 401; } }
        location / { if ($cookie_ticket != 1) { return 403; } } } }"#;

struct Packager {
    _nginx: Running,
    host: Place,
    scratch: Scratch,
}

impl Packager {
    fn new(chunks: usize) -> Self {
        let (host, scratch) = (Place::with_own_network(), Scratch::new());
        film(&scratch, chunks);
        let words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem";
        Command::new("openssl").args(words.split(' ')).current_dir(scratch.path("")).ok();
        let start = format!(
            "ip link set lo up; exec nginx -e stderr -p {} -c {}",
            scratch.path(""),
            scratch.write("nginx.conf", NGINX)
        );
        Self { _nginx: Running::start(&mut host.shell(&start)).listening(8443), host, scratch }
    }

    fn up(&self, flags: &str) -> Lab {
        let lab = Lab::named();
        self.host
            .shell(&format!("cd {}; exec {BINARY} up --lab {} {flags}", self.scratch.path(""), lab.0))
            .ok();
        lab
    }
}

fn sessions(lab: &Lab) -> Vec<Value> {
    list(&lab.command("results --json").json()["sessions"]).to_vec()
}

#[test]
fn results_of_a_player_on_an_upstream_agree_with_its_own_record() {
    let _turn = turns::players();
    let packager = Packager::new(12);
    packager.scratch.write("sky.csv", OUTAGE);
    // The playlists are named by absolute URLs, as a CDN's often are.
    let master = fs::read_to_string(packager.scratch.path("film/master.m3u8")).unwrap();
    packager
        .scratch
        .write("film/master.m3u8", master.replace("media_", "https://localhost:8443/film/media_"));
    crate::lab::at_once(["mpv master.m3u8", "ffmpeg master.m3u8"], |player| {
        let lab = packager.up("sky.csv --upstream https://localhost:8443/film --ca cert.pem");
        let (seen, sessions) = (play(&lab, player), sessions(&lab));
        assert!(
            seen.has_ended && seen.stall_s > 2.0 && sessions.len() == 1,
            "{player}: {seen:?} {sessions:?}"
        );
        assert_near(number(&sessions[0]["stall_s"]), seen.stall_s, (0.1 * seen.stall_s).max(0.5));
        assert_eq!(list(&sessions[0]["chunks"]).len(), 12);
    });
}

#[test]
fn an_upstreams_player_is_steered_and_its_faults_are_named() {
    let _turn = turns::behaviour();
    let packager = Packager::new(3);
    let lab = packager.up("--rate 20M --rtt 10ms --steer joint-rescue --upstream https://localhost:8443/film/video.mpd --ca cert.pem");
    let script = format!(
        "cd {}; get() {{ curl -sSf -b jar -c jar -o got -D - \"http://ground/$1\"; }}; get video.mpd
        for number in 1 2 3; do get chunk-stream1-0000$number.m4s?CMCD=bl%3D4000; cmp got film/chunk-stream1-0000$number.m4s; done",
        packager.scratch.path("")
    );
    assert_eq!(lab.shell("", &format!("set -e; {script}")).ok().matches("cmsd-dynamic").count(), 2);
    let session = &sessions(&lab)[0];
    assert!(
        list(&session["chunks"]).iter().map(|chunk| number(&chunk["bitrate_kbps"])).eq([1200.0; 3]),
        "{session}"
    );
    assert_eq!(list(&lab.command("play --json").json()["sessions"][0]["chunks"]).len(), 3);

    let distrustful = packager.up("--rate 20M --upstream https://localhost:8443/film/");
    assert!(distrustful.shell("", "curl -s http://ground/video.mpd").ok().contains("--ca FILE"));
    distrustful.command("results").fails_with(&["self-signed"]);
    Lab::named().command("up --upstream cdn.test/film").fails_with(&["https://"]);
}

#[test]
fn our_player_sends_headers_keeps_cookies_and_trusts_a_self_signed_certificate() {
    let _turn = turns::behaviour();
    let packager = Packager::new(3);
    std::os::unix::fs::symlink("film", packager.scratch.path("private")).unwrap();
    let lab = packager.up("--rate 20M --rtt 10ms --forward 8443");
    let play = |folder: &str, trusted: &str| {
        let ca = if trusted.is_empty() {
            String::new()
        } else {
            format!("--ca {}", packager.scratch.path(trusted))
        };
        lab.command(&format!("play https://localhost:8443/{folder}/master.m3u8 --json --reconnect {ca}"))
    };
    assert_eq!(list(&play("film", "cert.pem").json()["sessions"][0]["chunks"]).len(), 3);
    play("private", "cert.pem").fails_with(&["401"]);
    let results = play("private", "cert.pem").args(["--header", "X-Key: a b"]).ok();
    assert!(!results.contains("a b"), "a header may be a secret");
    let refusal = play("film", "").fails_with(&["self-signed", "--ca FILE"]);
    assert!(!crate::command::text(&refusal.stderr).contains("is up"));
    play("film", "key.pem").fails_with(&["no certificate"]);
    let other = Packager::new(1);
    fs::copy(other.scratch.path("cert.pem"), packager.scratch.path("other.pem")).unwrap();
    play("film", "other.pem").fails_with(&["not trusted"]);
}
