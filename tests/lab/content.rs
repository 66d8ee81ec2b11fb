//! Our player on other people's content: ffmpeg's output behind nginx.

use std::fs;
use std::process::Command;

use crate::command::{Run, Scratch, list, text};
use crate::lab::{Lab, Running, wait_until};
use crate::turns;

/// Each form of manifest, and the flags that make ffmpeg write it.
const FORMS: [(&str, &str); 4] = [
    ("number", "-use_timeline 0"),
    ("time", "-use_timeline 1 -media_seg_name chunk-$RepresentationID$-$Time$.m4s"),
    ("list", "-use_template 0 -use_timeline 0"),
    ("ranges", "-single_file 1 -global_sidx 1"),
];

struct Site {
    lab: Lab,
    nginx: Option<Running>,
    scratch: Scratch,
}

impl Site {
    /// 5.6 s of video in each form, which is five whole segments and a short one.
    fn new() -> Self {
        let (lab, scratch) = (Lab::up("--rate 20M --rtt 10ms"), Scratch::new());
        for (form, flags) in FORMS {
            scratch.write(&format!("www/{form}/video.mpd"), "");
            let words = format!(
                "-v error -y -f lavfi -i testsrc2=size=128x72:rate=25 -t 5.6 -map 0 -map 0 -b:v:0 100k -b:v:1 400k -c:v libx264 -g 25 \
                 -sc_threshold 0 -f dash -seg_duration 1 -adaptation_sets id=0,streams=v {flags} video.mpd"
            );
            Command::new("ffmpeg")
                .args(words.split_whitespace())
                .current_dir(scratch.path(&format!("www/{form}")))
                .ok();
        }
        let words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=ground -addext subjectAltName=DNS:ground \
            -addext basicConstraints=CA:FALSE -keyout key.pem -out cert.pem";
        Command::new("openssl").args(words.split_whitespace()).current_dir(scratch.path("")).ok();
        let settings = "daemon off; master_process off; pid nginx.pid; events {} http { log_format plain '$uri $http_range'; access_log access.log plain;
            server { listen 8080; listen 8443 ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem; root www;
            location = /moved { return 302 https://ground:8443/number/video.mpd; } } }";
        let words = format!(
            "exec --ground -- nginx -e stderr -p {} -c {}",
            scratch.path(""),
            scratch.write("nginx.conf", settings)
        );
        Self { nginx: Some(Running::start(&mut lab.command(&words)).listening(8443)), lab, scratch }
    }

    fn play(&self, rest: &str) -> Command {
        fs::write(self.scratch.path("access.log"), "").unwrap();
        let mut command = self.lab.command(&format!("play --json {rest}"));
        command.env("SSL_CERT_FILE", self.scratch.path("cert.pem"));
        command
    }

    fn requests(&self) -> Vec<String> {
        fs::read_to_string(self.scratch.path("access.log")).unwrap().lines().map(str::to_owned).collect()
    }

    fn manifest(&self, form: &str) -> String {
        fs::read_to_string(self.scratch.path(&format!("www/{form}/video.mpd"))).unwrap()
    }

    /// Checks that so many chunks come, and nothing twice. `others` is how many other requests there are.
    #[track_caller]
    fn assert_plays(&self, url: &str, chunks: usize, others: usize) {
        let results = self.play(&format!("{url} --ladder 400")).json();
        assert_eq!(list(&results["sessions"][0]["chunks"]).len(), chunks, "{url}");
        wait_until("nginx's log", || self.requests().len() >= chunks + others);
        let distinct: std::collections::BTreeSet<String> = self.requests().into_iter().collect();
        assert_eq!([self.requests().len(), distinct.len()], [chunks + others; 2], "{distinct:?}");
    }
}

#[test]
fn every_form_of_manifest_is_played_with_each_segment_fetched_once() {
    let _turn = turns::behaviour();
    let site = Site::new();
    for (form, _) in FORMS {
        site.assert_plays(&format!("http://ground:8080/{form}/video.mpd"), 6, 2);
    }
    site.assert_plays("http://ground:8080/moved", 6, 3);
    site.play("http://ground:8080/moved").env_remove("SSL_CERT_FILE").fails_with(&["certificate"]);
    let period = |form: &str| {
        let own = site.manifest(form);
        let sets = &own[own.find("<AdaptationSet").unwrap()..own.find("</Period>").unwrap()];
        format!("<Period duration=\"PT5.6S\"><BaseURL>{form}/</BaseURL>{sets}</Period>")
    };
    let mpd = |body: String| {
        format!(
            "<MPD xmlns=\"urn:mpeg:dash:schema:mpd:2011\" type=\"static\"><BaseURL>../</BaseURL>{body}</MPD>"
        )
    };
    site.scratch.write("www/other/two.mpd", mpd(period("number") + &period("time")));
    site.assert_plays("http://ground:8080/other/two.mpd", 12, 3);
    let media = fs::read(site.scratch.path("www/ranges/video-stream1.mp4")).unwrap();
    let index = media.windows(4).position(|kind| kind == b"sidx").unwrap() - 4;
    let end = index + u32::from_be_bytes(media[index..index + 4].try_into().unwrap()) as usize;
    let base = format!(
        "<Period><AdaptationSet contentType=\"video\"><Representation id=\"1\" bandwidth=\"400000\"><BaseURL>ranges/video-stream1.mp4</BaseURL>\
         <SegmentBase indexRange=\"{index}-{}\"><Initialization range=\"0-{}\"/></SegmentBase></Representation></AdaptationSet></Period>",
        end - 1,
        index - 1
    );
    site.scratch.write("www/other/base.mpd", mpd(base));
    site.assert_plays("http://ground:8080/other/base.mpd", 6, 3);
}

#[test]
fn a_failing_server_gives_a_clear_error_and_the_results_so_far() {
    let _turn = turns::behaviour();
    let mut site = Site::new();
    let kept = |output: std::process::Output| text(&output.stdout).matches("bitrate_kbps").count();
    site.scratch.write("www/live.mpd", site.manifest("number").replace("\"static\"", "\"dynamic\""));
    site.play("http://ground:8080/live.mpd").fails_with(&["live manifest"]);
    site.scratch.write("www/cut.mpd", &site.manifest("number")[..900]);
    site.play("http://ground:8080/cut.mpd").fails_with(&["cut short"]);
    fs::remove_file(site.scratch.path("www/number/chunk-stream1-00004.m4s")).unwrap();
    assert_eq!(
        kept(site.play("http://ground:8080/number/video.mpd --ladder 400").fails_with(&["00004.m4s", "404"])),
        3
    );
    let file =
        fs::File::options().write(true).open(site.scratch.path("www/ranges/video-stream1.mp4")).unwrap();
    file.set_len(file.metadata().unwrap().len() - 100).unwrap();
    assert_eq!(
        kept(
            site.play("http://ground:8080/ranges/video.mpd --ladder 400").fails_with(&["video-stream1.mp4"])
        ),
        5
    );
    site.nginx = None;
    site.play("http://ground:8080/list/video.mpd").fails_with(&["refused", "server is up"]);
}
