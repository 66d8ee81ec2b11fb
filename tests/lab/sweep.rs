//! Finding the bad moment, and keeping it in CI: `--start`, a test's own outage, reports of a link, and `sweep`.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::command::{BINARY, Run, Scratch, leo, list, number, stored, text};
use crate::lab::{Lab, quantile};
use crate::manual::typed;
use crate::{assert_near, turns};

/// A short outage, and then a longer one.
const SKY: &str = "time,A\n0,10\n100,0\n101,10\n200,0\n204,10\n300,10\n";

fn link_in(folder: &str) -> Value {
    serde_json::from_slice(&fs::read(format!("{folder}/link.json")).unwrap()).unwrap()
}

#[test]
fn a_lab_starts_where_it_is_told_to_or_just_before_the_worst() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let sky = scratch.write("sky.csv", SKY);
    for (start, time_s) in [("4min", 240.0), ("worst", 197.0)] {
        assert_near(
            number(&Lab::up(&format!("{sky} --start {start}")).status()["time_s"]),
            time_s + 0.5,
            0.5,
        );
    }
    let said = text(&leo(&format!("shell {sky} --start worst -- sleep 8")).finished().stderr);
    assert!(said.contains("outages 1 (4.0 s)"), "{said}");
    leo(&format!("shell {sky} --end stop --start 1h -- true")).fails_with(&["earlier --start"]);
}

#[test]
fn a_test_inside_shell_causes_its_own_outage_but_cannot_reach_further() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let script = "leo-netem capture --out own.pcapng --duration 1s
        leo-netem obstruct 0 1min; ! ping -c 1 -W 0.3 ground || exit 1; leo-netem obstruct 0 0s
        leo-netem set --loss 100%; ! ping -c 1 -W 0.3 ground || exit 1; leo-netem set --reset
        leo-netem seek 1h; leo-netem status | grep 'time 360'; ping -c 1 ground
        ! leo-netem forward 22 || exit 1
        test 403 = $(curl -s -o /dev/null -w '%{http_code}' -d '{\"time_s\": 0}' $LEO_API/v1/seek)";
    scratch.write("test.sh", script);
    typed("SUDO_UID=61234 leo-netem shell --rate 5M --satellites 1 -- sh -ex test.sh", &lab, &scratch).ok();
    Command::new("capinfos").arg(scratch.path("own.pcapng")).ok();
}

#[test]
fn a_links_record_has_the_delay_and_the_queue_that_ping_sees() {
    let _turn = turns::timing();
    let (lab, scratch) =
        (Lab::up("--rate 2M --satellites 2 --rtt 60ms --queue 300ms --handoff manual"), Scratch::new());
    let idle_ms = quantile(&lab.ping("-c 5 -i 0.1"), 0.5);
    let mut loaded_ms = 0.0;
    crate::flood::Flood::down(2.6, 4.0).run(&lab, || {
        lab.wait_for_time(number(&lab.status()["time_s"]) + 1.5);
        loaded_ms = quantile(&lab.ping("-c 20 -i 0.1 -W 1"), 0.5);
    });
    lab.command("handoff 1").ok();
    lab.command("obstruct 1 0.5s").ok();
    lab.wait_for_time(number(&lab.status()["time_s"]) + 0.6);
    lab.command(&format!("status --out {}", scratch.path("up"))).ok();

    let link = link_in(&scratch.path("up"));
    let column =
        |name: &str| list(&link["intervals"]).iter().map(|each| number(&each[name])).collect::<Vec<_>>();
    let most = |name| column(name).into_iter().fold(0.0, f64::max);
    assert_near(most("rtt_ms"), idle_ms, 2.0);
    assert_near(most("rtt_ms") + most("down_queue_ms"), loaded_ms, 15.0);
    assert!(most("up_queue_ms") < 2.0 && column("handoffs").iter().sum::<f64>() == 1.0, "{link}");
    assert_near(column("outage_s").iter().sum(), 0.5, 0.01);
}

#[test]
fn report_sets_the_links_of_shell_run_and_an_earlier_release_side_by_side() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let script = format!(
        "leo-netem shell --rate 5M --out shell -- true
        leo-netem run --rate 20M --policy bb-mb,mpc-mb --chunks 2 --out run
        leo-netem report shell run/link.json run/link.2.json {} --out all.html",
        stored("dda2ed9", "shell")
    );
    typed(&script, &lab, &scratch).ok();
    let count = |page: &str| fs::read_to_string(scratch.path(page)).unwrap().matches("<figure>").count();
    assert_eq!([count("all.html"), count("run/link.html")], [4, 2]);
    assert!(number(&link_in(&scratch.path("run"))["down"]["delivered_bytes"]) > 100_000.0);
    typed("leo-netem report shell run", &lab, &scratch).fails_with(&["link.json"]);
}

#[test]
fn a_sweep_keeps_each_failure_and_its_command_repeats_it() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    scratch.write("my sky.csv", SKY);
    let test = "echo \"<$LEO_SEED & $LEO_START>\"; printf '\\1'; [ $LEO_SEED != 3 ] || exec sleep 100; [ $LEO_START = 0s ] || exit 4";
    scratch.write("test.sh", test);
    let line = "leo-netem sweep 'my sky.csv' --rtt 10ms --seeds 1,3 --starts=0s,worst --labs 4 --timeout 8s --junit out.xml -- sh test.sh";
    let done = typed(line, &lab, &scratch).finished();
    let table = text(&done.stdout);
    let results: Vec<&str> =
        table.lines().skip(1).take(4).map(|row| row.rsplit("  ").next().unwrap().trim()).collect();
    assert_eq!(
        (done.status.code(), &results[..]),
        (Some(1), &["passed", "failed with 4", "timed out", "timed out"][..]),
        "{table}"
    );

    let mut kept: Vec<_> =
        fs::read_dir(scratch.path("sweep")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    kept.sort();
    assert_eq!(kept, ["seed-1-start-worst", "seed-3-start-0s", "seed-3-start-worst"]);
    assert_eq!(link_in(&scratch.path("sweep/seed-3-start-0s"))["link"]["seed"], 3);
    let repeat = table.lines().find(|line| line.contains("leo-netem shell")).unwrap();
    let again = typed(repeat, &lab, &scratch).finished();
    assert_eq!((again.status.code(), text(&again.stdout)), (Some(4), "<1 & worst>\n\u{1}".into()));

    let read = "import xml.etree.ElementTree as tree; cases = tree.parse('out.xml').findall('.//testcase'); \
        print([len(case) for case in cases], '<1 & worst>' in cases[1][0].text)";
    assert_eq!(
        Command::new("python3").args(["-c", read]).current_dir(scratch.path("")).ok(),
        "[0, 1, 1, 1] True\n"
    );
    typed("leo-netem sweep --rate 5M --out none -- true; ! test -e none", &lab, &scratch).ok();
    leo("sweep nowhere.csv -- true").fails_with(&["nowhere.csv"]);
}

#[test]
fn a_reader_that_stops_early_gets_no_error() {
    let _turn = turns::behaviour();
    let lab = Lab::up("--rate 5M --satellites 40");
    for words in ["status", "status --json", "results --requests", "watch"] {
        let script = format!("(sleep 0.2; timeout 5 {BINARY} {words} --lab {}) | true", lab.0);
        let said = text(&Command::new("sh").args(["-c", &script]).finished().stderr);
        assert!(!said.contains("error") && !said.contains("pipe"), "{words}: {said}");
    }
}
