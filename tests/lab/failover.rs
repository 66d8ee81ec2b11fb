//! Leaving a silent satellite, and blurring the others, in real labs.

use crate::command::{Run, Scratch, list, number};
use crate::lab::Lab;
use crate::{assert_near, turns};

/// A is the faster until it fails at 4.1 s.
const SUDDEN: &str = "# zeros are outages\ntime,A,B\n0,3.2,3.1\n4.1,0,3.1\n200,0,3.1\n";

#[test]
fn a_player_that_fails_over_leaves_within_half_a_second_and_resumes_its_chunk() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let flags =
        format!("{} --policy mpc-mb --ladder 3000 --chunks 4 --json", scratch.write("sky.csv", SUDDEN));
    let real = &Lab::named().command(&format!("run {flags} --failover on")).json()["sessions"][0];
    assert_near(number(&real["handoff_log"][0]["time_s"]), 4.45, 0.2);
    let simulated = &crate::command::leo(&format!("sim {flags} --failover on")).json()["sessions"][0];
    for (real, simulated) in list(&real["chunks"]).iter().zip(list(&simulated["chunks"])) {
        assert_eq!(real["bytes"], simulated["bytes"]);
    }
    assert_near(number(&real["stall_s"]), number(&simulated["stall_s"]), 1.0);
}

#[test]
fn a_lab_that_fails_over_moves_a_terminal_that_nobody_steers() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!("{} --handoff manual --failover on", scratch.write("sky.csv", SUDDEN)));
    lab.wait_for_time(5.0);
    let log = lab.shell("", "curl -s $LEO_API/v1/terminals/self/handoffs").json();
    assert_eq!(list(&log).len(), 1);
    assert_near(number(&log[0]["time_s"]), 4.45, 0.2);

    let sky =
        |query: &str| lab.shell("", &format!("curl -s \"$LEO_API/v1/terminals/self/sky{query}\"")).json();
    let latest = |query: &str, satellite: usize| {
        number(list(&sky(query)["satellites"][satellite]["past_mbps"]).last().unwrap())
    };
    lab.wait_for_time(5.2);
    assert_near(latest("", 0), 0.0, 1e-9);
    assert_near(latest("?lag_s=30", 0), 3.2, 1e-9);
    assert_near(latest("?noise=1", 1), 3.1, 1e-9);
    assert!(sky("?lag_s=-1")["error"].as_str().unwrap().contains("0 to 60 s"));
}

#[test]
fn a_session_hears_of_the_others_on_its_own_terminal() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 10M");
    let put = |route: &str, body: &str| {
        lab.shell("", &format!("curl -s -X PUT $LEO_API/v1/terminals/self/{route} -d '{body}'")).json()
    };
    put("steering", r#"{"rule": "mb"}"#);
    put("session", r#"{"session": 1, "state": {"buffer_s": 7}}"#);
    assert_eq!(put("session", r#"{"session": 0, "state": {"buffer_s": 3}}"#)[0]["buffer_s"], 7.0);
    assert!(list(&put("state", "{}")).is_empty());
}
