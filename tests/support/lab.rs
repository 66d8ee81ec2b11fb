//! A real lab for a test or a benchmark, and the programs that measure it.

use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::command::{Run, leo, number};

/// TCP's payload in a full IPv4 packet with timestamps.
pub const TCP_PAYLOAD: f64 = 1448.0 / 1500.0;

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(60), "waited a minute for {what}");
        // Most conditions start a program, and other tests need the cores.
        std::thread::sleep(
            (began.elapsed() / 10).clamp(Duration::from_millis(10), Duration::from_millis(100)),
        );
    }
}

/// Runs `test` on each of `cases` at once, and gives what each returns.
pub fn at_once<Case: Send, T: Send>(
    cases: impl IntoIterator<Item = Case>,
    test: impl Fn(Case) -> T + Sync,
) -> Vec<T> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = cases.into_iter().map(|case| scope.spawn(|| test(case))).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

/// A program that is killed when it is dropped.
pub struct Running(pub Option<Child>);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        Self(Some(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()))
    }

    pub fn pid(&self) -> i32 {
        self.0.as_ref().unwrap().id() as i32
    }

    /// Waits until the program listens on a TCP port.
    pub fn listening(self, port: u16) -> Self {
        let is_listener = |line: &str| line.contains(&format!(":{port:04X} ")) && line.contains(" 0A ");
        let table =
            |name| std::fs::read_to_string(format!("/proc/{}/net/{name}", self.pid())).unwrap_or_default();
        wait_until("a server to listen", || (table("tcp") + &table("tcp6")).lines().any(is_listener));
        self
    }
}

impl Run for Running {
    fn finished(&mut self) -> std::process::Output {
        self.0.take().unwrap().wait_with_output().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

/// A lab's name. Whatever is up under it goes down when it is dropped.
pub struct Lab(pub String);

impl Lab {
    pub fn named() -> Self {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        Self(format!("test{}x{}", std::process::id(), NEXT.fetch_add(1, Ordering::Relaxed)))
    }

    #[track_caller]
    pub fn up(flags: &str) -> Self {
        let lab = Self::named();
        lab.command(&format!("up {flags}")).ok();
        lab
    }

    /// A subcommand and its flags, for this lab.
    pub fn command(&self, words: &str) -> Command {
        let (subcommand, rest) = words.split_once(' ').unwrap_or((words, ""));
        leo(&format!("{subcommand} --lab {} {rest}", self.0))
    }

    /// A shell script inside the lab; `place` is `exec`'s flags.
    pub fn shell(&self, place: &str, script: &str) -> Command {
        let mut command = self.command(&format!("exec {place} -- sh -c"));
        command.arg(script);
        command
    }

    #[track_caller]
    pub fn status(&self) -> Value {
        self.command("status --json").json()
    }

    pub fn wait_for_time(&self, time_s: f64) {
        wait_until("the lab's clock", || {
            let left_s = time_s - number(&self.status()["time_s"]);
            std::thread::sleep(Duration::from_secs_f64(left_s.clamp(0.0, 1.0)));
            left_s <= 1.0
        });
    }

    /// The status once no packet is left in the lab.
    pub fn drained(&self) -> Value {
        wait_until("the lab to drain", || self.status()["packets"]["queued"] == 0);
        self.status()
    }

    /// Round-trip times in ms, in order of size.
    pub fn ping(&self, flags: &str) -> Vec<f64> {
        round_trips(&crate::command::text(
            &self.command(&format!("exec -- ping -n {flags} ground")).finished().stdout,
        ))
    }

    pub fn iperf_server(&self, port: u16) -> Running {
        Running::start(&mut self.command(&format!("exec --ground -- iperf3 -s -1 -p {port}"))).listening(port)
    }

    pub fn iperf_client(&self, terminal: usize, port: u16, flags: &str) -> Running {
        Running::start(
            &mut self
                .command(&format!("exec --terminal {terminal} -- iperf3 -c ground -4 -J -p {port} {flags}")),
        )
    }

    pub fn iperf(&self, flags: &str) -> Value {
        // The last call's server may still be listening on its port.
        static NEXT_PORT: AtomicU16 = AtomicU16::new(5300);
        let port = NEXT_PORT.fetch_add(1, Ordering::Relaxed);
        let _server = self.iperf_server(port);
        self.iperf_client(0, port, flags).json()
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        let _ = self.command("down").output();
    }
}

pub fn round_trips(ping_output: &str) -> Vec<f64> {
    let times =
        ping_output.split("time=").skip(1).map(|rest| rest.split(' ').next().unwrap().parse().unwrap());
    let mut times: Vec<f64> = times.collect();
    times.sort_by(f64::total_cmp);
    times
}

pub fn quantile(sorted: &[f64], share: f64) -> f64 {
    sorted[((sorted.len() as f64 * share).ceil() as usize).clamp(1, sorted.len()) - 1]
}

/// The mean Mbit/s of iperf3's intervals from second `from` on.
pub fn mbps_from(report: &Value, from: usize) -> f64 {
    let intervals = &crate::command::list(&report["intervals"])[from..];
    let total = |field| intervals.iter().map(|interval| number(&interval["sum"][field])).sum::<f64>();
    total("bytes") * 8e-6 / total("seconds")
}
