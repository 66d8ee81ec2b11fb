//! Manifests that name more than one server for a bitrate.

use std::process::Command;

use crate::command::{Run, Scratch, list, number};
use crate::lab::Lab;
use crate::turns;

#[test]
fn a_backup_is_counted_by_the_origin_and_played_when_the_first_fails() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let fill = format!(
        "cp -r {}/tests/cases/video/{{backup,backup-variants.m3u8,low.m3u8,high.m3u8}} .
        truncate -s 125000 {{.,backup}}/low{{0..3}}.ts; truncate -s 750000 {{.,backup}}/high{{0..3}}.ts; rm high2.ts low2.ts",
        env!("CARGO_MANIFEST_DIR")
    );
    Command::new("bash").args(["-ec", &fill]).current_dir(scratch.path("")).ok();
    let lab = Lab::up(&format!("--rate 50M --rtt 10ms --video {}", scratch.path("")));
    lab.shell(
        "",
        "curl -sSf http://ground/backup-variants.m3u8 'http://ground/backup/high[0-3].ts' >/dev/null",
    )
    .ok();
    let seen = lab.command("results --json").json();
    assert!(
        list(&seen["sessions"][0]["chunks"])
            .iter()
            .map(|chunk| number(&chunk["bitrate_kbps"]))
            .eq([3000.0; 4]),
        "{seen}"
    );
    assert_eq!(list(&lab.command("play --json").json()["sessions"][0]["chunks"]).len(), 4);
}
