//! The outside policy in tests/peers, and its log.

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::command::{Scratch, list};

pub struct Program {
    pub scratch: Scratch,
}

impl Program {
    /// It is copied to where any user can read it.
    pub fn new() -> Self {
        let scratch = Scratch::new();
        scratch.write("my policy.py", include_str!("../peers/policy.py"));
        Self { scratch }
    }

    pub fn name(&self, manner: &str) -> String {
        format!("exec:/usr/bin/python3 '{}' {manner}", self.scratch.path("my policy.py"))
    }

    /// The lines that have this field.
    pub fn logged(&self, field: &str) -> Vec<Value> {
        let log = std::fs::read_to_string(self.scratch.path("log")).unwrap_or_default();
        let lines = log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        lines.filter(|line| line.get(field).is_some()).collect()
    }

    /// Every process that it has been or has started is soon gone.
    pub fn assert_gone(&self) {
        let starts = self.logged("pids");
        let is_alive =
            |pid: &Value| std::fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|words| !words.is_empty());
        let is_gone = || !starts.iter().flat_map(|start| list(&start["pids"])).any(is_alive);
        let deadline = Instant::now() + Duration::from_secs(5);
        while !is_gone() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(20));
        }
        assert!(!starts.is_empty() && is_gone(), "{starts:?}");
    }
}
