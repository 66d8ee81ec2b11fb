//! What labs cost as they grow.

use std::fmt::Write;
use std::fs;
use std::time::{Duration, Instant};

use crate::command::{Run, Scratch, leo};
use crate::lab::Lab;

/// The time that a process's threads have run for.
fn busy_s(pid: &serde_json::Value) -> f64 {
    let of_thread = |thread: fs::DirEntry| {
        fs::read_to_string(thread.path().join("schedstat")).ok()?.split(' ').next()?.parse::<f64>().ok()
    };
    fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten().filter_map(of_thread).sum::<f64>() / 1e9
}

fn measure(name: &str, flags: &str) {
    let started = Instant::now();
    let lab = Lab::up(flags);
    let (up_s, pid) = (started.elapsed().as_secs_f64(), lab.status()["pid"].clone());
    let before_s = busy_s(&pid);
    std::thread::sleep(Duration::from_secs(4));
    let idle_percent = (busy_s(&pid) - before_s) * 25.0;
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let peak_mb =
        status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<f64>().unwrap()
            * 1024e-6;
    let started = Instant::now();
    lab.command("down").ok();
    println!(
        "  {name}: up {up_s:.2} s, down {:.2} s, daemon {peak_mb:.0} MB at its peak, idle {idle_percent:.2}% of a core",
        started.elapsed().as_secs_f64()
    );
}

pub fn labs() {
    for (satellites, terminals) in [(4, 1), (40, 10), (256, 20), (1024, 250)] {
        measure(
            &format!("satellites {satellites}, terminals {terminals}"),
            &format!("--rate 100M --satellites {satellites} --terminals {terminals}"),
        );
    }
}

pub fn shell() {
    for sample in ["starlink-home", "starlink-driving"] {
        measure(sample, sample);
        let time_s = |_| {
            let started = Instant::now();
            leo(&format!("shell {sample} -- true")).ok();
            started.elapsed().as_secs_f64()
        };
        let mut times_s: Vec<f64> = (0..11).map(time_s).collect();
        times_s.sort_by(f64::total_cmp);
        println!("  shell {sample} -- true: median {:.2} s, longest {:.2} s", times_s[5], times_s[10]);
    }
}

/// A native trace whose rates change at every row.
pub fn table(rows: u64, step_s: f64, satellites: u64) -> String {
    let mut text = (0..satellites).fold("time".to_owned(), |text, satellite| format!("{text},{satellite}"));
    for row in 0..rows {
        write!(text, "\n{:.2}", row as f64 * step_s).unwrap();
        (0..satellites).for_each(|satellite| {
            write!(text, ",{:.3}", 1.0 + ((row * 7919 + satellite * 104_729) % 99_991) as f64 / 1e3).unwrap()
        });
    }
    text + "\n"
}

pub fn traces() {
    let scratch = Scratch::new();
    for (name, rows, step_s, satellites) in [
        ("24 h at 1 s for 4", 86_400, 1.0, 4),
        ("1 h at 10 ms for 1", 360_000, 0.01, 1),
        ("10 days at 1 s for 4", 864_000, 1.0, 4),
    ] {
        measure(name, &scratch.write("long.csv", table(rows, step_s, satellites)));
    }
}
