//! Headless Chromium with an unchanged web player, inside a lab.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::command::{Run, Scratch};
use crate::lab::{Lab, Running};

/// The ordinary user who runs the browser, with its sandbox.
const USER: &str = "65534";
const FLAGS: &str = "--headless --window-size=320,200 --disable-extensions --disable-default-apps --disable-gpu --disable-quic --no-first-run --no-proxy-server --disable-background-networking \
    --disable-component-update --disable-sync --enable-logging=stderr --autoplay-policy=no-user-gesture-required";

/// Opens the page with `query` in terminal 0. The page and its scripts are local, so only video crosses the link.
pub struct Browser {
    running: Running,
    _folder: Scratch,
}

impl Browser {
    pub fn open(lab: &Lab, query: &str, limit_s: u32) -> Self {
        let (folder, modules) =
            (Scratch::new(), Path::new(env!("CARGO_TARGET_TMPDIR")).join("../npm/node_modules"));
        let page = folder.write("page.html", include_str!("../peers/players.html"));
        let scripts = [
            ("dashjs", "dashjs/dist/modern/umd/dash.all.min.js"),
            ("shaka", "shaka-player/dist/shaka-player.compiled.js"),
            ("hls", "hls.js/dist/hls.min.js"),
        ];
        for (name, script) in scripts {
            folder.write(
                &format!("{name}.js"),
                std::fs::read(modules.join(script)).expect("scripts/test installs the web players"),
            );
        }
        let home = folder.path("");
        let words = format!(
            "exec -- env HOME={home} TMPDIR={home} timeout {limit_s} chromium {FLAGS} --user-data-dir={home}profile file://{page}?{query}"
        );
        Self {
            running: Running::start(lab.command(&words).env("SUDO_UID", USER).env("SUDO_GID", USER)),
            _folder: folder,
        }
    }

    /// What the page reports when the video ends.
    pub fn seen(mut self) -> Value {
        let (log, mut lines) =
            (BufReader::new(self.running.0.as_mut().unwrap().stderr.take().unwrap()), Vec::new());
        let report = log
            .lines()
            .map_while(Result::ok)
            .filter(|line| !line.contains("dbus"))
            .inspect(|line| lines.push(line.clone()))
            .find_map(|line| serde_json::from_str(line.split("SEEN").nth(1)?).ok());
        // `timeout` passes the signal on to the browser's whole group.
        Command::new("kill").arg(self.running.pid().to_string()).finished();
        self.running.finished();
        report.unwrap_or_else(|| panic!("the video did not end:\n{}", lines.join("\n")))
    }
}
