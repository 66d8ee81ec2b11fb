//! The benchmarks behind `docs/fidelity.md`. Arguments name the parts to run; with none, all but the long
//! `players`, `dashjs`, `live-players`, `live-dish`, `starlink` and `transport` run.

#[path = "../../tests/support/browser.rs"]
mod browser;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/support/command.rs"]
mod command;
#[path = "../../tests/support/data.rs"]
mod data;
#[path = "../../tests/support/figures.rs"]
mod figures;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/support/lab.rs"]
mod lab;
#[path = "../../tests/support/sweep.rs"]
mod sweep;
#[path = "../../tests/support/live.rs"]
mod watched;
#[path = "../../tests/support/witness.rs"]
mod witness;

mod compute;
mod datagrams;
mod link;
mod live;
mod players;
mod size;
mod starlink;
mod transport;

use std::process::Command;
use std::time::Instant;

use command::{BINARY, Run, text};

/// What one run of the program took.
struct Cost {
    seconds: f64,
    megabytes: f64,
}

fn cost(words: &str, threads: usize) -> Cost {
    let (mut command, started) = (Command::new("time"), Instant::now());
    command
        .args(["-f", "%M", BINARY])
        .args(words.split_whitespace())
        .env("RAYON_NUM_THREADS", threads.to_string());
    let output = command.finished();
    let (seconds, log) = (started.elapsed().as_secs_f64(), text(&output.stderr));
    assert!(output.status.success(), "{log}");
    Cost {
        seconds,
        megabytes: log.lines().last().and_then(|peak| peak.parse::<f64>().ok()).unwrap() * 1024e-6,
    }
}

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    match &wanted[..] {
        [role] if role == "receive" => return datagrams::receive(),
        [role, address] if role == "send" => return datagrams::send(address),
        _ => {}
    }
    let parts: [(&str, fn()); 22] = [
        ("rtt", link::rtt),
        ("tcp", link::tcp),
        ("udp", link::udp),
        ("datagrams", datagrams::highest),
        ("labs", size::labs),
        ("traces", size::traces),
        ("shell", size::shell),
        ("starlink", starlink::beside_real),
        ("transport", transport::beside_real),
        ("loss", transport::cost_of_loss),
        ("decisions", compute::decisions),
        ("simulator", compute::simulator),
        ("viewers", compute::viewers),
        ("sweep", compute::sweep),
        ("central", compute::central),
        ("reading", compute::reading),
        ("orbits", compute::orbits),
        ("player", players::memory),
        ("players", players::beside_results),
        ("dashjs", players::dashjs),
        ("live-players", live::beside_results),
        ("live-dish", live::beside_real),
    ];
    assert!(
        wanted.iter().all(|name| parts.iter().any(|part| part.0 == name)),
        "choose from {:?}",
        parts.map(|part| part.0)
    );
    let long = ["players", "dashjs", "live-players", "live-dish", "starlink", "transport"];
    for (name, run) in parts {
        if wanted.iter().any(|each| each == name) || wanted.is_empty() && !long.contains(&name) {
            println!("\n{name}");
            run();
        }
    }
}
