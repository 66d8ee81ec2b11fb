//! The real player, through `run` and `play`.

use serde_json::Value;

use crate::command::{Run, Scratch, leo, list, number, text};
use crate::data::data;
use crate::lab::{Lab, Running, wait_until};
use crate::lifecycle::assert_gone;
use crate::{assert_near, turns};

pub fn column(session: &Value, name: &str) -> Vec<f64> {
    list(&session["chunks"]).iter().map(|chunk| number(&chunk[name])).collect()
}

#[test]
fn the_main_job_streams_real_traces_as_the_simulator_predicts() {
    let _turn = turns::long_timing();
    let Some(folder) = data("joint-leo/starlink-test") else { return };
    let flags =
        |trace: &std::fs::DirEntry| format!("{} --scale 2 --policy joint-mpc --json", trace.path().display());
    let traces: Vec<_> = std::fs::read_dir(folder).unwrap().map(Result::unwrap).collect();
    let labs: Vec<Lab> = traces.iter().map(|_| Lab::named()).collect();
    let start = |(lab, trace): (&Lab, _)| Running::start(&mut lab.command(&format!("run {}", flags(trace))));
    let runs: Vec<Running> = labs.iter().zip(&traces).map(start).collect();
    let mut gaps = Vec::new();
    for (mut run, trace) in runs.into_iter().zip(&traces) {
        let output = run.finished();
        assert!(
            output.status.success() && text(&output.stderr).contains("chunk 49/49"),
            "{}",
            text(&output.stderr)
        );
        let real = &serde_json::from_slice::<Value>(&output.stdout).unwrap()["sessions"][0];
        let (kbps, stalls) = (column(real, "bitrate_kbps"), column(real, "stall_s"));
        let rewards = (1..49).map(|at| (kbps[at] - (kbps[at] - kbps[at - 1]).abs()) / 1e3 - 4.3 * stalls[at]);
        assert_near(number(&real["qoe"]), rewards.sum::<f64>() / 48.0, 1e-9);
        let simulated = leo(&format!("sim {}", flags(trace))).json();
        gaps.push((number(&real["qoe"]) - number(&simulated["sessions"][0]["qoe"])).abs());
    }
    labs.iter().for_each(assert_gone);
    // On a trace or two, a few milliseconds decide whether an outage catches a chunk.
    gaps.sort_by(f64::total_cmp);
    println!("{gaps:.3?}");
    assert!(gaps.len() == 8 && gaps[3] < 0.05 && gaps[5] < 0.15, "{gaps:?}");
}

#[test]
fn downloads_take_as_long_as_the_simulator_says_and_carry_the_same_bytes() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let trace = scratch.write("sky.csv", "time,A,B\n0,4,1\n4,1,6\n7.3,,3\n100,,3\n");
    let flags = format!("{trace} --policy bb-mb,bb-mrss --ladder 2000 --chunks 10 --json");
    let (real, simulated) =
        (Lab::named().command(&format!("run {flags}")).json(), leo(&format!("sim {flags}")).json());
    for (real, simulated) in list(&real["sessions"]).iter().zip(list(&simulated["sessions"])) {
        assert_eq!(
            (column(real, "bytes"), &real["handoffs"]),
            (column(simulated, "bytes"), &simulated["handoffs"])
        );
        let [real_s, simulated_s] =
            [real, simulated].map(|session| column(session, "download_s").iter().sum::<f64>());
        assert_near(real_s, simulated_s, 0.08 * simulated_s);
    }
}

#[test]
fn after_10_s_on_a_chunk_the_player_changes_satellite_and_retries() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let trace = scratch.write("sky.csv", "time,A,B,C\n0,5,4,\n2,0,4,\n100,0,4,\n");
    let session = &Lab::named()
        .command(&format!("run {trace} --policy mpc-mb --ladder 2850 --chunks 4 --json"))
        .json()["sessions"][0];
    let caught = list(&session["chunks"]).iter().find(|chunk| chunk["retries"] == 1).unwrap();
    assert_eq!((&caught["satellite"], &session["handoffs"]), (&"B".into(), &1.into()));
    assert_near(number(&caught["download_s"]), 12.2, 0.9);
    assert!(number(&session["stall_s"]) > 8.0);
}

#[test]
fn a_trace_that_never_recovers_ends_with_the_results_so_far() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let trace = scratch.write("sky.csv", "time,A,B\n0,5,\n2,0,\n");
    let flags =
        format!("run {trace} --end hold --timeout 1s --give-up 3s --json --out {}", scratch.path("out"));
    let output = lab.command(&flags).fails_with(&["nothing arrived for 3 s", "results so far"]);
    assert_eq!(std::fs::read(scratch.path("out/results.json")).unwrap(), output.stdout);
    assert!(
        !list(&serde_json::from_slice::<Value>(&output.stdout).unwrap()["sessions"][0]["chunks"]).is_empty()
    );
    assert_gone(&lab);
    lab.command("run --rate 0 --timeout 1s --give-up 2s").fails_with(&["video.mpd", "nothing arrived"]);
}

#[test]
fn play_keeps_one_connection_unless_it_is_told_to_reconnect() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let lab = Lab::up(&format!("{} --handoff manual", scratch.write("sky.csv", "time,A,B\n0,10,20\n")));
    let accepted = || {
        lab.shell("--ground", "awk '/^Tcp: [0-9]/ {print $7}' /proc/net/snmp")
            .ok()
            .trim()
            .parse::<u32>()
            .unwrap()
    };
    for (flag, connections) in [("", 1), ("--reconnect", 2)] {
        lab.command("handoff A").ok();
        let before = accepted();
        let session =
            &lab.command(&format!("play --policy mpc-mrss --chunks 3 --json {flag}")).json()["sessions"][0];
        assert_eq!((&session["handoffs"], &session["chunks"][2]["satellite"]), (&1.into(), &"B".into()));
        assert_eq!(accepted() - before, connections, "{flag}");
    }
    let other = &lab.command("play --ladder 500 --chunk 1s --chunks 60 --json").json()["sessions"][0];
    assert_near(column(other, "bytes").iter().sum(), 60.0 * 62_500.0, 60.0);
    lab.command("play http://ground/none.mpd").fails_with(&["none.mpd", "404"]);
}

#[test]
fn the_player_waits_when_its_buffer_is_full() {
    let _turn = turns::timing();
    let session = &Lab::named()
        .command("run --rate 50M --ladder 100 --chunk 1s --chunks 72 --rtt 2ms --json")
        .json()["sessions"][0];
    assert_near(column(session, "buffer_s").into_iter().fold(0.0, f64::max), 60.0, 1e-6);
    assert_near(number(&session["chunks"][71]["start_s"]), 11.0, 0.5);
}

#[test]
fn twenty_viewers_stream_at_once() {
    let _turn = turns::players();
    let results =
        Lab::named().command("run --rate 20M --users 20 --chunks 5 --policy joint-mpc-central --json").json();
    let sessions = list(&results["sessions"]);
    assert!(sessions.iter().map(|session| number(&session["user"]) as usize).eq(0..20));
    assert!(
        sessions
            .iter()
            .all(|session| column(session, "start_s").len() == 5 && column(session, "start_s")[0] < 2.0)
    );
}

#[test]
fn sessions_share_a_terminal_and_background_users_send_real_packets() {
    let _turn = turns::behaviour();
    let lab = Lab::named();
    let mut run = Running::start(
        &mut lab.command("run --rate 3M --sessions 3 --background 19 --ladder 1200 --chunks 4 --json"),
    );
    wait_until("the lab", || lab.command("status").finished().status.success());
    wait_until("background traffic", || {
        list(&lab.status()["terminals"])[1..]
            .iter()
            .any(|terminal| number(&terminal["down"]["delivered_bytes"]) > 1000.0)
    });
    let results = run.json();
    let seats: Vec<_> = list(&results["sessions"])
        .iter()
        .map(|session| (number(&session["user"]), number(&session["session"])))
        .collect();
    assert_eq!(seats, [(0.0, 0.0), (0.0, 1.0), (0.0, 2.0)]);
}

#[test]
fn prioritized_sharing_favours_the_viewer_with_the_empty_buffer() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 600k --satellites 1 --terminals 2 --sharing prioritized");
    let report = |terminal: usize, buffer_s: f64| {
        let put = |route: &str, body: &str| {
            format!("curl -sSf -X PUT -d '{body}' $LEO_API/v1/terminals/self/{route}")
        };
        let state = format!(r#"{{"chunk":5,"level":0,"buffer_s":{buffer_s}}}"#);
        lab.shell(
            &format!("--terminal {terminal}"),
            &format!("{} && {}", put("steering", r#"{"rule":"mb"}"#), put("state", &state)),
        )
        .ok();
    };
    report(0, 40.0);
    report(1, 2.0);
    wait_until("new weights", || lab.status()["terminals"][1]["weight"] != 1.0);
    let terminals = lab.status()["terminals"].clone();
    assert!(number(&terminals[1]["weight"]) > number(&terminals[0]["weight"]), "{terminals}");
}

#[test]
fn rescue_resumes_a_caught_chunk_on_another_satellite() {
    let _turn = turns::timing();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let flags = format!(
        "{} --policy joint-rescue --ladder 2850 --chunks 4 --json",
        scratch.write("sky.csv", "time,A,B\n0,5,4\n2.3,0,4\n25,5,4\n")
    );
    let (real, simulated) =
        (lab.command(&format!("run {flags}")).json(), leo(&format!("sim {flags}")).json());
    let [session, expected] = [&real["sessions"][0], &simulated["sessions"][0]];
    assert_eq!(
        (column(session, "retries"), column(session, "bytes")),
        (vec![0.0, 1.0, 0.0, 0.0], column(expected, "bytes"))
    );
    assert_near(column(session, "download_s")[1], column(expected, "download_s")[1], 0.6);
    // Had it started the chunk again, the link would have carried half a chunk more.
    let carried = number(&real["settings"]["labs"][0]["packets"]["delivered_bytes"]);
    assert!(carried < 1.11 * column(session, "bytes").iter().sum::<f64>(), "{carried}");
}

#[test]
fn global_rl_players_trade_states_over_the_link() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 3M --terminals 2");
    let player = Running::start(&mut lab.command("play --terminal 1 --policy joint-rl-g --quiet"));
    let ask = r#"curl -sSf -X PUT -d '{"chunk":1}' -w ' %{time_total}' http://ground/state"#;
    wait_until("the other viewer's state", || lab.shell("", ask).ok().contains(r#""terminal":1"#));
    assert!(lab.shell("", ask).ok().rsplit(' ').next().unwrap().parse::<f64>().unwrap() > 0.16);
    let connections =
        || lab.shell("--terminal 1", "ss -Htn state established dst $LEO_GROUND").ok().lines().count();
    wait_until("a connection for states beside the one for video", || connections() == 2);
    drop(player);
}

#[test]
fn eval_runs_real_labs_beside_the_simulator() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let grid = "[[experiment]]\nname = 'both'\ndatasets = ['noaa:test']\ntraces = 2\npolicies = ['mpc-mb', 'joint-rl-l-plus']\nflags = ['--chunks', '4']\n";
    let results = leo(&format!(
        "eval {} --emulate --json --out {}",
        scratch.write("grid.toml", grid),
        scratch.path("out")
    ))
    .json();
    let (simulated, real) = list(&results["sessions"]).split_at(4);
    assert!(real.len() == 4 && real.iter().all(|session| session["cell"]["emulated"] == true));
    assert_eq!(list(&results["traces"]).len(), 2, "a lab ran another trace than the simulator");
    assert_near(number(&real[0]["startup_s"]), number(&simulated[0]["startup_s"]), 0.25);
}
