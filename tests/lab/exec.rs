//! Other programs as policies, on real packets.

use serde_json::json;

use crate::access::{OWNER, under_sudo};
use crate::command::{Run, list, number};
use crate::lab::Lab;
use crate::lab::at_once;
use crate::programs::Program;
use crate::turns;

fn assert_ran_as_the_user(program: &Program) {
    assert!(program.logged("uid").iter().all(|start| start["uid"] == json!([OWNER, OWNER, OWNER])));
    program.assert_gone();
}

#[test]
fn a_program_plays_as_the_user_and_its_slow_start_is_no_stall() {
    let _turn = turns::timing();
    at_once(["", "--root"], |flags| {
        let (program, lab) = (Program::new(), Lab::named());
        let mut run = under_sudo(lab.command(&format!("run --rate 10M --chunks 4 --json {flags}")));
        let results = run.args(["--policy", &program.name("slow-start")]).current_dir("/").json();
        let session = &results["sessions"][0];
        assert_eq!(
            (&session["chunks"][3]["satellite"], &session["chunks"][3]["bitrate_kbps"]),
            (&json!("3"), &json!(1200))
        );
        assert!(number(&session["stall_s"]) == 0.0 && number(&session["chunks"][1]["decision_us"]) < 5e5);
        assert_ran_as_the_user(&program);
    });
}

#[test]
fn a_crash_ends_a_real_session_and_keeps_its_chunks() {
    let _turn = turns::behaviour();
    let (program, lab) = (Program::new(), Lab::up("--rate 10M"));
    let mut play = lab.command("play --json");
    let output = play.args(["--policy", &program.name("crash")]).fails_with(&["chunk 3", "out of ideas"]);
    let results: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(list(&results["sessions"][0]["chunks"]).len(), 3);
    program.assert_gone();
}

#[test]
fn a_program_steers_someone_elses_player_and_its_failure_is_a_warning() {
    let _turn = turns::behaviour();
    let (program, lab) = (Program::new(), Lab::named());
    let up = |policy: &str| {
        let mut command = under_sudo(lab.command("up --rate 10M --handoff manual"));
        command.args(["--steer", policy]).current_dir("/");
        command
    };
    up("exec:false").fails_with(&["as it started"]);
    up(&program.name("crash")).ok();
    let fetch = |chunk: usize| {
        lab.shell(
            "",
            &format!("curl -sSf -o /dev/null -D - http://ground/video/300/{chunk}.m4s?CMCD=bl%3D4000"),
        )
        .ok()
    };
    fetch(1);
    assert!(fetch(2).to_lowercase().contains("mb=1201"));
    assert_eq!(lab.status()["terminals"][0]["satellite"], "3");
    assert!(!fetch(3).to_lowercase().contains("cmsd"));
    assert!(lab.status()["warnings"].to_string().contains("out of ideas"));
    lab.command("down").ok();
    assert_ran_as_the_user(&program);
}
