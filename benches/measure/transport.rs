//! Cubic, BBR and ping through the Starlink samples, beside the real runs that the samples were not fitted to.

use std::path::Path;

use serde_json::Value;

use crate::command::{Run, list, number, text};
use crate::data::data;
use crate::figures::percentile;
use crate::lab::{Lab, at_once, round_trips};

/// With this, the least round trip is that of the real path to the server.
const HOME: &str = "starlink-home --add-rtt 45ms";
const SECONDS: usize = 240;
const SEEDS: [u32; 3] = [1, 2, 3];
/// The real uploads are faster at first, which the samples leave out.
const SETTLED_S: usize = 120;
const SEGMENT_MBIT: f64 = 1448.0 * 8e-6;

/// Its Mbit/s, its retransmissions, and its round trip in ms.
type Second = [f64; 3];

fn describe(seconds: &[Second]) -> String {
    let column = |at: usize| seconds.iter().map(|second| second[at]).collect::<Vec<_>>();
    let [mbit, resent] = [0, 1].map(|at| column(at).iter().sum::<f64>());
    let (mbps, percent) = (mbit / seconds.len() as f64, 100.0 * resent * SEGMENT_MBIT / mbit);
    format!(
        "{mbps:.1} Mbit/s, {percent:.3}% sent again, a round trip of {:.0} ms",
        percentile(&column(2), 50)
    )
}

/// The cells of the files whose names start so. The fitting program takes every other one, and these are the rest.
fn held_out(folder: &Path, start: &str) -> Vec<Vec<Vec<Option<f64>>>> {
    let entries = folder.read_dir().unwrap().flatten();
    let mut files: Vec<_> = entries
        .filter(|file| file.file_name().to_string_lossy().starts_with(start))
        .map(|file| file.path())
        .collect();
    files.sort();
    let cells = |line: &str| line.split(',').map(|cell| cell.parse().ok()).collect();
    let rows = |file| std::fs::read_to_string(file).unwrap().lines().skip(1).map(cells).collect();
    files.iter().skip(1).step_by(2).map(rows).collect()
}

/// The sender's figures, which are what the real logs have.
fn through_lab(seed: u32, flow: &str) -> Vec<Second> {
    let lab = Lab::up(&format!("{HOME} --seed {seed}"));
    let (way, control) = flow.split_once(' ').unwrap();
    let (place, server, far) =
        if way == "down" { ("--ground", "", "terminal0") } else { ("", "--ground", "ground") };
    let _server =
        crate::lab::Running::start(&mut lab.shell(server, "exec iperf3 -s -1 >/dev/null")).listening(5201);
    let report = lab.shell(place, &format!("iperf3 -c {far} -4 -J -Z -C {control} -t {SECONDS}")).json();
    let second = |interval: &Value| {
        let [bits, resent, us] =
            ["bits_per_second", "retransmits", "rtt"].map(|name| number(&interval["streams"][0][name]));
        [bits / 1e6, resent, us / 1e3]
    };
    list(&report["intervals"])[10..SECONDS].iter().map(second).collect()
}

fn describe_pings(sent: usize, answered_ms: &[f64]) -> String {
    let late = answered_ms.iter().filter(|&&ms| ms > 1000.0).count();
    let [lost, late] = [sent - answered_ms.len(), late].map(|count| 100.0 * count as f64 / sent as f64);
    format!("{lost:.2}% lost, {late:.2}% answered after 1 s")
}

/// The whole of `starlink-driving`, in five parts side by side.
fn pings_on_the_drive() -> String {
    let part = |part: usize| {
        let lab = Lab::up("starlink-driving");
        lab.command(&format!("seek {}s", part * SECONDS)).ok();
        round_trips(&text(
            &lab.shell("", &format!("ping -n -i 0.2 -c {} ground", 5 * SECONDS)).finished().stdout,
        ))
    };
    describe_pings(25 * SECONDS, &at_once(0..5, part).concat())
}

pub fn beside_real() {
    let Some(folder) = data("starlink") else { return };
    let flows = ["up cubic", "up bbr", "down cubic", "down bbr"];
    let (emulated, pings) = std::thread::scope(|scope| {
        let pings = scope.spawn(pings_on_the_drive);
        let seeds = |flow: &str| if flow.starts_with("up") { &SEEDS[..] } else { &SEEDS[..1] };
        (
            at_once(flows, |flow| at_once(seeds(flow), |&seed| through_lab(seed, flow)).concat()),
            pings.join().unwrap(),
        )
    });
    for (flow, emulated) in flows.iter().zip(emulated) {
        println!("  {flow}\n    emulated: {}", describe(&emulated));
        if let Some(control) = flow.strip_prefix("up ") {
            let runs = held_out(&folder.join("fixed-uploads"), control);
            let seconds =
                runs.iter().flat_map(|run| &run[SETTLED_S..]).map(|row| [1, 2, 3].map(|at| row[at].unwrap()));
            println!("    real: {}", describe(&seconds.collect::<Vec<_>>()));
        }
    }
    let probes = held_out(&folder.join("probes/driving-maine"), "").concat();
    let answered_ms: Vec<f64> = probes.iter().filter_map(|row| row[1]).collect();
    println!(
        "  pings on a drive\n    emulated: {pings}\n    real: {}",
        describe_pings(probes.len(), &answered_ms)
    );
}

/// What loss costs in speed, and a download on a sample in the daemon's time.
pub fn cost_of_loss() {
    for loss in ["0", "0.01%"] {
        let report = Lab::up(&format!("--rate 5G --satellites 1 --loss {loss}")).iperf("-R -Z -C bbr -t 14");
        println!("  BBR at 5 Gbit/s with a loss of {loss}: {:.0} Mbit/s", crate::lab::mbps_from(&report, 5));
    }
    let lab = Lab::up("starlink-home");
    let stat = format!("/proc/{}/stat", lab.status()["pid"]);
    let busy_s = || {
        let fields = std::fs::read_to_string(&stat).unwrap();
        fields.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum::<f64>()
    };
    let (before_s, mbps) = (busy_s(), crate::lab::mbps_from(&lab.iperf("-R -t 20"), 0));
    println!(
        "  {mbps:.0} Mbit/s on starlink-home take {:.0}% of a core in the daemon",
        5.0 * (busy_s() - before_s)
    );
}
