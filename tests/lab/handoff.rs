//! Handoffs, blackouts, obstructions and the rules that steer.

use std::time::Instant;

use sha2::{Digest, Sha256};

use crate::command::{Run, Scratch, list, number};
use crate::flood::Flood;
use crate::lab::at_once;
use crate::lab::{Lab, Running, quantile, wait_until};
use crate::{assert_near, patience_s, slack_s, turns};

#[test]
fn a_blackout_lasts_200_ms_in_each_direction() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 100M --handoff manual");
    for (is_down, satellites) in [(true, [1, 2, 3]), (false, [0, 1, 2])] {
        lab.command("seek 0").ok();
        let flooded = Flood { is_down, mbps: 0.8, bytes: 100, seconds: 4.5 + patience_s() }.run(&lab, || {
            for (second, satellite) in (1..).zip(satellites) {
                lab.wait_for_time(f64::from(second));
                let asked = Instant::now();
                lab.command(&format!("handoff {satellite}")).ok();
                assert!(asked.elapsed().as_secs_f64() >= 0.2, "it returned during the blackout");
            }
        });
        // A machine that pauses makes a silence too, but loses nothing in it.
        let gaps = flooded.arrivals.windows(2).filter(|pair| pair[1].number > pair[0].number + 50);
        let mut silences: Vec<f64> = gaps.map(|pair| pair[1].time_s - pair[0].time_s).collect();
        silences.sort_by(f64::total_cmp);
        assert_eq!(silences.len(), 3, "{silences:?}");
        assert_near(quantile(&silences, 0.5), 0.2, 0.015 + slack_s());
        assert_near((flooded.sent as usize - flooded.arrivals.len()) as f64, 600.0, 60.0 + 3e3 * slack_s());
    }
}

#[test]
fn packets_in_flight_through_the_old_satellite_are_lost() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 100M --handoff manual --rtt 1s --blackout 0");
    let flooded = Flood { bytes: 100, ..Flood::down(0.8, 2.5 + patience_s()) }.run(&lab, || {
        lab.wait_for_time(1.5);
        lab.command("handoff 1").ok();
    });
    assert_near((flooded.sent as usize - flooded.arrivals.len()) as f64, 500.0, 40.0 + 1e3 * slack_s());
}

#[test]
fn a_blackout_that_holds_loses_nothing() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 2M --handoff manual --blackout-mode hold");
    let flooded = Flood { bytes: 200, ..Flood::down(0.8, 2.5 + patience_s()) }.run(&lab, || {
        lab.wait_for_time(1.0);
        lab.command("handoff 1").ok();
    });
    assert_eq!(flooded.arrivals.len() as u64, flooded.sent);
    assert_near(flooded.silences(0.15)[0], 0.2, 0.03 + slack_s());
}

#[test]
fn a_download_survives_ten_handoffs_with_the_right_checksum() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let content: Vec<u8> = (0..6_000_000_u64)
        .map(|n| (n.wrapping_mul(n).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8)
        .collect();
    scratch.write("site/file.bin", &content);
    let lab = Lab::up(&format!("--rate 10M --handoff manual --video {}", scratch.path("site")));
    let mut download =
        Running::start(&mut lab.shell("", "curl -sS --max-time 120 http://ground/file.bin | sha256sum"));
    let delivered = || number(&lab.status()["terminals"][0]["down"]["delivered_bytes"]);
    for handoff in 1..=10 {
        let before = delivered();
        wait_until("the download to move", || delivered() > before + 30_000.0);
        lab.command(&format!("handoff {}", handoff % 4)).ok();
    }
    assert!(delivered() < 6e6, "the download ended before the last handoff");
    assert!(download.ok().starts_with(&format!("{:x}", Sha256::digest(&content))));
    assert_eq!(lab.status()["terminals"][0]["handoffs"], 10);
}

#[test]
fn a_chunk_crosses_the_chosen_satellite_and_no_other() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 20M --handoff manual");
    let counted = || {
        let read = |id| {
            lab.command(&format!("exec --satellite {id} -- cat /sys/class/net/ground/statistics/rx_bytes"))
                .ok()
        };
        [0, 1, 2, 3].map(|id| read(id).trim().parse::<f64>().unwrap())
    };
    lab.command("handoff 2").ok();
    let before = counted();
    let bytes: f64 = lab
        .command("exec -- curl -sS -o /dev/null -w %{size_download} http://ground/video/1200/7.m4s")
        .ok()
        .parse()
        .unwrap();
    let crossed: Vec<f64> = counted().iter().zip(before).map(|(after, before)| after - before).collect();
    assert!(bytes > 200_000.0 && (bytes..bytes * 1.3).contains(&crossed[2]), "{bytes} bytes, {crossed:?}");
    assert_eq!([crossed[0], crossed[1], crossed[3]], [0.0; 3]);
}

#[test]
fn each_rule_steers_as_the_paper_says() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    // A is alone at first and sets at 100 s. B is the fastest, and C stays longest.
    let trace = scratch.write("sky.csv", "time,A,B,C\n0,2,,\n50,2,9,4\n100,,9,4\n200,,,4\n300,,,\n");
    at_once(
        [("mb", "A", "B"), ("mvt", "A", "C"), ("mrss", "B", "B"), ("manual", "A", "A")],
        |(rule, before, after)| {
            let lab = Lab::up(&format!("{trace} --handoff {rule}"));
            for (seek_s, until_s, expected) in [(60.5, 61.3, before), (99.5, 100.3, after)] {
                lab.command(&format!("seek {seek_s}")).ok();
                lab.wait_for_time(until_s);
                assert_eq!(lab.status()["terminals"][0]["satellite"], expected, "{rule} at {until_s} s");
            }
            assert_eq!(lab.ping("-c 1 -W 1").len(), usize::from(rule != "manual"), "{rule}");
        },
    );
}

#[test]
fn the_default_sky_just_works() {
    let _turn = turns::behaviour();
    let lab = Lab::up("");
    let status = lab.status();
    let in_view = list(&status["satellites"]).iter().filter(|satellite| satellite["visible"] == true).count();
    assert!((8..25).contains(&in_view), "{in_view} in view");
    lab.command("seek 5min").ok();
    assert!(lab.command("exec -- curl -sS http://ground/video.mpd").ok().contains("bandwidth=\"2850000\""));
}

#[test]
fn an_obstruction_blocks_a_satellite_for_its_time() {
    let _turn = turns::timing();
    let lab = Lab::up("--rate 10M --handoff manual");
    let flooded = Flood { bytes: 100, ..Flood::down(0.4, 3.5) }.run(&lab, || {
        lab.wait_for_time(1.0);
        lab.command("obstruct 1 10s").ok();
        lab.command("obstruct 0 1500ms").ok();
        assert_eq!(lab.status()["satellites"][0]["rate_mbps"], 0.0);
    });
    assert_near(flooded.silences(0.5)[0], 1.5, 0.03 + slack_s());
}
