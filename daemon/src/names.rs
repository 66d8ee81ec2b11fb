//! The names of a lab's namespaces and files. No text from a trace is ever part of one.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

pub(crate) const LABS_FOLDER: &str = "/run/leo-netem";
pub(crate) const NAMESPACES_FOLDER: &str = "/run/netns";

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LabName(String);

/// One of a lab's namespaces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Node {
    Switch,
    Ground,
    Terminal(usize),
    /// By its place in the trace.
    Satellite(usize),
}

impl FromStr for LabName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_plain =
            text.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.'));
        if is_plain && text.len() <= 48 && text.starts_with(|first: char| first.is_ascii_alphanumeric()) {
            return Ok(Self(text.to_owned()));
        }
        Err(format!(
            "{text:?} cannot name a lab; use up to 48 letters, digits, '-', '_' and '.', starting with a letter or digit"
        ))
    }
}

impl fmt::Display for LabName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl LabName {
    /// The last part has no hyphen, so two labs never make the same name.
    pub fn namespace(&self, node: Node) -> String {
        match node {
            Node::Switch => format!("leo-{self}-switch"),
            Node::Ground => format!("leo-{self}-ground"),
            Node::Terminal(number) => format!("leo-{self}-terminal{number}"),
            Node::Satellite(index) => format!("leo-{self}-sat{index}"),
        }
    }

    /// The labs that are up, and those that a dead daemon has left.
    pub(crate) fn all() -> Vec<Self> {
        let entries = std::fs::read_dir(LABS_FOLDER).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
    }

    /// Any file in it goes with the lab.
    pub fn folder(&self) -> PathBuf {
        Path::new(LABS_FOLDER).join(&self.0)
    }

    pub(crate) fn hosts_file(&self) -> PathBuf {
        self.folder().join("hosts")
    }

    pub(crate) fn resolver_file(&self) -> PathBuf {
        self.folder().join("resolv.conf")
    }

    /// An empty folder, on which a program that enters the lab prepares its mounts.
    pub(crate) fn mount_point(&self) -> PathBuf {
        self.folder().join("sys")
    }

    /// An empty file, which a temporary lab has.
    pub(crate) fn temporary_mark(&self) -> PathBuf {
        self.folder().join("temporary")
    }

    pub fn socket(&self) -> PathBuf {
        self.folder().join("control.sock")
    }
}
