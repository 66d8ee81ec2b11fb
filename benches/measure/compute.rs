//! Decisions, the simulator, reading and orbits.

use std::sync::Arc;
use std::time::Instant;

use leo_policy::constellation::Constellation;
use leo_policy::{PolicyName, Video};
use leo_sim::{Setup, Transport, simulate};

use crate::command::{Run, Scratch, leo, list, number};
use crate::cost;
use crate::data::data;
use crate::lab::quantile;

pub fn decisions() {
    let Some(traces) = data("joint-leo/starlink-test") else { return };
    let runs = [
        "joint-mpc --ladder all",
        "joint-mpc-exhaustive --ladder all",
        "joint-mpc-central --users 5",
        "joint-mpc-central --users 20",
        "joint-mpc --predictor model",
        "joint-rl-l-plus",
        "joint-rl-g --users 20",
        "joint-rescue --ladder all",
        "joint-rescue --ladder all --live-latency 3s",
    ];
    for flags in runs {
        let results = leo(&format!(
            "sim {} --scale 2 --json --policy {flags}",
            format!("{} ", traces.display()).repeat(4)
        ))
        .env("RAYON_NUM_THREADS", "1")
        .json();
        let chunks = list(&results["sessions"]).iter().flat_map(|session| &list(&session["chunks"])[1..]);
        let mut times: Vec<f64> = chunks.map(|chunk| number(&chunk["decision_us"])).collect();
        times.sort_by(f64::total_cmp);
        println!(
            "  {flags}: median {:.0} us, p99 {:.0} us a chunk",
            quantile(&times, 0.5),
            quantile(&times, 0.99)
        );
    }
}

pub fn simulator() {
    let sky = Constellation::new(leo_traces::read::load("noaa".as_ref(), &Default::default()).unwrap().trace);
    let bb: PolicyName = "bb-mb".parse().unwrap();
    for (transport, users) in [
        (Transport::Fluid, 1),
        (Transport::Tcp, 1),
        (Transport::Tcp, 5),
        (Transport::Tcp, 20),
        (Transport::Tcp, 200),
    ] {
        // Capacity grows with the users, so that each has the same work to do.
        let mut trace = sky.trace.clone();
        trace.scale(users as f64).unwrap();
        let (sky, setup) =
            (Constellation::new(trace), Setup { transport, ..Setup::new(Arc::new(Video::paper())) });
        let (started, mut chunks) = (Instant::now(), 0);
        while chunks < 500_000 {
            let mut policies: Vec<_> = (0..users).map(|_| bb.build(None).unwrap()).collect();
            let records = simulate(
                &sky,
                &setup,
                &mut policies.iter_mut().map(|each| &mut **each as _).collect::<Vec<_>>(),
            );
            chunks += records.iter().map(|record| record.chunks.len()).sum::<usize>();
        }
        println!(
            "  bb-mb, {transport:?}, users {users}: {:.2} million chunks a second",
            chunks as f64 / 1e6 / started.elapsed().as_secs_f64()
        );
    }
    let (scratch, traces) = (Scratch::new(), "noaa ".repeat(500));
    let all =
        cost(&format!("sim {traces} --users 20 --scale 10 --policy bb-mb --out {}", scratch.path("")), 2);
    println!("  10,000 sessions, stored: {:.1} s, {:.0} MB", all.seconds, all.megabytes);
}

pub fn viewers() {
    for flags in ["--policy joint-rescue --scale", "--policy bb-mb --scale", "--policy bb-mb --seed"] {
        let seconds =
            [100, 1000].map(|users| cost(&format!("sim noaa --users {users} {flags} {users}"), 1).seconds);
        println!("  {flags} N, for N users: {:.2} s for 100, and {:.2} s for 1,000", seconds[0], seconds[1]);
    }
}

pub fn sweep() {
    let shortfalls = crate::sweep::shortfalls(&crate::sweep::settings(100, 1500, data("").as_deref()));
    let [far, behind] = [0.15, 0.05].map(|part| shortfalls.iter().filter(|each| each.0 > part).count());
    println!(
        "  of {} settings, over 15% of the top bitrate behind in {far}, and over 5% in {behind}",
        shortfalls.len()
    );
    for (shortfall, command) in &shortfalls[..8] {
        println!("  {:.0}%: {command}", 100.0 * shortfall);
    }
}

pub fn central() {
    let Some(trace) = data("joint-leo/starlink-test")
        .and_then(|all| all.read_dir().ok()?.flatten().map(|each| each.path()).min())
    else {
        return;
    };
    for users in [20, 200] {
        let words = format!(
            "sim {} --users {users} --scale {} --policy joint-mpc-central",
            trace.display(),
            users / 2
        );
        println!("  joint-mpc-central, users {users}: {:.2} s", cost(&words, 1).seconds);
    }
}

pub fn reading() {
    let scratch = Scratch::new();
    let packets = (0..12_000_000_u64).map(|packet| format!("{}\n", 1 + packet / 4 + packet / 1001)).collect();
    for (name, text) in [("CSV", crate::size::table(900_000, 1.0, 4)), ("Mahimahi", packets)] {
        let file = scratch.write("trace", &text);
        let load_s = |_| {
            let started = Instant::now();
            leo_traces::read::load(file.as_ref(), &Default::default()).unwrap();
            started.elapsed().as_secs_f64()
        };
        // A shared machine has slow spells, which the best of several runs leaves out.
        let (megabytes, seconds) = (text.len() as f64 / 1e6, (0..9).map(load_s).fold(f64::MAX, f64::min));
        println!(
            "  {name}, {megabytes:.0} MB: {:.0} MB/s; `trace info` holds {:.0} MB",
            megabytes / seconds,
            cost(&format!("trace info {file}"), 1).megabytes
        );
    }
}

pub fn orbits() {
    let (Some(elements), scratch) = (data("orbits/starlink-2026-05.tle"), Scratch::new()) else { return };
    let all = cost(
        &format!("trace generate orbits --elements {} --out {}", elements.display(), scratch.path("sky.csv")),
        2,
    );
    println!("  ten minutes of all Starlink satellites: {:.2} s, {:.0} MB", all.seconds, all.megabytes);
}
