//! `results` beside real players' own records. `scripts/bench players` has more players and skies.

use crate::command::Scratch;
use crate::players::{Comparison, OUTAGE, film, side_by_side};
use crate::turns;

#[test]
fn results_agree_with_each_players_own_record_through_an_outage() {
    let _turn = turns::alone();
    let scratch = Scratch::new();
    let flags = format!("{} --video {}", scratch.write("sky.csv", OUTAGE), film(&scratch, 20));
    let players = [
        "player=dashjs",
        "player=shaka&cmcd=query",
        "player=hls&cmcd=header",
        "playbin video.mpd",
        "mpv master.m3u8",
        "ffmpeg master.m3u8",
    ];
    let all = side_by_side(&players, 8, |player| Comparison::of(&flags, player));
    let table: String =
        players.iter().zip(&all).map(|(player, each)| format!("{player}: {each}\n")).collect();
    assert!(all.iter().all(|each| each.agrees() && each.seen.stall_s > 2.0), "{table}");
    assert_eq!(all[2].sessions[0]["frozen_s"], 0.0, "hls.js plays no sound without its picture");
    let switches = |each: &Comparison| each.seen.kbps.windows(2).any(|pair| pair[0] != pair[1]);
    assert!(all[..3].iter().all(switches), "{table}");
}
