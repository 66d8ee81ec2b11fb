//! Other programs as policies, in the simulator.

use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::command::{Run, leo, list, number, text};
use crate::programs::Program;

const SKY: &str = "time,A,B\n0,8,4\n7,0,4\n500,0,4\n";

fn sim(program: &Program, policy: &str, flags: &str) -> Command {
    let mut command =
        leo(&format!("sim {} --json --chunks 8 {flags}", program.scratch.write("sky.csv", SKY)));
    command.args(["--policy", policy]);
    command
}

#[test]
fn a_program_sees_its_own_session_and_is_obeyed() {
    let program = Program::new();
    let results = sim(&program, &format!("bb-mb,{},joint-mpc", program.name("steady")), "").json();
    let session = &results["sessions"][1];
    let (chunks, questions) = (list(&session["chunks"]), program.logged("chunk"));
    assert_eq!((questions.len(), program.logged("video").len(), list(&results["sessions"]).len()), (7, 1, 3));
    for (question, pair) in questions.iter().zip(chunks.windows(2)) {
        assert_eq!((&pair[1]["bitrate_kbps"], &pair[1]["satellite"]), (&json!(1200), &json!("B")));
        assert_eq!(question["next_sizes"][1], pair[1]["bytes"]);
        assert_eq!(question["satellite"], pair[0]["satellite"]);
        assert!((number(&question["buffer_s"]) - number(&pair[0]["buffer_s"])).abs() < 1e-9);
        assert_eq!(list(&question["history"]).last().unwrap()["download_s"], pair[0]["download_s"]);
    }
    assert!(results["settings"]["player"]["policy_files"].to_string().contains("my policy.py"));
    program.assert_gone();
}

#[test]
fn a_program_is_shown_nothing_of_the_future() {
    let questions = ["time,A,B\n0,8,4\n60,7,3\n120,9,5\n", "time,A,B\n0,8,4\n60,9,5\n120,7,3\n"].map(|sky| {
        let program = Program::new();
        let words = format!("sim {} --chunks 8 --queue 64kB", program.scratch.write("sky.csv", sky));
        leo(&words).args(["--policy", &program.name("steady")]).ok();
        program.logged("chunk")
    });
    assert!(!questions[0].is_empty() && questions[0] == questions[1]);
}

#[test]
fn each_session_has_a_process_that_may_watch_its_downloads() {
    let program = Program::new();
    let results = sim(&program, &program.name("watch"), "--users 2").json();
    assert_eq!(program.logged("pids").len(), 2);
    let rescued = list(&results["sessions"]).iter().find(|session| session["handoffs"] == 1).unwrap();
    let left_s = number(&rescued["handoff_log"][0]["time_s"]);
    assert!((7.0..7.4).contains(&left_s), "{left_s}");
    assert!(program.logged("peers").iter().any(|question| question["peers"][0]["user"] == 1));
}

#[test]
fn a_programs_fault_ends_its_session_with_the_cause_and_its_standard_error() {
    let faults = [
        ("crash", "", "RuntimeError: out of ideas"),
        ("crash", "", "exit status: 1"),
        ("hang", "", "did not answer within 2s"),
        ("say", "hello", "not a JSON object"),
        ("say", r#"{"level":"#, "EOF while parsing"),
        ("say", r#"{"level":3}"#, "level 3, and the video has 0 to 2"),
        ("say", r#"{"level":0.5}"#, "level 0.5"),
        ("say", "{}", "no level"),
        ("say", r#"{"level":0,"satellite":"Z"}"#, r#"satellite "Z""#),
        ("say", r#"{"level":0,"sattelite":"A"}"#, "unknown field `sattelite`"),
    ];
    for (manner, said, cause) in faults {
        let program = Program::new();
        let policies = format!("{} '{said}',bb-mb", program.name(manner));
        let output =
            sim(&program, &policies, "--policy-timeout 2s").fails_with(&["chunk 3", cause, "at chunk three"]);
        let sessions = &serde_json::from_slice::<Value>(&output.stdout).unwrap()["sessions"];
        assert_eq!((list(&sessions[0]["chunks"]).len(), list(&sessions[1]["chunks"]).len()), (3, 8));
        program.assert_gone();
    }
    let program = Program::new();
    let twice = format!("{} '{{\"level\":0}}\n{{\"level\":2}}'", program.name("say"));
    sim(&program, &twice, "").fails_with(&["unasked"]);
    sim(&program, "exec:no-such-program", "").fails_with(&["cannot run \"no-such-program\""]);
    sim(&program, "exec:true", "").fails_with(&["as it started", "exit status: 0"]);
    sim(&program, "exec:echo 'a", "").fails_with(&["quote"]);
    let made = program.scratch.path("made");
    sim(&program, &format!("exec:true $(touch {made}) ; touch {made}"), "").fails_with(&["as it started"]);
    assert!(!std::fs::exists(made).unwrap());
}

#[test]
fn a_program_goes_with_a_simulator_that_is_killed() {
    let program = Program::new();
    let mut running = sim(&program, &program.name("hang"), "").stdout(Stdio::null()).spawn().unwrap();
    while program.logged("chunk").len() < 3 {
        assert!(running.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    running.kill().unwrap();
    running.wait().unwrap();
    program.assert_gone();
}

#[test]
fn a_grid_runs_a_program_only_if_it_is_allowed_to_and_again_if_that_has_changed() {
    let program = Program::new();
    let (sky, out) = (program.scratch.write("sky.csv", SKY), program.scratch.path("out"));
    let eval = |manner: &str, flags: &str| {
        let policies = json!([program.name(manner), "bb-mb"]);
        let grid = format!("[[experiment]]\nname = \"own\"\ndatasets = [\"{sky}\"]\npolicies = {policies}\n");
        leo(&format!("eval {} --out {out} {flags}", program.scratch.write("grid.toml", grid)))
    };
    eval("steady", "").fails_with(&["grid.toml, line 2", "--allow-exec"]);
    assert!(program.logged("pids").is_empty());
    let made = |manner| text(&eval(manner, "--allow-exec").finished().stderr);
    assert!(made("steady").contains("1 of the grid's 1") && made("steady").contains("0 of the grid's 1"));
    program.scratch.write("my policy.py", format!("{}\n# changed\n", include_str!("../peers/policy.py")));
    assert!(made("steady").contains("1 of the grid's 1"));
    for _ in 0..2 {
        eval("crash", "--allow-exec").fails_with(&["out of ideas"]);
    }
}

#[test]
fn a_programs_control_characters_do_not_reach_the_terminal() {
    let program = Program::new();
    let output = leo("sim noaa --chunks 6").args(["--policy", &program.name("colour")]).finished();
    let told = crate::command::text(&output.stderr);
    assert!(told.contains("]0;title") && !told.contains(['\x1b', '\x07']), "{told:?}");
}

#[test]
fn a_program_that_lets_no_request_finish_is_given_up_on() {
    let program = Program::new();
    let always = r#"while read -r _; do echo '{"level":2,"watch_every_s":0.1}'; done"#;
    let in_turn =
        r#"while read -r _; do echo "{\"level\":$((n = 1 + ${n:-0} % 2)),\"watch_every_s\":0.3}"; done"#;
    for script in [always, in_turn] {
        let policy = format!("mine=exec:sh {}", program.scratch.write("policy.sh", script));
        leo("sim --rate 5M --give-up 20s")
            .args(["--policy", &policy])
            .fails_with(&["mine on", "replaced its request"]);
    }
}
