//! The Starlink samples through a lab, and replaying a dish of one's own.

use crate::command::{Run, Scratch, leo, number};
use crate::figures::{self, percentile};
use crate::lab::at_once;
use crate::lab::{Lab, TCP_PAYLOAD, mbps_from, quantile, round_trips};
use crate::manual::{blocks, page, typed};
use crate::{assert_near, turns};

/// A column of `starlink-home` from `from_s` to `to_s`. Its rows are about evenly spaced.
fn of_sample(column: usize, from_s: f64, to_s: f64) -> Vec<f64> {
    let csv = leo("trace convert starlink-home").ok();
    let rows = csv
        .lines()
        .filter_map(|line| line.split(',').map(|cell| cell.parse().ok()).collect::<Option<Vec<f64>>>());
    rows.filter(|row| (from_s..to_s).contains(&row[0])).map(|row| row[column]).collect()
}

#[test]
fn ping_sees_the_samples_jitter_and_its_spike_at_the_boundary() {
    let _turn = turns::timing();
    let lab = Lab::up("starlink-home");
    let script = format!("{} status --json; ping -n -D -i 0.01 -w 13 ground", crate::command::BINARY);
    let output = lab.shell("", &script).ok();
    let start_s = number(
        &serde_json::from_str::<serde_json::Value>(output.split("PING").next().unwrap()).unwrap()["time_s"],
    );
    let probes = figures::of_ping(&output);
    let measured: Vec<f64> = probes.iter().map(|probe| probe.1).collect();
    let one_way = of_sample(3, start_s, start_s + 13.0);
    for percent in [25, 50, 75] {
        assert_near(percentile(&measured, percent), 2.0 * percentile(&one_way, percent), 2.5);
    }
    let at_boundary = probes.iter().filter(|probe| (11.5..12.2).contains(&(start_s + probe.0)));
    let highest = |values: &mut dyn Iterator<Item = f64>| values.fold(0.0, f64::max);
    assert_near(
        highest(&mut at_boundary.map(|probe| probe.1)),
        2.0 * highest(&mut one_way.into_iter()),
        15.0,
    );
}

#[test]
fn bbr_fills_the_sample_both_ways() {
    let _turn = turns::alone();
    at_once([("-R", 1), ("", 2)], |(flags, column)| {
        let lab = Lab::up("starlink-home");
        let _server = lab.iperf_server(5201);
        lab.command("seek 12.5").ok();
        let report = lab.iperf_client(0, 5201, &format!("{flags} -C bbr -t 12")).json();
        let rates = of_sample(column, 15.7, 24.7);
        let ideal = rates.iter().sum::<f64>() / rates.len() as f64 * TCP_PAYLOAD;
        assert_near(mbps_from(&report, 3) / ideal, 1.0, 0.15);
    });
}

#[test]
fn the_recipe_records_a_dish_and_plays_it_back() {
    let _turn = turns::timing();
    let (dish, scratch) = (Lab::up("--rate 30M --uplink 6M --rtt 50ms --satellites 1"), Scratch::new());
    let recipe = page("docs/starlink.md");
    let [serve, record, play] = blocks(&recipe, "sh")[..] else { panic!("no recipe") };
    let _server =
        crate::lab::Running::start(&mut dish.shell("--ground", &format!("exec {serve}"))).listening(5201);
    let record = format!("set -e; SERVER=$LEO_GROUND; {}", record.replace("300", "8"));
    dish.shell("", &record).current_dir(scratch.path("")).ok();

    let measure = "-- sh -ec 'ping -c 20 -i 0.02 ground >ping.out
        leo-netem exec --ground -- iperf3 -s >/dev/null &
        until leo-netem exec --ground -- ss -Hltn sport = :5201 | grep -q .; do sleep 0.05; done
        iperf3 -c ground -4 -J -R -t 7 >down.out; iperf3 -c ground -4 -J -t 7 >up.out'";
    typed(&format!("{} {measure}", play.trim()), &dish, &scratch).ok();
    let read = |name| std::fs::read_to_string(scratch.path(name)).unwrap();
    assert_near(quantile(&round_trips(&read("ping.out")), 0.5), 50.5, 2.0);
    for (name, mbps) in [("down.out", 30.0), ("up.out", 6.0)] {
        let report: serde_json::Value = serde_json::from_str(&read(name)).unwrap();
        assert_near(
            number(&report["end"]["sum_received"]["bits_per_second"]) / 1e6 / (mbps * TCP_PAYLOAD),
            0.92,
            0.12,
        );
    }
}
