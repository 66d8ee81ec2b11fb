//! Unchanged web players on a lab's live channel, each with its own record beside what `results` says of it.

use serde_json::Value;

use crate::browser::Browser;
use crate::command::{Run, list, number};
use crate::lab::{Lab, wait_until};

pub struct Watched {
    pub stall_s: f64,
    /// Ten a second, from the first picture on.
    pub latencies_s: Vec<f64>,
    /// Of each segment that dash.js took.
    pub kbps: Vec<f64>,
    pub sessions: Vec<Value>,
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

impl Watched {
    /// `flags` are those of `up`, and `query` is the page's. The trace starts with the player's first packet.
    pub fn of(flags: &str, query: &str, length_s: u32) -> Self {
        let lab = Lab::up(flags);
        let browser = Browser::open(&lab, &format!("{query}&live={length_s}"), length_s + 90);
        wait_until("the player", || lab.status()["terminals"][0]["up"]["entered"] != 0);
        lab.command("seek 0 --restart").ok();
        let seen = browser.seen();
        let numbers = |name: &str| list(&seen[name]).iter().filter_map(Value::as_f64).collect();
        Self {
            stall_s: number(&seen["stall_s"]),
            latencies_s: numbers("latencies_s"),
            kbps: numbers("kbps"),
            sessions: list(&lab.command("results --json").json()["sessions"]).to_vec(),
        }
    }

    /// The latency over its last 5 s.
    pub fn settled_s(&self) -> f64 {
        mean(&self.latencies_s[self.latencies_s.len() - 50..])
    }

    /// One session, with nothing unknown, a stall within 0.5 s or 10%, and a mean latency within 0.3 s.
    pub fn agrees(&self) -> bool {
        let [session] = &self.sessions[..] else { return false };
        list(&session["unknown"]).is_empty()
            && (number(&session["stall_s"]) - self.stall_s).abs() <= (0.1 * self.stall_s).max(0.5)
            && (number(&session["live_latency_s"]) - mean(&self.latencies_s)).abs() <= 0.3
    }
}

impl std::fmt::Display for Watched {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (session, count) = (&self.sessions[0], self.sessions.len());
        let [stall_s, latency_s] = ["stall_s", "live_latency_s"].map(|name| number(&session[name]));
        write!(
            f,
            "stall {:.2} s, estimated {stall_s:.2}; latency {:.2} s, estimated {latency_s:.2}, at the end {:.2}; \
            {count} sessions; unknown {}",
            self.stall_s,
            mean(&self.latencies_s),
            self.settled_s(),
            session["unknown"]
        )
    }
}
